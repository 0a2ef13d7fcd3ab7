"""Estimate parameters from measurements, and say how far to trust them."""

from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.model.coefficients import derive
from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
from rewet_opt.tasks.fit.assembly import dataset_for, with_estimates
from rewet_opt.tasks.fit.curves import fitted_experiment
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.diagnosis import parameters as about_parameters
from rewet_opt.tasks.fit.diagnosis.clogging import compare_with_inert
from rewet_opt.tasks.fit.diagnosis.mesh import check_mesh
from rewet_opt.tasks.fit.diagnosis.residuals import check_residuals, find_outliers, outlier_notices
from rewet_opt.tasks.fit.diagnosis.specimen import specimen_full
from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import Optimum, find_optimum
from rewet_opt.tasks.fit.result import FitResult, FittedExperiment, Start
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.parallel.options import Parallel
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.result import Notice
from rewet_opt.tasks.simulate.notices import shape_notices


def fit(problem: Problem, *, method: str | None = None, parallel: Parallel | None = None) -> FitResult:
    """Weighted least squares for the parameters to estimate, with whatever else `problem.fit` asks for.

    `parallel` says where starts, profiles and the bootstrap run. It does not change their results.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"fit takes a Problem, but got {problem!r:.80}. Read a file with load_problem.")
    spec = problem.fit or FitSpec()
    spec = spec if method is None else spec.replace(method=method)
    problem = problem.replace(fit=spec)
    data = dataset_for(problem)
    profiled = data.places(spec.profile)
    if spec.has_many_runs:
        wait_for_compiler()  # a resumed job must start from the same last bits
    noise = Noise(data, spec.robust)
    try:
        (point, nlp), starts, warnings = _best_fit(problem, spec, data, noise, parallel)
        linear = Linearised(point, noise)
        outliers = find_outliers(linear)
        experiments = tuple(
            fitted_experiment(linear, index, outliers, spec.predict_until, problem.simulation)
            for index in range(len(data.cases))
        )
        about_mesh, mesh_error = check_mesh(point)
    except SolveError as error:
        raise SolveError(
            f"The fit failed: {error}. Try other starts, narrower bounds, fewer unknowns or another method."
        ) from None
    about_residuals, widening = check_residuals(linear)
    clogging = compare_with_inert(linear, widening, problem.simulation)
    shown = linear.determined & ~clogging.may_be_zero
    studies, about_studies = _studies(problem, spec, linear, shown, profiled, parallel)
    warnings = [
        *_about_experiments(data, experiments),
        *clogging.notices,
        *about_parameters.unidentifiable(linear),
        *about_parameters.at_bounds(linear),
        *about_parameters.unknown_noise(linear),
        *outlier_notices(linear, outliers),
        *about_residuals,
        *about_mesh,
        *about_parameters.correlated(linear, shown),
        *about_parameters.rough_intervals(linear, shown, profiled),
        *warnings,
        *about_studies,
    ]
    estimates = linear.estimates(clogging.may_be_zero)
    covariance = np.where(np.outer(shown, shown), linear.covariance, np.nan)
    scales = np.array([each.scale for each in data.variables])
    return FitResult(
        inputs=problem,
        warnings=tuple(dict.fromkeys(warnings)),
        method=spec.method,
        estimates=estimates,
        n_observations=len(data.observed),
        chi_square=point.chi_square,
        degrees_of_freedom=len(point.residuals) - len(point.u),
        correlation=covariance / np.outer(linear.spread, linear.spread),
        covariance=covariance * np.outer(scales, scales),
        parameters=with_estimates(
            problem.parameters, {name: estimates[name].value for name in spec.estimate}
        ),
        experiments=experiments,
        mesh_error=mesh_error,
        nlp=nlp,
        clogging=clogging.test,
        starts=starts,
        **studies,
    )


# The studies are imported when they are asked for: a plain fit has no use for the machinery of workers.


def _best_fit(
    problem: Problem, spec: FitSpec, data: Dataset, noise: Noise, parallel: Parallel | None
) -> tuple[Optimum, tuple[Start, ...], list[Notice]]:
    if spec.starts == 1:
        return find_optimum(data, noise, spec.method, problem.simulation), (), []
    from rewet_opt.tasks.fit.studies.multistart import run_starts

    best, starts, notices = run_starts(problem, data, spec.starts, spec.seed, parallel)
    return find_optimum(data, noise, spec.method, problem.simulation, best), starts, notices


def _studies(
    problem: Problem,
    spec: FitSpec,
    linear: Linearised,
    shown: Mask,
    profiled: list[int],
    parallel: Parallel | None,
) -> tuple[dict[str, Any], list[Notice]]:
    found: dict[str, Any] = {}
    notices: list[Notice] = []
    if profiled:
        from rewet_opt.tasks.fit.studies.profile import run_profiles

        found["profiles"], notices = run_profiles(problem, linear, profiled, parallel)
    if spec.bootstrap:
        from rewet_opt.tasks.fit.studies.bootstrap import run_bootstrap

        found["bootstrap"], more = run_bootstrap(problem, linear, shown, spec.bootstrap, spec.seed, parallel)
        notices += more
    return found, notices


def _about_experiments(data: Dataset, experiments: tuple[FittedExperiment, ...]) -> list[Notice]:
    notices = []
    for index, (given, fitted) in enumerate(zip(data.experiments, experiments, strict=True)):
        notices += [Notice(code="data_note", message=note) for note in given.data.notes]
        notices += shape_notices(derive(fitted.parameters))
        notices += specimen_full(fitted, given.data, data.where(index))
    return notices
