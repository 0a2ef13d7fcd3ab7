"""Explains a design that has no solution, and refuses one that makes no sense before it is solved."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.designing import OPEN_PORES
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.program import ForwardMap, Program
from rewet_opt.tasks.design.requirements import Objective, Reading, Requirement, limits_of
from rewet_opt.tasks.design.result import InfeasibleDesign, Shortfall
from rewet_opt.tasks.design.scenarios import DesignUncertainty
from rewet_opt.tasks.design.search import MEDIUM, search, settle
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.units import spell_days, spell_length

# Says why no mixture will do: which requirements conflict, and how far each could get.

_ACCURACY = 2e-3  # for the figures in a message
_CURVE_POINTS = 41  # enough to look smooth, and to show where the other limits hold
_THROUGH = "the specimen's length"


def _keeping(program: Program, kept: list[Requirement]) -> Program:
    return replace(
        program,
        requirements=(
            *kept,
            *(requirement for requirement in program.requirements if requirement.is_inherent),
        ),
    )


def _attainable(program: Program) -> bool:
    return settle(program, search(program).u, MEDIUM).feasible


def conflicting(program: Program) -> list[Requirement]:
    """Requirements that cannot all hold within the bounds, though they could with any one dropped."""
    kept = [requirement for requirement in program.requirements if not requirement.is_inherent]
    for requirement in list(kept):
        rest = [other for other in kept if other is not requirement]
        if rest and not _attainable(_keeping(program, rest)):
            kept = rest
    return kept


def _value(program: Program, wanted: Requirement, u: Floats) -> float:
    if not isinstance(wanted.measure, Reading):
        return float(wanted.measure.of(program.mixture(u)))
    forward = ForwardMap(program.parameters, program.variables, [wanted.measure], wanted.scenario)
    value, most = float(forward.values(u, MEDIUM)[0]), wanted.measure.most(program.parameters)
    if value >= most:
        return most
    return value and float(forward.values(u, forward.fine_discretisation(u, _ACCURACY, SimulationSpec()))[0])


def _extreme(program: Program, wanted: Requirement, others: list[Requirement], sign: int) -> str:
    """The least (`sign` 1) or the most (-1) of what `wanted` limits, while the others hold."""
    pushed = replace(_keeping(program, others), objective=Objective(wanted.measure, sign))
    u = search(pushed).u
    if others:
        u = settle(pushed, u, MEDIUM).u
    value = _value(program, wanted, u)
    if isinstance(wanted.measure, Reading) and value == wanted.measure.most(program.parameters):
        return f"{wanted.amount(value)}, {_THROUGH}"
    return f"{wanted.amount(value)} (with {program.describe(u)})"


def _reach(program: Program, wanted: Requirement, others: list[Requirement]) -> str:
    label = wanted.measure.label
    if wanted.sense == ">=":
        return f"the {label} can be no more than {_extreme(program, wanted, others, -1)}"
    least = _extreme(program, wanted, others, 1)
    if wanted.sense == "<=":
        return f"the {label} can be no less than {least}"
    most = _extreme(program, wanted, others, -1)
    return (
        f"the {label} is always {least}" if least == most else f"the {label} can reach from {least} to {most}"
    )


def _shortfall(program: Program, culprits: list[Requirement]) -> Shortfall:
    """The first goal among the `culprits` against the leading variable, which is w/c if that varies."""
    goal = next((culprit for culprit in culprits if culprit.is_goal), program.goals[0])
    assert isinstance(goal.measure, Reading)
    names = [variable.label for variable in program.variables]
    place = names.index(min(names, key=program.designing.variables.index))
    variable = program.variables[place]
    u = np.array(search(program).u if len(names) > 1 else program.variables.start)
    held = dict(zip(names, program.variables.values(u), strict=True))
    del held[variable.label]
    is_other_limit = np.array(
        [other != goal and other.sense != "=" and not other.is_inherent for other in program.requirements]
    )
    at = np.linspace(variable.low, variable.high, _CURVE_POINTS)
    values, others_met = np.full(len(at), np.nan), np.zeros(len(at), dtype=bool)
    for index, value in enumerate(at.tolist()):
        u[place] = variable.to_u(value)
        with suppress(SolveError):  # the curve then has a gap
            readings = program.readings(u, MEDIUM)
            values[index] = min(readings[program.place(goal)], goal.measure.most(program.parameters))
            others_met[index] = (program.judge(u, readings)[1][is_other_limit] <= 0).all()
    return Shortfall(
        label=goal.measure.label,
        sense=goal.sense,
        bound=goal.bound,
        variable=variable.label,
        at=at,
        value=values,
        others_met=others_met.tolist() if is_other_limit.any() else (),
        held=held,
    )


def no_solution(program: Program, culprits: list[Requirement] | None = None) -> InfeasibleDesign:
    culprits = culprits or conflicting(program)
    return InfeasibleDesign(_explanation(program, culprits), _shortfall(program, culprits))


def _explanation(program: Program, culprits: list[Requirement]) -> str:
    bounds = " and ".join(
        f"{variable.label} from {variable.low:g} to {variable.high:g}" for variable in program.variables
    )
    reaches = [
        _reach(program, culprit, [other for other in culprits if other is not culprit])
        for culprit in culprits
    ]
    if len(culprits) == 1:
        (only,) = culprits
        too_deep = isinstance(only.measure, Reading) and only.bound >= only.measure.most(program.parameters)
        if too_deep:
            remedy = "Ask for a depth within the specimen, or set a greater length"
        elif reaches[0].endswith(_THROUGH) and " can reach from " not in reaches[0]:
            remedy = "The front goes right through, so ask for an earlier time, or set a greater length"
        else:
            remedy = "Ask for a value in reach, or widen the bounds"
        return f"no mixture with {bounds} meets the {only}. Within these bounds {reaches[0]}. {remedy}."
    rest = "the other" if len(culprits) == 2 else "the others"
    lines = "".join(
        f"\n  - {culprit}. With {rest} met, {reach}."
        for culprit, reach in zip(culprits, reaches, strict=True)
    )
    return f"these requirements conflict, with {bounds}:{lines}\nRelax one of them, or widen the bounds."


# Refuses designs that make no sense, before anything is solved.


def _check_bounds(program: Program, spec: DesignSpec) -> None:
    variables, place = program.variables, ("design", "vary")
    corners = [
        program.mixture(np.array(u)) for u in product(*zip(variables.lower, variables.upper, strict=True))
    ]
    for limit in limits_of(spec, program.parameters):
        sign = 1 if limit.sense == ">=" else -1
        best = corners[int(np.argmax([sign * limit.of(corner) for corner in corners]))]
        if sign * (limit.of(best) - limit.bound) > -1e-9:
            continue
        if limit.key != OPEN_PORES:
            raise InputError(
                f"within these bounds, at best, {limit.phrase} {limit.of(best):.4g}, and the model needs "
                f"{limit.bound:g} or {'less' if sign < 0 else 'more'}. Move them.",
                place,
            )
        if (closing := program.designing.closing_water_cement_ratio(best)) is None:
            remedy = f"They are {limit.of(best):.2g} at most. Lower front_tolerance, or design for an uptake"
        else:
            remedy = (
                f"At best they open at a water_cement_ratio of {closing:.4f}. Allow more water, or less "
                "aggregate"
            )
        raise InputError(
            f"no mixture within these bounds has enough open pores for a front. {remedy}.", place
        )


def _check_confidence(spread: DesignUncertainty) -> None:
    place = ("design", "confidence")
    if spread.undetermined:
        raise InputError(
            f"the fit does not determine {', '.join(spread.undetermined)}, so no probability can be given. "
            "Fit with --posterior 2000, or hold a parameter, give it a prior, or add data.",
            place,
        )
    if not spread.can_be_drawn:
        raise InputError("nothing is uncertain. Give a fit, with --fit DIR, or a batching_sd.", place)


def _check_cycles(spec: DesignSpec) -> None:
    schedule = Schedule.of(spec.schedule)
    for key in ("target", "limit"):
        for goal in (goal for goal in getattr(spec, key) if goal.swing_depth is not None):
            if schedule is None:
                raise InputError(
                    "swing_depth is the depth to which the water content changes in each cycle, and there "
                    "are no cycles. Give a schedule of wet and dry phases, or limit deepest_front.",
                    ("design", key),
                )
            if min(goal.at) < schedule.period * (1 - 1e-9):
                raise InputError(
                    f"swing_depth needs a whole cycle, which takes {spell_days(schedule.period)}, but is "
                    f"asked for at {spell_days(min(goal.at))}. Give a later time.",
                    ("design", key),
                )


def check(program: Program, spec: DesignSpec, spread: DesignUncertainty) -> None:
    _check_bounds(program, spec)
    if spec.objective is not None and not program.has_objective:
        raise InputError(
            f"no variable changes the {program.objective.measure.label}. Vary water_cement_ratio, or choose "
            "another objective.",
            ("design", "objective"),
        )
    _check_cycles(spec)
    if spec.confidence is not None:
        _check_confidence(spread)
    for goal in program.goals:
        if isinstance(goal.measure, Reading) and goal.bound >= goal.measure.most(program.parameters):
            if goal.key == "target":
                raise no_solution(program, [goal])
            raise InputError(
                f"{spell_length(goal.bound, 4)} is not within the specimen's length of "
                f"{spell_length(program.parameters.length, 4)}, so the front could never pass it. Set length "
                "to the thickness of the member.",
                ("design", "limit"),
            )
