"""Weighted least squares in a trust region. The methods differ only in how they propose a step.

SciPy's `least_squares` does not serve. It cannot change the weights as it goes, or take an NLP's step.
Over six fits it needed 46 simulations where this needs 35.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.optimise.case import Level, Prediction
from rewet_opt.optimise.variables import trust_box
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.noise import Assessment, Noise

DAMPING = 0.1  # on the squared step in u: it keeps directions that the data do not fix from drifting
_WIDEST_RADIUS, _NARROWEST_RADIUS = 1.5, 1e-7  # in u: a factor of 4.5, and the noise of adaptive steps
# Along a direction that the data do not determine, a gain this small is not worth following.
_FLAT_CURVATURE, _FLAT_GAIN = 0.5, 0.03
_SETTLED_NOISE = 0.005  # a change that no interval would show
_MOST_REWEIGHTINGS = 20  # at one point
_CREEP_STEPS, _CREEP_GAIN = 8, 20  # so many steps must gain so many times `enough`


@dataclass(frozen=True, eq=False)
class Point:
    """The fit at `u`, on given meshes and with given noise. The priors' rows follow the readings'."""

    data: Dataset
    levels: Sequence[Level]
    u: Floats
    prediction: Prediction
    sd: Floats

    @classmethod
    def at(cls, data: Dataset, levels: Sequence[Level], u: Floats, sd: Floats) -> "Point":
        return cls(data, levels, u, data.predict(u, levels), sd)

    @cached_property
    def misfit(self) -> Floats:
        return self.prediction.values - self.data.observed

    @cached_property
    def residuals(self) -> Floats:
        return np.append(self.misfit / self.sd, [each.residual(self.u) for each in self.data.priors])

    @cached_property
    def jacobian(self) -> Floats:
        return np.vstack(
            [self.prediction.slopes / self.sd[:, None], *(each.slopes(self.u) for each in self.data.priors)]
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
        """The cost for each residual, if that is above 1. Changes in cost mean less by this factor."""
        return max(self.cost / len(self.residuals), 1.0)

    @property
    def deviance(self) -> float:
        """The cost, and the price of a larger noise: it compares fits whose weights differ."""
        return self.cost + 2 * float(np.log(self.sd).sum())

    def moved(self, u: Floats) -> "Point":
        return self.at(self.data, self.levels, u, self.sd)

    def assessed(self, noise: Noise) -> Assessment:
        return noise.assess(self.sd, self.prediction.values, self.jacobian)

    def expected_gain(self, u: Floats) -> float:
        """The fall in cost at `u`, if the model were linear."""
        change = self.jacobian @ (u - self.u)
        return -float(change @ (2 * self.residuals + change))


# From a point, the best u within a lower and an upper bound.
Proposer = Callable[[Point, Floats, Floats], Floats]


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


def gauss_newton(point: Point, lower: Floats, upper: Floats) -> Floats:
    free = upper > lower
    count = int(free.sum())
    u = point.u.copy()
    if count:
        damping = np.diag(np.sqrt(DAMPING) / point.data.sizes(u)[free])
        basis, triangle = np.linalg.qr(np.vstack([point.jacobian[:, free], damping]))
        target = -basis[:-count].T @ point.residuals
        u[free] += bounded_step(triangle, target, (lower - u)[free], (upper - u)[free])
    return u.clip(lower, upper)


def _reweighted(point: Point, noise: Noise) -> Point:
    """Weights change leverages, and those the noise, so this takes a few rounds. None runs the model."""
    for _ in range(_MOST_REWEIGHTINGS):
        found = point.assessed(noise)
        before, point = point.sd, replace(point, sd=found.sd * found.widening)
        if np.abs(point.sd / before - 1).max() < _SETTLED_NOISE:
            break
    return point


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
    shortest: float = 0.0,
) -> Descent:
    """Step until no step is expected to lower the cost by `enough`. An unknown with equal bounds is held.

    With `noise`, the weights follow the fit. `must_step` asks for one proposal at least.
    It also stops before a step that is shorter than `shortest`.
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
            if radius < 1e-3:  # a wall of failures is no optimum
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
