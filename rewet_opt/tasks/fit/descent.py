"""Weighted least squares in a trust region. The methods differ only in how they propose a step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.optimise.case import Level, Prediction

DAMPING = 1e-3  # on the squared step in u: it keeps directions that the data do not fix from drifting
_WIDEST_RADIUS, _NARROWEST_RADIUS = 1.5, 1e-7
_SETTLED_NOISE = 0.005


@dataclass(frozen=True, eq=False)
class Point:
    """The fit at `u`, on given meshes and with given noise."""

    data: Dataset
    levels: Sequence[Level]
    u: Floats
    prediction: Prediction
    sd: Floats

    @cached_property
    def residuals(self) -> Floats:
        return (self.prediction.values - self.data.observed) / self.sd

    @cached_property
    def jacobian(self) -> Floats:
        return self.prediction.slopes / self.sd[:, None]

    @cached_property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    def moved(self, u: Floats) -> "Point":
        return replace(self, u=u, prediction=self.data.predict(u, self.levels))

    def expected_gain(self, u: Floats) -> float:
        """The fall in cost at `u`, if the model were linear."""
        change = self.jacobian @ (u - self.u)
        return -float(change @ (2 * self.residuals + change))


# From a point, the best u within a lower and an upper bound.
Proposer = Callable[[Point, Floats, Floats], Floats]


def gauss_newton(point: Point, lower: Floats, upper: Floats) -> Floats:
    free = upper > lower
    count = int(free.sum())
    u = point.u.copy()
    if count:
        matrix = np.vstack([point.jacobian[:, free], np.sqrt(DAMPING) * np.eye(count)])
        basis, triangle = np.linalg.qr(matrix)
        target = -basis[:-count].T @ point.residuals
        step, low, high = np.linalg.solve(triangle, target), (lower - u)[free], (upper - u)[free]
        if ((step < low) | (step > high)).any():
            from scipy.optimize import lsq_linear  # slow to import

            step = lsq_linear(triangle, target, (low, high), method="bvls").x
        u[free] += step
    return u.clip(lower, upper)


class Descent(NamedTuple):
    point: Point
    converged: bool
    iterations: int


def descend(
    point: Point,
    lower: Floats,
    upper: Floats,
    enough: float,
    most_iterations: int,
    noise: Noise | None = None,
    propose: Proposer = gauss_newton,
    radius: float = 1.0,
    stage: str = "Fitting",
    must_step: bool = False,
) -> Descent:
    """Step until no step is expected to lower the cost by `enough`. An unknown with equal bounds is held.

    With `noise`, estimated standard deviations follow the misfit. `must_step` asks for one proposal at least.
    """
    for iteration in range(most_iterations + 1):
        settled = True
        if noise is not None:
            sd = noise.updated(
                point.sd, point.prediction.values - point.data.observed, point.prediction.slopes
            )
            settled, point = bool(np.abs(sd / point.sd - 1).max() < _SETTLED_NOISE), replace(point, sd=sd)
        box = np.maximum(lower, point.u - radius), np.minimum(upper, point.u + radius)
        done = point.expected_gain(gauss_newton(point, *box)) < enough
        if done and settled and not must_step:
            return Descent(point, True, iteration)
        if iteration == most_iterations or radius < _NARROWEST_RADIUS:
            break
        if done and not must_step:
            continue
        report_progress(stage, iteration)
        try:
            trial = point.moved(propose(point, *box))
        except SolveError:
            radius /= 4
            if radius < 1e-3:  # a wall of failures is no optimum
                raise
            continue
        must_step = False
        length, gain, expected = (
            np.abs(trial.u - point.u).max(),
            point.cost - trial.cost,
            point.expected_gain(trial.u),
        )
        if gain < 0.25 * expected and not done:
            radius = min(radius, length or radius) / 3
        elif gain > 0.6 * expected:
            radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
        if gain > 0 or (done and gain > -enough):
            point = trial
    return Descent(point, False, most_iterations)
