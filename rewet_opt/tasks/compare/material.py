"""From a fit of each specimen to the material's estimates and curves, as `fit` would report them."""

from dataclasses import replace

import numpy as np

from rewet_opt.optimise.case import Prediction
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.by_specimen import BySpecimen
from rewet_opt.tasks.fit.curves import fitted_experiment
from rewet_opt.tasks.fit.diagnosis import parameters
from rewet_opt.tasks.fit.diagnosis.mesh import check_mesh
from rewet_opt.tasks.fit.diagnosis.review import about_experiments
from rewet_opt.tasks.fit.estimates import estimates_of
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import on_fine_meshes, reduced_space
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.fit.trust_region import Point
from rewet_opt.tasks.problem import Problem


def _at_the_mean(point: Point, data: BySpecimen, problem: Problem) -> Point:
    """The material's curve, with each specimen's own residuals about it, and its own slopes."""
    u, slopes = data.to_material(point.u), point.prediction.slopes
    mean = on_fine_meshes(replace(point, data=data.material, u=u), problem.simulation)
    observed = mean.prediction.values - point.misfit
    prediction = Prediction(mean.prediction.values, slopes @ np.eye(len(u))[data.origins])
    return replace(mean, data=replace(data.material, observed=observed), prediction=prediction)


def _departures(point: Point, data: BySpecimen) -> Floats:
    """For each reading, how far its specimen's u is from the material's."""
    found, mean = np.zeros((len(point.sd), len(data.material.names))), data.to_material(point.u)
    for (case, rows), places in zip(data.runs, data.run_places, strict=True):
        used = np.fromiter(case.uses.values(), dtype=np.intp)
        found[np.ix_(rows, used)] = (point.u[places] - mean)[used]
    return found


def material_fit(point: Point, data: BySpecimen, problem: Problem, steps: list[int]) -> FitResult:
    spec, mean = problem.fit or FitSpec(), _at_the_mean(point, data, problem)
    linear = Linearised(mean, Noise(mean.data, spec.robust), _departures(point, data))
    no_outliers = np.zeros(len(mean.sd), dtype=bool)
    experiments = [
        fitted_experiment(linear, index, no_outliers, spec.predict_until, problem.simulation)
        for index in range(len(data.cases))
    ]
    about_mesh, mesh_error = check_mesh(mean)
    optimum = reduced_space(point, steps)
    return FitResult(
        inputs=problem,
        warnings=[
            *about_experiments(mean.data, experiments),
            *parameters.unidentifiable(linear),
            *about_mesh,
        ],
        method=optimum.method,
        **estimates_of(problem, linear, np.zeros(len(mean.u), dtype=bool)),
        experiments=experiments,
        mesh_error=mesh_error,
        nlp=optimum.nlp,
    )
