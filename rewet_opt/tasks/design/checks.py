"""Checks a design before it is solved, and explains why one has no solution."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.designing import OPEN_PORES
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.progress import report_progress, stages_hidden
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.program import MEDIUM, ForwardMap, Program
from rewet_opt.tasks.design.requirements import NOMINAL, Objective, Reading, Requirement, model_limits
from rewet_opt.tasks.design.result import InfeasibleDesign, Shortfall
from rewet_opt.tasks.design.scenarios import DesignUncertainty
from rewet_opt.tasks.design.search import local_optimum, search
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.units import spell_days, spell_length

_ACCURACY = 2e-3  # for the figures in a message
_CURVE_POINTS = 41  # enough to look smooth, and to show where the other limits hold


def _is_beyond_specimen(wanted: Requirement, program: Program) -> bool:
    return wanted.is_goal and wanted.bound >= wanted.reading.ceiling(program.parameters)


def _check_bounds(program: Program, spec: DesignSpec) -> None:
    """Refuse bounds within which no mixture meets the model's own limits."""
    variables, place = program.variables, ("design", "vary")
    corners = [
        program.mixture(np.array(u)) for u in product(*zip(variables.lower, variables.upper, strict=True))
    ]
    for limit in model_limits(spec, program.parameters):
        sign = 1 if limit.sense == ">=" else -1
        best = corners[int(np.argmax([sign * limit.of(corner) for corner in corners]))]
        if sign * (limit.of(best) - limit.bound) > -1e-9:
            continue
        if limit.key != OPEN_PORES:
            raise InputError(
                f"even at the best point within these bounds, {limit.phrase} {limit.of(best):.4g}, but the "
                f"model needs {limit.bound:g} or {'less' if sign < 0 else 'more'}. Change the bounds.",
                place,
            )
        if (closing := program.designing.closing_water_cement_ratio(best)) is None:
            cause = f"The open porosity is at most {limit.of(best):.2g}"
            remedy = "Lower front_tolerance, or design for an uptake"
        else:
            cause = f"The pores only open at a water_cement_ratio of {closing:.4f}"
            remedy = "Allow more water, or less aggregate"
        message = f"no mixture within these bounds has enough open pores for a front. {cause}. {remedy}."
        raise InputError(message, place)


def _check_confidence(uncertainty: DesignUncertainty) -> None:
    place = ("design", "confidence")
    if uncertainty.undetermined:
        raise InputError(
            f"the fit does not determine {', '.join(uncertainty.undetermined)}, so no probability can be "
            "given. Fit with --posterior 2000, fix one of the parameters, give it a prior, or add data.",
            place,
        )
    if not uncertainty.can_be_drawn:
        raise InputError("nothing is uncertain in this design. Add --fit DIR, or a batching_sd.", place)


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


def check_inputs(program: Program, spec: DesignSpec, uncertainty: DesignUncertainty) -> None:
    """Raise an error for a design that makes no sense, before any time is spent on solving it."""
    _check_bounds(program, spec)
    if spec.objective is not None and not program.has_objective:
        raise InputError(
            f"no variable changes the {program.objective.measure.label}. Vary water_cement_ratio, or choose "
            "another objective.",
            ("design", "objective"),
        )
    _check_cycles(spec)
    if spec.confidence is not None:
        _check_confidence(uncertainty)
    for goal in program.goals:
        if _is_beyond_specimen(goal, program):
            if goal.key == "target":
                raise no_solution(program, [goal])
            raise InputError(
                f"{spell_length(goal.bound, 4)} is not within the specimen's length of "
                f"{spell_length(program.parameters.length, 4)}, so the front could never pass it. Set length "
                "to the thickness of the member.",
                ("design", "limit"),
            )


def _with_only(program: Program, kept: list[Requirement]) -> Program:
    from_model = [requirement for requirement in program.requirements if requirement.is_from_model]
    return replace(program, requirements=(*kept, *from_model))


def _is_feasible(program: Program) -> bool:
    return local_optimum(program, search(program).u, MEDIUM).feasible


def _conflicting(program: Program) -> list[Requirement]:
    """A set of requirements that cannot all be met within the bounds, but could if any one were dropped."""
    kept = [requirement for requirement in program.requirements if not requirement.is_from_model]
    for requirement in list(kept):
        rest = [other for other in kept if other is not requirement]
        if rest and not _is_feasible(_with_only(program, rest)):
            kept = rest
    return kept


