"""The mesh follows the problem: graded to its length scales, and refined until two meshes agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics.blind_spots import arrival_error, shock_error
from rewet_opt.numerics.mesh import Grading, Mesh
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats

FEWEST_CELLS, MOST_CELLS = 10, 4000
STEEPEST_SHAPE = 40.0
_WORK_BUDGET = 12_000_000  # cells times steps, of one run
_REACH_MARGIN = 1.7
_PILOT_RESOLUTION, _PILOT_TOLERANCE = 3, 0.02
_AIM, _ENOUGH = 0.5, 0.7  # of the allowed error
_FAILURES_ALLOWED = 2
_SHOCK_TIGHTER = 100

# The largest difference between two runs, as a multiple of the error allowed.
Distance = Callable[[Trajectory, Trajectory], float]


def shape(c: Coefficients) -> float:
    return float(c.moisture_exponent * c.open_porosity)


def inert_depth(c: Coefficients, time: float) -> float:
    """About where the front would be with no reactions: the wet bulk's advance, and the dry tail's."""
    if not shape(c) <= STEEPEST_SHAPE or not 0 < c.dry_diffusivity < math.inf:
        raise SolveError(
            f"B (θ_max − θ_min) is {shape(c):.3g} and the dry diffusivity {c.dry_diffusivity:.3g} "
            "cm^2/d, which cannot be resolved; real materials have a value of 2 to 8. Lower "
            "moisture_exponent, or give saturated_diffusivity and moisture_shape"
        )
    mean = math.expm1(shape(c)) / shape(c) if shape(c) > 0 else 1.0
    tail = math.log1p(c.open_porosity / c.front_tolerance)
    return math.sqrt(time * c.dry_diffusivity * (2.4 * mean + 3 * tail))


def _clogging_time(c: Coefficients) -> float:
    """About when gel would fill saturated pores, at the initial rates."""
    wet_share = c.open_porosity / (c.residual_water + c.open_porosity)
    production = wet_share * (c.alite_yield * c.k_alite + c.belite_yield * c.k_belite)
    precipitation = wet_share * c.k_precipitation
    if precipitation == 0 or c.clogging_exponent == 0:
        return math.inf
    filling = c.open_porosity / c.gel_volume
    times = [filling / (precipitation * c.initial_aqueous_csh) if c.initial_aqueous_csh else math.inf]
    if production > 0:
        times.append(max(filling / production, math.sqrt(2 * filling / production / precipitation)))
    return float(min(times))


def first_grading(c: Coefficients, stops: Floats) -> Grading:
    """Fine enough near the face for the first stop and for the plug, and reaching as far as water could."""
    near = 0.5 * inert_depth(c, min(float(stops[0]), 0.12 * _clogging_time(c))) / c.length
    near = min(max(near, 1e-12), 0.5)
    return Grading(near, max(1.4 * inert_depth(c, float(stops[-1])) / c.length, near))


def regraded(grading: Grading, run: Trajectory) -> Grading:
    """Thin the cells out past where `run` found the water to stop."""
    if run.c.open_porosity < 4 * run.c.front_tolerance:
        return grading  # much of the water lies beyond the front
    return replace(
        grading, reach=max(_REACH_MARGIN * float(run.front.max()) / run.c.length, 3 * grading.near)
    )


def piloted_grading(c: Coefficients, stops: Floats) -> Grading:
    """`first_grading`, cut short by a rough run if the pores may clog in time."""
    grading = first_grading(c, stops)
    if _clogging_time(c) > stops[-1] / 10:
        return grading
    try:
        pilot = integrate(
            c, grading.mesh(cells_for(grading, _PILOT_RESOLUTION)), stops[-1:], _PILOT_TOLERANCE
        )
    except SolveError:
        return grading
    return replace(grading, reach=min(grading.reach, regraded(grading, pilot).reach))


def default_resolution(c: Coefficients, accuracy: float) -> float:
    """The resolution that usually gives `accuracy`. A steep front needs more."""
    return 21 * math.sqrt(0.005 / accuracy) * 1.35 ** min(max(shape(c) - 3, 0), 5)


def default_tolerance(c: Coefficients, accuracy: float, cells: int) -> float:
    """It falls as cells are added, so that the gap between two meshes shows the error of the steps too."""
    # A low exponent shuts the pores abruptly, and a step's own estimate misses much of the error at a kink.
    abruptness = min(2 - c.clogging_exponent, 1.5) if 0 < c.clogging_exponent < 2 and c.k_precipitation else 0
    return float(min(0.4 * accuracy * 64 / cells, 5e-3) / 100**abruptness)


def careful_run(
    c: Coefficients, mesh: Mesh, stops: Floats, accuracy: float, loosest: float | None, shocked: bool = False
) -> tuple[Trajectory, bool]:
    """A run at the default tolerance or `loosest`, and whether it, or one before it, has a shock at the plug.

    Water that leaks past a shock dilutes the gel and opens the next cell. Long steps would damp that growth.
    """
    tolerance = default_tolerance(c, accuracy, mesh.cells) / (_SHOCK_TIGHTER if shocked else 1)
    run = integrate(c, mesh, stops, min(tolerance, loosest or 1))
    if not shocked and shock_error(run):
        return careful_run(c, mesh, stops, accuracy, loosest, shocked=True)
    return run, shocked


def error_from_difference(c: Coefficients, refinement: float) -> float:
    """The finer run's error, as a multiple of its difference from a run `refinement` times coarser."""
    return 1 / (refinement ** _order(c) - 1)


