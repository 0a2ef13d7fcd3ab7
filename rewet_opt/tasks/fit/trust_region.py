"""Weighted least squares in a trust region, and the meshes that it runs on.

The methods of fitting differ only in how they propose a step. SciPy's `least_squares` is not used, because it
cannot change the weights as it goes or take its step from an NLP.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Case, Discretisation, Prediction, trust_box
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.noise import Assessment, Noise

DAMPING = 0.1  # a penalty on the squared step in u, so that undetermined directions do not drift
_WIDEST_RADIUS, _NARROWEST_RADIUS = 1.5, 1e-7  # in u: a factor of 4.5, and the noise of adaptive steps
# Along a direction that the data do not determine, a gain this small is not worth following.
_FLAT_CURVATURE, _FLAT_GAIN = 0.5, 0.03
_SETTLED_NOISE = 0.005  # a change that no interval would show
_MOST_REWEIGHTINGS = 20  # rounds of updating the weights at one value of u
# A descent has stalled if this many steps together gain less than this many times its tolerance.
_CREEP_STEPS, _CREEP_GAIN = 8, 20


@dataclass(frozen=True, eq=False)
class FitIterate:
    """The fit at `u`, on given meshes and with given noise. Each prior adds a residual at the end."""

    data: Dataset
    discretisations: Sequence[Discretisation]
    u: Floats
    prediction: Prediction
    sd: Floats

    @classmethod
    def at(
        cls, data: Dataset, discretisations: Sequence[Discretisation], u: Floats, sd: Floats
    ) -> "FitIterate":
        return cls(data, discretisations, u, data.predict(u, discretisations), sd)

    @cached_property
    def misfit(self) -> Floats:
        return self.prediction.values - self.data.observed

    @cached_property
    def residuals(self) -> Floats:
        return np.append(self.misfit / self.sd, [prior.residual(self.u) for prior in self.data.priors])

    @cached_property
    def jacobian(self) -> Floats:
        return np.vstack(
            [self.prediction.slopes / self.sd[:, None], *(prior.slopes(self.u) for prior in self.data.priors)]
        )

    @cached_property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def chi_square(self) -> float:
        """The readings' part of the cost."""
        return float(np.sum((self.misfit / self.sd) ** 2))

    @property
    def dispersion(self) -> float:
        """The mean squared residual, but at least 1. Changes in the cost are judged relative to it."""
        return max(self.cost / len(self.residuals), 1.0)

    @property
    def deviance(self) -> float:
        """−2 log likelihood, up to a constant. Unlike the cost, it compares fits with different weights."""
        return self.cost + 2 * float(np.log(self.sd).sum())

    def moved(self, u: Floats) -> "FitIterate":
        return self.at(self.data, self.discretisations, u, self.sd)

    def assessed(self, noise: Noise) -> Assessment:
        return noise.assess(self.sd, self.prediction.values, self.jacobian)

    def expected_gain(self, u: Floats) -> float:
        """The fall in cost at `u`, if the model were linear."""
        change = self.jacobian @ (u - self.u)
        return -float(change @ (2 * self.residuals + change))


# Proposes the next u from an iterate, within a lower and an upper bound.
Proposer = Callable[[FitIterate, Floats, Floats], Floats]


def bounded_step(triangle: Floats, target: Floats, low: Floats, high: Floats) -> Floats:
    """The step between `low` and `high` that brings `triangle @ step` nearest to `target`.

    This is the active-set method of Stark and Parker. SciPy has it too, but importing `scipy.optimize` takes
    longer than a whole fit.
    """
    step, held = np.zeros(len(target)).clip(low, high), np.zeros(len(target), dtype=bool)
    wanted = np.linalg.solve(triangle, target)
    for _ in range(10 * len(target)):  # rounding could otherwise hold and release one unknown for ever
        end = wanted.clip(low, high)
        if len(outside := np.flatnonzero(end != wanted)):  # go as far as the first bound, and hold it there
            shares = (end - step)[outside] / (wanted - step)[outside]
            first = outside[shares.argmin()]
            step = (step + shares.min() * (wanted - step)).clip(low, high)
            step[first], held[first] = end[first], True
        else:  # release the unknown that is pulled hardest from its bound
            step, downhill = wanted, triangle.T @ (target - triangle @ wanted)
            pull = np.where(step <= low, downhill, -downhill) * held * (low < high)
            if not pull.max() > 0:
                break
            held[pull.argmax()] = False
        wanted = step.copy()
        wanted[~held] = np.linalg.lstsq(triangle[:, ~held], target - triangle @ (step * held), rcond=None)[0]
    return step


def gauss_newton(point: FitIterate, lower: Floats, upper: Floats) -> Floats:
    free = upper > lower
    count = int(free.sum())
    u = point.u.copy()
    if count:
        damping = np.diag(np.sqrt(DAMPING) / point.data.sizes(u)[free])
        basis, triangle = np.linalg.qr(np.vstack([point.jacobian[:, free], damping]))
        target = -basis[:-count].T @ point.residuals
        u[free] += bounded_step(triangle, target, (lower - u)[free], (upper - u)[free])
    return u.clip(lower, upper)


def _reweighted(point: FitIterate, noise: Noise) -> FitIterate:
    """Update the weights until they agree with the misfit. This needs no new simulation."""
    for _ in range(_MOST_REWEIGHTINGS):
        found = point.assessed(noise)
        before, point = point.sd, replace(point, sd=found.sd * found.widening)
        if np.abs(point.sd / before - 1).max() < _SETTLED_NOISE:
            break
    return point


class Descent(NamedTuple):
    point: FitIterate
    converged: bool
    iterations: int


