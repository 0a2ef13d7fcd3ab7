"""Predicts from a fit or a comparison: a simulation, with intervals and where they come from."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, unknown_name
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import recipe_of
from rewet_opt.models.parameters import ModelParameters, Source, is_given, with_sources
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design.from_fit import measured_concrete, restated_for_changes
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.bands import changed, interval_of, simulated
from rewet_opt.tasks.predict.draws import Distribution, halton, shares_of, sources_of, uncertainty_of
from rewet_opt.tasks.predict.refits import labels_of, refits_of
from rewet_opt.tasks.predict.uncertainty import CANDIDATES, FitUncertainty
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import SimulationResult
from rewet_opt.tasks.simulate.run import simulate

KINDS = ("front_depth", "uptake")
_REFITS, _DRAWS_OF_EACH = 60, 3  # they place the end of an interval to about 5% of its width
_FEWEST_REFITS = 30  # for one of several tied candidates
_MOST_FAILURES = 0.05  # of the draws, before a warning
_CAVEATS = ("lack_of_fit", "step_in_readings", "rests_on_one_reading", "no_candidate_fits", "linear_drift")


def _concrete(fit: FitResult, experiment: str | None) -> tuple[ModelParameters, dict[str, str]]:
    """What was measured, and the estimates that hold for it by the name of their parameter."""
    names, model = [experiment.name for experiment in fit.experiments], model_of(fit.parameters)
    if experiment is not None and experiment not in names:
        raise InputError(unknown_name(str(experiment), names, "experiment"), ("experiment",))
    if experiment is not None or len(names) == 1:
        index = names.index(experiment or names[0])
        return fit.experiments[index].parameters, labels_of(fit, index)
    for name in {name for experiment in fit.inputs.experiments for name in experiment.estimate} - set(
        model.setup_parameters
    ):
        if all(
            not experiment.estimate.keys().isdisjoint(model.alternative_names(name))
            for experiment in fit.inputs.experiments
        ):
            raise InputError(
                f"each experiment has its own {name}, so say which to predict: experiment={names[0]!r}, or "
                f"another of {', '.join(names)}."
            )
    return measured_concrete(fit), {label: label for label in fit.estimates if label in model.units}


def _target(
    fit: FitResult, p: ModelParameters, changes: Mapping[str, Any], has_new_schedule: bool
) -> ModelParameters:
    """The measured concrete `p`, as the prediction's `changes` make it."""
    names = {**changes, **({"simulation.schedule": True} if has_new_schedule else {})}
    found = restated_for_changes(p, [experiment.parameters for experiment in fit.experiments], names)
    return found.replace(**changes) if changes else found


class _Sample(NamedTuple):
    """The draws of one fit. Each is by kind of reading."""

    intervals: dict[str, Floats]
    shares: dict[str, dict[str, float]]  # at the last time
    failed: float  # the share of the draws


def _sample(
    fit: FitResult, experiment: str | None, run: SimulationResult, changes: Mapping[str, Any], refits: int
) -> _Sample:
    """`run` is the fit's own prediction."""
    (concrete, labels), phases = _concrete(fit, experiment), run.inputs.simulation.schedule
    has_new_schedule, schedule = phases != _schedule(fit, experiment), Schedule.of(phases)
    found = refits_of(fit, concrete, refits, schedule is not None, changes)
    known = FitUncertainty(**uncertainty_of(fit, list(fit.estimates)), refits=found)
    distribution = Distribution(known, {label: estimate.value for label, estimate in fit.estimates.items()})
    rows, inputs = distribution.draw(halton(_DRAWS_OF_EACH * refits, distribution.dimensions))
    draws = []
    for row in rows:
        values = {name: value for name, value in row.items() if name not in fit.estimates}
        p = changed(concrete, values | {name: row[label] for name, label in labels.items()})
        try:
            draws.append(p and _target(fit, p, changes, has_new_schedule))
        except InputError:
            draws.append(None)
    exact = {kind: getattr(run, kind) for kind in KINDS}
    sampled, last = simulated(run.inputs.parameters, exact, run.time, schedule, draws), np.argmax(run.time)
    return _Sample(
        {kind: interval_of(sampled[kind], exact[kind]) for kind in KINDS},
        {kind: shares_of(sampled[kind][:, last], inputs) for kind in KINDS},
        float(np.isnan(sampled[KINDS[0]][:, last]).mean()),
    )


