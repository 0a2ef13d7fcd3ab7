"""The search for the best mixture, by sequential approximation with move limits.

The methods differ only in how they propose a step. A scan of the whole range on cheap meshes gives the
starts, so the answer does not depend on an initial guess.
"""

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
from rewet_opt.tasks.design.program import COARSE, TINY, Program

_FEASIBLE = 1e-5  # the largest gap at which a requirement counts as met
_PENALTY = 300.0  # on the largest gap: far above any requirement's Lagrange multiplier
_WIDEST_MOVE, _NARROWEST_MOVE = 0.5, 1e-6  # in u: half a large change, and far finer than any batching
_SAFE_MOVE = 0.03  # in u: if an NLP fails within this move limit, a smaller one will not help
_LARGEST_NEW_GAP = 0.3  # a step that opens a wider gap is rejected
_MOST_STEPS = 60  # enough to halve a move limit to the narrowest three times
_PROXIMAL_WEIGHT = 0.5  # the proximal term replaces the curvature of the dynamics, which the NLP leaves out

_GRID_POINTS = {1: 25, 2: 11, 3: 6}  # of the scan along each variable, by the number of variables
_RANDOM_POINTS = 300  # for more variables: about as many as the grid of three has
_SCAN_PENALTIES = (0.3, 3.0, 1e4)  # on the largest gap: each picks one start, from the boldest to the safest
_JUST_OPEN = 0.004  # the scan starts this far above the w/c at which the pores close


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
        parts = [reference.fine.values * factor for reference, factor in self.references]
        return np.concatenate([[], *parts]).clip(TINY)

    @cached_property
    def log_slopes(self) -> Floats:
        parts = [reference.fine.slopes * factor[:, None] for reference, factor in self.references]
        return np.vstack([np.empty((0, len(self.u))), *parts]) / self.readings[:, None]

    @cached_property
    def gaps(self) -> Floats:
        return self.program.evaluate(self.u, self.readings)[1]


class Proposal(NamedTuple):
    u: Floats
    violation: float  # the largest gap that is expected there


# Proposes the best u between a lower and an upper bound, by a local model of the program at an iterate.
Proposer = Callable[[DesignIterate, Floats, Floats], Proposal]


def linear_step(point: DesignIterate, lower: Floats, upper: Floats) -> Proposal:
    """The best step if the readings' logarithms are linear in u. If infeasible, minimise the largest gap."""
    from scipy.optimize import minimize  # slow to import

    # x is u followed by a slack variable, which relaxes every requirement except the model's own.
    # An equality appears in two rows, with opposite signs.
    program, logs, count = point.program, np.log(point.readings), len(point.u)
    rows = np.append(np.arange(len(program.requirements)), np.flatnonzero(program.is_equality)) + 1
    signs = np.where(np.arange(len(rows)) < len(program.requirements), 1.0, -1.0)
    elastic = np.array([not program.requirements[row - 1].is_from_model for row in rows]) / _PENALTY
    cache: dict[bytes, tuple[Floats, Floats]] = {}

    def model(x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) not in cache:
            u = x[:count]
            terms, in_u, in_logs = program.linearised(u, logs + point.log_slopes @ (u - point.u))
            cache[key] = terms, in_u + in_logs @ point.log_slopes
        return cache[key]

    constraint = {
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
        constraints=[constraint] if len(rows) else [],
        options={"ftol": 1e-11, "maxiter": 100},
    )
    return Proposal(found.x[:count].clip(lower, upper), program.violation(model(found.x)[0][1:]))


def nlp_step(
    solver: FullSpaceSolver,
    point: DesignIterate,
    lower: Floats,
    upper: Floats,
    even_if_infeasible: bool = False,
) -> Proposal:
    """A step by IPOPT, with multiple shooting, single shooting or collocation.

    The NLP may have no solution within these move limits. A linear step is then taken or, with
    `even_if_infeasible`, IPOPT minimises the sum of the squared violations.
    """
    program, linear = point.program, linear_step(point, lower, upper)
    is_feasible = linear.violation <= _FEASIBLE
    if not (is_feasible or even_if_infeasible):
        return linear
    factor = ca.DM(np.concatenate([factor for _, factor in point.references]))

    def goal(u: Any, outputs: list[Any]) -> Goal:
        objective, gaps = program.terms(u, ca.log(ca.fmax(factor * ca.vertcat(*outputs), TINY)))
        proximity = _PROXIMAL_WEIGHT * ca.sumsqr(u - ca.DM(point.u))
        equal = [gaps[row] for row in np.flatnonzero(program.is_equality).tolist()]
        unequal = [gaps[row] for row in np.flatnonzero(~program.is_equality).tolist()]
        if is_feasible:
            return Goal(objective + proximity, equal, unequal)
        missed = ca.vertcat(*equal, *(ca.fmax(gap, 0) for gap in unequal))
        from_model = [gaps[row] for row, wanted in enumerate(program.requirements) if wanted.is_from_model]
        return Goal(_PENALTY * ca.sumsqr(missed) + proximity, (), from_model)

    references = [reference for reference, _ in point.references]
    u = solver.solve(references, goal, point.u, lower, upper)
    return Proposal(u, 0.0 if is_feasible else linear.violation)