def _order(c: Coefficients) -> float:
    """The scheme is of second order, but places a front that is steeper than a cell only to first order."""
    if 0 < c.clogging_exponent < 1 and c.k_precipitation:
        return 1.0  # the plug has a sharp edge
    return min(max(2.5 - 0.2 * shape(c), 1.0), 1.85)


def cells_for(grading: Grading, resolution: float) -> int:
    return min(max(math.ceil(resolution * grading.span), FEWEST_CELLS), MOST_CELLS)


@dataclass(frozen=True)
class Refined:
    """The two finest runs. `error` is that of `run` over that allowed: above 1, the work ran out."""

    run: Trajectory
    previous: Trajectory
    grading: Grading
    error: float
    error_per_difference: float


def refine(
    c: Coefficients,
    stops: Floats,
    accuracy: float,
    distance: Distance,
    tolerance: float | None = None,
    grading: Grading | None = None,
    budget: float = _WORK_BUDGET,
) -> Refined:
    """Solve on finer and finer meshes. `accuracy` is the relative error that a distance of 1 roughly means.

    The steps are never looser than `tolerance`. No run is started that would exceed the `budget` of work.
    """
    grading = grading or piloted_grading(c, stops)
    resolution = max(min(default_resolution(c, accuracy), 100) / 2, FEWEST_CELLS / grading.span)
    previous: Trajectory | None = None
    best: Refined | None = None
    previous_resolution, failures, shocked = 0.0, 0, False
    while True:
        cells = cells_for(grading, resolution)
        resolution = cells / grading.span
        if cells > 400:
            report_progress(f"Refining to {cells} cells")
        try:
            run, shocked = careful_run(c, grading.mesh(cells), stops, accuracy, tolerance, shocked)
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
            share = error_from_difference(c, max(resolution / previous_resolution, 1.1))
            unseen = max(shock_error(run), arrival_error(previous, run))
            error = max(distance(previous, run) * share, unseen / accuracy)
            best = Refined(run, previous, grading, error, share)
            factor = float(np.clip((best.error / _AIM) ** (1 / _order(c)), 1.5, 3.0))
            factor = min(factor, math.sqrt(budget / (cells * len(run.times))), MOST_CELLS / cells)
            if best.error <= _ENOUGH or factor < 1.3:
                return best
        previous, previous_resolution = run, resolution
        # Two meshes are best compared on one grading, so it changes only if the pilot misled.
        if not 0.7 < (better := regraded(grading, run)).reach / grading.reach < 1.3:
            grading = better
        resolution *= factor
