"""Where a fit looks for the capillary model's parameters."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any

from rewet_opt.models import catalogue
from rewet_opt.models.capillary import assumptions, notices, paste, registry
from rewet_opt.models.capillary.registry import DEFAULT_LAW, LAWS, MECHANISMS
from rewet_opt.models.fitting import (
    MARGIN,
    POROSITY_ADVICE,
    Assumptions,
    CommonTerms,
    Evidence,
    Fitting,
    Sketch,
    Variant,
    shared_terms,
)
from rewet_opt.models.parameters import is_given
from rewet_opt.notices import Notice

_POROSITIES = (0.005, 0.9)  # wider than any concrete or paste
_BOUNDS = {"initial_saturation": (0.0, 1 - MARGIN), "diffusivity_slope": (0.0, 10.0)}
_USUAL_RANGES = {
    "porosity": (0.05, 0.6),  # from dense concrete to young paste
    "porosity_factor": (0.6, 1.4),
    "diffusivity_slope": (1.0, 3.5),
}
_USUAL_DIFFUSIVITY = (1.0, 5000.0)  # cm²/d, under the default law
_BEYOND_USUAL = 1e3  # how far a search may take a rate or a time past its usual range
_USUAL_IMMERSION = 0.2  # cm: the standards ask for 1 to 5 mm
_DISTINCT_RATIOS = 0.03  # in w/c: closer mixtures say little of the slope


def _diffusivity_factor(p: Any) -> float:
    """The D_sat that the law of `p` needs, over the default law's, to give the same sorptivity."""
    if p.law == DEFAULT_LAW:
        return 1.0
    law, default = LAWS[p.law], LAWS[DEFAULT_LAW]
    usual = p.model_copy(update={name: declared.default for name, declared in default.parameters.items()})
    return float(
        default.values(registry.inputs_of(default, usual)).squared_sorptivity
        / law.values(registry.inputs_of(law, p)).squared_sorptivity
    )


def _start_of_immersion(p: Any) -> float:
    return float(min(_USUAL_IMMERSION, p.length / 10))


