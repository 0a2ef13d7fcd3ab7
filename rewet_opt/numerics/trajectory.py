"""One run on one mesh: the states at the stops, and the front along the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.numerics import volumes
from rewet_opt.numerics.history import History
from rewet_opt.numerics.legs import legs
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import front_depths
from rewet_opt.numerics.rosenbrock.integrate import adaptive_steps, make_stepper
from rewet_opt.numerics.rosenbrock.stepper import Stepper
from rewet_opt.numerics.sundials import sundials_steps
from rewet_opt.schema import Floats

_MOST_WORK = 40_000_000  # cells times steps
_MOST_STEPS = 50_000  # in one phase
_CROSSING_STEP, _MOST_CROSSING_STEPS = (
    0.005,
    200,
)  # in ln t, for the default accuracy; enough for any one step


class Peak(NamedTuple):
    time: float
    depth: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` and `tangents` are at the `stops`. `times`, `front` and `uptake` follow every step, from 0."""

    balances: Balances
    mesh: Mesh
    tolerance: float
    stops: Floats
    states: Floats
    tangents: Floats
    history: History

    @property
    def length(self) -> float:
        return float(self.balances.specimen_length)

    @property
    def times(self) -> Floats:
        return self.history.whole[0]

    @property
    def front(self) -> Floats:
        return self.history.whole[1]

    @property
    def uptake(self) -> Floats:
        return self.history.whole[2]

    @cached_property
    def front_at_stops(self) -> Floats:
        """It spares the work of the whole history, unless that is done already."""
        if self.history.is_read:
            return self.front[self.at_stops]
        return front_depths(self.balances.during(self.stops), self.mesh, self.states)

    @property
    def uptake_at_stops(self) -> Floats:
        return self.states[:, 0] + self.balances.during(self.stops).c.uptake_offset

    @cached_property
    def amounts(self) -> Amounts:
        """Each amount, with a row for each stop and a column for each cell."""
        return volumes.cell_amounts(self.balances, self.mesh, self.states)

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
        schedule = self.balances.schedule
        # The front has a corner at a switch, and leaps back when the last wet spot dries.
        if schedule and (np.ptp(schedule.numbers_at(self.times[around])) or min(f0, f2) < 0.9 * f1):
            return highest
        slope = (f1 - f0) / (t1 - t0)
        curvature = ((f2 - f1) / (t2 - t1) - slope) / (t2 - t0)
        top = (t0 + t1 - slope / curvature) / 2 if curvature < 0 else math.inf
        if not t0 < top < min(t2, math.log(until)):
            return highest
        first, last = (top - t1) * (top - t2) / (t0 - t1), (top - t0) * (top - t1) / (t1 - t2)
        first, last = first / (t0 - t2), last / (t0 - t2)
        return around, np.array([first, 1 - first - last, last])

    @cached_property
    def peak(self) -> Peak:
        return self.deepest()

    def deepest(self, until: float = math.inf) -> Peak:
        """The deepest front up to the stop `until`, and when it is reached."""
        steps, weights = self.around_peak(until)
        return Peak(
            float((self.times[steps] ** weights).prod()),
            min(float(self.front[steps] @ weights), self.length),
        )


def steps_of(
    balances: Balances,
    mesh: Mesh,
    state: Floats,
    start: float,
    stops: Floats,
    tolerance: float,
    method: Stepper | str,
    verbose: bool = False,
) -> Iterator[tuple[float, Floats]]:
    """Yield the time and the state after each step, among them every stop and every switch.

    `method` is a stepper that holds the `state`, or the name of an integrator of SUNDIALS.
    """
    first_step = mesh.first_step(balances)
    for leg in legs(balances, start, stops):
        # Each leg counts from 0, since its first steps may be lost in the rounding of a late time.
        goals = dict(zip((leg.goals - leg.start).tolist(), leg.goals.tolist(), strict=True))
        if isinstance(method, str):
            steps = sundials_steps(
                method, leg.balances, mesh, state, np.array(list(goals)), tolerance, verbose
            )
            for time, state in steps:
                yield goals.get(time, leg.start + time), state
        else:
            method.coefficients[:] = leg.balances.values
            limit = min(_MOST_STEPS, _MOST_WORK // mesh.cells) + len(goals)
            for time in adaptive_steps(method, list(goals), tolerance, first_step, limit):
                yield goals.get(time, leg.start + time), method.state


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
    method: Stepper | str = integrator
    if integrator == "rosenbrock":
        at_rest = not mesh.own_states and balances.rests_when_dry(balances.named(seeds))
        method = stepper = make_stepper(balances, mesh, start, tangent, seeds, at_rest)
    states, tangents = np.empty((len(stops), len(start))), np.empty((len(stops), *tangent.shape))
    history = History(balances, mesh, stops, len(start))
    goals, reached = stops.tolist(), 0
    with np.errstate(all="ignore"):  # trial steps may overflow; they are rejected
        for time, state in steps_of(balances, mesh, start, 0.0, stops, tolerance, method, verbose):
            history.append(time, state)
            if reached < len(goals) and time == goals[reached]:
                states[reached] = state
                if tangent.size:
                    tangents[reached] = stepper.tangent
                reached += 1
    if not (np.isfinite(states).all() and np.isfinite(tangents).all()):
        raise SolveError("the integrator met values that are not finite")
    return Trajectory(balances, mesh, tolerance, stops, states, tangents, history)


def breakthrough_time(run: Trajectory) -> float | None:
    """When the front first reaches the far end, if it does.

    The step in which that happens can be long, as the water changes little, so it is taken again in parts.
    """
    if not (through := np.flatnonzero(run.front >= run.length * (1 - 1e-12))).size:
        return None
    before, after = run.times[through[0] - 1 : through[0] + 1]
    if not before or (count := int(math.log(after / before) / _CROSSING_STEP)) < 1:
        return float(after)
    stops = np.geomspace(before, after, min(count, _MOST_CROSSING_STEPS) + 2)
    try:
        fronts = integrate(run.balances, run.mesh, stops, run.tolerance).front_at_stops
    except SolveError:  # the run itself stands, and the front is through by then
        return float(after)
    return float(stops[fronts >= run.length * (1 - 1e-12)].min(initial=after))
