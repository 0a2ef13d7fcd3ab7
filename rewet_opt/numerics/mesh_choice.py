"""Which family of meshes suits a problem, and how fine its members must be, before any error is measured."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics.mesh import Family, Grading, Mesh
from rewet_opt.numerics.scales import front_speed_ratio, inert_depth
from rewet_opt.numerics.stretching import Stretching
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats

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
    solute = min((2 * math.sqrt(each * first) for each in balances.solute_diffusivities()), default=math.inf)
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
