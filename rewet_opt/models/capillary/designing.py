"""What a design must know of the capillary model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import geometric_mean
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.notices import saturation_notices
from rewet_opt.models.designing import OPEN_PORES, USUAL_PORES, Designing, Limit
from rewet_opt.models.parameters import is_given
from rewet_opt.notices import Notice

_LEAST_PORES = 2.0  # times front_tolerance: with less, there is no front to speak of
_SPARE = 1e-3  # of a volume that must not run out
# What holds for one mixture, what takes its place for all, and the ratio of the two.
_LAWS = (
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
            least = _LEAST_PORES * p.front_tolerance
            found.append(Limit(OPEN_PORES, "open porosity", paste.open_porosity, ">=", least, USUAL_PORES))
        if p.hydration_degree is not None:
            found.append(
                Limit(
                    "capillary_pores",
                    "capillary pores",
                    paste.capillary_pores,
                    ">=",
                    _SPARE,
                    0.1,
                    "w/c − 0.356 α° is",
                )
            )
        filling = [mechanism for mechanism in registry.mechanisms_of(p) if mechanism.fills_pores]
        # Powers' own porosity always has room for the cement that is left.
        if filling and (p.porosity_factor != 1 or any(each not in registry.BUILT_IN for each in filling)):
            label = f"porosity left after {' and '.join(mechanism.name for mechanism in filling)}"
            found.append(
                Limit("pores_to_spare", label, _pores_to_spare, ">=", _SPARE, USUAL_PORES, f"the {label} is")
            )
        return found

    def has_open_pores(self, p: Any) -> bool:
        return bool(paste.capillary_pores(p) > 0 and _pores_to_spare(p) > 0)

    def measured_notices(self, measured: Sequence[Any]) -> Iterator[Notice]:
        if unstated := [each for each in measured if not is_given(each, "water_cement_ratio")]:
            message = (
                "The fit did not state the water_cement_ratio of its specimens, which is taken to be "
                f"{unstated[0].water_cement_ratio:g}. If it was another, the designed w/c is off by about as "
                "much. Set it, and fit again."
            )
            yield Notice(code="mixture_assumed", message=message)

    def carried_over(self, p: Any, measured: Sequence[Any]) -> tuple[Any, dict[str, str]]:
        changes, names = {}, {}
        for own, general, ratio in _LAWS:
            if (value := getattr(p, own)) is not None:
                alike = [each for each in measured if getattr(each, own) == value] or [p]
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
                paste.diffusivity_ratio(each.replace(diffusivity_slope=slope)) for each in measured
            )
            for slope in (p.diffusivity_slope, stated["diffusivity_slope"])
        )
        return {
            "reference_diffusivity": p.reference_diffusivity * old / new,
            "diffusivity_slope": stated["diffusivity_slope"],
        }

    def lever_notices(self, p: Any) -> list[Notice]:
        return [
            Notice(
                code=f"{own.removeprefix('saturated_')}_held",
                message=f"The {own} is held at {value:.4g}, whatever the recipe, which understates the "
                f"effect of w/c. If that value is for w/c {p.water_cement_ratio:g}, write {general} = "
                f"{value / ratio(p):.4g} in its place.",
            )
            for own, general, ratio in _LAWS
            if (value := getattr(p, own)) is not None
        ]

    def assumption_notices(self, p: Any, varied: Collection[str]) -> Iterator[Notice]:
        yield from saturation_notices(p)
        follows = "water_cement_ratio" in varied and p.saturated_diffusivity is None
        if follows and not is_given(p, "diffusivity_slope"):
            message = (
                f"The diffusivity_slope of {p.diffusivity_slope:g}, by which w/c changes the diffusivity, is "
                "assumed; chloride diffusivities suggest 1.7 to 3.5. The further the design is from a "
                "measured mixture, the more it rests on that. A fit to mixtures of two or more w/c estimates "
                "it."
            )
            yield Notice(code="slope_assumed", message=message)
