"""A run in legs: under a schedule, one for each phase. Nothing but the coefficients changes between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.models.schedule import ROUNDING
from rewet_opt.progress import count_runs, report_progress
from rewet_opt.schema import Floats

_LONG = 200  # phases: a run with more reports its progress


class Leg(NamedTuple):
    balances: Balances  # with this phase's coefficients
    start: float
    goals: Floats  # the stops within it, and its end


def legs(balances: Balances, start: float, stops: Floats) -> Iterator[Leg]:
    """From `start` through each of `stops`, which ascend."""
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
            phases[key] = balances.with_values((vars(balances.c) | balances.phase(*key)).values())
        if count > _LONG:
            report_progress("Following the schedule", number, count, detail=True)
        yield Leg(phases[key], start, goals)
        count_runs(1 / max(count, 1))
        start = float(goals[-1])


def phase_count(balances: Balances, stops: Floats) -> int:
    return 1 if balances.schedule is None else balances.schedule.count_until(stops[-1])
