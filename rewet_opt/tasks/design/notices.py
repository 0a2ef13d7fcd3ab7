"""The warnings of a design: what it assumes, and where its answer needs care."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import OPEN_PORES, Calibration
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.program import MEDIUM, TINY
from rewet_opt.tasks.design.requirements import NOMINAL, Reading, Scenario
from rewet_opt.tasks.design.result import Chance, RequirementStatus
from rewet_opt.tasks.design.scenarios import DesignUncertainty, simulate_readings
from rewet_opt.tasks.design.spec import FRONTS, SOURCE, DesignSpec, also_required
from rewet_opt.units import spell_days, spell_length

_BATCHING_ERROR = 0.01  # in w/c: a typical one
# The depth is steep in w/c if that error deepens the front by this factor, and also by this many cm.
_STEEP_RATIO, _STEEP_RISE = 1.4, 0.5
# How far a variable may be from the tested mixtures: about one step in a table of mixtures.
_FAR = {"water_cement_ratio": 0.04, "aggregate_cement_ratio": 1.0}
_FAR_SHARE = 0.1  # the same for a mass fraction or a degree of hydration
_SIGNIFICANT_CHANGE = 0.02  # a smaller relative change in a depth could be the error of a cheap mesh
# Multiples of a goal's time: how much longer to watch for the front to advance, and how far ahead to report.
_SOON, _OUTLOOK = 0.25, 4
_THICKER = 4  # the thickness of a trial member, in multiples of the specimen's


def assumption_notices(p: ModelParameters, spec: DesignSpec) -> list[Notice]:
    """Warnings about values that were assumed. If the fit gave a warning of the same code, that is used."""
    model, caveats = model_of(p), spec.from_fit.caveats if spec.from_fit else ()
    found = {caveat.code: caveat for caveat in caveats}
    for notice in model.designing.assumption_notices(p, spec.vary):
        found.setdefault(notice.code, notice)
    typical = [name for name in model.typical_values(p, bool(spec.schedule)) if name != "diffusivity_slope"]
    if typical:
        listed = ", ".join(f"{name} {getattr(p, name):g}" for name in typical)
        message = f"The design uses typical values, which were not measured: {listed}."
        advice = "" if spec.from_fit else " Fit weighings of your own concrete, and design with --fit."
        found["typical_values"] = Notice(code="typical_values", message=message + advice)
    return list(found.values())


def setup_notices(spec: DesignSpec, uncertainty: DesignUncertainty) -> Iterator[Notice]:
    if spec.targets_are_limits:
        message = "A confidence was given with no limit, so the target is treated as an upper limit."
        yield Notice(code="target_as_limit", message=message)
    if also := also_required(spec.constraints.exposure):
        message = f"{SOURCE} also asks for {also}. The design does not include this, so check it yourself."
        yield Notice(code="class_limits_not_applied", message=message)
    if chloride_classes := [name for name in spec.constraints.exposure if name.startswith(("XS", "XD"))]:
        message = (
            f"The exposure class {' and '.join(chloride_classes)} concerns corrosion by chloride, but the "
            "design limits only how deep water goes. Chloride and corrosion are not modelled, so the result "
            "is not a service life."
        )
        yield Notice(code="not_a_service_life", message=message)
    if uncertainty.outdated:
        message = (
            f"You have set {' and '.join(uncertainty.outdated)} since this design was made from its fit, so "
            "the interval now leaves out the uncertainty of all assumed values. Run it again with --fit."
        )
        yield Notice(code="assumed_values_held", message=message)
    if uncertainty.undetermined:
        consequence = "the depth has no interval"
        if uncertainty.has_refits:
            consequence = "the interval is only a guide: it assumes that they lie in the usual range"
        message = (
            f"The fit does not determine {', '.join(uncertainty.undetermined)}. Other values fit equally "
            f"well and may give a different design, so {consequence}. Deal with the fit's warnings first."
        )
        yield Notice(code="undetermined_fit", message=message)


def _steep_in_ratio(optimum: Optimum, spec: DesignSpec) -> list[Notice]:
    """Warn if a small batching error in w/c would make the front much deeper."""
    p, excess = optimum.parameters, max(_BATCHING_ERROR, 3 * spec.batching_sd)
    deepest = replace(max(optimum.achieved, key=lambda reading: reading.time), quantity="deepest_front")
    try:
        here, there = (
            min(simulate_readings(p, [deepest], MEDIUM, Scenario((), by))[0], p.length) for by in (0, excess)
        )
    except SolveError:
        return []
    if not (here < there == p.length or there > max(_STEEP_RATIO * here, here + _STEEP_RISE)):
        return []
    end = "through the specimen" if there == p.length else f"to {spell_length(there, 2)}"
    message = (
        f"The depth is very sensitive to w/c here: {excess:g} more takes the {deepest.label} from "
        f"{spell_length(here, 2)} {end}. Small errors in batching or in the model will have large effects."
    )
    if spec.confidence is None:
        message += " Give batching_sd and a confidence, to design with a margin."
    return [Notice(code="on_cliff", message=message)]


def _far_from_measured(p: ModelParameters, spec: DesignSpec) -> list[Notice]:
    designing = model_of(p).designing
    known = designing.calibration(p)
    if spec.from_fit:
        known = Calibration(spec.from_fit.measured, "the fit's experiments")
    if known is None:
        return []
    measured, where = known
    far = [
        f"{name} {getattr(p, name):.3g} against {low:.3g}" + (f" to {high:.3g}" if high > low else "")
        for name in designing.variables
        for low, high in [measured.get(name, (getattr(p, name),) * 2)]
        if max(low - getattr(p, name), getattr(p, name) - high) > _FAR.get(name, _FAR_SHARE)
    ]
    message = (
        f"The design is far from {where}: {'; '.join(far)}. The intervals do not include the error of "
        "extrapolating the model this far. Test a trial batch."
    )
    return [Notice(code="far_from_measured", message=message)] if far else []


def _front_was_deeper(optimum: Optimum) -> list[Notice]:
    """Warn if the front meets its limit at the given time only because it has retreated."""
    goals = optimum.point.program.goals
    if any(goal.reading.quantity == "deepest_front" for goal in goals):
        return []
    for goal in (goal for goal in goals if (goal.reading.quantity, goal.sense) == ("front_depth", "<=")):
        deepest = optimum.achieved[replace(goal.reading, quantity="deepest_front")]
        if deepest > 1.01 * goal.bound:
            message = (
                f"The front is within its limit of {spell_length(goal.bound, 4)} at "
                f"{spell_days(goal.reading.time)}, but it reached {spell_length(deepest)} before it "
                "retreated. For a cover depth, limit deepest_front."
            )
            return [Notice(code="front_was_deeper", message=message)]
    return []


def _still_advancing(optimum: Optimum) -> list[Notice]:
    """Warn if the front goes on advancing after the last time that has a goal."""
    fronts = [goal.reading for goal in optimum.point.program.goals if goal.reading.quantity in FRONTS]
    if not fronts:
        return []
    p, last = optimum.parameters, max(fronts, key=lambda reading: reading.time)
    period = last.schedule.period if last.schedule else 0.0
    soon = last.time + max(_SOON * last.time, period)
    times = (last.time, soon, max(_OUTLOOK * last.time, soon))
    readings = [Reading("deepest_front", time, last.schedule) for time in times]
    try:
        now, next_, later = np.minimum(simulate_readings(p, readings, MEDIUM, NOMINAL), p.length)
    except (InputError, SolveError):  # such as a schedule with too many phases by then
        return []
    if next_ <= (1 + _SIGNIFICANT_CHANGE) * now:
        return []
    outlook = f"{spell_length(later)} deep"
    if later >= p.length:
        outlook = f"through the {spell_length(p.length, 4)} member"
    message = (
        f"The front is still advancing at {spell_days(last.time)}, so the design holds only until then. "
        f"If the exposure goes on, the water will be {outlook} by {spell_days(times[-1])}."
    )
    if last.schedule:
        message += " You can also limit swing_depth, the depth to which the moisture changes in each cycle."
    return [Notice(code="front_still_advancing", message=message)]


def _specimen_as_member(
    optimum: Optimum, spec: DesignSpec, statuses: Sequence[RequirementStatus]
) -> list[Notice]:
    """Warn if it matters that the height of the fit's specimens is used as the member's thickness."""
    p, goals = optimum.parameters, optimum.point.program.goals
    if spec.from_fit is None or "length" in spec.from_fit.kept:
        return []
    readings = list(dict.fromkeys(goal.reading for goal in goals))

    def values(member: ModelParameters) -> Floats:
        ceilings = [reading.ceiling(member) for reading in readings]
        return np.minimum(simulate_readings(member, readings, MEDIUM, NOMINAL), ceilings)

    try:
        thin, thick = values(p), values(p.replace(length=_THICKER * p.length))
    except SolveError:
        return []
    changes = np.abs(thick - thin) / np.maximum(np.abs(thin), TINY)
    if changes.max() > _SIGNIFICANT_CHANGE:
        index = int(changes.argmax())
        effect = (
            f"In a member {_THICKER} times as thick, the {readings[index].label} would be "
            f"{spell_length(thick[index])}, and not {spell_length(thin[index])}."
        )
    elif any(status.interval and status.interval[1] >= p.length for status in statuses[: len(goals)]):
        effect = "The interval of the depth is cut off there, and would be wider in a thicker member."
    else:
        return []
    message = (
        "The member's thickness is taken from the height of the fit's specimens, "
        f"{spell_length(p.length, 4)}. {effect} Set length to the member's thickness."
    )
    return [Notice(code="length_from_fit", message=message)]


def answer_notices(
    optimum: Optimum, spec: DesignSpec, statuses: tuple[RequirementStatus, ...], chance: Chance | None
) -> Iterator[Notice]:
    """Warnings about the mixture that was found."""
    yield from (*_steep_in_ratio(optimum, spec), *_far_from_measured(optimum.parameters, spec))
    yield from (*_front_was_deeper(optimum), *_still_advancing(optimum))
    yield from _specimen_as_member(optimum, spec, statuses)
    if any(status.key == OPEN_PORES and status.binds for status in statuses):
        message = (
            "The search stopped where the model's pores close. That is a limit of the model, and not of real "
            "concrete. Add a constraint such as min_paste or min_cement, or narrow the bounds."
        )
        yield Notice(code="at_closed_pores", message=message)
    if chance and spec.confidence and chance.probability < spec.confidence - 3 * chance.std_error:
        message = (
            f"The limits hold in only {chance.probability:.1%} of independent samples, clearly below "
            f"the confidence of {spec.confidence:g}. Ask for a higher confidence, or a tighter limit."
        )
        yield Notice(code="confidence_not_met", message=message)