def _value(program: Program, wanted: Requirement, u: Floats) -> float:
    """The value at `u` of what `wanted` bounds, accurate enough to quote."""
    if not isinstance(wanted.measure, Reading):
        return float(wanted.measure.of(program.mixture(u)))
    forward = ForwardMap(program.parameters, program.variables, [wanted.measure], wanted.scenario)
    value, ceiling = float(forward.values(u, MEDIUM)[0]), wanted.measure.ceiling(program.parameters)
    if value >= ceiling:
        return ceiling
    return value and float(forward.values(u, forward.fine_discretisation(u, _ACCURACY, SimulationSpec()))[0])


def _attainable_range(program: Program, wanted: Requirement, others: list[Requirement]) -> tuple[str, bool]:
    """Say how near to `wanted` a mixture can come while the `others` are met.

    Also returns whether the front goes through the specimen even at best.
    """
    ends, through = [], []
    for sign in {"<=": (1,), ">=": (-1,), "=": (1, -1)}[wanted.sense]:
        extreme = replace(_with_only(program, others), objective=Objective(wanted.measure, sign))
        u = search(extreme).u
        if others:
            u = local_optimum(extreme, u, MEDIUM).u
        value = _value(program, wanted, u)
        through.append(wanted.is_goal and value == wanted.reading.ceiling(program.parameters))
        where = ", the specimen's length" if through[-1] else f" (with {program.describe(u)})"
        ends.append(wanted.amount(value) + where)
    if ends[0] != ends[-1]:
        return f"the {wanted.measure.label} ranges from {ends[0]} to {ends[-1]}", False
    verb = {"<=": "can be no less than", ">=": "can be no more than", "=": "is always"}[wanted.sense]
    return f"the {wanted.measure.label} {verb} {ends[0]}", all(through)


def _shortfall(program: Program, conflict: list[Requirement]) -> Shortfall:
    """The first goal in the `conflict` against the leading variable, which is w/c if that varies."""
    goal = next((member for member in conflict if member.is_goal), program.goals[0])
    names, column = [variable.label for variable in program.variables], program.leading_variables[0]
    variable = program.variables[column]
    u = np.array(search(program).u if len(names) > 1 else program.variables.start)
    held = dict(zip(names, program.variables.values(u), strict=True))
    del held[variable.label]
    is_other_limit = np.array(
        [other != goal and other.sense != "=" and not other.is_from_model for other in program.requirements]
    )
    at = np.linspace(variable.low, variable.high, _CURVE_POINTS)
    values, others_met = np.full(len(at), np.nan), np.zeros(len(at), dtype=bool)
    for index, value in enumerate(at.tolist()):
        u[column] = variable.to_u(value)
        with suppress(SolveError):  # the curve then has a gap
            readings = program.readings(u, MEDIUM)
            values[index] = readings[program.reading_index(goal)]
            others_met[index] = (program.evaluate(u, readings)[1][is_other_limit] <= 0).all()
    return Shortfall(
        label=goal.measure.label,
        sense=goal.sense,
        bound=goal.bound,
        variable=variable.label,
        at=at,
        value=np.minimum(values, goal.reading.ceiling(program.parameters)),
        others_met=others_met.tolist() if is_other_limit.any() else (),
        held=held,
        has_margin=goal.scenario != NOMINAL,
    )


def no_solution(program: Program, conflict: list[Requirement] | None = None) -> InfeasibleDesign:
    """The error for an infeasible design. It says which requirements conflict, and how near each can come."""
    report_progress("Finding out why there is no solution")
    with stages_hidden():
        conflict = conflict or _conflicting(program)
        return InfeasibleDesign(_explanation(program, conflict), _shortfall(program, conflict))


def _explanation(program: Program, conflict: list[Requirement]) -> str:
    bounds = " and ".join(
        f"{variable.label} from {variable.low:g} to {variable.high:g}" for variable in program.variables
    )
    if len(conflict) > 1:
        rest, lines = "the other" if len(conflict) == 2 else "the others", ""
        for member in conflict:
            others = [other for other in conflict if other is not member]
            lines += f"\n  - {member}. With {rest} met, {_attainable_range(program, member, others)[0]}."
        return f"these requirements conflict, with {bounds}:{lines}\nRelax one of them, or widen the bounds."
    (only,) = conflict
    attainable, goes_through = _attainable_range(program, only, [])
    if _is_beyond_specimen(only, program):
        remedy = "Ask for a depth within the specimen, or set a greater length"
    elif goes_through:
        remedy = "The front goes right through, so ask for an earlier time, or set a greater length"
    else:
        remedy = "Ask for a value that can be reached, or widen the bounds"
    return f"no mixture with {bounds} meets the {only}. Within these bounds {attainable}. {remedy}."
