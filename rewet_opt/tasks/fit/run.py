"""Estimate parameters from measurements, and say how far to trust them."""

from contextlib import AbstractContextManager, suppress
from typing import Any

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.parallel.runner import Parallel
from rewet_opt.progress import part
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.groups import as_fitted, with_own_unknowns
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.review import Review
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.predict.bands import with_drawn_bands
from rewet_opt.tasks.problem import Problem, require_problem, unused_settings


def fit(problem: Problem, *, method: str | None = None, parallel: Parallel | None = None) -> FitResult:
    """Estimate the parameters in `problem.fit.estimate` from the readings in `problem.experiments`.

    `method` is "multiple-shooting", "single-shooting" or "collocation", and replaces the problem's own.
    `parallel` says where extra starts, profile likelihoods and the bootstrap run; it does not change their
    results. The estimates are in cm, g and days. Raises `SolveError` if the fit does not converge.
    """
    require_problem(problem, "fit")
    spec = problem.fit or FitSpec()
    spec = spec if method is None else spec.replace(method=method)
    problem, notices = as_fitted(problem)
    if spec.candidate is not None:
        from rewet_opt.tasks.compare.candidates import problem_of_candidate  # it builds on this package

        problem = problem_of_candidate(problem, spec.candidate)
        spec = spec.replace(estimate=(problem.fit or spec).estimate, candidate=None)
    experiments, table = with_own_unknowns(problem.experiments, problem.parameters, spec.estimate)
    problem, spec = problem.replace(experiments=experiments), spec.replace(estimate=table)
    spec, added = _completed(problem, spec)
    notices += added
    notices += unused_settings(problem, "A fit", "times", "duration", "schedule", "estimate_error")
    problem = problem.replace(fit=spec)
    data = dataset_for(problem)
    profiled = data.places(spec.profile)
    if spec.has_many_runs:
        wait_for_compiler()  # a checkpoint is recognised only if the optimum is the same to the last bit

    # The time that each stage takes, in units of a plain fit. It serves only to show the progress.
    costs = {"starts": spec.starts - 1, "fit": 1, "profiles": len(profiled), "bootstrap": spec.bootstrap / 10}
    costs |= {"posterior": spec.posterior / 100, "bands": 0.2 + bool(spec.posterior)}

    def stage(name: str) -> AbstractContextManager[None]:
        later = list(costs.values())[list(costs).index(name) :]
        return part(costs[name] / sum(later))

    # Each study is imported when it is asked for, since a plain fit has no use for workers or emcee.
    studies: dict[str, Any] = {}
    try:
        start = None
        if spec.starts > 1:
            from rewet_opt.tasks.fit.studies import run_starts

            with stage("starts"):
                start, studies["starts"], more = run_starts(problem, data, spec.starts, spec.seed, parallel)
            notices += more
        with stage("fit"):
            review = _best_fit(problem, spec, data, start)
    except SolveError as error:
        raise SolveError(
            f"The fit failed: {error}. Try other starts, narrower bounds, fewer unknowns or another method."
        ) from None
    if profiled:
        from rewet_opt.tasks.fit.studies import run_profiles

        with stage("profiles"):
            studies["profiles"], more = run_profiles(problem, review.linear, profiled, parallel)
        notices += more
    if spec.bootstrap:
        from rewet_opt.tasks.fit.studies import run_bootstrap

        with stage("bootstrap"):
            studies["bootstrap"], more = run_bootstrap(
                problem, review.linear, review.shown, spec.bootstrap, spec.seed, parallel
            )
        notices += more
    if spec.posterior:
        from rewet_opt.tasks.fit.posterior import run_posterior

        with stage("posterior"):
            studies["posterior"], more = run_posterior(review.linear, spec, problem.simulation)
        notices += more
        profiled = list(range(len(data.names)))  # like profiles, its intervals assume no linearity
    return with_drawn_bands(review.result(profiled, notices, **studies))


def _completed(problem: Problem, spec: FitSpec) -> tuple[FitSpec, list[Notice]]:
    """Add the unknowns that are needed because the experiments have different mixtures."""
    p, model = problem.parameters, model_of(problem.parameters)
    sharing = [
        experiment
        for experiment in problem.experiments
        if not experiment.estimate.keys() & set(model.fitting.diffusivities)
    ]
    mixtures = [p.model_copy(update=experiment.own_values) for experiment in sharing]
    if not (mixtures and (names := model.fitting.further_unknowns(spec.estimate, p, mixtures))):
        return spec, []
    message = (
        f"The experiments differ in their mixture, so {' and '.join(names)} is estimated too. To hold it, "
        "give its value under [parameters]."
    )
    spec = spec.replace(estimate={**spec.estimate, **{name: {} for name in names}})
    return spec, [Notice(code="estimate_added", message=message)]


def _best_fit(problem: Problem, spec: FitSpec, data: Dataset, start: Floats | None) -> Review:
    noise = Noise(data, spec.robust)
    optimum = find_optimum(data, noise, spec.method, problem.simulation, start, spec.warm_start)
    review = Review(problem, optimum, noise)
    # If the fit without reactions is better, this one may be a local optimum. So start again from there.
    if (start := review.clogging.better_start) is not None and data.distance(start, optimum.point.u) > 1:
        with suppress(SolveError):
            other = find_optimum(data, noise, spec.method, problem.simulation, start, spec.warm_start)
            if other.deviance < optimum.deviance:
                return Review(problem, other, noise)
    return review
