"""Chooses a mesh that suits the problem's length scales, and refines it until two meshes agree.

A "plug" is a thin layer at the wet face whose pores have clogged. A mesh's resolution is its number of cells
divided by its family's `span`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import MIN_PORES_FOR_FRONT, Balances
from rewet_opt.numerics.mesh import Family, Grading, Mesh, front_speed_ratio, inert_depth
from rewet_opt.numerics.settings import DEFAULT_ACCURACY
from rewet_opt.numerics.stretching import Stretching
from rewet_opt.numerics.trajectory import Trajectory, integrate, phase_count
from rewet_opt.numerics.volumes import cell_widths
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats

# For the choice of a family of meshes, and of the first resolution.
_FEWEST_CELLS, MOST_CELLS = 10, 4000  # fewer cannot resolve a front, and more take minutes
_USUAL_RESOLUTION = 21  # gives the default accuracy if the front is gentle, or the mesh follows it
_WORTH_STRETCHING = 130  # a fixed mesh with fewer cells than this is faster, as its steps are cheaper
_STEEP = 4.5  # from this shape on, a fixed mesh needs a time step for each cell that the front crosses
_STEEP_FOR_OTHER_LAWS = 3.0  # their fronts are steeper than that of the exponential law with the same mean
_PLUG_SHARE = 0.12  # a plug is about as thick as the depth that water reaches in this share of clogging_time
_DRYING_LAYER = 3.0  # the drying layer in diffusion lengths; it corresponds to half an inert front's depth
_BRIEF = 0.01  # a phase under this fraction of the median one moves too little water to affect the mesh
_THIN_PLUG = 0.04  # a stretching mesh smears a plug that is thinner than this fraction of the front's depth
_REACH_MARGIN = 1.7  # fine cells reach this many times the deepest front, for its tail and a pilot's error
_PILOT_RESOLUTION, _PILOT_TOLERANCE = 3, 0.02  # enough to find the reach within that margin

# For the refinement. Work is measured in cells times steps.
WORK_BUDGET = 12_000_000  # of one run
_STRETCHING_BUDGET = 1500  # divided by the accuracy; if a stretching mesh needs more, try a fixed one
_PHASES_IN_A_BUDGET = 30  # a schedule with more phases gets a proportionally larger budget
_TARGET_ERROR, _ACCEPTED_ERROR = 0.5, 0.7  # as fractions of the allowed error
_FAILURES_ALLOWED = 2  # a third failure is unlikely to be caused by a coarse mesh
_SHOCK = 0.65  # a drop in water content by this fraction of the open porosity within two cells is a shock
_SHOCK_TIGHTER = 100  # divides the tolerance, so that the time steps follow a slowly moving shock
_SLOW_CONVERGENCE = 0.5  # convergence is slow if the gap between meshes stays above this share of the last

# The largest difference between two runs, as a multiple of the error allowed.
Distance = Callable[[Trajectory, Trajectory], float]


def cells_for(family: Family, resolution: float) -> int:
    return min(max(math.ceil(resolution * family.span), _FEWEST_CELLS), MOST_CELLS)


def mesh_at(family: Family, resolution: float) -> Mesh:
    return family.mesh(cells_for(family, resolution))


def _smears_a_plug(family: Family) -> bool:
    """A stretching mesh smears a thin plug, with a first-order error that other errors hide on few cells."""
    return isinstance(family, Stretching) and family.face_layer < _THIN_PLUG


def _may_stall(balances: Balances, stops: Floats) -> bool:
    """Whether the pores may clog, and the front stop, long before the last stop."""
    return bool(balances.clogging_time() <= stops[-1] / 10)


def default_resolution(balances: Balances, family: Family, accuracy: float) -> float:
    """The resolution that usually gives `accuracy`. On a fixed mesh a steep front needs more."""
    steepness = 0 if isinstance(family, Stretching) else min(max(balances.c.shape - 3, 0), 5)
    factor = 2.0 if _smears_a_plug(family) else 1.35**steepness
    if not balances.is_exponential and not _smears_a_plug(family):
        # Other laws curve most behind the front, where a stretching mesh has few cells. On a fixed mesh they
        # need fewer cells than an exponential law with the same mean, as their flux allows for the steepness.
        factor = 1.3 if isinstance(family, Stretching) else factor**0.15
    return float(_USUAL_RESOLUTION * math.sqrt(DEFAULT_ACCURACY / accuracy) * factor)


def _convergence_order(balances: Balances, family: Family) -> float:
    """The scheme is second order, but only first order if a front or a plug is thinner than a cell."""
    if balances.abruptness() > 1 or _smears_a_plug(family):
        return 1.0
    steepness = 0 if isinstance(family, Stretching) else balances.c.shape
    return float(min(max(2.5 - 0.2 * steepness, 1.0), 1.85))


def first_grading(balances: Balances, stops: Floats) -> Grading:
    """A grading that resolves the first stop and any plug, and reaches as deep as the water could go."""
    first, length = min(float(stops[0]), _PLUG_SHARE * balances.clogging_time()), balances.c.length
    # A solute diffuses at its own pace, which may be far from the water's.
    solute = min(
        (2 * math.sqrt(diffusivity * first) for diffusivity in balances.solute_diffusivities()),
        default=math.inf,
    )
    if (schedule := balances.schedule) is not None:
        # Each switch starts a new layer at the face, and the front no longer marks how far changes reach.
        first = min(first, max(min(schedule.durations), _BRIEF * float(np.median(schedule.durations))))
        layer = _DRYING_LAYER * math.sqrt(balances.slowest_diffusivity() * first)
        near = min(0.5 * float(inert_depth(balances, first)), layer, solute)
        return Grading(min(max(near / length, 1e-12), 0.5), 2.0)
    near = min(max(min(0.5 * float(inert_depth(balances, first)), solute) / length, 1e-12), 0.5)
    if balances.dissolved:
        return Grading(near, 2.0)
    return Grading(near, max(1.4 * float(inert_depth(balances, float(stops[-1]))) / length, near))


def regraded(family: Family, run: Trajectory) -> Family:
    """Coarsen a graded mesh beyond the deepest front of `run`."""
    c = run.balances.c
    if run.balances.dissolved:
        return family  # a solute may go further than the front
    if not isinstance(family, Grading) or run.balances.schedule or c.open_porosity < 4 * c.front_tolerance:
        return family  # with so few pores, much of the water lies beyond the front
    deepest = float(run.front.max()) - c.immersion_depth
    return replace(family, reach=max(_REACH_MARGIN * deepest / c.length, 3 * family.near))


def piloted_grading(balances: Balances, stops: Floats, grading: Grading | None = None) -> Grading:
    """`first_grading`, with its reach shortened by a rough pilot run if the front may stall."""
    grading = grading or first_grading(balances, stops)
    if _may_stall(balances, stops) and not balances.schedule:
        with suppress(SolveError):
            pilot = integrate(balances, mesh_at(grading, _PILOT_RESOLUTION), stops[-1:], _PILOT_TOLERANCE)
            better = regraded(grading, pilot)
            if isinstance(better, Grading) and better.reach < grading.reach:
                return better
    return grading


def _stretching_for(balances: Balances, stops: Floats, grading: Grading) -> Stretching | None:
    """Stretching meshes, or None if a fixed mesh is as cheap, or if there is no single front to follow."""
    c = balances.c
    steep = _STEEP if balances.is_exponential else _STEEP_FOR_OTHER_LAWS
    fixed_cells = grading.span * default_resolution(balances, grading, DEFAULT_ACCURACY)
    is_cheap = c.shape < steep and fixed_cells < _WORTH_STRETCHING
    has_no_front = c.open_porosity < MIN_PORES_FOR_FRONT * c.front_tolerance
    if is_cheap or has_no_front or balances.schedule or balances.dissolved:
        return None
    last, clogging = float(stops[-1]), balances.clogging_time()
    # The factors and limits are those that took the least work on the sets of benchmarks/random_sets.py.
    tail = float(np.clip(3 / front_speed_ratio(balances), 0.015, 0.5))
    # Solutes go on diffusing ahead of a front that has stalled.
    diffused = math.sqrt(balances.dry_zone_diffusivity() * last) / inert_depth(balances, min(last, clogging))
    plug = inert_depth(balances, _PLUG_SHARE * clogging) / min(inert_depth(balances, last), c.length)
    return Stretching(
        first_time=min(float(stops[0]), 30 * balances.reaction_time()),
        tail=tail,
        face_layer=float(np.clip(plug, 0.02, 0.2)),
        far_field=float(max(0.2 + 3 * tail, min(diffused, 30))),
    )


def safe_family(balances: Balances, stops: Floats) -> Family:
    """A family for runs whose error is not estimated. If the front may stall, a fixed mesh is safer."""
    grading = first_grading(balances, stops)
    return grading if _may_stall(balances, stops) else _stretching_for(balances, stops, grading) or grading


def shock_error(run: Trajectory) -> float:
    """The relative error in the uptake if the water content drops across a plug within two cells.

    Such a shock sticks to a face, so it can be off by one cell's water. Two meshes can share this error, so
    comparing them does not reveal it.
    """
    c, amounts = run.balances.c, run.amounts
    drops = amounts[0][:, :-2] - amounts[0][:, 2:]
    if not (steep := drops > _SHOCK * c.open_porosity).any():
        return 0.0
    plugged = run.balances.plugged([amount[:, 1:-1] for amount in amounts])
    misplaced = np.where(plugged & steep, drops * cell_widths(run.mesh, run.states)[..., 1:-1], 0.0)
    return float(c.length * (misplaced.max(axis=1) / (np.abs(run.states[:, 0]) + 1e-300)).max())


def _arrival_error(coarser: Trajectory, run: Trajectory) -> float:
    """The relative error of a front that has only just reached the sealed end, on both meshes alike."""
    if not (run.front[run.at_stops] >= run.length).any():
        return 0.0
    at_end, on_coarser = (run.balances.wetness(amounts)[:, -1] for amounts in (run.amounts, coarser.amounts))
    margin = at_end - run.balances.c.front_tolerance
    doubtful = (margin > 0) & (margin < np.abs(at_end - on_coarser))
    return float((cell_widths(run.mesh, run.states)[..., -1] * doubtful).max())


def _default_tolerance(balances: Balances, accuracy: float, mesh: Mesh) -> float:
    """A tolerance that falls on finer meshes, so that the gap between meshes includes the steps' error."""
    # The integrator's own estimate misses much of the error at a kink.
    return float(min(0.4 * accuracy * 64 / mesh.cells, 5e-3) / 100 ** balances.abruptness())