class Descent(NamedTuple):
    u: Floats
    violation: float
    converged: bool

    @property
    def feasible(self) -> bool:
        return self.violation <= _FEASIBLE


def descend(
    point: DesignIterate,
    radius: float,
    step_tolerance: float,
    gap_tolerance: float,
    propose: Proposer = linear_step,
) -> Descent:
    """Step to a local optimum, with move limits that start at `radius`.

    It has converged when a step is not cut short by a move limit, is shorter than `step_tolerance`, and
    narrows the largest gap by less than `gap_tolerance`. A variable's move limit halves when the variable
    reverses direction, and grows while it restricts the variable. This bisects where slopes are poor, and
    needs no merit function, which the noise of adaptive time steps would mislead.
    """
    program, variables = point.program, point.program.variables
    limits, previous = np.full(len(point.u), radius), np.zeros(len(point.u))
    for _ in range(_MOST_STEPS):
        box = trust_box(point.u, limits, variables.lower, variables.upper)
        try:
            (u, expected), violation = propose(point, *box), program.violation(point.gaps)
        except SolveError:
            if limits.max() < _SAFE_MOVE:
                raise
            limits /= 4
            continue
        step = u - point.u
        at_limit = np.abs(step) > 0.99 * limits
        onward = at_limit & (step * previous >= 0)
        free = not onward.any() if expected <= _FEASIBLE else not at_limit.any()
        if np.abs(step).max() < step_tolerance and free and violation - expected < gap_tolerance:
            return Descent(u, expected, True)
        if limits.max() < _NARROWEST_MOVE:
            break
        trial = DesignIterate(program, point.discretisations, u)
        try:
            is_acceptable = program.violation(trial.gaps) <= max(violation, _LARGEST_NEW_GAP) + gap_tolerance
        except SolveError:
            is_acceptable = False
        if not is_acceptable:
            limits = np.minimum(limits, np.abs(step).max()) / 2
            continue
        limits = np.where(step * previous < 0, np.maximum(np.abs(step), limits / 4) / 2, limits)
        limits = np.minimum(np.where(onward & (previous != 0), 1.5 * limits, limits), _WIDEST_MOVE)
        point, previous = trial, step
    return Descent(point.u, program.violation(point.gaps), False)


def scan_points(program: Program) -> Floats:
    variables, count = program.variables, len(program.variables)
    if count in _GRID_POINTS:
        shares = np.array(list(product(np.linspace(0, 1, _GRID_POINTS[count]), repeat=count)))
    else:
        # Clipping puts many points on a bound, where a thin feasible region is easily missed.
        shares = np.random.default_rng(0).uniform(-0.25, 1.25, (_RANDOM_POINTS, count)).clip(0, 1)
    points = variables.lower + shares * (variables.upper - variables.lower)
    for index, variable in enumerate(variables):
        if variable.label == "water_cement_ratio":
            # The depth changes fastest just above the w/c at which the pores open, so the points crowd there.
            for point, share in zip(points, shares[:, index], strict=True):
                closing = program.designing.closing_water_cement_ratio(program.mixture(point))
                if closing is not None:
                    low = min(max(variable.low, closing + _JUST_OPEN), variable.high)
                    point[index] = variable.to_u(low + (variable.high - low) * share**2)
    return points


def _starts(program: Program) -> list[Floats]:
    from_model = np.array([requirement.is_from_model for requirement in program.requirements], dtype=bool)
    points, found, failure = scan_points(program), [], None
    for done, u in enumerate(points):
        report_progress("Scanning mixtures", done, len(points))
        try:
            readings = program.readings(u, COARSE)
        except SolveError as error:
            failure = error
            continue
        objective, gaps = program.evaluate(u, readings)
        found.append((u, objective, program.violation(gaps), gaps[from_model].max(initial=0.0) > 0))
    if not found:
        raise SolveError(f"no mixture within the bounds could be simulated: {failure}.")
    _, objectives, violations, invalid = (np.array(column) for column in zip(*found, strict=True))
    best = (np.lexsort((objectives + penalty * violations, invalid))[0] for penalty in _SCAN_PENALTIES)
    return [found[index][0] for index in dict.fromkeys(best)]


def iterate_at(program: Program, u: Floats, resolution: float) -> DesignIterate:
    meshes = [forward.discretisation(u, resolution) for forward in program.forward_maps]
    return DesignIterate(program, meshes, u)


def local_optimum(
    program: Program, u: Floats, resolution: float, radius: float = 0.05, propose: Proposer = linear_step
) -> Descent:
    """The optimum that is nearest to `u`, on cheap meshes of one resolution."""
    return descend(iterate_at(program, u, resolution), radius, 1e-3, 0.02, propose)


def search(program: Program) -> Descent:
    """The best mixture, or else the one that comes nearest to meeting all the requirements."""
    found = []
    for start in _starts(program):
        report_progress("Searching")
        with suppress(SolveError):  # the other starts remain
            found.append(local_optimum(program, start, COARSE))
    if not found:
        raise SolveError("the search failed from every start. Narrow the bounds, or check the parameters.")

    def rank(end: Descent) -> tuple[float, float]:
        objective = program.evaluate(end.u, program.readings(end.u, COARSE))[0]
        return 0.0 if end.feasible else end.violation, objective

    return min(found, key=rank)