def descend(
    point: FitIterate,
    lower: Floats,
    upper: Floats,
    enough: float,
    most_iterations: int,
    noise: Noise | None = None,
    propose: Proposer = gauss_newton,
    radius: float = 1.0,
    stage: str = "Fitting",
    must_step: bool = False,
    shortest: float = 0.0,
) -> Descent:
    """Take steps until none is expected to lower the cost by `enough`, or to be as long as `shortest`.

    An unknown whose bounds are equal is held fixed. With `noise`, the weights are updated at each step.
    `must_step` asks for at least one step from `propose`.
    """
    gains: list[float] = []
    for iteration in range(most_iterations + 1):
        if noise is not None and noise.follows_fit:
            point = _reweighted(point, noise)
        reach, small = radius * point.data.sizes(point.u), enough * point.dispersion
        box = trust_box(point.u, reach, lower, upper)
        target = gauss_newton(point, *box)
        done = point.expected_gain(target) < small or point.data.distance(point.u, target) < min(
            shortest, radius / 2
        )
        creeping = len(gains) >= _CREEP_STEPS and sum(gains[-_CREEP_STEPS:]) < _CREEP_GAIN * small
        if (done and not must_step) or creeping:
            return Descent(point, True, iteration)
        if iteration == most_iterations or radius < _NARROWEST_RADIUS:
            break
        report_progress(stage, iteration)
        try:
            trial = point.moved(propose(point, *box))
        except SolveError:
            radius /= 4
            if radius < 1e-3:  # even tiny steps fail, and that must not pass for convergence
                raise
            continue
        must_step = False
        length = point.data.distance(point.u, trial.u)
        gain, expected = point.cost - trial.cost, point.expected_gain(trial.u)
        if gain < 0.25 * expected and not done:
            radius = min(radius, length or radius) / 3
        elif gain > 0.6 * expected:
            radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
        if gain > 0 or (done and gain > -small):
            flat = expected < _FLAT_CURVATURE * np.sum(((trial.u - point.u) / point.data.sizes(point.u)) ** 2)
            point = trial
            gains.append(gain)
            if flat and expected < _FLAT_GAIN * point.dispersion and gain < 2 * expected:
                return Descent(point, True, iteration + 1)
    return Descent(point, False, most_iterations)


# Choosing meshes whose error is small compared with the noise.

MESH_HOLDS = 1.0  # a mesh is chosen again when u has changed by more than this
SOLVER_ERROR = 3e-4  # the least error to ask for, as a share of a reading; real data are noisier
_MESH_ERROR = 0.6  # the allowed norm of all errors, in units of the noise; extrapolation removes most of it
_MESH_ERROR_EACH = 0.02  # as a share of the noise, this is small enough for any number of readings
_RESOLUTION = 10  # a corrected mesh can be coarse, since only the change in its error matters
_TOLERANCE = 1.5e-3  # looser steps in time would make the readings jump as u moves
_TYPICAL, _LARGEST = 0.5, 2.0  # the typical and largest errors that get a warning, in units of the noise


def allowed_errors(sd: Floats, values: Floats) -> Floats:
    """The error that a fine mesh may have in readings with these `values` and standard deviations."""
    share = max(_MESH_ERROR / np.sqrt(len(sd)), _MESH_ERROR_EACH)
    return np.maximum(min(share, 0.15) * sd, SOLVER_ERROR * np.abs(values))


def on_fine_meshes(point: FitIterate, spec: SimulationSpec, misfit_is_real: bool = True) -> FitIterate:
    """The same iterate on meshes whose error is well below the noise, or below a larger real misfit."""
    report_progress("Choosing the mesh")
    scatter = point.sd * (np.sqrt(point.dispersion) if misfit_is_real else 1)
    discretisations = point.data.fine_discretisations(
        point.u, allowed_errors(scatter, point.prediction.values), spec
    )
    return FitIterate.at(point.data, discretisations, point.u, point.sd)


def corrected_coarse_mesh(case: Case, u: Floats, fine: Discretisation) -> Discretisation:
    """A coarse mesh whose error at `u` is subtracted. Near `u` it gives the `fine` readings for less work.

    A moisture profile keeps the fine mesh, since its error moves with the front.
    """
    coarse = replace(case.coarse_discretisation(u, _RESOLUTION), tolerance=_TOLERANCE)
    if np.isin(case.readings.kind, PROFILE_KINDS).any():
        return fine
    if coarse.mesh.cells >= fine.mesh.cells and fine.integrator == coarse.integrator:
        return fine
    return replace(coarse, error=case.values(u, coarse) - case.values(u, fine))


def check_mesh(point: FitIterate) -> tuple[list[Notice], float]:
    """Return any warning about the mesh, and the largest error of a reading in units of its noise."""
    errors = [
        (discretisation.error + discretisation.uncorrected_error) / point.sd[run.rows]
        for run, discretisation in zip(point.data.runs, point.discretisations, strict=True)
    ]
    relative = np.abs(np.concatenate(errors))
    largest, typical = float(relative.max()), np.sqrt(np.mean(relative**2))
    if max(typical / _TYPICAL, largest / _LARGEST) < np.sqrt(point.dispersion):
        return [], largest
    cells = max(discretisation.mesh.cells for discretisation in point.discretisations)
    message = (
        f"On {cells} cells the mesh's error is up to "
        f"{largest:.2g} times the noise. It can pass for lack of fit, and move the estimates by more than "
        "their errors. Give more simulation.cells, or a larger sigma."
    )
    return [Notice(code="coarse_mesh", message=message)], largest
