"""One run on one mesh: the states at the stops, and the front along the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.published.balances import rests_when_dry
from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics import volumes
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import front_depths
from rewet_opt.numerics.rosenbrock.integrate import adaptive_steps, make_stepper
from rewet_opt.numerics.sundials import sundials_steps
from rewet_opt.schema import Floats

_CHUNK = 128  # steps held at once, so that memory does not grow with their number
_MOST_WORK = 40_000_000  # cells times steps
_MOST_STEPS = 50_000


class Peak(NamedTuple):
    time: float
    depth: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` and `tangents` are at the `stops`. `times`, `front` and `uptake` follow every step, from 0."""

    c: Coefficients
    mesh: Mesh
    tolerance: float
    stops: Floats
    states: Floats
    tangents: Floats
    times: Floats
    front: Floats
    uptake: Floats

    @cached_property
    def at_stops(self) -> np.ndarray:
        """Where each stop is among the steps."""
        return np.searchsorted(self.times, self.stops)

    def around_peak(self, until: float = math.inf) -> tuple[slice, Floats]:
        """The steps and weights that give the deepest front up to the stop `until`: the top of a parabola."""
        best = int(self.front[: np.searchsorted(self.times, until, side="right")].argmax())
        highest = slice(best, best + 1), np.ones(1)
        middle = min(best, len(self.times) - 2)
        if middle < 2 or self.front[best] >= self.c.length:
            return highest
        around = slice(middle - 1, middle + 2)
        (t0, t1, t2), (f0, f1, f2) = np.log(self.times[around]).tolist(), self.front[around].tolist()
        if min(t1 - t0, t2 - t1) < 1e-6:
            return highest
        slope = (f1 - f0) / (t1 - t0)
        curvature = ((f2 - f1) / (t2 - t1) - slope) / (t2 - t0)
        top = (t0 + t1 - slope / curvature) / 2 if curvature < 0 else math.inf
        if not t0 < top < min(t2, math.log(until)):
            return highest
        first, last = (top - t1) * (top - t2) / (t0 - t1), (top - t0) * (top - t1) / (t1 - t2)
        first, last = first / (t0 - t2), last / (t0 - t2)
        return around, np.array([first, 1 - first - last, last])

    def deepest(self, until: float = math.inf) -> Peak:
        """The deepest front up to the stop `until`, and when it is reached."""
        steps, weights = self.around_peak(until)
        return Peak(
            float((self.times[steps] ** weights).prod()),
            min(float(self.front[steps] @ weights), self.c.length),
        )


def first_step(c: Coefficients, mesh: Mesh) -> float:
    """About the time that water takes to fill the first cell."""
    diffusivity = c.dry_diffusivity * math.exp(c.moisture_exponent * c.open_porosity)
    return float(2 * (mesh.widths[0] * c.length) ** 2 / diffusivity)


def integrate(
    c: Coefficients,
    mesh: Mesh,
    stops: Floats,
    tolerance: float,
    seeds: Floats | None = None,
    integrator: str = "rosenbrock",
    verbose: bool = False,
) -> Trajectory:
    """Run to each of `stops`, which ascend from above 0. The Rosenbrock method also follows `seeds`."""
    start = volumes.initial_state(c, mesh)
    if seeds is None:
        seeds, tangent = np.empty((len(c), 0)), np.empty((len(start), 0))
    else:
        tangent = volumes.initial_tangent(c, mesh, seeds)
    steps: Iterator[tuple[float, Floats]]
    if integrator == "rosenbrock":
        stepper = make_stepper(c, mesh, start, tangent, seeds, rests_when_dry(c, Coefficients(*seeds)))
        limit = min(_MOST_STEPS, _MOST_WORK // mesh.cells) + len(stops)
        steps = (
            (t, stepper.state) for t in adaptive_steps(stepper, stops, tolerance, first_step(c, mesh), limit)
        )
    else:
        steps = sundials_steps(integrator, c, mesh, stops, tolerance, 25 * first_step(c, mesh), verbose)

    states, tangents = np.empty((len(stops), len(start))), np.empty((len(stops), *tangent.shape))
    chunk, held = np.empty((_CHUNK, len(start))), 0
    times, front, uptake = [0.0], [np.zeros(1)], [np.zeros(1)]
    goals, reached = stops.tolist(), 0
    with np.errstate(all="ignore"):  # trial steps may overflow; they are rejected
        for time, state in steps:
            times.append(time)
            chunk[held] = state
            held += 1
            if time == goals[reached]:
                states[reached] = state
                if tangent.size:
                    tangents[reached] = stepper.tangent
                reached += 1
            if held == _CHUNK or reached == len(goals):
                front.append(front_depths(chunk[:held], c, mesh))
                uptake.append(chunk[:held, 0].copy())
                held = 0
    if not (np.isfinite(states).all() and np.isfinite(tangents).all()):
        raise SolveError("the integrator met values that are not finite")
    history = (np.array(times), np.concatenate(front), np.concatenate(uptake))
    return Trajectory(c, mesh, tolerance, stops, states, tangents, *history)
