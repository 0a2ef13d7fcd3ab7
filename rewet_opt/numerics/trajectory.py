"""One run on one mesh: the states at the stops, and the front along the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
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


class _History:
    """The front and the uptake after each step. Few callers read them, so the last states wait unread."""

    def __init__(self, balances: Balances, mesh: Mesh, size: int) -> None:
        self._balances, self._mesh = balances, mesh
        self._unread, self._held = np.empty((_CHUNK, size)), 0
        self._parts = [np.zeros((2, 1))]

    def append(self, state: Floats) -> None:
        if self._held == _CHUNK:
            self._read()
        self._unread[self._held] = state
        self._held += 1

    def _read(self) -> None:
        states, self._held = self._unread[: self._held], 0
        uptake = states[:, 0] + self._balances.c.uptake_offset
        self._parts.append(np.array([front_depths(self._balances, self._mesh, states), uptake]))

    @cached_property
    def whole(self) -> Floats:
        self._read()
        return np.hstack(self._parts)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` and `tangents` are at the `stops`. `times`, `front` and `uptake` follow every step, from 0."""

    balances: Balances
    mesh: Mesh
    tolerance: float
    stops: Floats
    states: Floats
    tangents: Floats
    times: Floats
    _history: _History

    @property
    def length(self) -> float:
        return float(self.balances.c.length)

    @property
    def front(self) -> Floats:
        return self._history.whole[0]

    @property
    def uptake(self) -> Floats:
        return self._history.whole[1]

    @cached_property
    def front_at_stops(self) -> Floats:
        """It spares the work of the whole history."""
        return front_depths(self.balances, self.mesh, self.states)

    @property
    def uptake_at_stops(self) -> Floats:
        return self.states[:, 0] + self.balances.c.uptake_offset

    @cached_property
    def at_stops(self) -> np.ndarray:
        """Where each stop is among the steps."""
        return np.searchsorted(self.times, self.stops)

    def around_peak(self, until: float = math.inf) -> tuple[slice, Floats]:
        """The steps and weights that give the deepest front up to the stop `until`: the top of a parabola."""
        best = int(self.front[: np.searchsorted(self.times, until, side="right")].argmax())
        highest = slice(best, best + 1), np.ones(1)
        middle = min(best, len(self.times) - 2)
        if middle < 2 or self.front[best] >= self.length:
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
            min(float(self.front[steps] @ weights), self.length),
        )


def integrate(
    balances: Balances,
    mesh: Mesh,
    stops: Floats,
    tolerance: float,
    seeds: Floats | None = None,
    integrator: str = "rosenbrock",
    verbose: bool = False,
) -> Trajectory:
    """Run to each of `stops`, which ascend from above 0. The Rosenbrock method also follows `seeds`."""
    start = volumes.initial_state(balances, mesh)
    seeds = np.empty((len(balances.values), 0)) if seeds is None else seeds
    tangent = volumes.initial_tangent(balances, mesh, seeds)
    steps: Iterator[tuple[float, Floats]]
    if integrator == "rosenbrock":
        at_rest = not mesh.own_states and balances.rests_when_dry(balances.named(seeds))
        stepper = make_stepper(balances, mesh, start, tangent, seeds, at_rest)
        limit = min(_MOST_STEPS, _MOST_WORK // mesh.cells) + len(stops)
        taken = adaptive_steps(stepper, stops, tolerance, mesh.first_step(balances), limit)
        steps = ((time, stepper.state) for time in taken)
    else:
        steps = sundials_steps(integrator, balances, mesh, start, 0.0, stops, tolerance, verbose)

    states, tangents = np.empty((len(stops), len(start))), np.empty((len(stops), *tangent.shape))
    times, history = [0.0], _History(balances, mesh, len(start))
    goals, reached = stops.tolist(), 0
    with np.errstate(all="ignore"):  # trial steps may overflow; they are rejected
        for time, state in steps:
            times.append(time)
            history.append(state)
            if time == goals[reached]:
                states[reached] = state
                if tangent.size:
                    tangents[reached] = stepper.tangent
                reached += 1
    if not (np.isfinite(states).all() and np.isfinite(tangents).all()):
        raise SolveError("the integrator met values that are not finite")
    return Trajectory(balances, mesh, tolerance, stops, states, tangents, np.array(times), history)
