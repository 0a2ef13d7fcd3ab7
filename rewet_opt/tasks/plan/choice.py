"""Chooses the readings: the best for small errors, moved if need be to rule out far-off values too."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.criterion import Criterion
from rewet_opt.tasks.plan.notices import undetermined_text
from rewet_opt.tasks.plan.prospects import Prospects
from rewet_opt.tasks.plan.rivals import Rival, rivals_of
from rewet_opt.tasks.plan.search import best_schedule
from rewet_opt.tasks.plan.slots import Slots
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.plan.working_time import MINUTES_IN_A_DAY

# Readings at the very end count this much less, so that of equal schedules the shortest wins.
_IMPATIENCE = 0.002
_GUARD_WEIGHTS = (0.15, 0.3, 0.6)  # of a rival in each round, against 1 for each quantity of the goal
_WORTH_GUARDING = 1.25  # the factor by which the closest rival's χ² must rise


class Choice(NamedTuple):
    channel: Indices
    time: Floats
    efficiency: float
    hopeless: list[str]  # unknowns that not even a reading in every slot would determine
    guarded: list[str]  # unknowns whose far-off values the readings were moved against
    rivals: list[Rival]  # those that remain


def _hopeless(prospects: Prospects, every_row: Floats) -> list[str]:
    variances = np.diag(prospects.covariance(every_row))
    names = [name for name, each in zip(prospects.names, variances, strict=True) if np.isnan(each)]
    if np.isnan(prospects.goal_covariance(every_row)).all():
        raise SolveError(undetermined_text(names))
    return names


def _closest(rivals: list[Rival]) -> float:
    return min((each.chi_square for each in rivals), default=np.inf)


def choose(prospects: Prospects, spec: PlanSpec, slots: Slots) -> Choice:
    report_progress("Choosing the times")
    time, size = slots.minutes / MINUTES_IN_A_DAY, len(prospects.names)
    every = np.repeat(np.arange(len(prospects.channels)), len(time)), np.tile(time, len(prospects.channels))
    every_row = prospects.readings(*every).slopes
    hopeless = _hopeless(prospects, every_row)
    discount = np.sqrt(1 - _IMPATIENCE * time / spec.duration)[:, None]
    plain = Criterion.of(every_row.reshape(-1, len(time), size) * discount, prospects.in_hand, prospects.goal)
    names, mixture_of = np.unique([each.mixture for each in prospects.channels], return_inverse=True)
    limits = slots, spec.readings, mixture_of, spec.most_mixtures or len(names)
    picks, _, bound = best_schedule(plain, *limits)

    criterion, guarded = plain, set[int]()
    rivals = latest = rivals_of(prospects, picks.channel, time[picks.slot])
    for weight in _GUARD_WEIGHTS:
        if not latest:
            break
        report_progress("Ruling out far-off values")
        for rival in latest:
            with suppress(SolveError):  # it may be out of range for a mixture that is not in use
                change, slopes = prospects.changes(*every, rival.shift)
                rows = rival.rows(slopes, change).reshape(-1, len(time), size) * discount
                earlier = rival.rows(prospects.in_hand, prospects.in_hand @ rival.shift)
                criterion = criterion.also(rows, earlier, weight)
        trial = best_schedule(criterion, *limits).picks
        against, latest = latest, rivals_of(prospects, trial.channel, time[trial.slot])
        if _closest(latest) > _WORTH_GUARDING * _closest(rivals) + 1:
            picks, rivals, guarded = trial, latest, guarded | {each.place for each in against}

    shortfall = max(bound - float(plain.value(plain.information(plain.rows[picks]))), 0)
    efficiency = (1 - _IMPATIENCE) * np.exp(-shortfall / max(len(prospects.goal) - len(hopeless), 1))
    names_guarded = [prospects.names[place] for place in sorted(guarded)]
    return Choice(picks.channel, time[picks.slot], efficiency, hopeless, names_guarded, rivals)
