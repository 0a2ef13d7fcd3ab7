"""What a designer should know before trusting a design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import Calibration
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.program import TINY
from rewet_opt.tasks.design.requirements import NOMINAL, Reading, Scenario
from rewet_opt.tasks.design.result import Chance, RequirementStatus
from rewet_opt.tasks.design.scenarios import DesignUncertainty, read_once
from rewet_opt.tasks.design.search import MEDIUM
from rewet_opt.tasks.design.spec import FRONTS, SOURCE, DesignSpec, also_required
from rewet_opt.units import spell_days, spell_length

_SLIP = 0.01  # in w/c
_CLIFF_RATIO, _CLIFF_RISE = 1.4, 0.5  # the slip deepens the front by this factor, and by this many cm
_FAR = {"water_cement_ratio": 0.04, "aggregate_cement_ratio": 1.0}  # about one step in a table of mixtures
_FAR_SHARE = 0.1  # of a fraction, or a degree of hydration
_VISIBLE = 0.02  # a smaller change in a depth could be the error of the quick runs that these checks make
_SOON, _OUTLOOK = (
    0.25,
    4,
)  # times the design's time: the span in which growth is looked for, and how far ahead
_THICKER = 4  # times the specimen


def assumption_notices(p: ModelParameters, spec: DesignSpec) -> list[Notice]:
    """What the design rests on without its having been measured. The fit's own words come first."""
    model, found = (
        model_of(p),
        {caveat.code: caveat for caveat in (spec.from_fit.caveats if spec.from_fit else ())},
    )
    for notice in model.designing.assumption_notices(p, spec.vary):
        found.setdefault(notice.code, notice)
    if typical := [
        name for name in model.typical_values(p, bool(spec.schedule)) if name != "diffusivity_slope"
    ]:
        listed = ", ".join(f"{name} {getattr(p, name):g}" for name in typical)
        message = f"The design rests on values that are typical, not measured: {listed}."
        advice = "" if spec.from_fit else " Fit weighings of your own concrete, and design with --fit."
        found["typical_values"] = Notice(code="typical_values", message=message + advice)
    return list(found.values())


def setup_notices(spec: DesignSpec, spread: DesignUncertainty) -> list[Notice]:
    notices = []
    if spec.targets_are_limits:
        message = "With a confidence and no limit, the target is read as a limit to stay under."
        notices.append(Notice(code="target_as_limit", message=message))
    if also := also_required(spec.constraints.exposure):
        message = f"{SOURCE} also asks for {also}. The design applies none of that, so check it yourself."
        notices.append(Notice(code="class_limits_not_applied", message=message))
    if salty := [name for name in spec.constraints.exposure if name.startswith(("XS", "XD"))]:
        message = (
            f"The exposure class {' and '.join(salty)} concerns corrosion by chloride, but the design limits "
            "only how deep water goes. Chloride and corrosion are not modelled, so the result is not a "
            "service life."
        )
        notices.append(Notice(code="not_a_service_life", message=message))
    if spread.outdated:
        message = (
            f"{' and '.join(spread.outdated)} was assumed when this design took its fit, and has been set "
            "since. So the interval now holds every assumed value fixed. Give the fit again, with --fit."
        )
        notices.append(Notice(code="assumed_values_held", message=message))
    if spread.undetermined:
        message = (
            f"The fit does not determine {', '.join(spread.undetermined)}. Other values fit as well and may "
            "give another design, and the depth has no interval. Follow the fit's warnings first."
        )
        notices.append(Notice(code="undetermined_fit", message=message))
    return notices


def _cliff(optimum: Optimum, spec: DesignSpec) -> list[Notice]:
    p, slip = optimum.parameters, max(_SLIP, 3 * spec.batching_sd)
    deepest = replace(max(optimum.achieved, key=lambda reading: reading.time), quantity="deepest_front")
    try:
        here, there = (
            min(read_once(p, [deepest], MEDIUM, Scenario((), by))[0], p.length) for by in (0, slip)
        )
    except SolveError:
        return []
    if not (here < there == p.length or there > max(_CLIFF_RATIO * here, here + _CLIFF_RISE)):
        return []
    end = "through the specimen" if there == p.length else f"to {spell_length(there, 2)}"
    message = (
        f"The design is on the cliff: {slip:g} more in w/c takes the {deepest.label} from "
        f"{spell_length(here, 2)} {end}. Small errors in batching or in the model have large effects here."
    )
    if spec.confidence is None:
        message += " Give batching_sd and a confidence, to design with a margin."
    return [Notice(code="on_cliff", message=message)]


def _far_from_measured(p: ModelParameters, spec: DesignSpec) -> list[Notice]:
    designing = model_of(p).designing
    known = (
        Calibration(spec.from_fit.measured, "the fit's experiments")
        if spec.from_fit
        else designing.calibration(p)
    )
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
        f"The design is far from {where}: {'; '.join(far)}. No interval covers the model's own error over "
        "that distance. Test a trial batch."
    )
    return [Notice(code="far_from_measured", message=message)] if far else []


