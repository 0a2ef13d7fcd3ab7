"""Fitting the capillary model: starting values, bounds, assumed values and warnings."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any

from rewet_opt.models import catalogue
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.exponential import Exponential
from rewet_opt.models.capillary.fujita import Fujita
from rewet_opt.models.capillary.registry import DEFAULT_LAW, LAWS, MECHANISMS
from rewet_opt.models.capillary.rehydration import Rehydration
from rewet_opt.models.fitting import (
    MARGIN,
    POROSITY_ADVICE,
    Assumed,
    Assumptions,
    CommonTerms,
    CurveFeatures,
    Evidence,
    Fitting,
    Variant,
    shared_terms,
)
from rewet_opt.models.parameters import is_given
from rewet_opt.notices import Notice

_POROSITY_NAMES = {"porosity", "porosity_factor"}
_DISTINCT_RATIOS = 0.03  # mixtures whose w/c differ by less say little about diffusivity_slope

# Bounds and starting values.
_POROSITIES = (0.005, 0.9)  # wider than any concrete or paste
_BOUNDS = {"initial_saturation": (0.0, 1 - MARGIN), "diffusivity_slope": (0.0, 10.0)}
_USUAL_RANGES = {
    "porosity": (0.05, 0.6),  # from dense concrete to young paste
    "porosity_factor": (0.6, 1.4),
    "diffusivity_slope": (1.0, 3.5),
}
_USUAL_DIFFUSIVITY = (1.0, 5000.0)  # cm²/d, under the default law
_BEYOND_USUAL = 1e3  # the factor by which a search may take a rate or a time past its usual range
_USUAL_IMMERSION = 0.2  # cm: the standards ask for 1 to 5 mm

# Plausible ranges of values that were not measured. docs/predicting.md gives the basis of each.
_PLAUSIBLE_SHAPES = {Exponential.name: (4.0, 8.0), Fujita.name: (6.0, 10.0)}
_POROSITY = Assumed("porosity_factor", 1 / 1.5, 1.5, "log-normal", source="porosity")
_SATURATION = Assumed("initial_saturation", 0.0, 0.7)  # from oven-dry to conditioned in air
_SLOPE = Assumed("diffusivity_slope", 0.3, 4.4)
_YOUNGEST = 0.3  # the degree of hydration after a day
_DRYING_FACTOR = 5.0  # drying_diffusivity may be this many times above or below its default

_ADVICE = {
    "porosity": "measure the porosity by soaking a specimen, or weigh one until it is full",
    "porosity_factor": "measure the porosity by soaking a specimen, or weigh one until it is full",
    "initial_saturation": "find the specimens' initial_saturation from their oven-dry, conditioned and "
    "saturated masses, and state it in the fit",
    "diffusivity_slope": "test a mixture with another w/c",
    "law": "measure a moisture profile or the depth of the front",
    "moisture_shape": "measure a moisture profile",
    "hydration_degree": "measure the degree of hydration, or state it if the concrete is mature",
    "drying_diffusivity": "weigh a specimen as it dries, and estimate drying_diffusivity",
}

# Thresholds of warnings.
_FEW_LATE_READINGS = 2  # so few readings in the last decade of time cannot show the shape of a slow stage
_THICKEST_FILM = 0.02  # cm: a film on the face holds about 0.1 mm of water, and a rough face twice that


def saturation_notices(p: Any) -> Iterator[Notice]:
    if not is_given(p, "initial_saturation"):
        message = (
            "The initial_saturation is assumed to be 0, which is oven-dry. Another value would fit weighings "
            "equally well, with a much deeper front and stronger swelling. Set it to (conditioned − oven-dry "
            "mass) / (saturated − oven-dry mass), from the specimen's three masses, or to 0 if it was "
            "oven-dry."
        )
        yield Notice(code="saturation_assumed", message=message)


def _porosity_notices(p: Any, evidence: Evidence) -> Iterator[Notice]:
    estimated, porosity = not _POROSITY_NAMES.isdisjoint(evidence.estimated), paste.porosity(p)
    measured = not estimated and is_given(p, *_POROSITY_NAMES)
    mechanisms = {name for mechanism in p.mechanisms for name in MECHANISMS[mechanism].unknowns}
    if evidence.wetted and not (evidence.fills or measured) and set(evidence.kinds) == {"uptake"}:
        origin = "which they hardly determine" if estimated else "which is assumed from the recipe"
        message = (
            "The specimen never fills, so its weighings determine only porosity × √diffusivity. Every front "
            f"depth depends on the porosity of {porosity:.3g}, {origin}. Give a measured porosity or a front "
            "depth, or weigh until a specimen is full."
        )
        yield Notice(code="porosity_assumed", message=message)
    elif not (evidence.wetted or measured or estimated) and "uptake" in evidence.kinds:
        message = (
            f"The loss of mass is interpreted with a porosity of {porosity:.3g}, which is assumed from the "
            "recipe. An error of 1% in it causes one of 2% in drying_diffusivity. Give a measured porosity."
        )
        yield Notice(code="porosity_assumed", message=message)
    elif evidence.fills and not estimated and not mechanisms.isdisjoint(evidence.estimated):
        message = (
            f"The specimen fills, and its porosity is held at {porosity:.3g}. If that or the length is "
            "wrong, the fit may mistake the error for a mechanism. Estimate the porosity too."
        )
        yield Notice(code="porosity_held" if measured else "porosity_assumed", message=message)


def _mechanism_notices(p: Any, evidence: Evidence) -> Iterator[Notice]:
    estimated, times = set(evidence.estimated), evidence.times
    quick = "swelling_time" in estimated and p.swelling_time < 10 * times[0]
    allows_for_a_jump = p.immersion_depth > 0 or not estimated.isdisjoint(
        ("uptake_offset", "immersion_depth")
    )
    if quick and "uptake" in evidence.kinds and not allows_for_a_jump:
        message = (
            "The swelling is over within the first weighings. Water that clings to the face at the first "
            "wetting looks the same. Estimate uptake_offset, and see whether swelling is still needed."
        )
        yield Notice(code="swelling_or_offset", message=message)
    slow = [
        name for name in ("slow-pores", "rehydration") if not estimated.isdisjoint(MECHANISMS[name].unknowns)
    ]
    if slow and evidence.fills and sum(time > times[-1] / 10 for time in times) <= _FEW_LATE_READINGS:
        message = (
            "Both slow-pores and rehydration give a slow second stage, and so few late readings cannot tell "
            f"them apart. A good fit with {' and '.join(slow)} does not show which is the cause. Weigh more "
            "often after the specimen is full."
        )
        yield Notice(code="slow_stage_ambiguous", message=message)
    usual, (_, fastest) = Rehydration.hydration_rate.default, Rehydration.hydration_rate.usual
    if "hydration_rate" in estimated and p.hydration_rate > fastest:
        message = (
            f"The hydration_rate of {p.hydration_rate:.3g} /d is {p.hydration_rate / usual:,.0f} times the "
            f"literature's {usual:g} /d. A reaction this fast imitates swelling, so it is no evidence of "
            "rehydration."
        )
        yield Notice(code="unusual_rate", message=message)


def _offset_notices(p: Any, evidence: Evidence) -> Iterator[Notice]:
    if "uptake_offset" in evidence.estimated and p.uptake_offset > _THICKEST_FILM:
        depth = p.immersion_depth + p.uptake_offset / paste.open_porosity(p)
        message = (
            f"The uptake_offset of {10 * p.uptake_offset:.2g} mm is more than a film of water on the face "
            "can hold. If the sides were not sealed, the immersed part filled at once: "
            f"{10 * depth:.2g} mm of the specimen would explain the jump. Give or estimate immersion_depth "
            "in place of the offset, since the offset makes the porosity too low and the front too deep."
        )
        yield Notice(code="offset_too_large", message=message)


def _weighing_notices(evidence: Evidence) -> Iterator[Notice]:
    remedies = {"moisture_shape": "add moisture profiles", "initial_saturation": "measure it"}
    for name, remedy in remedies.items():
        if name in evidence.estimated and set(evidence.kinds) == {"uptake"}:
            message = (
                f"Weighings can hardly determine {name}, even if its interval looks narrow. Fix its value, "
                f"or {remedy}."
            )
            yield Notice(code="weighings_cannot_fix", message=message)


def _diffusivity_factor(p: Any) -> float:
    """The factor on D_sat that gives the law of `p` the same sorptivity as the default law."""
    if p.law == DEFAULT_LAW:
        return 1.0
    law, default = LAWS[p.law], LAWS[DEFAULT_LAW]
    usual = p.model_copy(update={name: declared.default for name, declared in default.parameters.items()})
    return float(
        default.values(registry.inputs_of(default, usual)).squared_sorptivity
        / law.values(registry.inputs_of(law, p)).squared_sorptivity
    )


def _immersion_guess(p: Any) -> float:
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
    specimen_parameters = ("initial_saturation",)
    advice = _ADVICE
    switches = ("mechanisms", "law")

    @property
    def mechanisms(self) -> tuple[str, ...]:
        """The mechanisms that affect the water. Others, such as a salt, cannot explain any reading."""
        loaded = (mechanism for mechanism in MECHANISMS.values() if not mechanism.is_missing)
        return tuple(mechanism.name for mechanism in loaded if mechanism.affects_water)

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        """Every subset of the built-in mechanisms: alone, with each plugin, and with the plugins of `p`."""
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
        ratios = [mixture.water_cement_ratio for mixture in mixtures]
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
        def is_known(*names: str) -> bool:
            return is_given(p, *names) or any(name in stated or name in estimated for name in names)

        values = [] if is_known("porosity", "porosity_factor") else [_POROSITY]
        values += [assumption for assumption in (_SATURATION, _SLOPE) if not is_known(assumption.name)]
        kept = {}
        # Unless a mechanism reads it, the degree of hydration acts only through the sampled porosity.
        is_read = any("hydration_degree" in component.reads for component in registry.active(p))
        if is_read and not is_known("hydration_degree"):
            mature = min(paste.hydration_degree(mixture) for mixture in (p, *measured))
            values += [Assumed("hydration_degree", _YOUNGEST, mature)] if mature > _YOUNGEST else []
            if is_given(p, "porosity_factor") and "porosity_factor" not in estimated:
                kept["porosity"] = paste.porosity(p)  # a stated factor counts as a measured porosity
        if dries and not is_known("drying_diffusivity"):
            usual = p.drying_diffusivity
            values.append(
                Assumed("drying_diffusivity", usual / _DRYING_FACTOR, usual * _DRYING_FACTOR, "log-uniform")
            )
        # A shape that is given without a law refers to the default law.
        has_law = is_known("law") or (is_known("moisture_shape") and "moisture_shape" not in estimated)
        choices = []
        for law in [p.law] if has_law else _PLAUSIBLE_SHAPES:
            shape = []
            if law in _PLAUSIBLE_SHAPES and not is_known("moisture_shape"):
                shape.append(
                    Assumed("moisture_shape", *_PLAUSIBLE_SHAPES[law], source="" if has_law else "law")
                )
            choices.append(Assumptions(kept if has_law else {**kept, "law": law}, [*values, *shape]))
        return choices

    def is_rate(self, name: str) -> bool:
        """True if its unit contains a time, as for diffusivities, rate constants and times."""
        return "d" in re.findall("[a-zA-Z]+", catalogue.UNITS.get(name, ""))

    def typical(self, name: str, p: Any) -> float | None:
        if name == "immersion_depth":
            return _immersion_guess(p)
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
        declared = {
            name: parameter.usual
            for name, parameter in registry.declared_parameters(p).items()
            if parameter.usual
        }
        return _USUAL_RANGES | dict.fromkeys(self.diffusivities, (low, high)) | declared

    def starts(self, p: Any, features: CurveFeatures) -> list[dict[str, float]]:
        """A plateau may mean a full specimen or a stalled front, so try a porosity for each."""
        pores: list[dict[str, float]] = [{}]
        if features.plateau is not None:
            porosity = features.plateau / (p.length * (1 - p.initial_saturation))
            pores.insert(0, {"porosity": porosity, "porosity_factor": porosity / paste.powers_porosity(p)})
        own = (
            mechanism.starts(registry.inputs_of(mechanism, p), features)
            for mechanism in registry.mechanisms_of(p)
        )
        choices = product(pores, [{"immersion_depth": _immersion_guess(p)}], *own)
        return [{name: value for part in choice for name, value in part.items()} for choice in choices]

    def notices(self, p: Any, evidence: Evidence) -> Iterator[Notice]:
        yield from _porosity_notices(p, evidence)
        yield from saturation_notices(p)
        yield from _offset_notices(p, evidence)
        yield from _weighing_notices(evidence)
        yield from _mechanism_notices(p, evidence)

    def mixture_notices(self, mixtures: Sequence[Any]) -> Iterator[Notice]:
        for name, general in (("porosity", "porosity_factor"), self.diffusivities[::-1]):
            for value in {getattr(mixture, name) for mixture in mixtures} - {None}:
                ratios = [
                    mixture.water_cement_ratio for mixture in mixtures if getattr(mixture, name) == value
                ]
                if max(ratios) - min(ratios) > _DISTINCT_RATIOS:
                    message = (
                        f"One {name} of {value:.4g} is used for w/c {min(ratios):g} to {max(ratios):g}. This "
                        "biases the other estimates, and any design based on them. Give each "
                        f"experiment its own, or use {general}, which holds for any w/c."
                    )
                    yield Notice(code="shared_by_mixtures", message=message)
