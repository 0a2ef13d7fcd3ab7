"""Integrates in time on one mesh, and keeps the states at the stops and the front at every step.

A "stop" is a time at which the integrator must land. A run is divided into "legs", one for each phase of its
schedule, between which only the coefficients change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.models.schedule import ROUNDING
from rewet_opt.numerics import volumes
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import front_depths
from rewet_opt.numerics.rosenbrock.method import Stepper, adaptive_steps
from rewet_opt.numerics.rosenbrock.steppers import make_stepper
from rewet_opt.numerics.sundials import sundials_steps
from rewet_opt.progress import count_runs, report_progress
from rewet_opt.schema import Floats, Indices

MOST_STOPS = 400  # more times are interpolated; with this many stops, that is far more accurate than the mesh
_MOST_EXACT_STOPS = 10_000  # under a schedule, where every time needs a stop that holds a whole state
_MOST_WORK = 40_000_000  # cells times steps, in one phase
_MOST_STEPS = 50_000  # in one phase
_MANY_PHASES = 200  # a run with more phases reports its progress
_CHUNK = 128  # the number of states held at once, so that memory does not grow with the number of steps
_MOST_KEPT, _BINS = 12_000, 1500  # past so many steps of a schedule, keep only the extremes in each time bin
_SNAPSHOTS = 240  # about as many as a plot can show
_CROSSING_STEP = 0.005  # the resolution of the breakthrough time in ln t, to match the default accuracy
_MOST_CROSSING_STEPS = 200  # enough to subdivide any single step


class Interpolation(NamedTuple):
    """The value at time i is the sum over j of `weights[i, j]` times the value at `stops[rows[i, j]]`."""

    stops: Floats
    rows: Indices
    weights: Floats

    def spread(self, at_stops: Floats) -> Floats:
        return np.einsum("ij,ij...->i...", self.weights, at_stops[self.rows])


def cubics(grid: Floats, at: Floats) -> Interpolation:
    """Interpolation by the cubic through the four nearest points of an ascending `grid`."""
    count = min(4, len(grid))
    rows = (np.searchsorted(grid, at) - 2).clip(0, len(grid) - count)[:, None] + np.arange(count)
    near, same = grid[rows], np.eye(count, dtype=bool)
    gaps = near[:, :, None] - near[:, None, :] + same
    weights = np.where(same, 1.0, (at[:, None] - near)[:, None, :] / gaps).prod(axis=2)
    return Interpolation(grid, rows, weights)


def interpolation_for(times: Floats, smooth: bool = True) -> Interpolation:
    """Stops at the positive `times`, or cubics in log time if they are many and the run is `smooth`.

    The value at time 0 is 0.
    """
    started = times > 0
    stops = np.unique(times[started])
    if not smooth and len(stops) > _MOST_EXACT_STOPS:
        raise InputError(
            f"under a schedule every time is simulated exactly, and there are {len(stops):,}. Thin them to "
            f"{_MOST_EXACT_STOPS:,} or fewer."
        )
    if len(stops) <= MOST_STOPS or not smooth:
        return Interpolation(stops, np.searchsorted(stops, times)[:, None], started[:, None].astype(float))
    stops = np.geomspace(min(stops[0], stops[-1] / (1 + 1e-6)), stops[-1], MOST_STOPS)
    _, rows, weights = cubics(np.log(stops), np.log(np.maximum(times, stops[0])))
    return Interpolation(stops, rows, weights * started[:, None])


class Leg(NamedTuple):
    balances: Balances  # with this phase's coefficients
    start: float
    goals: Floats  # the stops within it, and its end


def legs(balances: Balances, start: float, stops: Floats) -> Iterator[Leg]:
    """Divide the run from `start` through the ascending `stops` into one leg for each phase."""
    if (schedule := balances.schedule) is None:
        yield Leg(balances, start, stops)
        count_runs(1)
        return
    count, at_stops = schedule.count_until(stops[-1]), schedule.numbers_at(stops)
    numbers = schedule.numbers_between(start, stops[-1])
    cuts = np.searchsorted(at_stops, numbers, side="right").tolist()
    phases: dict[tuple[str, float], Balances] = {}
    for number, end, first, last in zip(
        numbers.tolist(), schedule.end_of(numbers).tolist(), [0, *cuts], cuts, strict=False
    ):
        goals, place = stops[first:last], number % len(schedule.kinds)
        if last < len(stops) and not (len(goals) and goals[-1] >= end * (1 - ROUNDING)):
            goals = np.append(goals, end)
        if (key := (schedule.kinds[place], schedule.saturations[place])) not in phases:
            phases[key] = balances.with_changes(balances.phase(*key))
        if count > _MANY_PHASES:
            report_progress("Following the schedule", number, count, detail=True)
        yield Leg(phases[key], start, goals)
        count_runs(1 / max(count, 1))
        start = float(goals[-1])


def phase_count(balances: Balances, stops: Floats) -> int:
    return 1 if balances.schedule is None else balances.schedule.count_until(stops[-1])


class HalfToleranceFronts(NamedTuple):
    """The fronts that half the `front_tolerance` would give."""

    last: float
    deepest: float


def _with_two_tolerances(balances: Balances) -> Balances:
    """The given `front_tolerance` and half of it. Finding both fronts at once costs little more than one."""
    return balances.with_changes({"front_tolerance": balances.c.front_tolerance * np.array([[1.0], [0.5]])})


class History:
    """The time, the front and the uptake after each step. They are computed lazily, a chunk at a time.

    Under a schedule it also keeps `snapshots` of the state over the run, more densely in the last cycle.
    """

    def __init__(self, balances: Balances, mesh: Mesh, stops: Floats, size: int) -> None:
        self._balances, self._mesh, self._stops = balances, mesh, stops
        self._pending, self._times = np.empty((_CHUNK, size)), list[float]()
        self._parts = [np.zeros((3, 1))]
        self.steps = 0
        self._half_tolerance_fronts = HalfToleranceFronts(0.0, 0.0)
        self.snapshots: dict[float, Floats] = {}
        self._snapshot_times: list[float] = []
        if (schedule := balances.schedule) is not None:
            end = float(stops[-1])
            cycle = max(end - schedule.period, 0.0)
            times = [schedule.sample_times(start, end, _SNAPSHOTS) for start in (0.0, cycle)]
            self._snapshot_times = (np.unique([cycle, *np.concatenate(times)])[::-1] * (1 - 1e-9)).tolist()

    def append(self, time: float, state: Floats) -> None:
        if (row := self.steps % _CHUNK) == 0 and self.steps:
            self._process_pending()
        self._pending[row] = state
        self._times.append(time)
        self.steps += 1
        while self._snapshot_times and time >= self._snapshot_times[-1]:
            self._snapshot_times.pop()
            self.snapshots.setdefault(time, state.copy())

    def _process_pending(self) -> None:
        states, times, self._times = self._pending[: len(self._times)], np.array(self._times), []
        balances = self._balances.during(times)
        uptake = states[:, 0] + balances.c.uptake_offset
        front, deeper = front_depths(_with_two_tolerances(balances), self._mesh, states)
        self._parts.append(np.array([times, front, uptake]))
        self._half_tolerance_fronts = HalfToleranceFronts(
            deeper[-1], max(deeper.max(), self._half_tolerance_fronts.deepest)
        )
        if self._balances.schedule is not None and len(self._parts) * _CHUNK > _MOST_KEPT:
            self._parts = [self._thinned(np.hstack(self._parts))]

    def _thinned(self, rows: Floats) -> Floats:
        """Keep the stops and each bin's extremes, which include the deepest front before each stop."""
        times, front, uptake = rows
        bins = np.searchsorted(np.union1d(np.linspace(0, self._stops[-1], _BINS), self._stops), times)
        kept, lasts = np.isin(times, self._stops), np.append(np.flatnonzero(np.diff(bins)), -1)
        for values in (front, uptake, -uptake):
            kept[np.lexsort((values, bins))[lasts]] = True
        return rows[:, kept]

    @property
    def half_tolerance_fronts(self) -> HalfToleranceFronts:
        self.table  # noqa: B018 - it processes the pending states
        return self._half_tolerance_fronts

    @property
    def is_processed(self) -> bool:
        return "table" in vars(self)

    @cached_property
    def table(self) -> Floats:
        self._process_pending()
        return np.concatenate(self._parts, axis=1)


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
        return self.history.table[0]

    @property
    def front(self) -> Floats:
        return self.history.table[1]

    @property
    def uptake(self) -> Floats:
        return self.history.table[2]

    @cached_property
    def front_at_stops(self) -> Floats:
        """The front at each stop, without processing the whole history unless that is already done."""
        if self.history.is_processed:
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
        """The steps and weights that interpolate the deepest front up to the stop `until`, by a parabola."""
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
        # A parabola does not fit at a switch, or where the front jumps back as the last wet spot dries.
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
        # Each leg's clock starts at 0, since its first steps could be lost in the rounding of a late time.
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
    """Run to each of the ascending, positive `stops`. Rosenbrock also gives derivatives along `seeds`."""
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

    The step in which that happens can be long, since the water changes little, so it is repeated in parts.
    """
    far_end = run.length * (1 - 1e-12)
    if not (through := np.flatnonzero(run.front >= far_end)).size:
        return None
    before, after = run.times[through[0] - 1 : through[0] + 1]
    if not before or (count := int(math.log(after / before) / _CROSSING_STEP)) < 1:
        return float(after)
    stops = np.geomspace(before, after, min(count, _MOST_CROSSING_STEPS) + 2)
    try:
        fronts = integrate(run.balances, run.mesh, stops, run.tolerance).front_at_stops
    except SolveError:  # the run is still valid, and the front has arrived by then
        return float(after)
    return float(stops[fronts >= far_end].min(initial=after))
