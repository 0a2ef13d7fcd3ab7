"""Turns a `SimulationSpec` into one run, with an estimate of its error."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics import refinement
from rewet_opt.numerics.blind_spots import shock_error
from rewet_opt.numerics.mesh import Family, Mesh, Uniform
from rewet_opt.numerics.mesh_choice import piloted_grading
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats

PAPER_CELLS = 100
SUNDIALS_TIGHTER = 200  # at a like tolerance, BDF can lose the front altogether
# The error of a front under this share of the deepest, and under this many cm, is measured against that.
SMALL_FRONT = 0.02
_SMALL_UPTAKE = 0.05  # of the largest, likewise


class Solved(NamedTuple):
    """A run, and its estimated relative errors from the mesh and from the time steps."""

    run: Trajectory
    family: Family
    mesh_error: float
    step_error: float


def relative_difference(one: Trajectory, other: Trajectory) -> float:
    """The largest relative difference in front depth, deepest front or uptake."""
    tiny = np.finfo(float).tiny
    deepest = other.peak.depth + tiny
    front, uptake = other.front[other.at_stops], other.uptake_at_stops
    # Under a schedule the net uptake may pass through 0.
    least = _SMALL_UPTAKE * abs(other.uptake).max() if other.balances.schedule else tiny
    return max(
        abs(one.peak.depth / deepest - 1) if deepest > tiny else 0.0,
        float(
            (abs(one.front[one.at_stops] - front) / np.maximum(front, SMALL_FRONT * min(deepest, 1.0))).max()
        ),
        float((abs(one.uptake_at_stops - uptake) / np.maximum(abs(uptake), least + tiny)).max()),
    )


def _solve(balances: Balances, stops: Floats, spec: SimulationSpec) -> Solved:
    """The Rosenbrock method sets the mesh, and is the yardstick for other integrators and tolerances."""
    own_tolerance = spec.tolerance if spec.integrator == "rosenbrock" else None

    def safe_run(mesh: Mesh) -> Trajectory:
        return refinement.careful_run(balances, mesh, stops, spec.accuracy, own_tolerance)[0]

    if spec.cells is None and spec.mesh != "uniform":
        refined = refinement.refine(
            balances,
            stops,
            spec.accuracy,
            lambda one, other: relative_difference(one, other) / spec.accuracy,
            own_tolerance,
            may_stretch=spec.mesh == "auto",
        )
        run, family, mesh_error = refined.run, refined.family, refined.error * spec.accuracy
    else:
        family = Uniform() if spec.mesh == "uniform" else piloted_grading(balances, stops)
        run, mesh_error = safe_run(family.mesh(spec.cells or PAPER_CELLS)), None
        with suppress(SolveError):
            coarser = safe_run(family.mesh(run.mesh.cells // 2))
            mesh_error = relative_difference(coarser, run) * refinement.error_from_difference(
                balances, family, 2
            )
    if spec.estimate_error or mesh_error is None:
        finer = integrate(balances, family.mesh(2 * run.mesh.cells), stops, run.tolerance / 10)
        mesh_error = relative_difference(run, finer) * (
            1 + refinement.error_from_difference(balances, family, 2)
        )
    mesh_error = max(mesh_error, shock_error(run))
    tolerance = spec.tolerance or run.tolerance / (1 if spec.integrator == "rosenbrock" else SUNDIALS_TIGHTER)
    if spec.integrator == "rosenbrock" and tolerance == run.tolerance:
        return Solved(run, family, mesh_error, 0.0)
    asked = integrate(balances, run.mesh, stops, tolerance, None, spec.integrator, spec.verbose)
    return Solved(asked, family, mesh_error, relative_difference(asked, run))


def solve(balances: Balances, stops: Floats, spec: SimulationSpec) -> Solved:
    try:
        balances.require_resolvable()
        return _solve(balances, stops, spec)
    except SolveError as error:
        remedy = "Check the parameters and their units"
        if spec.cells or spec.tolerance or spec.mesh == "uniform" or spec.integrator != "rosenbrock":
            remedy += ", or leave the mesh, the tolerance and the integrator at their defaults"
        raise SolveError(f"The simulation failed: {error}. {remedy}.") from None
