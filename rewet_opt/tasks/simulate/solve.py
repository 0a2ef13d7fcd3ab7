"""Turns a `SimulationSpec` into one run, with an estimate of its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.model.coefficients import Coefficients
from rewet_opt.numerics import refinement
from rewet_opt.numerics.mesh import Mesh, uniform_mesh
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.spec import SimulationSpec

PAPER_CELLS = 100
_SUNDIALS_TIGHTER = 200  # at a like tolerance, BDF can lose the front altogether
_SMALL_FRONT = 0.02  # of the deepest: the error of a smaller front is measured against this


class Solved(NamedTuple):
    """A run, and its estimated relative errors from the mesh and from the time steps."""

    run: Trajectory
    mesh_error: float
    step_error: float


def relative_difference(one: Trajectory, other: Trajectory) -> float:
    """The largest relative difference in front depth, deepest front or uptake."""
    tiny = np.finfo(float).tiny
    deepest = other.deepest().depth + tiny
    front, uptake = other.front[other.at_stops], other.uptake[other.at_stops]
    return max(
        abs(one.deepest().depth / deepest - 1) if deepest > tiny else 0.0,
        float((abs(one.front[one.at_stops] - front) / np.maximum(front, _SMALL_FRONT * deepest)).max()),
        float((abs(one.uptake[one.at_stops] - uptake) / (abs(uptake) + tiny)).max()),
    )


def step_tolerance(spec: SimulationSpec) -> float:
    usual = refinement.default_tolerance(spec.accuracy)
    return spec.tolerance or (usual if spec.integrator == "rosenbrock" else usual / _SUNDIALS_TIGHTER)


def _mesh_family(c: Coefficients, stops: Floats, spec: SimulationSpec) -> Callable[[int], Mesh]:
    grading = refinement.first_grading(c, stops)
    if spec.mesh == "uniform":
        return uniform_mesh
    pilot = integrate(
        c, grading.mesh(refinement.cells_for(grading, 10)), stops, refinement.default_tolerance(1)
    )
    return refinement.regraded(grading, pilot).mesh


def _solve(c: Coefficients, stops: Floats, spec: SimulationSpec) -> Solved:
    usual = refinement.default_tolerance(spec.accuracy)
    safe = min(usual, spec.tolerance or usual) if spec.integrator == "rosenbrock" else usual
    if spec.cells is None and spec.mesh == "graded":
        refined = refinement.refine(
            c, stops, spec.accuracy, lambda one, other: relative_difference(one, other) / spec.accuracy, safe
        )
        run, family, mesh_error = refined.run, refined.grading.mesh, refined.error * spec.accuracy
    else:
        family, cells = _mesh_family(c, stops, spec), spec.cells or PAPER_CELLS
        run = integrate(c, family(cells), stops, safe)
        try:
            coarser = integrate(c, family(cells // 2), stops, max(safe, usual / 10))
            mesh_error = relative_difference(coarser, run) * refinement.error_from_difference(c, 2)
        except SolveError:
            spec = spec.replace(estimate_error=True)
    step_error = 0.0
    if spec.estimate_error:
        finer = integrate(c, family(2 * run.mesh.cells), stops, safe / 10)
        mesh_error = relative_difference(run, finer) * (1 + refinement.error_from_difference(c, 2))
    if spec.integrator != "rosenbrock" or step_tolerance(spec) != safe:
        asked = integrate(c, run.mesh, stops, step_tolerance(spec), None, spec.integrator, spec.verbose)
        run, step_error = asked, relative_difference(asked, run)
    return Solved(run, mesh_error, step_error)


def solve(c: Coefficients, stops: Floats, spec: SimulationSpec) -> Solved:
    try:
        return _solve(c, stops, spec)
    except SolveError as error:
        remedy = "Check the parameters and their units"
        if spec.cells or spec.tolerance or spec.mesh != "graded" or spec.integrator != "rosenbrock":
            remedy += ", or leave the mesh, the tolerance and the integrator at their defaults"
        raise SolveError(f"The simulation failed: {error}. {remedy}.") from None
