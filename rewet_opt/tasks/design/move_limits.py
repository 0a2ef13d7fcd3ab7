"""Sequential approximation with move limits. The methods differ only in how they propose a step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.optimise.case import Level
from rewet_opt.optimise.full_space import Anchor, FullSpaceSolver
from rewet_opt.optimise.ipopt import Goal
from rewet_opt.optimise.variables import trust_box
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.forward_map import TINY
from rewet_opt.tasks.design.program import Program

FEASIBLE = 1e-5  # the largest gap that counts as none
_PENALTY = 300.0  # on the largest gap: far above what any requirement costs the objective
_WIDEST_MOVE, _NARROWEST_MOVE = 0.5, 1e-6  # in u: half a large change, and less than any batch can hold
_SAFE_MOVE = 0.03  # in u: an NLP that fails within this would fail within any
_WILD_GAP = 0.3  # a step that opens a wider one is taken back
_MOST_STEPS = 60  # enough to halve a move limit to the narrowest three times
_PROXIMITY = 0.5  # stands in for the curvature of the dynamics, which the NLP leaves out


@dataclass(frozen=True, eq=False)
class Point:
    """The program at `u`, on one level for each forward map."""

    program: Program
    levels: Sequence[Level]
    u: Floats

    @cached_property
    def anchors(self) -> list[tuple[Anchor, Floats]]:
        return [
            forward.anchor(self.u, level)
            for forward, level in zip(self.program.forward_maps, self.levels, strict=True)
        ]

    @cached_property
    def readings(self) -> Floats:
        parts = [anchor.fine.values * stretch for anchor, stretch in self.anchors]
        return np.concatenate([[], *parts]).clip(TINY)

    @cached_property
    def log_slopes(self) -> Floats:
        parts = [anchor.fine.slopes * stretch[:, None] for anchor, stretch in self.anchors]
        return np.vstack([np.empty((0, len(self.u))), *parts]) / self.readings[:, None]

    @cached_property
    def gaps(self) -> Floats:
        return self.program.judge(self.u, self.readings)[1]


class Proposal(NamedTuple):
    u: Floats
    violation: float  # the largest gap that is expected there


# From a point, the best u within a lower and an upper bound.
Proposer = Callable[[Point, Floats, Floats], Proposal]


def linear_step(point: Point, lower: Floats, upper: Floats) -> Proposal:
    """With the readings' logarithms linearised. If not all can be met, it makes the largest gap least."""
    from scipy.optimize import minimize  # slow to import

    program, logs, count = point.program, np.log(point.readings), len(point.u)
    rows = np.append(np.arange(len(program.requirements)), np.flatnonzero(program.is_equality)) + 1
    signs = np.where(np.arange(len(rows)) < len(program.requirements), 1.0, -1.0)
    elastic = np.array([not program.requirements[row - 1].is_inherent for row in rows]) / _PENALTY
    last: dict[bytes, tuple[Floats, Floats]] = {}

    def model(x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) not in last:
            terms, in_u, in_logs = program.linearised(
                x[:count], logs + point.log_slopes @ (x[:count] - point.u)
            )
            last[key] = terms, in_u + in_logs @ point.log_slopes
        return last[key]

    room = {
        "type": "ineq",
        "fun": lambda x: elastic * x[count] - signs * model(x)[0][rows],
        "jac": lambda x: np.column_stack([-signs[:, None] * model(x)[1][rows], elastic]),
    }
    found = minimize(
        lambda x: (model(x)[0][0] + x[count], np.append(model(x)[1][0], 1.0)),
        np.append(point.u, _PENALTY * program.violation(point.gaps)),
        jac=True,
        method="SLSQP",
        bounds=[*zip(lower, upper, strict=True), (0, None)],
        constraints=[room] if len(rows) else [],
        options={"ftol": 1e-11, "maxiter": 100},
    )
    return Proposal(found.x[:count].clip(lower, upper), program.violation(model(found.x)[0][1:]))


def nlp_step(
    solver: FullSpaceSolver, point: Point, lower: Floats, upper: Floats, always: bool = False
) -> Proposal:
    """By multiple shooting, single shooting or collocation.

    Within these move limits the NLP may have no solution. A linear step is then taken, unless IPOPT is to be
    used `always`: then it minimises the squares of the gaps that are open.
    """
    program, linear = point.program, linear_step(point, lower, upper)
    is_feasible = linear.violation <= FEASIBLE
    if not (is_feasible or always):
        return linear
    stretch = ca.DM(np.concatenate([stretch for _, stretch in point.anchors]))

    def goal(u: Any, outputs: list[Any]) -> Goal:
        objective, gaps = program.terms(u, ca.log(ca.fmax(stretch * ca.vertcat(*outputs), TINY)))
        proximity = _PROXIMITY * ca.sumsqr(u - ca.DM(point.u))
        equal = [gaps[row] for row in np.flatnonzero(program.is_equality).tolist()]
        unequal = [gaps[row] for row in np.flatnonzero(~program.is_equality).tolist()]
        if is_feasible:
            return Goal(objective + proximity, equal, unequal)
        missed = ca.vertcat(*equal, *(ca.fmax(gap, 0) for gap in unequal))
        inherent = [gaps[row] for row, wanted in enumerate(program.requirements) if wanted.is_inherent]
        return Goal(_PENALTY * ca.sumsqr(missed) + proximity, (), inherent)

    anchors = [anchor for anchor, _ in point.anchors]
    u = solver.solve(anchors, goal, point.u, lower, upper)
    return Proposal(u, 0.0 if is_feasible else linear.violation)


class Descent(NamedTuple):
    u: Floats
    violation: float
    converged: bool

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE


def descend(
    point: Point, radius: float, enough: float, closeness: float, propose: Proposer = linear_step
) -> Descent:
    """Step until a free step is shorter than `enough`, and narrows the largest gap by less than `closeness`.

    A variable's move limit halves when it turns back, and grows while it holds the variable up. That needs no
    merit function, which the noise of adaptive time steps would mislead, and bisects where slopes are poor.
    """
    program, variables = point.program, point.program.variables
    reach, previous = np.full(len(point.u), radius), np.zeros(len(point.u))
    for _ in range(_MOST_STEPS):
        box = trust_box(point.u, reach, variables.lower, variables.upper)
        try:
            (u, expected), violation = propose(point, *box), program.violation(point.gaps)
        except SolveError:
            if reach.max() < _SAFE_MOVE:
                raise
            reach /= 4
            continue
        step = u - point.u
        held_up = np.abs(step) > 0.99 * reach
        onward = held_up & (step * previous >= 0)
        free = not onward.any() if expected <= FEASIBLE else not held_up.any()
        if np.abs(step).max() < enough and free and violation - expected < closeness:
            return Descent(u, expected, True)
        if reach.max() < _NARROWEST_MOVE:
            break
        trial = Point(program, point.levels, u)
        try:
            sound = program.violation(trial.gaps) <= max(violation, _WILD_GAP) + closeness
        except SolveError:
            sound = False
        if not sound:
            reach = np.minimum(reach, np.abs(step).max()) / 2
            continue
        reach = np.where(step * previous < 0, np.maximum(np.abs(step), reach / 4) / 2, reach)
        reach = np.minimum(np.where(onward & (previous != 0), 1.5 * reach, reach), _WIDEST_MOVE)
        point, previous = trial, step
    return Descent(point.u, program.violation(point.gaps), False)
