"""The capillary model's interface to the tasks, and its rules for designs."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from statistics import geometric_mean
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.balances import MIN_PORES_FOR_FRONT
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.balances import CapillaryBalances, ScheduledBalances
from rewet_opt.models.capillary.fitting import CapillaryFitting, saturation_notices
from rewet_opt.models.capillary.parameters import CapillaryParameters, field_for
from rewet_opt.models.designing import OPEN_PORES, USUAL_PORES, Designing, Limit
from rewet_opt.models.mixture import cement_content
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import is_given
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice

# The concrete's properties that are typical, and not measured, if they are left at their defaults.
_MATERIAL = ("porosity_factor", "reference_diffusivity", "diffusivity_slope")
_SPARE = 1e-3  # a design keeps at least this much of a pore volume that must not run out
# A parameter of one mixture, the parameter that replaces it for any mixture, and the ratio of the two.
_GENERAL_FORMS = (
    ("porosity", "porosity_factor", paste.powers_porosity),
    ("saturated_diffusivity", "reference_diffusivity", paste.diffusivity_ratio),
)


def _pores_to_spare(p: Any) -> Any:
    return paste.porosity(p) - registry.most_pores_filled(p)


class CapillaryDesigning(Designing):
    learns_from_experiments = True
    laws = ("diffusivity_slope", "law")

    def limits(self, p: Any, varied: Collection[str], for_a_front: bool) -> list[Limit]:
        found = []
        if for_a_front:
            least = MIN_PORES_FOR_FRONT * p.front_tolerance
            found.append(Limit(OPEN_PORES, "open porosity", paste.open_porosity, ">=", least, USUAL_PORES))
        if p.hydration_degree is not None:
            label, phrase = "capillary pores", "w/c − 0.356 α° is"
            found.append(Limit("capillary_pores", label, paste.capillary_pores, ">=", _SPARE, 0.1, phrase))
        filling = [mechanism for mechanism in registry.mechanisms_of(p) if mechanism.fills_pores]
        # With Powers' porosity, there is always room for the products of the remaining cement.
        if filling and (
            p.porosity_factor != 1 or any(mechanism not in registry.BUILT_IN for mechanism in filling)
        ):
            label = f"porosity left after {' and '.join(mechanism.name for mechanism in filling)}"
            found.append(
                Limit("pores_to_spare", label, _pores_to_spare, ">=", _SPARE, USUAL_PORES, f"the {label} is")
            )
        return found

    def has_open_pores(self, p: Any) -> bool:
        return bool(paste.capillary_pores(p) > 0 and _pores_to_spare(p) > 0)

    def measured_notices(self, measured: Sequence[Any]) -> Iterator[Notice]:
        if unstated := [mixture for mixture in measured if not is_given(mixture, "water_cement_ratio")]:
            message = (
                "The fit did not state the water_cement_ratio of its specimens, which is taken to be "
                f"{unstated[0].water_cement_ratio:g}. Any error in that value carries over to the designed "
                "w/c. Set it, and fit again."
            )
            yield Notice(code="mixture_assumed", message=message)

    def carried_over(self, p: Any, measured: Sequence[Any]) -> tuple[Any, dict[str, str]]:
        changes, names = {}, {}
        for own, general, ratio in _GENERAL_FORMS:
            if (value := getattr(p, own)) is not None:
                alike = [mixture for mixture in measured if getattr(mixture, own) == value] or [p]
                changes[general], names[own] = value / geometric_mean(map(ratio, alike)), general
        return p.replace(**changes), names

    def restated(self, p: Any, measured: Sequence[Any], stated: Mapping[str, Any]) -> dict[str, float]:
        if stated.get("law", p.law) != p.law:
            raise InputError(
                f"the fit used the {p.law} law, and its diffusivity does not hold for the {stated['law']} "
                "law. Fit again with that law."
            )
        if "diffusivity_slope" not in stated:
            return {}
        old, new = (
            geometric_mean(
                paste.diffusivity_ratio(mixture.replace(diffusivity_slope=slope)) for mixture in measured
            )
            for slope in (p.diffusivity_slope, stated["diffusivity_slope"])
        )
        return {
            "reference_diffusivity": p.reference_diffusivity * old / new,
            "diffusivity_slope": stated["diffusivity_slope"],
        }

    def ineffective_variable_warnings(self, p: Any) -> list[Notice]:
        return [
            Notice(
                code=f"{own.removeprefix('saturated_')}_held",
                message=f"The {own} is held at {value:.4g}, whatever the recipe, which understates the "
                f"effect of w/c. If that value is for w/c {p.water_cement_ratio:g}, write {general} = "
                f"{value / ratio(p):.4g} in its place.",
            )
            for own, general, ratio in _GENERAL_FORMS
            if (value := getattr(p, own)) is not None
        ]

    def assumption_notices(self, p: Any, varied: Collection[str]) -> Iterator[Notice]:
        yield from saturation_notices(p)
        follows = "water_cement_ratio" in varied and p.saturated_diffusivity is None
        if follows and not is_given(p, "diffusivity_slope"):
            message = (
                f"The diffusivity_slope of {p.diffusivity_slope:g}, by which w/c changes the diffusivity, is "
                "assumed; chloride diffusivities suggest 1.7 to 3.5. The further the design is from a "
                "measured mixture, the more it depends on this value. To estimate it, fit mixtures with two "
                "or more w/c."
            )
            yield Notice(code="slope_assumed", message=message)


class Capillary(Model):
    name = "capillary"
    parameters = CapillaryParameters
    explanation = "Capillary suction draws water into the pores."
    alternative_parameters = (
        ("porosity_factor", "porosity"),
        ("reference_diffusivity", "saturated_diffusivity"),
    )
    counterparts = {
        "moisture_prefactor": "saturated_diffusivity or reference_diffusivity",
        "moisture_exponent": "moisture_shape",
        "residual_water": "initial_saturation",
        **dict.fromkeys(("rate_scale", "k_alite", "k_belite", "k_precipitation"), "hydration_rate"),
        **dict.fromkeys(("n_alite", "n_belite"), "hydration_order"),
        **dict.fromkeys(("alite_hydrated", "belite_hydrated", "aluminate_hydrated"), "hydration_degree"),
    }
    drying_parameters = ("drying_diffusivity",)
    setup_parameters = ("immersion_depth", *Model.setup_parameters)

    fitting = CapillaryFitting()
    designing = CapillaryDesigning()

    @cached_property
    def fields(self) -> dict[str, Any]:
        # Loaded plugins come last, so that they override the placeholders of missing ones.
        plugins = sorted(registry.plugged_in(), key=lambda plugin: not plugin.is_missing)
        declared = {
            name: field_for(parameter) for plugin in plugins for name, parameter in plugin.parameters.items()
        }
        built_in = self.parameters.model_fields
        return built_in | {name: field for name, field in declared.items() if name not in built_in}

    @property
    def profile_labels(self) -> dict[str, str]:  # type: ignore[override]
        labels = {"saturation": "saturation"}
        for mechanism in registry.MECHANISMS.values():
            labels |= {name: name.replace("_", " ") for name in mechanism.states}
            for name in mechanism.dissolved:
                labels[f"{name}_content"] = f"{labels[name]} per volume of concrete"
                labels[name] += " in the pore water"
        return labels | {"water_content": "water content [cm³/cm³]", "porosity": "porosity [cm³/cm³]"}

    def equations_key(self, p: Any) -> Hashable:
        return tuple(component.fingerprint for component in registry.active(p))

    def balances(self, p: Any) -> CapillaryBalances:
        return CapillaryBalances(p)

    def under_schedule(self, p: Any, schedule: Schedule) -> ScheduledBalances:
        if isinstance(p.immersion_depth, float) and p.immersion_depth > 0:
            raise InputError(
                "immersion_depth cannot go with a schedule, since the model does not say how the immersed "
                "part dries. Leave it out, or give it only to the experiments that stay in water."
            )
        return ScheduledBalances(p, schedule)

    def implied(self, p: Any) -> dict[str, Any]:
        return {name: formula(p) for name, formula in paste.DERIVED.items() if name in self.units}

    def describe(self, p: Any) -> str:
        law = f", under the {p.law} law" * (p.law != registry.DEFAULT_LAW)
        return f"{self.name}, with {' and '.join(p.mechanisms) or 'no mechanism'}{law}"

    def explain_mechanisms(self) -> dict[str, str]:
        return {name: known.explanation for name, known in registry.MECHANISMS.items() if known.explanation}

    def derived(self, p: Any) -> dict[str, float]:
        return {**self.implied(p), "moisture_shape": p.moisture_shape, "cement_content": cement_content(p)}

    def unused(self, p: Any) -> dict[str, str]:
        used = {
            name for component in registry.active(p) for name in (*component.reads, *component.parameters)
        }
        reasons: dict[str, str] = {}
        for component in registry.components():
            if component.kind == "law":
                reason = f'the law is {p.law}. Set law = "{component.name}", or leave this out'
            else:
                reason = f'{component.name} is off. Add "{component.name}" to mechanisms, or leave this out'
            for name in (name for name in component.parameters if name not in used):
                reasons.setdefault(name, reason)
        if p.saturated_diffusivity is not None:
            reasons["diffusivity_slope"] = "saturated_diffusivity is set. Use reference_diffusivity with it"
        return reasons

    def typical_values(self, p: Any, dries: bool = False) -> list[str]:
        own = [name for component in registry.active(p) for name in component.unknowns]
        names, unused = (
            dict.fromkeys((*_MATERIAL, *own, *(self.drying_parameters if dries else ()))),
            self.unused(p),
        )
        return [
            name
            for name in names
            if not is_given(p, name) and name not in unused and getattr(p, name, None) is not None
        ]
