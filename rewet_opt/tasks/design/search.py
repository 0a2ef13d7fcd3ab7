"""Searches for the best mixture: steps within move limits, from starts that cover the whole range."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.optimise.case import Discretisation, trust_box
from rewet_opt.optimise.full_space import FineMeshReference, FullSpaceSolver
from rewet_opt.optimise.ipopt import Goal
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.program import TINY, Program

# Sequential approximation with move limits. The methods differ only in how they propose a step.

FEASIBLE = 1e-5  # the largest gap that counts as none
_PENALTY = 300.0  # on the largest gap: far above what any requirement costs the objective
_WIDEST_MOVE, _NARROWEST_MOVE = 0.5, 1e-6  # in u: half a large change, and less than any batch can hold
_SAFE_MOVE = 0.03  # in u: an NLP that fails within this would fail within any
_WILD_GAP = 0.3  # a step that opens a wider one is taken back
_MOST_STEPS = 60  # enough to halve a move limit to the narrowest three times
_PROXIMITY = 0.5  # stands in for the curvature of the dynamics, which the NLP leaves out


@dataclass(frozen=True, eq=False)
class DesignIterate:
    """The program at `u`, on one discretisation for each forward map."""

    program: Program
    discretisations: Sequence[Discretisation]
    u: Floats

    @cached_property
    def references(self) -> list[tuple[FineMeshReference, Floats]]:
        return [
            forward.reference(self.u, discretisation)
            for forward, discretisation in zip(self.program.forward_maps, self.discretisations, strict=True)
        ]

    @cached_property
    def readings(self) -> Floats:
        parts = [reference.fine.values * stretch for reference, stretch in self.references]
        return np.concatenate([[], *parts]).clip(TINY)

    @cached_property
    def log_slopes(self) -> Floats:
        parts = [reference.fine.slopes * stretch[:, None] for reference, stretch in self.references]
        return np.vstack([np.empty((0, len(self.u))), *parts]) / self.readings[:, None]

    @cached_property
    def gaps(self) -> Floats:
        return self.program.judge(self.u, self.readings)[1]


class Proposal(NamedTuple):
    u: Floats
    violation: float  # the largest gap that is expected there


# From a point, the best u within a lower and an upper bound.
Proposer = Callable[[DesignIterate, Floats, Floats], Proposal]


def linear_step(point: DesignIterate, lower: Floats, upper: Floats) -> Proposal:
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
    solver: FullSpaceSolver, point: DesignIterate, lower: Floats, upper: Floats, always: bool = False
) -> Proposal:
    """By multiple shooting, single shooting or collocation.

    Within these move limits the NLP may have no solution. A linear step is then taken, unless IPOPT is to be
    used `always`: then it minimises the squares of the gaps that are open.
    """
    program, linear = point.program, linear_step(point, lower, upper)
    is_feasible = linear.violation <= FEASIBLE
    if not (is_feasible or always):
        return linear
    stretch = ca.DM(np.concatenate([stretch for _, stretch in point.references]))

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

    references = [reference for reference, _ in point.references]
    u = solver.solve(references, goal, point.u, lower, upper)
    return Proposal(u, 0.0 if is_feasible else linear.violation)


class Descent(NamedTuple):
    u: Floats
    violation: float
    converged: bool

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE


def descend(
    point: DesignIterate, radius: float, enough: float, closeness: float, propose: Proposer = linear_step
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
        trial = DesignIterate(program, point.discretisations, u)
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


# Finds the best region on cheap meshes, so that the answer does not depend on a start.

COARSE, MEDIUM = 8.0, 24.0  # resolutions of a mesh
_GRID_POINTS = {1: 25, 2: 11, 3: 6}  # along each variable
_RANDOM_POINTS = 300  # about as many as the grid of three variables has
_PENALTIES = (0.3, 3.0, 1e4)  # each picks one start: bold, balanced, and as near to feasible as can be
_JUST_OPEN = 0.004  # in w/c, above where the pores close


def _scan_points(program: Program) -> Floats:
    variables, count = program.variables, len(program.variables)
    if count in _GRID_POINTS:
        shares = np.array(list(product(np.linspace(0, 1, _GRID_POINTS[count]), repeat=count)))
    else:
        # Many lie on a bound, where a thin feasible region may hide.
        shares = np.random.default_rng(0).uniform(-0.25, 1.25, (_RANDOM_POINTS, count)).clip(0, 1)
    points = variables.lower + shares * (variables.upper - variables.lower)
    for place, variable in enumerate(variables):
        if variable.label == "water_cement_ratio":
            # All that matters happens just above the w/c at which the pores open.
            for point, share in zip(points, shares[:, place], strict=True):
                if (
                    closing := program.designing.closing_water_cement_ratio(program.mixture(point))
                ) is not None:
                    low = min(max(variable.low, closing + _JUST_OPEN), variable.high)
                    point[place] = variable.to_u(low + (variable.high - low) * share**2)
    return points


def _starts(program: Program) -> list[Floats]:
    inherent = np.array([requirement.is_inherent for requirement in program.requirements], dtype=bool)
    points, found, failure = _scan_points(program), [], None
    for done, u in enumerate(points):
        report_progress("Scanning mixtures", done, len(points))
        try:
            readings = program.readings(u, COARSE)
        except SolveError as error:
            failure = error
            continue
        objective, gaps = program.judge(u, readings)
        found.append((u, objective, program.violation(gaps), gaps[inherent].max(initial=0.0) > 0))
    if not found:
        raise SolveError(f"no mixture within the bounds could be simulated: {failure}.")
    _, objectives, violations, invalid = (np.array(column) for column in zip(*found, strict=True))
    best = (np.lexsort((objectives + penalty * violations, invalid))[0] for penalty in _PENALTIES)
    return [found[place][0] for place in dict.fromkeys(best)]


def point_at(program: Program, u: Floats, resolution: float) -> DesignIterate:
    return DesignIterate(
        program, [forward.discretisation(u, resolution) for forward in program.forward_maps], u
    )


def settle(
    program: Program, u: Floats, resolution: float, radius: float = 0.05, propose: Proposer = linear_step
) -> Descent:
    """The nearest optimum, on meshes of one resolution."""
    return descend(point_at(program, u, resolution), radius, 1e-3, 0.02, propose)


def _objective_at(program: Program, u: Floats) -> float:
    return program.judge(u, program.readings(u, COARSE))[0]


def search(program: Program) -> Descent:
    """The best mixture, or else the one that comes nearest to meeting all the requirements."""
    found = []
    for start in _starts(program):
        report_progress("Searching")
        with suppress(SolveError):  # the other starts remain
            found.append(settle(program, start, COARSE))
    if not found:
        raise SolveError("the search failed from every start. Narrow the bounds, or check the parameters.")
    return min(
        found,
        key=lambda iterate: (
            0.0 if iterate.feasible else iterate.violation,
            _objective_at(program, iterate.u),
        ),
    )
