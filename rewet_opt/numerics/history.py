"""What is kept of the steps between the stops."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import front_depths
from rewet_opt.schema import Floats

_CHUNK = 128  # states held at once, so that memory does not grow with their number
_MOST_KEPT, _BINS = (
    12_000,
    1500,
)  # past so many steps of a schedule, only the extremes in each bin of time stay
_SNAPSHOTS = 240  # about as many as a picture can show


class FaintFronts(NamedTuple):
    """The fronts that half the `front_tolerance` would give."""

    last: float
    deepest: float


def _with_two_tolerances(balances: Balances) -> Balances:
    """The given `front_tolerance` and half of it. Finding both fronts at once costs little more than one."""
    both = balances.c.front_tolerance * np.array([[1.0], [0.5]])
    return balances.with_values((vars(balances.c) | {"front_tolerance": both}).values())


class History:
    """The time, the front and the uptake after each step. The last states wait until they are read.

    Under a schedule it also keeps `snapshots` of the state: over the whole run, and closer in its last cycle.
    """

    def __init__(self, balances: Balances, mesh: Mesh, stops: Floats, size: int) -> None:
        self._balances, self._mesh, self._stops = balances, mesh, stops
        self._unread, self._times = np.empty((_CHUNK, size)), list[float]()
        self._parts = [np.zeros((3, 1))]
        self.steps = 0
        self._faint_fronts = FaintFronts(0.0, 0.0)
        self.snapshots: dict[float, Floats] = {}
        self._watched: list[float] = []
        if (schedule := balances.schedule) is not None:
            end = float(stops[-1])
            cycle = max(end - schedule.period, 0.0)
            times = [schedule.sample_times(start, end, _SNAPSHOTS) for start in (0.0, cycle)]
            self._watched = (np.unique([cycle, *np.concatenate(times)])[::-1] * (1 - 1e-9)).tolist()

    def append(self, time: float, state: Floats) -> None:
        if (row := self.steps % _CHUNK) == 0 and self.steps:
            self._read()
        self._unread[row] = state
        self._times.append(time)
        self.steps += 1
        while self._watched and time >= self._watched[-1]:
            self._watched.pop()
            self.snapshots.setdefault(time, state.copy())

    def _read(self) -> None:
        states, times, self._times = self._unread[: len(self._times)], np.array(self._times), []
        balances = self._balances.during(times)
        uptake = states[:, 0] + balances.c.uptake_offset
        front, faint = front_depths(_with_two_tolerances(balances), self._mesh, states)
        self._parts.append(np.array([times, front, uptake]))
        self._faint_fronts = FaintFronts(faint[-1], max(faint.max(), self._faint_fronts.deepest))
        if self._balances.schedule is not None and len(self._parts) * _CHUNK > _MOST_KEPT:
            self._parts = [self._thinned(np.hstack(self._parts))]

    def _thinned(self, rows: Floats) -> Floats:
        """The deepest front before each stop is among those that stay."""
        times, front, uptake = rows
        bins = np.searchsorted(np.union1d(np.linspace(0, self._stops[-1], _BINS), self._stops), times)
        kept, lasts = np.isin(times, self._stops), np.append(np.flatnonzero(np.diff(bins)), -1)
        for values in (front, uptake, -uptake):
            kept[np.lexsort((values, bins))[lasts]] = True
        return rows[:, kept]

    @property
    def faint_fronts(self) -> FaintFronts:
        self.whole  # noqa: B018 - it reads the last states
        return self._faint_fronts

    @property
    def is_read(self) -> bool:
        return "whole" in vars(self)

    @cached_property
    def whole(self) -> Floats:
        self._read()
        return np.concatenate(self._parts, axis=1)
