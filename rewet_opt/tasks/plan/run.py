"""Plan a test: which mixtures, which kinds of reading, and when."""

from datetime import datetime, timedelta

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, finite_or_none
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design.from_fit import in_terms_of, require_fit
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.plan import choice
from rewet_opt.tasks.plan.choice import baselines, choose
from rewet_opt.tasks.plan.design_space import Channel, DesignSpace, Forecast
from rewet_opt.tasks.plan.result import Course, PlanResult, Precision, Reading
from rewet_opt.tasks.plan.search import slots_for
from rewet_opt.tasks.plan.setting import Setting, goal_of, setting_of
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, PlanSpec
from rewet_opt.tasks.problem import Problem, require_problem


def plan(problem: Problem, *, fit: FitResult | CompareResult | None = None) -> PlanResult:
    """The schedule that pins `problem.plan.goal` best, at the problem's values or else at those of `fit`.

    Of a comparison, the best candidate is used.
    """
    require_problem(problem, "plan")
    if isinstance(fit, CompareResult):
        return _plan_from_comparison(problem, fit)
    require_fit(fit)
    setting = setting_of(problem, fit)
    problem, spec, variables = setting.problem, setting.spec, setting.coming.variables
    slots = slots_for(spec)
    goal, depth = goal_of(problem, spec, variables)
    shares = [(spec.scatter or {}).get(variable.label, 0.0) * abs(variable.start) for variable in variables]
    scatter = shares / variables.slopes(variables.start)
    space = DesignSpace(variables, _channels(setting), setting.prior_information, goal, scatter)
    channel, time, efficiency, unidentifiable, guarded, aliases = choose(space, spec, slots)

    (values, own_rows), rows = space.readings(channel, time), space.rows_for_the_material(channel, time)
    used = [space.channels[place] for place in channel]
    tested = list(dict.fromkeys(space.channels[place].mixture for place in np.unique(channel)))
    on_tested = np.flatnonzero([channel.mixture in tested for channel in space.channels])
    compared = {"planned": rows} | {
        name: space.rows_for_the_material(*picks)
        for name, picks in baselines(spec.readings, spec.duration, on_tested).items()
    }
    if spec.count_fit:
        compared["fit"] = rows[:0]
    covariance = space.covariance(rows)
    spread = np.sqrt(np.diag(covariance))
    return PlanResult(
        inputs=problem,
        warnings=(
            *setting.notices,
            *choice.precision_notices(space, rows, unidentifiable),
            *choice.alias_notices(space, aliases),
            *choice.linearity_notices(space, channel, time, own_rows),
            *choice.setting_notices(space, setting, tested),
        ),
        schedule=tuple(
            Reading(mixture=channel.mixture, kind=channel.kind, time=at, due=_due(spec, at), expected=value)
            for channel, at, value in zip(used, time, values, strict=True)
        ),
        mixtures=tuple(tested),
        values={variable.label: variable.start for variable in variables},
        expected={
            name: _precision(space, chosen_rows, rows, depth is not None)
            for name, chosen_rows in compared.items()
        },
        correlation=covariance / np.outer(spread, spread),
        efficiency=efficiency,
        guarded=tuple(guarded),
        depth=depth,
        courses=tuple(_course(space.channels[place], spread) for place in on_tested),
    )


def _channels(setting: Setting) -> list[Channel]:
    spec, coming, channels = setting.spec, setting.coming, []
    sigmas = {kind: sigma for kind, sigma in spec.sigma if sigma is not None}
    for done, (name, case) in enumerate(zip(coming.titles, coming.cases, strict=True)):
        report_progress("Simulating the mixtures", done, len(coming.cases))
        try:
            forecast = Forecast(case, list(sigmas), spec.duration, setting.problem.simulation)
        except SolveError as error:
            raise SolveError(f"The simulation of {name} failed: {error}. Check its parameters.") from None
        channels += [Channel(name, kind, sigma, forecast) for kind, sigma in sigmas.items()]
    return channels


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


def _course(channel: Channel, spread: Floats) -> Course:
    time = channel.forecast.time
    values, rows = channel.at(time)
    return Course(
        mixture=channel.mixture, kind=channel.kind, time=time, expected=values, effects=rows * spread
    )


def _plan_from_comparison(problem: Problem, comparison: CompareResult) -> PlanResult:
    best, *tied = [candidate for candidate in comparison.candidates if candidate.tied]
    result = plan(in_terms_of(best, problem, comparison), fit=best.fit)
    message = f"The plan is for the comparison's best candidate, {best.name}."
    if tied:
        message += (
            f" It is not made to tell that from {' or '.join(candidate.name for candidate in tied)}: for "
            "that, add the comparison's next reading."
        )
    return result.replace(warnings=(Notice(code="best_candidate_used", message=message), *result.warnings))
