"""Every check that a fit gets, with the warnings in order of importance."""

from collections.abc import Collection, Iterator, Sequence

from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.progress import report_progress
from rewet_opt.tasks.check.run import data_notes
from rewet_opt.tasks.fit.curves import fitted_experiment
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.diagnosis import parameters
from rewet_opt.tasks.fit.diagnosis.clogging import compare_with_inert
from rewet_opt.tasks.fit.diagnosis.mesh import check_mesh
from rewet_opt.tasks.fit.diagnosis.residuals import check_residuals, find_outliers, outlier_notices
from rewet_opt.tasks.fit.diagnosis.specimen import evidence_of, outside_specimen, specimen_full
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.result import FittedExperiment
from rewet_opt.tasks.fit.trust_region import Point


class Review:
    def __init__(self, point: Point, noise: Noise, until: float | None, spec: SimulationSpec) -> None:
        report_progress("Checking the fit")
        self.linear = linear = Linearised(point, noise)
        self._outliers = find_outliers(linear)
        self.experiments = tuple(
            fitted_experiment(linear, index, self._outliers, until, spec)
            for index in range(len(point.data.cases))
        )
        self._about_mesh, self.mesh_error = check_mesh(point)
        self._about_residuals, widening = check_residuals(linear)
        self.clogging = compare_with_inert(linear, widening, spec)
        self.shown = linear.determined & ~self.clogging.may_be_zero  # the unknowns that get a standard error

    def warnings(self, profiled: Collection[int]) -> list[Notice]:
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
            yield from specimen_full(fitted, given.data, data.where(index))
    # Each caveat is given once, in the figures of the first experiment that it concerns.
    for found in caveats.values():
        titles = list(dict.fromkeys(title for title, _ in found))
        for notice in (each for title, each in found if title == titles[0]):
            alike = len(titles) == len(data.titles) and all(each == notice for _, each in found)
            place = "" if alike or len(data.titles) == 1 else f"In {', '.join(titles)}: "
            yield notice.replace(message=place + notice.message)
