"""Predicts from a fit or a comparison: a simulation with 95% intervals, and the sources of their width."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, unknown_name
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import recipe_of
from rewet_opt.models.parameters import ModelParameters, Source, is_given, with_sources
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice
from rewet_opt.progress import part
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.design.from_fit import measured_concrete, restated_for_changes
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.bands import interval_of, replace_if_valid, simulate_draws
from rewet_opt.tasks.predict.draws import (
    Distribution,
    halton,
    ranked_sources,
    uncertainty_of,
    variance_shares,
)
from rewet_opt.tasks.predict.refits import REFIT_COUNT, estimate_labels, refits_of
from rewet_opt.tasks.predict.uncertainty import CANDIDATES, FitUncertainty
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import SimulationResult
from rewet_opt.tasks.simulate.run import simulate

_KINDS = ("front_depth", "uptake")
_DRAWS_PER_REFIT = 3  # a draw takes one run, and a refit takes several
_FEWEST_REFITS = 30  # for each candidate, when several that tie share the refits
_MOST_FAILURES = 0.05  # the share of the draws that may fail without a warning
# A prediction repeats these warnings of its fit, and those about assumed values.
_CAVEATS = ("lack_of_fit", "step_in_readings", "rests_on_one_reading", "no_candidate_fits", "linear_drift")


def _measured_parameters(fit: FitResult, experiment: str | None) -> tuple[ModelParameters, dict[str, str]]:
    """The parameters of the tested concrete, and the label of each estimate that applies to it."""
    names, model = [experiment.name for experiment in fit.experiments], model_of(fit.parameters)
    if experiment is not None and experiment not in names:
        raise InputError(unknown_name(str(experiment), names, "experiment"), ("experiment",))
    if experiment is not None or len(names) == 1:
        index = names.index(experiment or names[0])
        return fit.experiments[index].parameters, estimate_labels(fit, index)
    estimated = [given.estimate.keys() for given in fit.inputs.experiments]
    for name in set().union(*estimated) - set(model.setup_parameters):
        if all(not own.isdisjoint(model.alternative_names(name)) for own in estimated):
            raise InputError(
                f"each experiment has its own {name}, so say which one to predict: experiment={names[0]!r}, "
                f"or another of {', '.join(names)}."
            )
    return measured_concrete(fit), {label: label for label in fit.estimates if label in model.units}


def _changed_parameters(
    fit: FitResult, p: ModelParameters, changes: Mapping[str, Any], has_new_schedule: bool
) -> ModelParameters:
    """The parameters `p` of the tested concrete, with the prediction's `changes` applied."""
    names = {**changes, **({"simulation.schedule": True} if has_new_schedule else {})}
    found = restated_for_changes(p, [experiment.parameters for experiment in fit.experiments], names)
    return found.replace(**changes) if changes else found


class _Uncertainty(NamedTuple):
    """The uncertainty of one fit's prediction. The dictionaries have a key for each kind of reading."""

    intervals: dict[str, Floats]
    shares: dict[str, dict[str, float]]  # at the last time
    failed: float  # the share of the draws that could not be simulated


def _propagate(
    fit: FitResult, experiment: str | None, run: SimulationResult, changes: Mapping[str, Any], refits: int
) -> _Uncertainty:
    """Propagate the fit's uncertainty by Monte Carlo to `run`, which is its prediction at the estimates."""
    (concrete, labels), phases = _measured_parameters(fit, experiment), run.inputs.simulation.schedule
    has_new_schedule, schedule = phases != _test_schedule(fit, experiment), Schedule.of(phases)
    with part(0.1 if has_new_schedule else 0.5):  # the refits simulate only the test, which is usually short
        found = refits_of(fit, concrete, refits, schedule is not None, changes)
    uncertainty = FitUncertainty(**uncertainty_of(fit, list(fit.estimates)), refits=found)
    centre = {label: estimate.value for label, estimate in fit.estimates.items()}
    distribution = Distribution(uncertainty, centre)
    rows, inputs = distribution.draw(halton(_DRAWS_PER_REFIT * refits, distribution.dimensions))
    draws = []
    for row in rows:
        values = {name: value for name, value in row.items() if name not in fit.estimates}
        p = replace_if_valid(concrete, values | {name: row[label] for name, label in labels.items()})
        try:
            draws.append(p and _changed_parameters(fit, p, changes, has_new_schedule))
        except InputError:
            draws.append(None)
    exact = {kind: getattr(run, kind) for kind in _KINDS}
    sampled = simulate_draws(run.inputs.parameters, exact, run.time, schedule, draws)
    last = np.argmax(run.time)
    return _Uncertainty(
        {kind: interval_of(sampled[kind], exact[kind]) for kind in _KINDS},
        {kind: variance_shares(sampled[kind][:, last], inputs) for kind in _KINDS},
        float(np.isnan(sampled[_KINDS[0]][:, last]).mean()),
    )


