"""Turns a `SimulationSpec` into one run, with an estimate of its error."""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics import refinement
from rewet_opt.numerics.mesh import Family, Uniform
from rewet_opt.numerics.refinement import piloted_grading, shock_error
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.numerics.volumes import cell_widths
from rewet_opt.progress import part
from rewet_opt.schema import Floats

_PAPER_CELLS = 100
SUNDIALS_TIGHTER = 200  # divides its tolerance, since at the Rosenbrock one BDF can lose the front altogether
# Floors on the denominators of relative errors, so that values near 0 do not dominate them.
SMALL_FRONT = 0.02  # as a fraction of the deepest front, or in cm if that is less
_SMALL_UPTAKE = 0.05  # as a fraction of the largest uptake
_NEGLIGIBLE_SOLUTE = 1e-6  # as a fraction of a specimen that is full of it at its typical concentration


class Solved(NamedTuple):
    """A run, and its estimated relative errors from the mesh and from the time steps."""

    run: Trajectory
    mesh_error: float
    step_error: float


def _relative_difference(one: Trajectory, other: Trajectory) -> float:
    """The largest relative difference in front depth, deepest front, uptake or any solute."""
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
        _solute_difference(one, other),
    )


def _solute_moments(run: Trajectory) -> Floats:
    """For each dissolved state and stop: its total gain, and the gain's first moment about the wet face."""
    balances, mesh = run.balances, run.mesh
    amounts, initial = run.amounts, balances.initial_amounts()
    places = [balances.states.index(name) for name in balances.dissolved]
    gains = np.abs([amounts[place] - initial[place] for place in places]) * cell_widths(mesh, run.states)
    return np.stack([gains.sum(axis=-1), gains @ mesh.depths(np.arange(1, mesh.cells + 1), None)])


def _solute_difference(one: Trajectory, other: Trajectory) -> float:
    """Compares each solute's amount and depth, since a sharp front's shape would converge too slowly."""
    if not other.balances.dissolved:
        return 0.0
    moments, reference = _solute_moments(one), _solute_moments(other)
    typical = dict(zip(other.balances.states, other.balances.typical_amounts(), strict=True))
    negligible = _NEGLIGIBLE_SOLUTE * np.array([[typical[name]] for name in other.balances.dissolved])
    least = np.maximum(_SMALL_UPTAKE * reference.max(axis=-1, keepdims=True), negligible)
    return float((np.abs(moments - reference) / np.maximum(reference, least)).max())


def choose_mesh(
    balances: Balances,
    stops: Floats,
    spec: SimulationSpec,
    distance: refinement.Distance,
    grading: Family | None = None,
    budget: float = refinement.WORK_BUDGET,
) -> refinement.Refined:
    """The mesh that `spec` gives, or else one that is refined until the `distance` between two is small."""
    tolerance = spec.tolerance if spec.integrator == "rosenbrock" else None
    if not spec.gives_mesh:
        may_stretch = spec.mesh == "auto"
        return refinement.refine(
            balances, stops, spec.accuracy, distance, tolerance, may_stretch, grading, budget
        )
    family = Uniform() if spec.mesh == "uniform" else grading or piloted_grading(balances, stops)

    def run_on(cells: int) -> Trajectory:
        with part(0.75, runs=1):
            return refinement.shock_aware_run(balances, family.mesh(cells), stops, spec.accuracy, tolerance)[
                0
            ]

    run, share = run_on(spec.cells or _PAPER_CELLS), refinement.error_from_difference(balances, family, 2)
    try:
        other = run_on(run.mesh.cells // 2)
    except SolveError:
        other, share = run_on(2 * run.mesh.cells), -1 - share
    return refinement.Refined(run, other, family, distance(other, run) * abs(share), share)


def _solve(balances: Balances, stops: Floats, spec: SimulationSpec) -> Solved:
    """The Rosenbrock method chooses the mesh, and is the reference for other integrators and tolerances."""
    is_only_run = spec.integrator == "rosenbrock" and not spec.estimate_error
    with part(1.0 if is_only_run else 0.2):
        chosen = choose_mesh(balances, stops, spec, lambda *runs: _relative_difference(*runs) / spec.accuracy)
    run, family, mesh_error = chosen.run, chosen.family, chosen.error * spec.accuracy
    if spec.estimate_error:
        with part(1.0 if spec.integrator == "rosenbrock" else 0.2, runs=1):
            finer = integrate(balances, family.mesh(2 * run.mesh.cells), stops, run.tolerance / 10)
        mesh_error = _relative_difference(run, finer) * (
            1 + refinement.error_from_difference(balances, family, 2)
        )
    mesh_error = max(mesh_error, shock_error(run))
    tolerance = spec.tolerance or run.tolerance / (1 if spec.integrator == "rosenbrock" else SUNDIALS_TIGHTER)
    if spec.integrator == "rosenbrock" and tolerance == run.tolerance:
        return Solved(run, mesh_error, 0.0)
    with part(1.0, runs=1):
        asked = integrate(balances, run.mesh, stops, tolerance, None, spec.integrator, spec.verbose)
    return Solved(asked, mesh_error, _relative_difference(asked, run))


def solve(balances: Balances, stops: Floats, spec: SimulationSpec) -> Solved:
    try:
        balances.require_resolvable()
        return _solve(balances, stops, spec)
    except SolveError as error:
        remedy = "Check the parameters and their units"
        if spec.cells or spec.tolerance or spec.mesh == "uniform" or spec.integrator != "rosenbrock":
            remedy += ", or leave the mesh, the tolerance and the integrator at their defaults"
        raise SolveError(f"The simulation failed: {error}. {remedy}.") from None