def _retreat(optimum: Optimum) -> list[Notice]:
    """A limit on the front at a time says nothing of where it has been."""
    goals = optimum.point.program.goals
    if any(isinstance(goal.measure, Reading) and goal.measure.quantity == "deepest_front" for goal in goals):
        return []
    for goal in goals:
        if isinstance(goal.measure, Reading) and (goal.measure.quantity, goal.sense) == ("front_depth", "<="):
            deepest = optimum.achieved[replace(goal.measure, quantity="deepest_front")]
            if deepest > 1.01 * goal.bound:
                message = (
                    f"The front is within its limit of {spell_length(goal.bound, 4)} at "
                    f"{spell_days(goal.measure.time)}, but it reached {spell_length(deepest)} before it "
                    "retreated. For a cover depth, limit deepest_front."
                )
                return [Notice(code="front_was_deeper", message=message)]
    return []


def _still_advancing(optimum: Optimum) -> list[Notice]:
    """A limit on the front says nothing of later times."""
    goals = (goal.measure for goal in optimum.point.program.goals)
    fronts = [goal for goal in goals if isinstance(goal, Reading) and goal.quantity in FRONTS]
    if not fronts:
        return []
    p, last = optimum.parameters, max(fronts, key=lambda goal: goal.time)
    period = last.schedule.period if last.schedule else 0.0
    soon = last.time + max(_SOON * last.time, period)
    times = (last.time, soon, max(_OUTLOOK * last.time, soon))
    readings = [Reading("deepest_front", time, last.schedule) for time in times]
    try:
        now, next_, later = np.minimum(read_once(p, readings, MEDIUM, NOMINAL), p.length)
    except (InputError, SolveError):  # such as a schedule with too many phases by then
        return []
    if next_ <= (1 + _VISIBLE) * now:
        return []
    outlook = f"through the {10 * p.length:g} mm member" if later >= p.length else f"{10 * later:.3g} mm deep"
    message = (
        f"The front is still advancing at {spell_days(last.time)}, so the design holds only until then. "
        f"If the exposure goes on, the water is {outlook} by {spell_days(times[-1])}."
    )
    if last.schedule:
        message += " The depth that settles under cycles is swing_depth, which can be a limit too."
    return [Notice(code="front_still_advancing", message=message)]


def _specimen_as_member(
    optimum: Optimum, spec: DesignSpec, statuses: Sequence[RequirementStatus]
) -> list[Notice]:
    """A design from a fit takes the specimen's height for the member's thickness. Does that matter?"""
    p, goals = optimum.parameters, optimum.point.program.goals
    if spec.from_fit is None or "length" in spec.from_fit.kept:
        return []
    readings = list(dict.fromkeys(goal.measure for goal in goals if isinstance(goal.measure, Reading)))
    try:
        thin, thick = (
            np.minimum(read_once(own, readings, MEDIUM, NOMINAL), [reading.most(own) for reading in readings])
            for own in (p, p.replace(length=_THICKER * p.length))
        )
    except SolveError:
        return []
    changes = np.abs(thick - thin) / np.maximum(np.abs(thin), TINY)
    if changes.max() > _VISIBLE:
        place = int(changes.argmax())
        effect = (
            f"In a member {_THICKER} times as thick, the {readings[place].label} would be "
            f"{10 * thick[place]:.3g} mm, and not {10 * thin[place]:.3g} mm."
        )
    elif any(status.interval and status.interval[1] >= p.length for status in statuses[: len(goals)]):
        effect = "The interval of the depth ends there, and would reach further in a thicker member."
    else:
        return []
    message = (
        f"The member is taken to be as thick as the fit's specimens were high, {10 * p.length:.4g} mm. "
        f"{effect} Set length to the member's thickness."
    )
    return [Notice(code="length_from_fit", message=message)]


def answer_notices(
    optimum: Optimum, spec: DesignSpec, statuses: tuple[RequirementStatus, ...], chance: Chance | None
) -> list[Notice]:
    notices = [*_cliff(optimum, spec), *_far_from_measured(optimum.parameters, spec), *_retreat(optimum)]
    notices += [*_still_advancing(optimum), *_specimen_as_member(optimum, spec, statuses)]
    if any(status.key == "open_pores" and status.binds for status in statuses):
        message = (
            "The design stops where the model's pores close, which is a limit of the model and not of "
            "concrete. Add a constraint such as min_paste or min_cement, or narrow the bounds."
        )
        notices.append(Notice(code="at_closed_pores", message=message))
    if chance and spec.confidence and chance.probability < spec.confidence - 3 * chance.std_error:
        message = (
            f"The limits hold in {chance.probability:.1%} of fresh samples, clearly short of the confidence "
            f"of {spec.confidence:g}. Ask for a higher one, or a tighter limit."
        )
        notices.append(Notice(code="confidence_not_met", message=message))
    return notices
