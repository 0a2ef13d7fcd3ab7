"""The times at which a reading may be planned, in whole minutes since wetting."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.plan.working_time import MINUTES_IN_A_DAY, Minutes, minute_of_week, working_week

# From each of these times on, the slots are this many minutes apart: round times, and a few thousand at most.
_STEPS = {0: 1, 30: 5, 360: 15, 10 * 1440: 30, 30 * 1440: 120, 90 * 1440: 720, 365 * 1440: 4320}


@dataclass(frozen=True, eq=False)
class Slots:
    minutes: Minutes  # ascending
    spacing: int

    def __len__(self) -> int:
        return len(self.minutes)

    @cached_property
    def before(self) -> Indices:
        """For each slot, how many are early enough to share a schedule with it."""
        return np.searchsorted(self.minutes, self.minutes - self.spacing, side="right")

    @cached_property
    def after(self) -> Indices:
        """For each slot, the first that is late enough to share a schedule with it."""
        return np.searchsorted(self.minutes, self.minutes + self.spacing)

    def allows(self, places: Indices) -> bool:
        return bool((np.diff(np.sort(self.minutes[places])) >= self.spacing).all())

    def highest(self, scores: Floats, count: int) -> Indices:
        """The `count` slots, spaced, whose scores have the highest sum. Exact, by dynamic programming."""
        ending_at, within = np.empty((count, len(self))), np.zeros(len(self) + 1)
        for taken in range(count):
            ending_at[taken] = scores + within[self.before]
            within[0], within[1:] = -np.inf, np.maximum.accumulate(ending_at[taken])
        places, limit = np.empty(count, np.intp), len(self)
        for taken in reversed(range(count)):
            places[taken] = ending_at[taken, :limit].argmax()
            limit = self.before[places[taken]]
        return places


def last_minute(spec: PlanSpec) -> int:
    return math.floor(spec.duration * MINUTES_IN_A_DAY + 1e-6)


def _working_minutes(spec: PlanSpec) -> Minutes:
    week = np.roll(working_week(spec.hours, spec.days), -minute_of_week(spec.start) if spec.start else 0)
    return np.flatnonzero(np.resize(week, last_minute(spec) + 1))


def _earliest(allowed: Minutes, spacing: int, most: int) -> list[int]:
    """Taking each reading as soon as it is allowed fits in as many as any schedule can."""
    chain = [0]
    while len(chain) <= most and (place := np.searchsorted(allowed, chain[-1] + spacing)) < len(allowed):
        chain.append(int(allowed[place]))
    return chain[1:]


def _conflict(spec: PlanSpec, spacing: int, room: int) -> SolveError:
    limits, remedies = [f"spacing = {spacing} min", f"duration = {spec.duration:.4g} d"], []
    for key, given in (("hours", spec.hours), ("days", spec.days)):
        if given and len(_earliest(_working_minutes(spec.replace(**{key: None})), spacing, room + 1)) > room:
            limits.append(f"{key} = {', '.join(given)}")
            remedies.append(f"widen the {key}")
    remedies = [f"lower readings to {room}"] * (room > 0) + remedies
    remedies += ["shorten the spacing"] * (spacing > 1) + ["lengthen the duration"]
    return SolveError(
        f"No schedule meets these together: readings = {spec.readings}; {'; '.join(limits)}. There is room "
        f"for {room} at most. {', or '.join(remedies).capitalize()}."
    )


def slots_for(spec: PlanSpec) -> Slots:
    """Raises `SolveError` if the readings do not fit. The first comes at least the spacing after wetting."""
    spacing, last = max(math.ceil(spec.spacing * MINUTES_IN_A_DAY - 1e-6), 1), last_minute(spec)
    allowed = _working_minutes(spec)
    allowed = allowed[allowed >= spacing]
    if len(chain := _earliest(allowed, spacing, spec.readings)) < spec.readings:
        raise _conflict(spec, spacing, len(chain))
    ends = [*list(_STEPS)[1:], last]
    ticks = [
        np.arange(first, min(end, last), step)
        for (first, step), end in zip(_STEPS.items(), ends, strict=True)
    ]
    ticks = [*ticks, np.array([last, *chain])]
    # A tick outside the working hours gives the closing before it and the opening after it.
    wanted = np.concatenate(ticks)
    places = np.append(np.searchsorted(allowed, wanted), np.searchsorted(allowed, wanted, side="right") - 1)
    return Slots(np.unique(allowed[places.clip(0, len(allowed) - 1)]), spacing)
