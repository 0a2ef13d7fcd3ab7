"""The mesh follows the problem: graded to its length scales, and refined until two meshes agree."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics.legs import phase_count
from rewet_opt.numerics.mesh import Family, Grading, Mesh
from rewet_opt.numerics.mesh_choice import (
    FEWEST_CELLS,
    MOST_CELLS,
    cells_for,
    convergence_order,
    default_resolution,
    first_grading,
    piloted_grading,
    regraded,
    stretching_for,
)
from rewet_opt.numerics.shared_errors import arrival_error, shock_error
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats

WORK_BUDGET = 12_000_000  # cells times steps, of one run
_STRETCHED_BUDGET = 1500  # cells times steps, times the accuracy: past it, try a fixed mesh
_PHASES_IN_A_BUDGET = 30  # a longer schedule gets more, in proportion
_AIM, _ENOUGH = 0.5, 0.7  # of the allowed error
_FAILURES_ALLOWED = 2  # a third would be no fault of a coarse mesh
_SHOCK_TIGHTER = 100  # on the tolerance, so that the steps follow a shock as it creeps
_SLOW = 0.5  # of the gap between the two meshes before

# The largest difference between two runs, as a multiple of the error allowed.
Distance = Callable[[Trajectory, Trajectory], float]


def default_tolerance(balances: Balances, accuracy: float, mesh: Mesh) -> float:
    """It falls as cells are added, so that the gap between two meshes shows the error of the steps too."""
    # A step's own estimate misses much of the error at a kink.
    return float(min(0.4 * accuracy * 64 / mesh.cells, 5e-3) / 100 ** balances.abruptness())


def careful_run(
    balances: Balances,
    mesh: Mesh,
    stops: Floats,
    accuracy: float,
    loosest: float | None,
    shocked: bool = False,
) -> tuple[Trajectory, bool]:
    """A run at the default tolerance or `loosest`, and whether it, or one before it, has a shock at the plug.

    Water that leaks past a shock dilutes the gel and opens the next cell. Long steps would damp that growth.
    """
    tolerance = default_tolerance(balances, accuracy, mesh) / (_SHOCK_TIGHTER if shocked else 1)
    run = integrate(balances, mesh, stops, min(tolerance, loosest or 1))
    if not shocked and shock_error(run):
        return careful_run(balances, mesh, stops, accuracy, loosest, shocked=True)
    return run, shocked


def error_from_difference(balances: Balances, family: Family, refinement: float) -> float:
    """The finer run's error, as a multiple of its difference from a run `refinement` times coarser."""
    return float(1 / (refinement ** convergence_order(balances, family) - 1))


class Refined(NamedTuple):
    """The two finest runs. `error` is that of `run` over that allowed: above 1, the work ran out."""

    run: Trajectory
    previous: Trajectory
    family: Family
    error: float
    error_per_difference: float


def refine(
    balances: Balances,
    stops: Floats,
    accuracy: float,
    distance: Distance,
    tolerance: float | None = None,
    may_stretch: bool = True,
    grading: Family | None = None,
    budget: float = WORK_BUDGET,
) -> Refined:
    """On a mesh that stretches with the front if that serves, and else on one of `grading`.

    `accuracy` is the relative error that a distance of 1 roughly means. The steps are never looser than
    `tolerance`. No run is started that would exceed the `budget` of work.
    """
    found, first = [], first_grading(balances, stops)
    if may_stretch and (stretching := stretching_for(balances, stops, first)):
        with suppress(SolveError):
            limit = min(budget, _STRETCHED_BUDGET / accuracy)
            found.append(_refine(balances, stops, accuracy, distance, tolerance, stretching, limit))
    if not found or found[0].error > 1:
        try:
            grading = grading or piloted_grading(balances, stops, first)
            found.append(_refine(balances, stops, accuracy, distance, tolerance, grading, budget))
        except SolveError:
            if not found:
                raise
    return min(found, key=lambda each: each.error)


def _refine(
    balances: Balances,
    stops: Floats,
    accuracy: float,
    distance: Distance,
    tolerance: float | None,
    family: Family,
    budget: float,
) -> Refined:
    """Solve on finer and finer meshes of one family, until two agree."""
    resolution = max(min(default_resolution(balances, family, accuracy), 100) / 2, FEWEST_CELLS / family.span)
    budget *= max(phase_count(balances, stops) / _PHASES_IN_A_BUDGET, 1)
    previous: Trajectory | None = None
    best: Refined | None = None
    previous_resolution, previous_gap, failures, shocked = 0.0, 0.0, 0, False
    while True:
        cells = cells_for(family, resolution)
        resolution = cells / family.span
        if cells > 400:
            report_progress(f"Refining to {cells} cells", detail=True)
        try:
            # The second mesh takes three times as long as the first, and is usually the last.
            with part(0.2 if previous is None else 0.7, runs=1):
                run, shocked = careful_run(balances, family.mesh(cells), stops, accuracy, tolerance, shocked)
        except SolveError:
            # Wiggles on a coarse mesh can stop a run that a finer one finishes.
            failures += 1
            if failures <= _FAILURES_ALLOWED and cells < MOST_CELLS / 8:
                resolution *= 2
                continue
            if best is None:
                raise
            return best
        factor = 2.0
        if previous is not None:
            ratio, gap = max(resolution / previous_resolution, 1.1), distance(previous, run)
            share = error_from_difference(balances, family, ratio)
            if best is not None and not isinstance(family, Grading) and gap > _SLOW * previous_gap:
                # A thin plug that the mesh sweeps over can converge far below the scheme's order.
                share = max(share, gap / max(previous_gap - gap, gap / 4))
            unseen = max(shock_error(run), arrival_error(previous, run))
            error = max(gap * share, unseen / accuracy)
            best, previous_gap = Refined(run, previous, family, error, share), gap
            factor = float(
                np.clip((best.error / _AIM) ** (1 / convergence_order(balances, family)), 1.5, 3.0)
            )
            factor = min(factor, math.sqrt(budget / (cells * run.history.steps)), MOST_CELLS / cells)
            if best.error <= _ENOUGH or factor < 1.3:
                return best
        previous, previous_resolution = run, resolution
        # Two meshes are best compared on one grading, so it changes only if the pilot misled.
        better = regraded(family, run)
        if isinstance(better, Grading) and isinstance(family, Grading):
            family = family if 0.7 < better.reach / family.reach < 1.3 else better
        resolution *= factor
