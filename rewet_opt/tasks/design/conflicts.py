"""Says why no mixture will do: which requirements conflict, and how far each could get."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.forward_map import ForwardMap
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.requirements import Objective, Requirement
from rewet_opt.tasks.design.result import InfeasibleDesign, Shortfall
from rewet_opt.tasks.design.search import MEDIUM, search, settle

_ACCURACY = 2e-3  # for the figures in a message
_CURVE_POINTS = 41  # enough to look smooth, and to show where the other limits hold
_THROUGH = "the specimen's length"


def _keeping(program: Program, kept: list[Requirement]) -> Program:
    return replace(
        program, requirements=(*kept, *(each for each in program.requirements if each.is_inherent))
    )


def _attainable(program: Program) -> bool:
    return settle(program, search(program).u, MEDIUM).feasible


def conflicting(program: Program) -> list[Requirement]:
    """Requirements that cannot all hold within the bounds, though they could with any one dropped."""
    kept = [each for each in program.requirements if not each.is_inherent]
    for each in list(kept):
        rest = [other for other in kept if other is not each]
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
    return value and float(forward.values(u, forward.fine_level(u, _ACCURACY, SimulationSpec()))[0])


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
    bounds = " and ".join(f"{each.label} from {each.low:g} to {each.high:g}" for each in program.variables)
    reaches = [_reach(program, each, [other for other in culprits if other is not each]) for each in culprits]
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
        f"\n  - {each}. With {rest} met, {reach}." for each, reach in zip(culprits, reaches, strict=True)
    )
    return f"these requirements conflict, with {bounds}:{lines}\nRelax one of them, or widen the bounds."