def _test_schedule(fit: FitResult, experiment: str | None) -> Any:
    """The schedule of the fitted tests, or None if they did not all have the same one."""
    pairs = zip(fit.inputs.experiments, fit.experiments, strict=True)
    schedules = {given.schedule for given, fitted in pairs if experiment in (None, fitted.name)}
    return schedules.pop() if len(schedules) == 1 else None


def _simulation(
    fit: FitResult, experiment: str | None, times: Any, schedule: Any, changes: Mapping[str, Any]
) -> SimulationResult:
    concrete, labels = _measured_parameters(fit, experiment)
    concrete = with_sources(concrete, dict.fromkeys(labels, Source.FIT))
    p = _changed_parameters(fit, concrete, changes, schedule is not None)
    settings = fit.inputs.simulation.replace(verbose=False, times=None, duration=None, schedule=None)
    schedule = _test_schedule(fit, experiment) if schedule is None else schedule
    with part(0.05):  # the intervals take hundreds of runs
        return simulate(Problem(parameters=p, simulation=settings), times, schedule=schedule)


def _best_and_ties(fitted: FitResult | CompareResult) -> tuple[FitResult, list[Candidate]]:
    """The best fit, and the other candidates of a comparison that fit equally well."""
    if isinstance(fitted, FitResult):
        return fitted, []
    return fitted.candidates[0].fit, [candidate for candidate in fitted.candidates if candidate.tied][1:]


def with_intervals(
    run: SimulationResult,
    fitted: FitResult | CompareResult,
    stated: Collection[str],
    experiment: str | None = None,
) -> SimulationResult:
    """Add intervals to `run`, a simulation with the `fitted` parameters except for those named in `stated`.

    For a comparison, the intervals span those of all the candidates that tie for best.
    """
    (best, ties), p = _best_and_ties(fitted), run.inputs.parameters
    changes = {name: getattr(p, name) for name in stated}
    refits = max(REFIT_COUNT // (1 + len(ties)), _FEWEST_REFITS)
    with part(1 / (1 + len(ties))):
        samples, notices = [_propagate(best, experiment, run, changes, refits)], []
    phases = run.inputs.simulation.schedule
    new_schedule = None if phases == _test_schedule(best, experiment) else phases or [{"wet": 1}]
    for done, tie in enumerate(ties):
        try:
            with part(1 / (len(ties) - done)):
                other = _simulation(tie.fit, experiment, run.time, new_schedule, changes)
                samples.append(_propagate(tie.fit, experiment, other, changes, refits))
        except (InputError, SolveError) as error:
            message = f"{tie.name} fits equally well, but the intervals leave it out since it failed: {error}"
            notices.append(Notice(code="candidates_disagree", message=message))
    if (failed := max(sample.failed for sample in samples)) > _MOST_FAILURES:
        message = f"{failed:.0%} of the random samples could not be run, so the intervals may be too narrow."
        notices.append(Notice(code="failed_runs", message=message))
    intervals, sources, last = {}, [], np.argmax(run.time)
    for kind in _KINDS:
        ends = np.array([sample.intervals[kind] for sample in samples])
        span = np.column_stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
        intervals[f"{kind}_interval"] = span
        # The variance that the best candidate's own interval does not explain is due to the other candidates.
        own = (np.ptp(ends[0, :, last]) / (np.ptp(span[last]) or 1.0)) ** 2
        shares = {source: own * share for source, share in samples[0].shares[kind].items()}
        shares |= {CANDIDATES: 1 - own} if len(samples) > 1 and np.ptp(span[last]) else {}
        sources += [ranked_sources(kind, shares, model_of(p))] if shares else []
    origin = "comparison" if isinstance(fitted, CompareResult) else "fit"
    passed_on = [
        warning.replace(message=f"From the {origin}: {warning.message}")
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
    """The work of `FitResult.predict` and `CompareResult.predict`, which describe the arguments."""
    best, changes = _best_and_ties(fitted)[0], dict(changes)
    if preset := changes.pop("mixture", None):
        model_of(best.parameters).with_recipe(preset)  # raises InputError for an unknown name
        changes = recipe_of(preset) | changes
    run = _simulation(best, experiment, times, schedule, changes)
    return with_intervals(run, fitted, changes, experiment)


def predict_problem(fitted: FitResult | CompareResult, problem: Problem) -> SimulationResult:
    """Predict at the problem's times and under its schedule. Parameters that it states replace the fit's."""
    p, simulation = problem.parameters, problem.simulation
    stated = {name: value for name, value in p if is_given(p, name)}
    fit = fitted.candidates[0].fit if isinstance(fitted, CompareResult) else fitted
    ratios = sorted({getattr(tested.parameters, "water_cement_ratio", 0) for tested in fit.experiments})
    if len(ratios) > 1 and "water_cement_ratio" not in stated:
        raise InputError(
            f"the fit is of mixtures with w/c from {ratios[0]:g} to {ratios[-1]:g}. Give the "
            "water_cement_ratio to predict for."
        )
    return fitted.predict(simulation.output_times(), schedule=simulation.schedule, **stated)
