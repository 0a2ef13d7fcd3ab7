"""Plans a test: which mixtures to test, which kinds of reading to take, and when."""

from datetime import datetime, timedelta

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats, Indices, finite_or_none
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design.from_fit import problem_for_candidate, require_fit
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.plan import choice
from rewet_opt.tasks.plan.assembly import Setup, goal_of, setup_of
from rewet_opt.tasks.plan.design_space import Channel, DesignSpace, Forecast
from rewet_opt.tasks.plan.result import Course, PlanResult, Precision, Reading
from rewet_opt.tasks.plan.search import slots_for
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, PlanSpec
from rewet_opt.tasks.problem import Problem, require_problem
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES


def plan(problem: Problem, *, fit: FitResult | CompareResult | None = None) -> PlanResult:
    """Find the schedule of readings that determines `problem.plan.goal` most precisely.

    `problem` is a `Problem` with a [plan] table. Its `duration` and `spacing` are in days, and its `sigma`
    and `diameter` in cm, unless a text such as "30 min" gives another unit.
    `fit` is an earlier fit. The plan is made at its estimates, or at the problem's own values if there is
    none. Of a comparison, the best candidate is used.

    Raises `SolveError` if the readings do not fit in the time allowed, or no schedule can determine the goal.
    """
    require_problem(problem, "plan")
    if isinstance(fit, CompareResult):
        return _plan_from_comparison(problem, fit)
    require_fit(fit)
    setup = setup_of(problem, fit)
    problem, spec, variables = setup.problem, setup.spec, setup.future_fit.variables
    slots = slots_for(spec)
    goal, depth = goal_of(problem, spec, variables)
    deviations = [(spec.scatter or {}).get(unknown.label, 0.0) * abs(unknown.start) for unknown in variables]
    scatter = deviations / variables.slopes(variables.start)
    space = DesignSpace(variables, _channels(setup), setup.prior_information, goal, scatter)
    channel, time, efficiency, unidentifiable, guarded, aliases = choice.choose(space, spec, slots)

    (values, own_rows), rows = space.readings(channel, time), space.rows_for_the_material(channel, time)
    used = [space.channels[index] for index in channel]
    tested = list(dict.fromkeys(space.channels[index].mixture for index in np.unique(channel)))
    on_tested = np.flatnonzero([possible.mixture in tested for possible in space.channels])
    compared = {"planned": rows} | {
        name: space.rows_for_the_material(*picks)
        for name, picks in _baselines(spec.readings, spec.duration, on_tested).items()
    }
    if spec.count_fit:
        compared["fit"] = rows[:0]
    covariance = space.covariance(rows)
    errors = np.sqrt(np.diag(covariance))
    return PlanResult(
        inputs=problem,
        warnings=(
            *setup.notices,
            *choice.precision_notices(space, rows, unidentifiable),
            *choice.alias_notices(space, aliases),
            *choice.linearity_notices(space, channel, time, own_rows),
            *choice.setup_notices(space, setup, tested),
        ),
        schedule=tuple(
            Reading(mixture=chosen.mixture, kind=chosen.kind, time=at, due=_due(spec, at), expected=value)
            for chosen, at, value in zip(used, time, values, strict=True)
        ),
        mixtures=tuple(tested),
        values={variable.label: variable.start for variable in variables},
        expected={
            name: _precision(space, chosen_rows, rows, depth is not None)
            for name, chosen_rows in compared.items()
        },
        correlation=covariance / np.outer(errors, errors),
        efficiency=efficiency,
        guarded=tuple(guarded),
        depth=depth,
        courses=tuple(_course(space.channels[index], errors) for index in on_tested),
    )


def _channels(setup: Setup) -> list[Channel]:
    spec, cases, channels = setup.spec, setup.future_fit.cases, []
    sigmas = {kind: sigma for kind, sigma in spec.sigma if sigma is not None}
    for done, (name, case) in enumerate(zip(setup.future_fit.titles, cases, strict=True)):
        report_progress("Simulating the mixtures", done, len(cases))
        try:
            with part(0.3 / len(cases), runs=5):
                forecast = Forecast(case, list(sigmas), spec.duration, setup.problem.simulation)
        except SolveError as error:
            raise SolveError(f"The simulation of {name} failed: {error}. Check its parameters.") from None
        channels += [Channel(name, kind, sigma, forecast) for kind, sigma in sigmas.items()]
    return channels


def _baselines(count: int, duration: float, channels: Indices) -> dict[str, tuple[Indices, Floats]]:
    """The usual schedules with which a plan is compared, as the channel and the time of each reading.

    They keep its duration, but not its spacing or hours. The channels take turns, except in "standard_full".
    """
    standard = np.concatenate([INITIAL_TIMES, SECONDARY_TIMES])
    standard = standard[standard <= duration * (1 + 1e-6)]
    steps, turns = np.arange(1, count + 1) / count, np.resize(channels, count)
    return {
        "even": (turns, duration * steps),
        "standard": (turns, standard[np.ceil(len(standard) * steps - 1e-9).astype(int) - 1]),
        "standard_full": (np.repeat(channels, len(standard)), np.tile(standard, len(channels))),
    }


def _due(spec: PlanSpec, time: float) -> str | None:
    if spec.start is None:
        return None
    moment = datetime.fromisoformat(spec.start) + timedelta(minutes=round(time * MINUTES_IN_A_DAY))
    return f"{moment:%Y-%m-%d %H:%M}"


def _precision(space: DesignSpace, rows: Floats, planned: Floats, for_depth: bool) -> Precision:
    variables = space.variables
    errors = np.sqrt(np.diag(space.covariance(rows))) * variables.slopes(variables.start)
    covariance, best = space.goal_covariance(rows), space.goal_covariance(planned)
    known = np.ix_(*[np.isfinite(np.diag(best))] * 2)
    region = None
    if best[known].size and np.isfinite(covariance[known]).all():
        region = np.exp((np.linalg.slogdet(covariance[known])[1] - np.linalg.slogdet(best[known])[1]) / 2)
    return Precision(
        readings=len(rows),
        std_error=dict(zip(space.names, map(finite_or_none, errors), strict=True)),
        depth_std_error=finite_or_none(np.sqrt(covariance[0, 0])) if for_depth else None,
        region=region,
    )


def _course(channel: Channel, errors: Floats) -> Course:
    time = channel.forecast.time
    values, rows = channel.at(time)
    return Course(
        mixture=channel.mixture, kind=channel.kind, time=time, expected=values, effects=rows * errors
    )


def _plan_from_comparison(problem: Problem, comparison: CompareResult) -> PlanResult:
    best, *tied = [candidate for candidate in comparison.candidates if candidate.tied]
    result = plan(problem_for_candidate(best, problem, comparison), fit=best.fit)
    message = f"The plan is for the comparison's best candidate, {best.name}."
    if tied:
        message += (
            f" It is not designed to tell that apart from {' or '.join(other.name for other in tied)}. For "
            "that, also take the next reading that the comparison recommends."
        )
    return result.replace(warnings=(Notice(code="best_candidate_used", message=message), *result.warnings))
