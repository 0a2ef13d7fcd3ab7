"""The capillary model's statement of itself."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.balances import CapillaryBalances
from rewet_opt.models.capillary.designing import CapillaryDesigning
from rewet_opt.models.capillary.drying import ScheduledBalances
from rewet_opt.models.capillary.fitting import CapillaryFitting
from rewet_opt.models.capillary.parameters import CapillaryParameters, field_for
from rewet_opt.models.mixture import cement_content
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import is_given
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice

_MATERIAL = ("porosity_factor", "reference_diffusivity", "diffusivity_slope")


class Capillary(Model):
    name = "capillary"
    parameters = CapillaryParameters
    explanation = "Capillary suction draws water into the pores."
    twins = (("porosity_factor", "porosity"), ("reference_diffusivity", "saturated_diffusivity"))
    counterparts = {
        "moisture_prefactor": "saturated_diffusivity or reference_diffusivity",
        "moisture_exponent": "moisture_shape",
        "residual_water": "initial_saturation",
        **dict.fromkeys(("rate_scale", "k_alite", "k_belite", "k_precipitation"), "hydration_rate"),
        **dict.fromkeys(("n_alite", "n_belite"), "hydration_order"),
        **dict.fromkeys(("alite_hydrated", "belite_hydrated", "aluminate_hydrated"), "hydration_degree"),
    }
    of_drying = ("drying_diffusivity",)
    of_the_test = ("immersion_depth", *Model.of_the_test)

    fitting = CapillaryFitting()
    designing = CapillaryDesigning()

    @cached_property
    def fields(self) -> dict[str, Any]:
        # One that only stands in for a missing plugin must not hide one that is loaded.
        plugins = sorted(registry.plugged_in(), key=lambda plugin: not plugin.is_missing)
        declared = {name: field_for(each) for plugin in plugins for name, each in plugin.parameters.items()}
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
        names, unused = dict.fromkeys((*_MATERIAL, *own, *(self.of_drying if dries else ()))), self.unused(p)
        return [
            name
            for name in names
            if not is_given(p, name) and name not in unused and getattr(p, name, None) is not None
        ]

    def unused_notices(self, p: Any) -> list[Notice]:
        # A design still uses the slope, to carry a fitted saturated_diffusivity over to other mixtures.
        return [
            each for each in super().unused_notices(p) if not each.message.startswith("diffusivity_slope")
        ]
