"""Finds the best region on cheap meshes, so that the answer does not depend on a start."""

from contextlib import suppress
from itertools import product

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.move_limits import Descent, Point, Proposer, descend, linear_step
from rewet_opt.tasks.design.program import Program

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
    for place, each in enumerate(variables):
        if each.label == "water_cement_ratio":
            # All that matters happens just above the w/c at which the pores open.
            for point, share in zip(points, shares[:, place], strict=True):
                if (
                    closing := program.designing.closing_water_cement_ratio(program.mixture(point))
                ) is not None:
                    low = min(max(each.low, closing + _JUST_OPEN), each.high)
                    point[place] = each.to_u(low + (each.high - low) * share**2)
    return points


def _starts(program: Program) -> list[Floats]:
    inherent = np.array([each.is_inherent for each in program.requirements], dtype=bool)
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


def point_at(program: Program, u: Floats, resolution: float) -> Point:
    return Point(program, [forward.level(u, resolution) for forward in program.forward_maps], u)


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
        found, key=lambda each: (0.0 if each.feasible else each.violation, _objective_at(program, each.u))
    )
