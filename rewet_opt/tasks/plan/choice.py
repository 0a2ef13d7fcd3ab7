"""Chooses the readings: the best for small errors, moved if need be to rule out far-off values too."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.aliases import Alias, aliases_of
from rewet_opt.tasks.plan.criterion import Criterion
from rewet_opt.tasks.plan.design_space import DesignSpace
from rewet_opt.tasks.plan.notices import undetermined_text
from rewet_opt.tasks.plan.search import best_schedule
from rewet_opt.tasks.plan.slots import Slots
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.plan.working_time import MINUTES_IN_A_DAY

# Readings at the very end count this much less, so that of equal schedules the shortest wins.
_LATENESS_PENALTY = 0.002
_ALIAS_WEIGHTS = (0.15, 0.3, 0.6)  # of an alias in each round, against 1 for each quantity of the goal
_WORTH_GUARDING = 1.25  # the factor by which the closest alias's χ² must rise


class Choice(NamedTuple):
    channel: Indices
    time: Floats
    efficiency: float
    unidentifiable: list[str]  # unknowns that not even a reading in every slot would determine
    guarded: list[str]  # unknowns whose far-off values the readings were moved against
    aliases: list[Alias]  # those that remain


def _unidentifiable(space: DesignSpace, every_row: Floats) -> list[str]:
    variances = np.diag(space.covariance(every_row))
    names = [name for name, each in zip(space.names, variances, strict=True) if np.isnan(each)]
    if np.isnan(space.goal_covariance(every_row)).all():
        raise SolveError(undetermined_text(names))
    return names


def _closest(aliases: list[Alias]) -> float:
    return min((each.chi_square for each in aliases), default=np.inf)


def choose(space: DesignSpace, spec: PlanSpec, slots: Slots) -> Choice:
    report_progress("Choosing the times")
    time, size = slots.minutes / MINUTES_IN_A_DAY, len(space.names)
    every = np.repeat(np.arange(len(space.channels)), len(time)), np.tile(time, len(space.channels))
    every_row = space.readings(*every).slopes
    unidentifiable = _unidentifiable(space, every_row)
    discount = np.sqrt(1 - _LATENESS_PENALTY * time / spec.duration)[:, None]
    plain = Criterion.of(every_row.reshape(-1, len(time), size) * discount, space.in_hand, space.goal)
    names, mixture_of = np.unique([each.mixture for each in space.channels], return_inverse=True)
    limits = slots, spec.readings, mixture_of, spec.most_mixtures or len(names)
    picks, _, bound = best_schedule(plain, *limits)

    criterion, guarded = plain, set[int]()
    aliases = latest = aliases_of(space, picks.channel, time[picks.slot])
    for weight in _ALIAS_WEIGHTS:
        if not latest:
            break
        report_progress("Ruling out far-off values")
        for alias in latest:
            with suppress(SolveError):  # it may be out of range for a mixture that is not in use
                change, slopes = space.changes(*every, alias.shift)
                rows = alias.rows(slopes, change).reshape(-1, len(time), size) * discount
                earlier = alias.rows(space.in_hand, space.in_hand @ alias.shift)
                criterion = criterion.also(rows, earlier, weight)
        trial = best_schedule(criterion, *limits).picks
        against, latest = latest, aliases_of(space, trial.channel, time[trial.slot])
        if _closest(latest) > _WORTH_GUARDING * _closest(aliases) + 1:
            picks, aliases, guarded = trial, latest, guarded | {each.place for each in against}

    shortfall = max(bound - float(plain.value(plain.information(plain.rows[picks]))), 0)
    efficiency = (1 - _LATENESS_PENALTY) * np.exp(-shortfall / max(len(space.goal) - len(unidentifiable), 1))
    names_guarded = [space.names[place] for place in sorted(guarded)]
    return Choice(picks.channel, time[picks.slot], efficiency, unidentifiable, names_guarded, aliases)