class CapillaryFitting(Fitting):
    diffusivities = ("reference_diffusivity", "saturated_diffusivity")
    between_mixtures = ("diffusivity_slope",)
    starts_from_data = True
    suggested = {
        "mechanisms": ('["swelling", "rehydration"]', f"the default; any of {', '.join(MECHANISMS)}"),
        "length": ('"100 mm"', "from the wet face to the far one; this is the default"),
        "water_cement_ratio": ("0.5", "by mass"),
        "aggregate_cement_ratio": ("5", "by mass; 0 for a paste"),
        "porosity": ("0.14", POROSITY_ADVICE),
        "initial_saturation": ("0.3", "(conditioned − oven-dry mass) / (saturated − oven-dry mass)"),
        "immersion_depth": (
            '"2 mm"',
            "how deep the specimen stood in the water, if its sides were not sealed",
        ),
    }
    of_the_specimens = ("initial_saturation",)
    advice = assumptions.ADVICE
    switches = ("mechanisms", "law")

    @property
    def mechanisms(self) -> tuple[str, ...]:
        """One that leaves the water alone, such as a salt, cannot explain any reading."""
        loaded = (mechanism for mechanism in MECHANISMS.values() if not mechanism.is_missing)
        return tuple(mechanism.name for mechanism in loaded if mechanism.affects_water)

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        """Each set of the built-in mechanisms, alone and with each plugin, and with all that `p` names."""
        catalogue.load_installed_plugins()
        built_in = [name for name in self.mechanisms if MECHANISMS[name] in registry.BUILT_IN]
        plugins = sorted(set(self.mechanisms) - set(built_in))
        named = tuple(name for name in plugins if name in getattr(p, "mechanisms", ()))
        additions = dict.fromkeys([(), *((name,) for name in plugins), named])
        sets = [
            (*chosen, *added)
            for added in additions
            for count in range(len(built_in) + 1)
            for chosen in combinations(built_in, count)
        ]
        if not ranks_laws:
            return [Variant(names, {"mechanisms": names}) for names in sets]
        laws = [name for name, law in LAWS.items() if not law.is_missing]
        return [Variant(names, {"mechanisms": names, "law": law}, law) for law in laws for names in sets]

    def common_terms(self, p: Any) -> CommonTerms:
        given, law = is_given(p, "porosity", "porosity_factor"), LAWS[p.law]
        shape = law.values(registry.inputs_of(law, p)).shape
        return CommonTerms(
            shared_terms(p), paste.porosity(p), given, p.initial_saturation, shape, p.immersion_depth
        )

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
        own = {
            name: mechanism.parameters[name].meaning or f"of {mechanism.name}"
            for mechanism in registry.mechanisms_of(p)
            if mechanism.affects_water
            for name in mechanism.unknowns
        }
        return {self.diffusivities[p.saturated_diffusivity is not None]: "how fast water moves", **own}

    def law_unknowns(self, p: Any) -> list[str]:
        return list(LAWS[p.law].unknowns)

    def further_unknowns(self, names: Collection[str], p: Any, mixtures: Sequence[Any]) -> list[str]:
        ratios = [each.water_cement_ratio for each in mixtures]
        known = "diffusivity_slope" in names or is_given(p, "diffusivity_slope")
        spans = "reference_diffusivity" in names and max(ratios) - min(ratios) > _DISTINCT_RATIOS
        return ["diffusivity_slope"] if spans and not known else []

    def assumptions(
        self,
        p: Any,
        measured: Sequence[Any],
        estimated: Collection[str],
        stated: Collection[str],
        dries: bool,
    ) -> list[Assumptions]:
        return assumptions.assumptions(p, measured, estimated, stated, dries)

    def is_rate(self, name: str) -> bool:
        """Those whose unit holds a time: diffusivities, rate constants and times."""
        return "d" in re.findall("[a-zA-Z]+", catalogue.UNITS.get(name, ""))

    def typical(self, name: str, p: Any) -> float | None:
        if name == "immersion_depth":
            return _start_of_immersion(p)
        declared = registry.declared_parameters(p).get(name)
        if declared and not declared.default and declared.usual:
            return max(map(abs, declared.usual)) / 2
        return 0.3 if name == "initial_saturation" else None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        if name in ("porosity", "porosity_factor"):
            filled = registry.most_pores_filled(p)
            per = paste.powers_porosity(p) if name == "porosity_factor" else 1.0
            return max(_POROSITIES[0], (1 + MARGIN) * filled) / per, _POROSITIES[1] / per
        if name == "hydration_degree":
            return 0.0, (1 - MARGIN) * min(p.water_cement_ratio / paste.CAPILLARY_PORES_FILLED, 1.0)
        if name == "water_cement_ratio":
            return max(0.2, (1 + MARGIN) * paste.CAPILLARY_PORES_FILLED * (p.hydration_degree or 0)), 1.0
        if name == "immersion_depth":
            return 0.0, p.length / 2
        declared, usual = registry.declared_parameters(p).get(name), self.usual_ranges(p).get(name)
        if declared and declared.bounds:
            return declared.bounds
        if usual and self.is_rate(name) and usual[0] >= 0:
            least, most = declared.limits if declared else (0.0, math.inf)
            low = min((usual[0] or usual[1] / _BEYOND_USUAL) / _BEYOND_USUAL, start / 10)
            return max(low, least), min(max(usual[1] * _BEYOND_USUAL, start * 10), most)
        return usual if declared else _BOUNDS.get(name)

    def usual_ranges(self, p: Any) -> Mapping[str, tuple[float, float]]:
        low, high = (end * _diffusivity_factor(p) for end in _USUAL_DIFFUSIVITY)
        declared = {name: each.usual for name, each in registry.declared_parameters(p).items() if each.usual}
        return _USUAL_RANGES | dict.fromkeys(self.diffusivities, (low, high)) | declared

    def starts(self, p: Any, sketch: Sketch) -> list[dict[str, float]]:
        """A plateau may be a full specimen, or a front that has stalled."""
        pores: list[dict[str, float]] = [{}]
        if sketch.plateau is not None:
            porosity = sketch.plateau / (p.length * (1 - p.initial_saturation))
            pores.insert(0, {"porosity": porosity, "porosity_factor": porosity / paste.powers_porosity(p)})
        own = (
            mechanism.starts(registry.inputs_of(mechanism, p), sketch)
            for mechanism in registry.mechanisms_of(p)
        )
        choices = product(pores, [{"immersion_depth": _start_of_immersion(p)}], *own)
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