def _schedule(fit: FitResult, experiment: str | None) -> Any:
    """That of the tests, if they all had the same."""
    pairs = zip(fit.inputs.experiments, fit.experiments, strict=True)
    schedules = {given.schedule for given, fitted in pairs if experiment in (None, fitted.name)}
    return schedules.pop() if len(schedules) == 1 else None


def _simulation(
    fit: FitResult, experiment: str | None, times: Any, schedule: Any, changes: Mapping[str, Any]
) -> SimulationResult:
    concrete, labels = _concrete(fit, experiment)
    p = _target(fit, with_sources(concrete, dict.fromkeys(labels, Source.FIT)), changes, schedule is not None)
    settings = fit.inputs.simulation.replace(verbose=False, times=None, duration=None, schedule=None)
    problem = Problem(parameters=p, simulation=settings)
    return simulate(problem, times, schedule=_schedule(fit, experiment) if schedule is None else schedule)


def with_intervals(
    run: SimulationResult,
    fitted: FitResult | CompareResult,
    stated: Collection[str],
    experiment: str | None = None,
) -> SimulationResult:
    """`run` is a simulation with what was `fitted`, except for the parameters that were `stated` anew."""
    leaders = (
        [candidate for candidate in fitted.candidates if candidate.tied]
        if isinstance(fitted, CompareResult)
        else []
    )
    best, p = fitted.candidates[0].fit if isinstance(fitted, CompareResult) else fitted, run.inputs.parameters
    changes, refits = (
        {name: getattr(p, name) for name in stated},
        max(_REFITS // max(len(leaders), 1), _FEWEST_REFITS),
    )
    samples, notices = [_sample(best, experiment, run, changes, refits)], []
    phases = run.inputs.simulation.schedule
    new_schedule = None if phases == _schedule(best, experiment) else phases or [{"wet": 1}]
    for tie in leaders[1:]:
        try:
            other = _simulation(tie.fit, experiment, run.time, new_schedule, changes)
            samples.append(_sample(tie.fit, experiment, other, changes, refits))
        except (InputError, SolveError) as error:
            message = (
                f"The intervals leave out {tie.name}, which fits as well but gives no prediction: {error}"
            )
            notices.append(Notice(code="candidates_disagree", message=message))
    if (failed := max(sample.failed for sample in samples)) > _MOST_FAILURES:
        message = f"{failed:.0%} of the draws could not be simulated, so the intervals may be too narrow."
        notices.append(Notice(code="failed_runs", message=message))
    intervals, sources, last = {}, [], np.argmax(run.time)
    for kind in KINDS:
        ends = np.array([sample.intervals[kind] for sample in samples])
        intervals[f"{kind}_interval"] = span = np.column_stack(
            [ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)]
        )
        # What the best candidate's own interval leaves of the whole comes from the others.
        own = (np.ptp(ends[0, :, last]) / (np.ptp(span[last]) or 1.0)) ** 2
        shares = {source: own * share for source, share in samples[0].shares[kind].items()}
        shares |= {CANDIDATES: 1 - own} if len(samples) > 1 and np.ptp(span[last]) else {}
        sources += [sources_of(kind, shares, model_of(p))] if shares else []
    passed_on = [
        warning.replace(message=f"From the {fitted.kind.replace('compare', 'comparison')}: {warning.message}")
        for warning in fitted.warnings
        if warning.code.endswith("_assumed") or warning.code in _CAVEATS
    ]
    return run.replace(**intervals, uncertainty=sources, warnings=(*run.warnings, *notices, *passed_on))


def predict(
    fitted: FitResult | CompareResult,
    times: Any,
    schedule: Any,
    experiment: str | None,
    changes: Mapping[str, Any],
) -> SimulationResult:
    best = fitted.candidates[0].fit if isinstance(fitted, CompareResult) else fitted
    changes = dict(changes)
    if preset := changes.pop("mixture", None):
        model_of(best.parameters).with_recipe(preset)  # it refuses an unknown name
        changes = recipe_of(preset) | changes
    return with_intervals(
        _simulation(best, experiment, times, schedule, changes), fitted, changes, experiment
    )


def predict_problem(fitted: FitResult | CompareResult, problem: Problem) -> SimulationResult:
    """The parameters that the problem states replace those of the fit. It also sets times and schedule."""
    p, simulation = problem.parameters, problem.simulation
    stated = {name: value for name, value in p if is_given(p, name)}
    return fitted.predict(simulation.output_times(), schedule=simulation.schedule, **stated)
