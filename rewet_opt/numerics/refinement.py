"""The mesh follows the problem: graded to its length scales, and refined until two meshes agree."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics.mesh import Family, Grading, Mesh, front_speed_ratio, inert_depth
from rewet_opt.numerics.stretching import Stretching
from rewet_opt.numerics.trajectory import Trajectory, integrate, phase_count
from rewet_opt.numerics.volumes import cell_widths
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats

# Which family of meshes suits a problem, and how fine its members must be, before any error is measured.

FEWEST_CELLS, MOST_CELLS = 10, 4000  # fewer hold no front, and more take minutes
_USUAL_RESOLUTION = 21  # gives 0.5% where the front is gentle, or the mesh follows it
_WORTH_STRETCHING = 130  # cells of a fixed mesh: with fewer, its cheaper steps make up for their number
_STEEP = 4.5  # a shape from which a fixed mesh takes a step for each cell that the front crosses
_STEEP_FOR_OTHER_LAWS = 3.0  # their fronts are steeper than that of the exponential law with the same mean
_PLUG_SHARE = 0.12  # of the clogging time: the depth that water reaches by then is about the plug's
_DRYING_LAYER = 3.0  # diffusion lengths: as deep as half of an inert front, in its own terms
_BRIEF = 0.01  # of the usual phase: a shorter one moves too little water to set the mesh
_THIN_SKIN = 0.04  # of the front's depth
_REACH_MARGIN = 1.7  # times the deepest front: the water's tail, and a rough run's error
_PILOT_RESOLUTION, _PILOT_TOLERANCE = 3, 0.02  # enough to find the reach within that margin


def cells_for(family: Family, resolution: float) -> int:
    return min(max(math.ceil(resolution * family.span), FEWEST_CELLS), MOST_CELLS)


def mesh_at(family: Family, resolution: float) -> Mesh:
    return family.mesh(cells_for(family, resolution))


def _sweeps_over_a_plug(family: Family) -> bool:
    """A mesh that stretches smears a thin plug, to first order. On few cells that hides in other errors."""
    return isinstance(family, Stretching) and family.skin < _THIN_SKIN


def default_resolution(balances: Balances, family: Family, accuracy: float) -> float:
    """The resolution that usually gives `accuracy`. On a fixed mesh a steep front needs more."""
    steepness = 0 if isinstance(family, Stretching) else min(max(balances.c.shape - 3, 0), 5)
    factor = 2.0 if _sweeps_over_a_plug(family) else 1.35**steepness
    if not balances.is_exponential and not _sweeps_over_a_plug(family):
        # Other laws have their bend behind the front, where a stretching mesh has few cells. On a fixed mesh
        # they need fewer than an exponential law with the same mean, as their flux allows for the steepness.
        factor = 1.3 if isinstance(family, Stretching) else factor**0.15
    return float(_USUAL_RESOLUTION * math.sqrt(0.005 / accuracy) * factor)


def convergence_order(balances: Balances, family: Family) -> float:
    """The scheme is of second order, but places a front or a plug sharper than a cell only to first."""
    if balances.abruptness() > 1 or _sweeps_over_a_plug(family):
        return 1.0
    steepness = 0 if isinstance(family, Stretching) else balances.c.shape
    return float(min(max(2.5 - 0.2 * steepness, 1.0), 1.85))


def first_grading(balances: Balances, stops: Floats) -> Grading:
    """Fine enough near the face for the first stop and for the plug, and reaching as far as water could."""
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
    """Thin the cells of a graded mesh out past where `run` found the water to stop."""
    c = run.balances.c
    if run.balances.dissolved:
        return family  # a solute may go further than the front
    if not isinstance(family, Grading) or run.balances.schedule or c.open_porosity < 4 * c.front_tolerance:
        return family  # with so few pores, much of the water lies beyond the front
    deepest = float(run.front.max()) - c.immersion_depth
    return replace(family, reach=max(_REACH_MARGIN * deepest / c.length, 3 * family.near))


def piloted_grading(balances: Balances, stops: Floats, grading: Grading | None = None) -> Grading:
    """`first_grading`, cut short by a rough run if the pores may clog in time."""
    grading = grading or first_grading(balances, stops)
    if balances.clogging_time() <= stops[-1] / 10 and not balances.schedule:
        with suppress(SolveError):
            pilot = integrate(balances, mesh_at(grading, _PILOT_RESOLUTION), stops[-1:], _PILOT_TOLERANCE)
            better = regraded(grading, pilot)
            if isinstance(better, Grading) and better.reach < grading.reach:
                return better
    return grading


def stretching_for(balances: Balances, stops: Floats, grading: Grading) -> Stretching | None:
    """None where a fixed mesh of that `grading` is as cheap, or where there is no one front to follow."""
    c = balances.c
    steep = _STEEP if balances.is_exponential else _STEEP_FOR_OTHER_LAWS
    is_cheap = (
        c.shape < steep and grading.span * default_resolution(balances, grading, 0.005) < _WORTH_STRETCHING
    )
    if is_cheap or balances.schedule or balances.dissolved or c.open_porosity < 2 * c.front_tolerance:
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
        skin=float(np.clip(plug, 0.02, 0.2)),
        halo=float(max(0.2 + 3 * tail, min(diffused, 30))),
    )


def unchecked_family(balances: Balances, stops: Floats) -> Family:
    """For runs whose error nobody measures. A front that stalls behind a plug is safer on a fixed mesh."""
    stalls, grading = balances.clogging_time() <= stops[-1] / 10, first_grading(balances, stops)
    return (None if stalls else stretching_for(balances, stops, grading)) or grading


# Errors that two meshes can share, so that comparing them does not show them. Each is a relative error.

_SHOCK = 0.65  # of the open porosity


def shock_error(run: Trajectory) -> float:
    """In the uptake, where the water drops across a plug within two cells.

    Such a drop sticks to a face, so it can be out by a cell's worth of water.
    """
    c, amounts = run.balances.c, run.amounts
    drops = amounts[0][:, :-2] - amounts[0][:, 2:]
    if not (steep := drops > _SHOCK * c.open_porosity).any():
        return 0.0
    plugged = run.balances.plugged([amount[:, 1:-1] for amount in amounts])
    misplaced = np.where(plugged & steep, drops * cell_widths(run.mesh, run.states)[..., 1:-1], 0.0)
    return float(c.length * (misplaced.max(axis=1) / (np.abs(run.states[:, 0]) + 1e-300)).max())


def arrival_error(coarser: Trajectory, run: Trajectory) -> float:
    """In a front that has only just reached the sealed end, and on a finer mesh might not have."""
    if not (run.front[run.at_stops] >= run.length).any():
        return 0.0
    at_end, on_coarser = (run.balances.wetness(amounts)[:, -1] for amounts in (run.amounts, coarser.amounts))
    margin = at_end - run.balances.c.front_tolerance
    doubtful = (margin > 0) & (margin < np.abs(at_end - on_coarser))
    return float((cell_widths(run.mesh, run.states)[..., -1] * doubtful).max())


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
