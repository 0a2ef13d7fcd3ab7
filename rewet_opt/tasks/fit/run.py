"""Estimate parameters from measurements."""

import numpy as np
from scipy.special import ndtri, stdtrit

from rewet_opt.errors import InputError, SolveError
from rewet_opt.model.coefficients import derive
from rewet_opt.model.parameters import UNITS
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.schema import Floats, finite_or_none
from rewet_opt.tasks.fit.dataset import dataset_for
from rewet_opt.tasks.fit.descent import Point
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum
from rewet_opt.tasks.fit.result import Curve, Estimate, FitResult, FittedExperiment
from rewet_opt.tasks.optimise.case import Case
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.result import Notice
from rewet_opt.tasks.simulate.notices import shape_notices


def fit(problem: Problem, *, method: str | None = None) -> FitResult:
    """Weighted least squares for the parameters in `problem.fit.estimate`."""
    if not isinstance(problem, Problem):
        raise InputError(f"fit takes a Problem, but got {problem!r:.80}. Read a file with load_problem.")
    if method is not None and problem.fit is not None:
        problem = problem.replace(fit=problem.fit.replace(method=method))
    data = dataset_for(problem)
    assert problem.fit is not None
    noise = Noise(data)
    try:
        point, nlp = find_optimum(data, noise, problem.fit.method, problem.simulation)
    except SolveError as error:
        raise SolveError(
            f"The fit failed: {error}. Try other starts, narrower bounds, fewer unknowns or another method."
        ) from None
    variables, freedom = data.variables, len(data.observed) - len(point.u)
    covariance = _covariance(point.jacobian) * (np.nan if noise.estimated and not freedom else 1.0)
    spread = np.sqrt(np.diag(covariance))
    quantile = stdtrit(freedom, 0.975) if noise.estimated else ndtri(0.975)
    values = variables.values(point.u)
    estimates = {
        each.label: Estimate(
            value=value,
            std_error=finite_or_none(each.slope(u) * sd),
            interval=tuple(finite_or_none(each.value(float(u + side * quantile * sd))) for side in (-1, 1)),
            unit=UNITS[each.label],
            start=each.start,
            bounds=(each.low, each.high),
            log_scale=each.log_scale,
        )
        for each, value, u, sd in zip(variables, values, point.u, spread, strict=True)
    }
    scales = np.array([each.scale for each in variables])
    warnings = [
        Notice(code="data_note", message=note) for each in data.experiments for note in each.data.notes
    ]
    warnings += [
        notice for case in data.cases for notice in shape_notices(derive(case.parameters_at(point.u)))
    ]
    errors = [
        np.abs(level.error / point.sd[part]).max()
        for level, part in zip(point.levels, data.parts, strict=True)
    ]
    return FitResult(
        inputs=problem,
        warnings=tuple(dict.fromkeys(warnings)),
        method=problem.fit.method,
        estimates=estimates,
        n_observations=len(data.observed),
        chi_square=point.cost,
        degrees_of_freedom=freedom,
        correlation=covariance / np.outer(spread, spread),
        covariance=covariance * np.outer(scales, scales),
        parameters=problem.parameters.replace(**dict(zip(estimates, values, strict=True))),
        experiments=tuple(_fitted(point, noise, index) for index in range(len(data.cases))),
        mesh_error=max(errors),
        nlp=nlp,
    )


def _covariance(jacobian: Floats) -> Floats:
    """NaN for each unknown that takes part in a direction that the data do not see."""
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    seen = strengths > max(1e-7 * strengths[0], 1e-3)
    covariance = (directions[seen].T / strengths[seen] ** 2) @ directions[seen]
    unseen = (directions[~seen] ** 2).sum(axis=0) > 1e-6
    covariance[unseen] = covariance[:, unseen] = np.nan
    return covariance


def _fitted(point: Point, noise: Noise, index: int) -> FittedExperiment:
    data = point.data
    case: Case = data.cases[index]
    part, level = data.parts[index], point.levels[index]
    misfit = (point.prediction.values - data.observed)[part]
    groups = [group for group in noise.groups if group.experiment == index]
    time = case.readings.time.max() * np.linspace(0, 1, 61) ** 3
    run = integrate(case.coefficients(point.u), level.mesh, time[1:], level.tolerance)
    readings: Probes = case.readings
    return FittedExperiment(
        name=data.experiments[index].name or f"experiment {index + 1}",
        predicted=point.prediction.values[part],
        sd=point.sd[part],
        sigma={group.kind: point.sd[group.rows[0]] for group in groups},
        sigma_estimated=tuple(group.kind for group in groups if group.given is None),
        rmse={
            str(kind): np.sqrt(np.mean(misfit[readings.kind == kind] ** 2))
            for kind in np.unique(readings.kind)
        },
        curve=Curve(
            time=time,
            front_depth=np.append(0.0, run.front[run.at_stops]),
            uptake=np.append(0.0, run.uptake[run.at_stops]),
        ),
    )
