"""Where a fit looks for the capillary model's parameters."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any

from rewet_opt.models.capillary import notices, paste
from rewet_opt.models.capillary.parameters import MECHANISMS, USUAL_RANGES
from rewet_opt.models.fitting import (
    MARGIN,
    SHAPES,
    CommonTerms,
    Evidence,
    Fitting,
    Sketch,
    Variant,
    shared_terms,
)
from rewet_opt.notices import Notice

_POROSITIES = (0.005, 0.9)  # wider than any concrete or paste
_BOUNDS = {
    "moisture_shape": SHAPES,
    "initial_saturation": (0.0, 1 - MARGIN),
    "diffusivity_slope": (0.0, 10.0),
    **{name: ends for each in MECHANISMS.values() for name, ends in each.bounds.items()},
}
_MEANINGS = {
    name: field.description
    for each in MECHANISMS.values()
    for name, field in each.parameters.model_fields.items()
}
_DISTINCT_RATIOS = 0.03  # in w/c: closer mixtures say little of the slope


class CapillaryFitting(Fitting):
    diffusivities = ("reference_diffusivity", "saturated_diffusivity")
    starts_from_data = True
    suggested = {
        "mechanisms": ('["swelling", "rehydration"]', f"the default; any of {', '.join(MECHANISMS)}"),
        "length": ('"100 mm"', "from the wet face to the far one; this is the default"),
        "water_cement_ratio": ("0.5", "by mass"),
        "aggregate_cement_ratio": ("5", "by mass; 0 for a paste"),
        "porosity": ("0.14", "if measured; left out, it follows from the mixture"),
        "initial_saturation": ("0.3", "(conditioned − oven-dry mass) / (saturated − oven-dry mass)"),
    }
    mechanisms = tuple(MECHANISMS)

    def variants(self) -> list[Variant]:
        sets = (each for count in range(len(MECHANISMS) + 1) for each in combinations(MECHANISMS, count))
        return [Variant(each, {"mechanisms": each}) for each in sets]

    def common_terms(self, p: Any) -> CommonTerms:
        given = not p.model_fields_set.isdisjoint(("porosity", "porosity_factor"))
        shape = p.moisture_shape * (1 - p.initial_saturation)
        return CommonTerms(shared_terms(p), paste.porosity(p), given, p.initial_saturation, shape)

    def from_common_terms(self, terms: CommonTerms) -> dict[str, Any]:
        porosity = {"porosity": terms.porosity} if terms.porosity_is_given else {}
        if terms.saturation is None:
            return terms.shared | porosity
        water = {
            "initial_saturation": terms.saturation,
            "moisture_shape": terms.shape / (1 - terms.saturation),
        }
        return terms.shared | porosity | water

    def usual_unknowns(self, p: Any, kinds: Collection[str]) -> dict[str, str]:
        own = {name: str(_MEANINGS[name]) for each in p.mechanisms for name in MECHANISMS[each].unknowns}
        return {self.diffusivities[p.saturated_diffusivity is not None]: "how fast water moves", **own}

    def further_unknowns(self, names: Collection[str], p: Any, mixtures: Sequence[Any]) -> list[str]:
        ratios = [each.water_cement_ratio for each in mixtures]
        known = "diffusivity_slope" in {*names, *p.model_fields_set}
        spans = "reference_diffusivity" in names and max(ratios) - min(ratios) > _DISTINCT_RATIOS
        return ["diffusivity_slope"] if spans and not known else []

    def is_rate(self, name: str) -> bool:
        return name.endswith(("_diffusivity", "_rate", "_time"))

    def typical(self, name: str, p: Any) -> float | None:
        return 0.3 if name == "initial_saturation" else None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        if name in ("porosity", "porosity_factor"):
            filled = paste.pores_left_to_fill(p) if "rehydration" in p.mechanisms else 0.0
            per = paste.powers_porosity(p) if name == "porosity_factor" else 1.0
            return max(_POROSITIES[0], (1 + MARGIN) * filled) / per, _POROSITIES[1] / per
        if name == "hydration_degree":
            return 0.0, (1 - MARGIN) * min(p.water_cement_ratio / paste.CAPILLARY_PORES_FILLED, 1.0)
        if name == "water_cement_ratio":
            return max(0.2, (1 + MARGIN) * paste.CAPILLARY_PORES_FILLED * (p.hydration_degree or 0)), 1.0
        if self.is_rate(name) and name in USUAL_RANGES:
            low, high = USUAL_RANGES[name]
            return min(low / 1e3, start / 10), max(high * 1e3, start * 10)
        return _BOUNDS.get(name)

    def usual_ranges(self) -> Mapping[str, tuple[float, float]]:
        return USUAL_RANGES

    def starts(self, p: Any, sketch: Sketch) -> list[dict[str, float]]:
        """A plateau may be a full specimen, or a front that has stalled."""
        pores: list[dict[str, float]] = [{}]
        if sketch.plateau is not None:
            porosity = sketch.plateau / (p.length * (1 - p.initial_saturation))
            pores.insert(0, {"porosity": porosity, "porosity_factor": porosity / paste.powers_porosity(p)})
        choices = product(pores, *(MECHANISMS[name].starts(sketch) for name in p.mechanisms))
        return [{name: value for part in choice for name, value in part.items()} for choice in choices]

    def notices(self, p: Any, evidence: Evidence) -> Iterator[Notice]:
        return notices.fit_notices(p, evidence)

    def mixture_notices(self, mixtures: Sequence[Any]) -> Iterator[Notice]:
        for name, general in (("porosity", "porosity_factor"), self.diffusivities[::-1]):
            for value in {getattr(each, name) for each in mixtures} - {None}:
                ratios = [each.water_cement_ratio for each in mixtures if getattr(each, name) == value]
                if max(ratios) - min(ratios) > _DISTINCT_RATIOS:
                    message = (
                        f"One {name} of {value:.4g} serves w/c {min(ratios):g} to {max(ratios):g}, so the "
                        "other estimates take up the difference, and a design goes wrong. Give each "
                        f"experiment its own, or use {general}, which holds for any w/c."
                    )
                    yield Notice(code="shared_by_mixtures", message=message)
