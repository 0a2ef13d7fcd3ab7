"""Chooses the readings of a plan, and warns of their weaknesses.

The schedule is locally optimal at first. It is changed if that helps to rule out values far from the guess.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.progress import part
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.assembly import Setup
from rewet_opt.tasks.plan.design_space import POORLY_DETERMINED, Alias, DesignSpace, aliases_of
from rewet_opt.tasks.plan.search import Criterion, Slots, best_schedule
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, PlanSpec, minute_of_week, working_week
from rewet_opt.tasks.problem import unused_settings
from rewet_opt.units import spell_days

# Readings at the very end count this much less, so that the shortest of equally good schedules wins.
_LATENESS_PENALTY = 0.002
_ALIAS_WEIGHTS = (0.15, 0.3, 0.6)  # of an alias in each round, against 1 for each quantity of the goal
_WORTH_GUARDING = 1.25  # a changed schedule is kept only if it raises the closest alias's χ² by this factor
_INTERVAL_END = 2.0  # standard errors from the guess, where linearity is tested
_LARGEST_BIAS = 0.5  # standard errors, by which nonlinearity may bias an estimate there without a warning


class Choice(NamedTuple):
    channel: Indices
    time: Floats
    efficiency: float
    unidentifiable: list[str]  # unknowns that not even a reading in every slot would determine
    guarded: list[str]  # unknowns for which the schedule was changed, to rule out distant values
    aliases: list[Alias]  # those that the schedule still does not rule out


def _unidentifiable(space: DesignSpace, every_row: Floats) -> list[str]:
    variances = np.diag(space.covariance(every_row))
    names = [name for name, variance in zip(space.names, variances, strict=True) if np.isnan(variance)]
    if np.isnan(space.goal_covariance(every_row)).all():
        raise SolveError(_unidentifiable_message(names))
    return names


def _closest(aliases: list[Alias]) -> float:
    return min((alias.chi_square for alias in aliases), default=np.inf)


def choose(space: DesignSpace, spec: PlanSpec, slots: Slots) -> Choice:
    """The locally optimal schedule, and then up to three rounds that add its aliases to the criterion."""
    time, size = slots.minutes / MINUTES_IN_A_DAY, len(space.names)
    every = np.repeat(np.arange(len(space.channels)), len(time)), np.tile(time, len(space.channels))
    every_row = space.readings(*every).slopes
    unidentifiable = _unidentifiable(space, every_row)
    discount = np.sqrt(1 - _LATENESS_PENALTY * time / spec.duration)[:, None]
    rows = every_row.reshape(-1, len(time), size) * discount
    local = Criterion.of(rows, space.prior_information, space.goal)
    names, mixture_of = np.unique([channel.mixture for channel in space.channels], return_inverse=True)
    limits = slots, spec.readings, mixture_of, spec.most_mixtures or len(names)
    with part(0.15):
        picks, _, bound = best_schedule(local, *limits)
    with part(0.6):
        aliases = latest = aliases_of(space, picks.channel, time[picks.slot])

    criterion, guarded = local, set[int]()
    for weight in _ALIAS_WEIGHTS:
        if not latest:
            break
        for alias in latest:
            with suppress(SolveError):  # the alias may be invalid for a mixture that is not in use
                change, slopes = space.changes(*every, alias.shift)
                rows = alias.rows(slopes, change).reshape(-1, len(time), size) * discount
                prior_rows = alias.rows(space.prior_information, space.prior_information @ alias.shift)
                criterion = criterion.with_term(rows, prior_rows, weight)
        with part(0.2):
            trial = best_schedule(criterion, *limits).picks
        with part(0.4):
            targeted, latest = latest, aliases_of(space, trial.channel, time[trial.slot])
        if _closest(latest) > _WORTH_GUARDING * _closest(aliases) + 1:
            picks, aliases, guarded = trial, latest, guarded | {alias.unknown for alias in targeted}

    shortfall = max(bound - float(local.value(local.information(local.rows[picks]))), 0)
    efficiency = (1 - _LATENESS_PENALTY) * np.exp(-shortfall / max(len(space.goal) - len(unidentifiable), 1))
    names_guarded = [space.names[index] for index in sorted(guarded)]
    return Choice(picks.channel, time[picks.slot], efficiency, unidentifiable, names_guarded, aliases)


def _unidentifiable_message(names: list[str]) -> str:
    return (
        f"No schedule can determine {', '.join(names)}: within these limits the readings do not depend on "
        "them, or only on a combination of them. Estimate fewer parameters, or add another kind of reading "
        "or another mixture."
    )


def precision_notices(space: DesignSpace, rows: Floats, unidentifiable: list[str]) -> list[Notice]:
    """`unidentifiable` are the unknowns that all possible readings together would not determine."""
    errors = dict(zip(space.names, np.sqrt(np.diag(space.covariance(rows))), strict=True))
    notices = []
    if unidentifiable:
        notices.append(Notice(code="not_identifiable", message=_unidentifiable_message(unidentifiable)))
    poor = [name for name in errors if not errors[name] < POORLY_DETERMINED and name not in unidentifiable]
    if poor:
        message = (
            f"Even this schedule leaves {', '.join(poor)} uncertain by more than 50%, so the "
            "expected errors are rough. Estimate fewer parameters, or allow more readings, kinds or mixtures."
        )
        notices.append(Notice(code="poorly_determined", message=message))
    return notices


def linearity_notices(space: DesignSpace, channel: Indices, time: Floats, rows: Floats) -> list[Notice]:
    """Warn if the estimates would be biased when the true values lie at an end of a 95% interval."""
    covariance = space.covariance(rows)
    errors = np.sqrt(np.diag(covariance))
    if not (errors < POORLY_DETERMINED).all():
        return []
    shifts = _INTERVAL_END * covariance / errors[:, None]
    bias = np.zeros(len(errors))
    for shift in (*shifts, *-shifts):
        shift = space.within_bounds(shift)
        try:
            departure = space.changes(channel, time, shift).values - rows @ shift
        except SolveError:  # the interval reaches past the valid parameters
            bias[:] = np.inf
            break
        bias = np.maximum(bias, np.abs(covariance @ rows.T @ departure) / errors)
    nonlinear = [name for name, largest in zip(space.names, bias, strict=True) if largest > _LARGEST_BIAS]
    if not nonlinear:
        return []
    message = (
        f"The readings are far from linear in {', '.join(nonlinear)} over the expected 95% intervals, so the "
        "real errors may be larger, and asymmetric. More readings, or fewer unknowns, would help."
    )
    return [Notice(code="nonlinear", message=message)]


def alias_notices(space: DesignSpace, aliases: list[Alias]) -> list[Notice]:
    if not aliases:
        return []
    alias = min(aliases, key=lambda alias: alias.chi_square)
    values = space.variables.values(space.variables.start + alias.shift)
    listed = ", ".join(f"{name} = {value:.2g}" for name, value in zip(space.names, values, strict=True))
    message = (
        f"Very different values, {listed}, would give almost the same readings (χ² differs by only "
        f"{alias.chi_square:.2g}), so a fit could end far from the truth. Allow more readings or another "
        "kind of reading, or give bounds or a prior under [fit.estimate]."
    )
    return [Notice(code="far_values_fit_too", message=message)]


def setup_notices(space: DesignSpace, setup: Setup, tested: list[str]) -> list[Notice]:
    spec = setup.spec
    notices = unused_settings(
        setup.problem, "A plan", "times", "duration", "schedule", "integrator", "estimate_error"
    )
    recipes = [
        name for name, own in spec.candidates.items() if "water_cement_ratio" in own and "porosity" not in own
    ]
    if recipes and setup.problem.parameters.porosity is not None:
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
        if forecast.front_near_end < np.inf:
            message = (
                f"{name}: the front nears the far end by {spell_days(forecast.front_near_end, 2)}, so no "
                "later reading of its depth is used. A longer specimen would give more information."
            )
            notices.append(Notice(code="front_at_end", message=message))
    return notices