def shock_aware_run(
    balances: Balances,
    mesh: Mesh,
    stops: Floats,
    accuracy: float,
    loosest: float | None,
    shocked: bool = False,
) -> tuple[Trajectory, bool]:
    """Run at the default tolerance, or `loosest` if that is tighter, and repeat more tightly at a shock.

    Water that leaks past a shock dilutes the gel and opens the next cell, and long steps would damp that.
    Also returns whether this run, or an earlier one, had a shock.
    """
    tolerance = _default_tolerance(balances, accuracy, mesh) / (_SHOCK_TIGHTER if shocked else 1)
    run = integrate(balances, mesh, stops, min(tolerance, loosest or 1))
    if not shocked and shock_error(run):
        return shock_aware_run(balances, mesh, stops, accuracy, loosest, shocked=True)
    return run, shocked


def error_from_difference(balances: Balances, family: Family, refinement: float) -> float:
    """The finer run's error, as a multiple of its difference from a run `refinement` times coarser."""
    return float(1 / (refinement ** _convergence_order(balances, family) - 1))


class Refined(NamedTuple):
    """The two finest runs. `error` is that of `run` over the allowed one; above 1, the budget ran out."""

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
    """Refine a stretching mesh if one is suitable, and fall back on the fixed meshes of `grading`.

    `accuracy` is the relative error to which a distance of 1 roughly corresponds. The steps' tolerance is
    never looser than `tolerance`. No run is started that would exceed the `budget` of work.
    """
    found, first = [], first_grading(balances, stops)
    if may_stretch and (stretching := _stretching_for(balances, stops, first)):
        with suppress(SolveError):
            limit = min(budget, _STRETCHING_BUDGET / accuracy)
            found.append(_refine(balances, stops, accuracy, distance, tolerance, stretching, limit))
    if not found or found[0].error > 1:
        try:
            grading = grading or piloted_grading(balances, stops, first)
            found.append(_refine(balances, stops, accuracy, distance, tolerance, grading, budget))
        except SolveError:
            if not found:
                raise
    return min(found, key=lambda attempt: attempt.error)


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
    resolution = min(default_resolution(balances, family, accuracy), 100) / 2
    resolution = max(resolution, _FEWEST_CELLS / family.span)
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
                run, shocked = shock_aware_run(
                    balances, family.mesh(cells), stops, accuracy, tolerance, shocked
                )
        except SolveError:
            # Oscillations on a coarse mesh can stop a run that would succeed on a finer one.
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
            is_slow = best is not None and gap > _SLOW_CONVERGENCE * previous_gap
            if is_slow and not isinstance(family, Grading):
                # With a thin plug, a stretching mesh can converge much more slowly than the scheme's order.
                share = max(share, gap / max(previous_gap - gap, gap / 4))
            shared_error = max(shock_error(run), _arrival_error(previous, run))
            error = max(gap * share, shared_error / accuracy)
            best, previous_gap = Refined(run, previous, family, error, share), gap
            order = _convergence_order(balances, family)
            factor = float(np.clip((best.error / _TARGET_ERROR) ** (1 / order), 1.5, 3.0))
            factor = min(factor, math.sqrt(budget / (cells * run.history.steps)), MOST_CELLS / cells)
            if best.error <= _ACCEPTED_ERROR or factor < 1.3:
                return best
        previous, previous_resolution = run, resolution
        # Two meshes compare best on the same grading, so change it only if the pilot run was far off.
        better = regraded(family, run)
        if isinstance(better, Grading) and isinstance(family, Grading):
            family = family if 0.7 < better.reach / family.reach < 1.3 else better
        resolution *= factor
