"""Fit every candidate to the same readings, and say which mechanisms the readings need."""

from collections.abc import Iterator, Sequence
from typing import Any

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models import plugins
from rewet_opt.models.parameters import is_given
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.progress import part
from rewet_opt.tasks.compare.candidates import candidate_problem, entries, prepared, trial
from rewet_opt.tasks.compare.limits import with_limits
from rewet_opt.tasks.compare.result import Candidate, CompareResult, LeftOut
from rewet_opt.tasks.compare.verdict import criterion, next_reading, ranked, verdict
from rewet_opt.tasks.fit.groups import as_fitted
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.predict.bands import with_drawn_bands
from rewet_opt.tasks.problem import Problem, require_problem, unused_settings
from rewet_opt.units import spell_length

# The best candidate's warnings are passed on, except those that the ranking answers or nearly all fits get.
_NOT_PASSED_ON = (
    "swelling_or_offset",
    "slow_stage_ambiguous",
    "specimens_differ",
    "strong_correlation",
    "rough_interval",
    "parameter_unused",
)


def compare(
    problem: Problem, *, candidates: Sequence[Any] | str | None = None, parallel: Parallel | None = None
) -> CompareResult:
    """Fit each set of mechanisms, and each other model that can describe the specimens, and rank them.

    `problem` holds the readings and what is known of the specimens. `candidates`, such as `["none",
    "swelling"]`, replaces the problem's `compare.candidates`. `parallel` says where the fits run; it does not
    change the result.
    """
    require_problem(problem, "compare")
    if not problem.experiments:
        raise InputError(
            'a comparison needs measurements. Add an [[experiment]] table with data = "FILE.csv".'
        )
    if candidates is not None:
        problem = problem.replace(compare={"candidates": candidates})
    problem, about_groups = as_fitted(problem)
    posed, left_out, fault = [], [], None
    for entry in entries(problem):
        try:
            prepared(candidate := candidate_problem(problem, entry))
            posed.append((entry, candidate))
        except InputError as error:
            left_out.append(LeftOut(**entry.named(), reason=str(error), failed=False))
            fault = error if entry.model == problem.model or fault is None else fault
    if fault and (len(posed) < 2 or all(entry.model != problem.model for entry, _ in posed)):
        raise fault
    problems = [own_problem for _, own_problem in posed]
    with part(0.85):
        outcomes = run_tasks(
            trial, problems, stage="Fitting the candidates", seconds_each=2.0, parallel=parallel
        )
    trials = []
    for (entry, _), outcome in zip(posed, outcomes, strict=True):
        if isinstance(outcome, Failure):
            left_out.append(LeftOut(**entry.named(), reason=outcome.message, failed=True))
        else:
            trials.append((entry, outcome))
    if len(trials) < 2:
        raise SolveError(f"{outcomes.notices('candidates')[0].message} Check the units and the length.")
    readings = sum(len(experiment.data) for experiment in problem.experiments)
    found, effect = ranked(trials, readings)
    with part(0.2):
        found = [
            candidate.replace(fit=with_drawn_bands(candidate.fit)) if candidate.tied else candidate
            for candidate in found
        ]
    result = CompareResult(
        inputs=problem,
        warnings=[*about_groups, *_notices(problem, found), *outcomes.notices("candidates")],
        plugins=plugins.all_records(),  # each of them is among the candidates
        candidates=found,
        left_out=left_out,
        **verdict(found, left_out),
        design_effect=effect,
        next_reading=next_reading(found) if found[0].fits else None,
    )
    return with_limits(result, min(criterion(score, readings, effect) for _, score in trials), parallel)


def _notices(problem: Problem, candidates: Sequence[Candidate]) -> Iterator[Notice]:
    best, spec, usual = candidates[0], problem.fit or FitSpec(), FitSpec()
    if not best.fits:
        message = (
            f"Even the best candidate, {best.name}, does not describe the readings, so the ranking shows no "
            "mechanism. Look at its residuals, and check the units, the wet face, the length, the "
            "porosity and any sigma."
        )
        yield Notice(code="no_candidate_fits", message=message)
    # An estimate at the end of its physical range, such as an uptake_offset of 0, needs no warning here.
    yield from (
        warning
        for warning in best.fit.warnings
        if warning.code not in _NOT_PASSED_ON and not warning.facts.get("ends_range")
    )
    if not any(is_ever_wet(Schedule.of(experiment.schedule)) for experiment in problem.experiments):
        message = (
            "The specimens only dried, and the mechanisms show while water soaks in. So these readings "
            "cannot rule one out. Add weighings from a wet phase."
        )
        yield Notice(code="drying_only", message=message)
    p = problem.parameters
    assumed = not is_given(p, "length") and any(
        experiment.parameters.length == p.length for experiment in best.fit.experiments
    )
    if assumed:
        message = (
            f"The specimens' length is assumed to be {spell_length(p.length, 4)}. Set length: a specimen "
            "that fills sooner than expected can pass for a mechanism."
        )
        yield Notice(code="length_assumed", message=message)
    yield from unused_settings(problem, "A comparison", "times", "duration", "schedule", "estimate_error")
    studies = ("starts", "profile", "bootstrap", "posterior", "warm_start")
    if unused := [f"fit.{key}" for key in studies if getattr(spec, key) != getattr(usual, key)]:
        message = f"A comparison does not use {' or '.join(unused)}, which only `fit` does."
        yield Notice(code="setting_unused", message=message)
