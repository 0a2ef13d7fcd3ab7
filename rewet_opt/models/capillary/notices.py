"""What weighings cannot fix in the capillary model, and what a result assumes in their place."""

from collections.abc import Iterator
from typing import Any

from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.registry import MECHANISMS
from rewet_opt.models.capillary.rehydration import Rehydration
from rewet_opt.models.fitting import Evidence
from rewet_opt.models.parameters import is_given
from rewet_opt.notices import Notice

_POROSITY = {"porosity", "porosity_factor"}
_FEW_LATE_READINGS = 2  # in the last decade of time
_THICKEST_FILM = 0.02  # cm: a film on the face holds about 0.1 mm of water, and a rough face twice that


def saturation_notices(p: Any) -> Iterator[Notice]:
    if not is_given(p, "initial_saturation"):
        message = (
            "The initial_saturation is assumed to be 0, which is oven-dry. Weighings fit another value "
            "equally well, with a much deeper front and stronger swelling. Set it to (conditioned − oven-dry "
            "mass) / (saturated − oven-dry mass), from the specimen's three masses, or to 0 if it was "
            "oven-dry."
        )
        yield Notice(code="saturation_assumed", message=message)


def _porosity_notices(p: Any, evidence: Evidence) -> Iterator[Notice]:
    estimated, porosity = not _POROSITY.isdisjoint(evidence.estimated), paste.porosity(p)
    measured = not estimated and is_given(p, *_POROSITY)
    mechanisms = {name for each in p.mechanisms for name in MECHANISMS[each].unknowns}
    if evidence.wetted and not (evidence.fills or measured) and set(evidence.kinds) == {"uptake"}:
        origin = "which they hardly fix" if estimated else "which is assumed from the recipe"
        message = (
            "The specimen never fills, so its weighings fix only porosity × √diffusivity. Every front depth "
            f"rests on the porosity of {porosity:.3g}, {origin}. Give a measured porosity or a front depth, "
            "or weigh until a specimen is full."
        )
        yield Notice(code="porosity_assumed", message=message)
    elif not (evidence.wetted or measured or estimated) and "uptake" in evidence.kinds:
        message = (
            f"The loss of mass is read with a porosity of {porosity:.3g}, which is assumed from the recipe. "
            "An error in it passes twice over into drying_diffusivity. Give a measured porosity."
        )
        yield Notice(code="porosity_assumed", message=message)
    elif evidence.fills and not estimated and not mechanisms.isdisjoint(evidence.estimated):
        message = (
            f"The specimen fills, and its porosity is held at {porosity:.3g}. If that or the length is "
            "wrong, the error passes for a mechanism. Estimate the porosity too."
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
            f"them apart. A good fit with {' and '.join(slow)} does not show which is at work. Weigh more "
            "often after the specimen is full."
        )
        yield Notice(code="slow_stage_ambiguous", message=message)
    usual, (_, fastest) = Rehydration.hydration_rate.default, Rehydration.hydration_rate.usual
    if "hydration_rate" in estimated and p.hydration_rate > fastest:
        message = (
            f"The hydration_rate of {p.hydration_rate:.3g} /d is {p.hydration_rate / usual:,.0f} times the "
            f"literature's {usual:g} /d. So fast a reaction mimics swelling, and is no evidence of "
            "rehydration."
        )
        yield Notice(code="unusual_rate", message=message)


def fit_notices(p: Any, evidence: Evidence) -> Iterator[Notice]:
    yield from _porosity_notices(p, evidence)
    yield from saturation_notices(p)
    if "uptake_offset" in evidence.estimated and p.uptake_offset > _THICKEST_FILM:
        depth = p.immersion_depth + p.uptake_offset / paste.open_porosity(p)
        message = (
            f"The uptake_offset of {10 * p.uptake_offset:.2g} mm is more than a film of water on the face "
            "can hold. If the sides were not sealed, the immersed part filled at once: "
            f"{10 * depth:.2g} mm of the specimen would explain the jump. Give or estimate immersion_depth "
            "in place of the offset, which makes the porosity too low and the front too deep."
        )
        yield Notice(code="offset_too_large", message=message)
    if set(evidence.kinds) == {"uptake"}:
        for name, remedy in (
            ("moisture_shape", "add moisture profiles"),
            ("initial_saturation", "measure it"),
        ):
            if name in evidence.estimated:
                message = f"Weighings hardly fix {name}, whatever its interval says. Hold it, or {remedy}."
                yield Notice(code="weighings_cannot_fix", message=message)
    yield from _mechanism_notices(p, evidence)
