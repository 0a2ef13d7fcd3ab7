"""Every check that a fit gets, with the warnings in order of importance."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from rewet_opt.notices import Notice
from rewet_opt.progress import report_progress
from rewet_opt.tasks.check.run import data_notes
from rewet_opt.tasks.check.steps import step_warnings
from rewet_opt.tasks.fit.curves import fitted_experiment
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.diagnosis import parameters
from rewet_opt.tasks.fit.diagnosis.clogging import Comparison, compare_with_inert
from rewet_opt.tasks.fit.diagnosis.residuals import check_residuals, find_outliers, outlier_notices
from rewet_opt.tasks.fit.diagnosis.specimen import evidence_of, outside_specimen, specimen_full
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.meshes import check_mesh
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import Optimum
from rewet_opt.tasks.fit.replicates import replicate_sets
from rewet_opt.tasks.fit.result import FitResult, FittedExperiment
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.problem import Problem


class Review:
    """A comparison asks for no `test_of_clogging`, since it sets the mechanisms against each other itself."""

    def __init__(
        self, problem: Problem, optimum: Optimum, noise: Noise, test_of_clogging: bool = True
    ) -> None:
        report_progress("Checking the fit")
        self._problem, self.optimum, point = problem, optimum, optimum.point
        until, spec = (problem.fit or FitSpec()).predict_until, problem.simulation
        self.linear = linear = Linearised(point, noise, optimum.scatter)
        self._outliers = find_outliers(linear)
        self.experiments = tuple(
            fitted_experiment(linear, index, self._outliers, until, spec)
            for index in range(len(point.data.cases))
        )
        self._about_mesh, self.mesh_error = check_mesh(point)
        self._about_residuals, widening = check_residuals(linear)
        untested = Comparison(None, np.zeros(len(point.u), dtype=bool), [])
        self.clogging = (
            compare_with_inert(linear, widening, spec.with_default_integrator())
            if test_of_clogging
            else untested
        )
        self.shown = linear.determined & ~self.clogging.may_be_zero  # the unknowns that get a standard error

    def result(
        self, profiled: Collection[int] = (), notices: Sequence[Notice] = (), **studies: Any
    ) -> FitResult:
        """`profiled` are the unknowns whose intervals in the `studies` follow the model's curvature."""
        linear, problem, point = self.linear, self._problem, self.linear.point
        estimates = linear.estimates(self.clogging.may_be_zero)
        covariance = np.where(np.outer(self.shown, self.shown), linear.covariance, np.nan)
        scales = np.array([each.scale for each in point.data.variables])
        shared = {name: estimates[name].value for name in (problem.fit.estimate if problem.fit else ())}
        freedom = len(point.residuals) - len(point.u)
        return FitResult(
            inputs=problem,
            warnings=tuple(dict.fromkeys([*self._warnings(profiled), *self.optimum.notices, *notices])),
            method=self.optimum.method,
            estimates=estimates,
            n_observations=len(point.sd),
            chi_square=point.chi_square,
            degrees_of_freedom=round(linear.assessment.freedom.sum()) if linear.scatter else freedom,
            correlation=covariance / np.outer(linear.spread, linear.spread),
            covariance=covariance * np.outer(scales, scales),
            parameters=point.data.model.with_estimates(problem.parameters, shared),
            intervals_hold_for="material" if linear.scatter or replicate_sets(point.data) else "specimen",
            scatter=linear.specimen_scatter(self.shown),
            experiments=self.experiments,
            mesh_error=self.mesh_error,
            nlp=self.optimum.nlp,
            clogging=self.clogging.test,
            **studies,
        )

    def _warnings(self, profiled: Collection[int]) -> list[Notice]:
        linear = self.linear
        return [
            *about_experiments(linear.point.data, self.experiments),
            *self.clogging.notices,
            *parameters.unidentifiable(linear),
            *parameters.at_bounds(linear),
            *parameters.unknown_noise(linear),
            *outlier_notices(linear, self._outliers),
            *self._about_residuals,
            *self._about_mesh,
            *parameters.correlated(linear, self.shown),
            *parameters.rough_intervals(linear, self.shown, profiled),
        ]


def about_experiments(data: Dataset, experiments: Sequence[FittedExperiment]) -> Iterator[Notice]:
    yield from data.model.fitting.mixture_notices([each.parameters for each in experiments])
    caveats: dict[str, list[tuple[str, Notice]]] = {}
    for index, (given, fitted) in enumerate(zip(data.experiments, experiments, strict=True)):
        yield from data_notes(given.data, dries=bool(given.schedule))
        yield from data.model.notices(fitted.parameters)
        evidence = evidence_of(fitted, given.data, data.cases[index].uses, data.cases[index].schedule)
        for notice in data.model.fitting.notices(fitted.parameters, evidence):
            caveats.setdefault(notice.code, []).append((data.titles[index], notice))
        yield from outside_specimen(fitted, given.data, data.where(index))
        if data.cases[index].schedule is None:
            yield from step_warnings(given.data)
            yield from specimen_full(fitted, given.data, data.where(index))
    # Each caveat is given once, in the figures of the first experiment that it concerns.
    for found in caveats.values():
        titles = list(dict.fromkeys(title for title, _ in found))
        for notice in (each for title, each in found if title == titles[0]):
            alike = len(titles) == len(data.titles) and all(each == notice for _, each in found)
            place = "" if alike or len(data.titles) == 1 else f"In {', '.join(titles)}: "
            yield notice.replace(message=place + notice.message)
