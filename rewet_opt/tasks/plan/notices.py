"""What a user should know before following a plan."""

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.aliases import Alias
from rewet_opt.tasks.plan.design_space import POOR, DesignSpace
from rewet_opt.tasks.plan.setting import Setting
from rewet_opt.tasks.plan.working_time import minute_of_week, working_week
from rewet_opt.tasks.problem import unused_settings
from rewet_opt.units import spell_days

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
    if poor := [name for name, each in spread.items() if not each < POOR and name not in unidentifiable]:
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
    alias = min(aliases, key=lambda each: each.chi_square)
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
    forecasts = {each.mixture: each.forecast for each in space.channels if each.mixture in tested}
    for name, forecast in forecasts.items():
        notices += [
            each.replace(message=f"{name}: {each.message}")
            for each in model_of(forecast.parameters).notices(forecast.parameters)
        ]
        if forecast.front_lost < np.inf:
            message = (
                f"{name}: the front nears the far end by {spell_days(forecast.front_lost, 2)}, so no "
                "later image is counted. A longer specimen would tell more."
            )
            notices.append(Notice(code="front_at_end", message=message))
    return notices
