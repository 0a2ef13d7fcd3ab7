"""Chooses the readings: the best for small errors, moved if need be to rule out far-off values too."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.design_space import POOR, Alias, DesignSpace, aliases_of
from rewet_opt.tasks.plan.search import Criterion, Slots, best_schedule
from rewet_opt.tasks.plan.setting import Setting
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, PlanSpec, minute_of_week, working_week
from rewet_opt.tasks.problem import unused_settings
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES
from rewet_opt.units import spell_days

# The schedules that a plan is compared with. They keep its duration, but not its spacing or hours.


def baselines(count: int, duration: float, channels: Indices) -> dict[str, tuple[Indices, Floats]]:
    """The channel and the time of each reading. The channels take turns, except in the full standard one."""
    standard = np.concatenate([INITIAL_TIMES, SECONDARY_TIMES])
    standard = standard[standard <= duration * (1 + 1e-6)]
    steps, turns = np.arange(1, count + 1) / count, np.resize(channels, count)
    return {
        "even": (turns, duration * steps),
        "standard": (turns, standard[np.ceil(len(standard) * steps - 1e-9).astype(int) - 1]),
        "standard_full": (np.repeat(channels, len(standard)), np.tile(standard, len(channels))),
    }


# What a user should know before following a plan.

_STEP = 2.0  # standard errors, to where the linearisation is tested
_BENT = 0.5  # standard errors, by which it may miss there


def undetermined_text(names: list[str]) -> str:
    return (
        f"No schedule can determine {', '.join(names)}: within these limits the readings do not depend on "
        "them, or only on a combination of them. Estimate fewer parameters, or add another kind of reading "
        "or another mixture."
    )


def precision_notices(space: DesignSpace, rows: Floats, unidentifiable: list[str]) -> list[Notice]:
    """`unidentifiable` are the unknowns that all possible readings together would not determine."""
    spread = dict(zip(space.names, np.sqrt(np.diag(space.covariance(rows))), strict=True))
    notices = (
        [Notice(code="not_identifiable", message=undetermined_text(unidentifiable))] if unidentifiable else []
    )
    if poor := [name for name, error in spread.items() if not error < POOR and name not in unidentifiable]:
        message = (
            f"Even this schedule leaves {', '.join(poor)} uncertain by more than half the value, so the "
            "expected errors are rough. Estimate fewer parameters, or allow more readings, kinds or mixtures."
        )
        notices.append(Notice(code="poorly_determined", message=message))
    return notices


def linearity_notices(space: DesignSpace, channel: Indices, time: Floats, rows: Floats) -> list[Notice]:
    """Put the truth at each end of each 95% interval, and see how far the estimate would miss it."""
    covariance = space.covariance(rows)
    spread = np.sqrt(np.diag(covariance))
    if not (spread < POOR).all():
        return []
    shifts = _STEP * covariance / spread[:, None]
    misses = np.zeros(len(spread))
    for shift in (*shifts, *-shifts):
        shift = space.within_bounds(shift)
        try:
            bend = space.changes(channel, time, shift).values - rows @ shift
        except SolveError:  # the interval reaches past the valid parameters
            misses[:] = np.inf
            break
        misses = np.maximum(misses, np.abs(covariance @ rows.T @ bend) / spread)
    if not (bent := [name for name, miss in zip(space.names, misses, strict=True) if miss > _BENT]):
        return []
    message = (
        f"The readings are far from linear in {', '.join(bent)} over the expected 95% intervals, so the real "
        "errors may be larger, and lopsided. More readings, or fewer unknowns, would help."
    )
    return [Notice(code="nonlinear", message=message)]


def alias_notices(space: DesignSpace, aliases: list[Alias]) -> list[Notice]:
    if not aliases:
        return []
    alias = min(aliases, key=lambda alias: alias.chi_square)
    values = space.variables.values(space.variables.start + alias.shift)
    listed = ", ".join(f"{name} = {value:.2g}" for name, value in zip(space.names, values, strict=True))
    message = (
        f"These readings would hardly tell the planned values from {listed} (χ² {alias.chi_square:.2g} "
        "apart), so a fit may end far off. Allow more readings or another kind, or give bounds or a prior "
        "under [fit.estimate]."
    )
    return [Notice(code="far_values_fit_too", message=message)]


def setting_notices(space: DesignSpace, setting: Setting, tested: list[str]) -> list[Notice]:
    spec = setting.spec
    notices = unused_settings(
        setting.problem, "A plan", "times", "duration", "schedule", "integrator", "estimate_error"
    )
    recipes = [
        name for name, own in spec.candidates.items() if "water_cement_ratio" in own and "porosity" not in own
    ]
    if recipes and setting.problem.parameters.porosity is not None:
        message = (
            f"The porosity is given or estimated, so it does not follow the w/c of {', '.join(recipes)}. "
            "Give each candidate its own porosity."
        )
        notices.append(Notice(code="porosity_fixed", message=message))
    if spec.start and not working_week(spec.hours, spec.days)[minute_of_week(spec.start)]:
        message = (
            f"The start, {spec.start}, is outside the working hours, so the first hours cannot be measured. "
            "Check the date and the time."
        )
        notices.append(Notice(code="start_outside_hours", message=message))
    forecasts = {channel.mixture: channel.forecast for channel in space.channels if channel.mixture in tested}
    for name, forecast in forecasts.items():
        notices += [
            notice.replace(message=f"{name}: {notice.message}")
            for notice in model_of(forecast.parameters).notices(forecast.parameters)
        ]
        if forecast.front_lost < np.inf:
            message = (
                f"{name}: the front nears the far end by {spell_days(forecast.front_lost, 2)}, so no "
                "later image is counted. A longer specimen would tell more."
            )
            notices.append(Notice(code="front_at_end", message=message))
    return notices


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
    names = [name for name, variance in zip(space.names, variances, strict=True) if np.isnan(variance)]
    if np.isnan(space.goal_covariance(every_row)).all():
        raise SolveError(undetermined_text(names))
    return names


def _closest(aliases: list[Alias]) -> float:
    return min((alias.chi_square for alias in aliases), default=np.inf)


def choose(space: DesignSpace, spec: PlanSpec, slots: Slots) -> Choice:
    report_progress("Choosing the times")
    time, size = slots.minutes / MINUTES_IN_A_DAY, len(space.names)
    every = np.repeat(np.arange(len(space.channels)), len(time)), np.tile(time, len(space.channels))
    every_row = space.readings(*every).slopes
    unidentifiable = _unidentifiable(space, every_row)
    discount = np.sqrt(1 - _LATENESS_PENALTY * time / spec.duration)[:, None]
    plain = Criterion.of(
        every_row.reshape(-1, len(time), size) * discount, space.prior_information, space.goal
    )
    names, mixture_of = np.unique([channel.mixture for channel in space.channels], return_inverse=True)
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
                earlier = alias.rows(space.prior_information, space.prior_information @ alias.shift)
                criterion = criterion.also(rows, earlier, weight)
        trial = best_schedule(criterion, *limits).picks
        against, latest = latest, aliases_of(space, trial.channel, time[trial.slot])
        if _closest(latest) > _WORTH_GUARDING * _closest(aliases) + 1:
            picks, aliases, guarded = trial, latest, guarded | {alias.place for alias in against}

    shortfall = max(bound - float(plain.value(plain.information(plain.rows[picks]))), 0)
    efficiency = (1 - _LATENESS_PENALTY) * np.exp(-shortfall / max(len(space.goal) - len(unidentifiable), 1))
    names_guarded = [space.names[place] for place in sorted(guarded)]
    return Choice(picks.channel, time[picks.slot], efficiency, unidentifiable, names_guarded, aliases)
