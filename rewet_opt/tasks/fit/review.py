"""Turns the optimum of a fit into its result: the curves, their bands, and the warnings."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import Evidence
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Prediction
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.check.run import data_notes
from rewet_opt.tasks.check.specimens import step_warnings
from rewet_opt.tasks.fit import diagnostics
from rewet_opt.tasks.fit.clogging import Comparison, compare_with_inert
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.diagnostics import check_residuals, find_outliers, outlier_notices
from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM, Noise
from rewet_opt.tasks.fit.optimum import MIDDLING_CELLS, Optimum
from rewet_opt.tasks.fit.replicates import replicate_sets
from rewet_opt.tasks.fit.result import Band, Curve, FitResult, FittedExperiment
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.fit.trust_region import check_mesh
from rewet_opt.tasks.problem import Problem
from rewet_opt.units import spell_days

_KINDS = ("front_depth", "uptake", "mean_saturation")
_BEYOND = 2.0  # curves run to this multiple of the last reading's time, which the fit's mesh still suits
_TIMES = 40  # enough to look smooth
_BAND_CELLS, _BAND_TOLERANCE = 36, 4e-3  # they give a band's width to a few per cent
_ACCURACY = 0.003  # of a curve that needs a mesh of its own


def _times(measured: Floats, until: float | None, schedule: Schedule | None) -> Floats:
    """The times at which to draw a curve. They are closer together early on, where it bends."""
    last = float(measured.max())
    end = max(until or _BEYOND * last, last)
    if schedule is not None:
        schedule.count_until(end)
        return np.union1d(
            schedule.sample_times(0, last, 4 * _TIMES),
            schedule.sample_times(last, end, 2 * _TIMES) if end > last else [],
        )
    times = last * np.linspace(0, 1, _TIMES + 1)[1:] ** 3
    later = np.geomspace(last, end, 1 + int(np.ceil(6 * np.log(end / last))))[1:]
    return np.concatenate([times, later])


def _predict(linear: Linearised, index: int, time: Floats, spec: SimulationSpec) -> Prediction:
    point = linear.point
    fitted, discretisation = point.data.cases[index], point.discretisations[point.data.first_run(index)]
    case = fitted.reading(Probes.of(np.array(_KINDS)[:, None], time))
    discretisation = replace(discretisation, error=0.0)
    if not np.isin(fitted.readings.kind, _KINDS).any() and discretisation.mesh.cells > MIDDLING_CELLS:
        discretisation = discretisation.with_cells(MIDDLING_CELLS)  # only the profiles needed more
    if time[-1] > _BEYOND * fitted.readings.time.max() * (1 + 1e-9):
        try:
            sizes = np.abs(case.values(point.u, discretisation)).reshape(len(_KINDS), -1)
            allowed = _ACCURACY * (sizes + 0.1 * sizes.max(axis=1, keepdims=True)).ravel() + 1e-12
            discretisation = case.fine_discretisation(point.u, allowed, spec)
        except SolveError as error:
            raise InputError(
                f"is too far to simulate ({error}). Lower it.", ("fit", "predict_until")
            ) from None
    # A band's width needs less accuracy than its middle, and slopes cost more than values.
    cells = min(discretisation.mesh.cells, max(discretisation.mesh.cells // 4, _BAND_CELLS))
    if (
        cells == discretisation.mesh.cells and discretisation.tolerance > _BAND_TOLERANCE / 4
    ):  # a second run would save nothing
        return case.predict(point.u, discretisation)
    tolerance = max(discretisation.tolerance, _BAND_TOLERANCE)
    rough = replace(discretisation.with_cells(cells).with_default_integrator(), tolerance=tolerance)
    return Prediction(case.values(point.u, discretisation), case.predict(point.u, rough).slopes)


def new_reading_noise(linear: Linearised, index: int, kind: str, time: Floats, values: Floats) -> Floats:
    """The standard deviation of a new reading at each time, or NaN for a kind that was not measured."""
    for group, factor in zip(linear.noise.groups, linear.assessment.factors, strict=True):
        if (group.experiment, group.kind) != (index, kind):
            continue
        if group.own is None:
            return factor * group.pattern(values)
        data = linear.point.data
        when, which = np.unique(
            data.cases[index].readings.time[group.rows - data.parts[index].start], return_inverse=True
        )
        return np.interp(time, when, np.bincount(which, group.own) / np.bincount(which))
    return np.full(len(time), np.nan)


def possible_range(kind: str, p: ModelParameters, schedule: Schedule | None) -> tuple[float, float]:
    """The physical limits of a reading. For example, a specimen cannot hold more than its own volume."""
    if kind == "uptake":
        return -p.length if schedule else 0.0, p.length + p.uptake_offset
    return 0.0, p.length if kind == "front_depth" else 1.0


def _curve(linear: Linearised, index: int, until: float | None, spec: SimulationSpec) -> Curve:
    case = linear.point.data.cases[index]
    if later := linear.point.data.experiments[index].held_out:
        until = max(until or 0.0, float(later.time.max()), _BEYOND * case.readings.time.max())
    time = _times(case.readings.time, until, case.schedule)
    prediction = _predict(linear, index, time, spec)
    time, curves, bands = np.append(0.0, time), {}, {}
    halves = (np.split(array, len(_KINDS)) for array in prediction)
    for kind, values, slopes in zip(_KINDS, *halves, strict=True):
        if kind == "mean_saturation" and kind not in case.readings.kind:
            continue
        balances = case.balances(linear.point.u)
        initial = balances.saturation(balances.initial_amounts()) if kind == "mean_saturation" else 0.0
        curves[kind] = values = np.append(initial, values)
        slopes = np.vstack([np.zeros(slopes.shape[1]), slopes])
        sd, sides = new_reading_noise(linear, index, kind, time, values), np.array([[-1], [1]])
        margins = linear.reading_margins(slopes, sd, values * (kind == "uptake"))
        limits = possible_range(kind, case.parameters_at(linear.point.u), case.schedule)
        bands[kind] = Band(
            confidence=(values + sides * linear.margins(slopes)).clip(*limits),
            prediction=(values + sides * margins).clip(*limits),
        )
    return Curve(time=time, bands=bands, **curves)


def fitted_experiment(
    linear: Linearised, index: int, outliers: Mask, until: float | None, spec: SimulationSpec
) -> FittedExperiment:
    point, data = linear.point, linear.point.data
    case, part = data.cases[index], data.parts[index]
    groups = [
        (group, factor)
        for group, factor in zip(linear.noise.groups, linear.assessment.factors, strict=True)
        if group.experiment == index
    ]
    # With no freedom left, an estimated noise is only the first guess.
    known = [(g, f) for g, f in groups if not g.estimated or linear.group_freedom(g.rows) >= LEAST_FREEDOM]
    predicted, kinds = point.prediction.values[part], case.readings.kind
    misfit = predicted - data.experiments[index].data.value
    return FittedExperiment(
        name=data.titles[index],
        parameters=case.parameters_at(point.u),
        predicted=predicted,
        own_curve=linear.scatter and predicted + linear.scatter.shifts[part],
        margin=linear.margins(point.prediction.slopes[part]),
        sd=linear.assessment.sd[part],
        outliers=np.flatnonzero(outliers[part]).tolist(),
        sigma={group.kind: factor * group.absolute for group, factor in known if group.absolute},
        relative_sigma={group.kind: factor * group.relative for group, factor in known if group.relative},
        sigma_estimated=tuple(group.kind for group, _ in groups if group.estimated),
        rmse={group.kind: np.sqrt(np.mean(misfit[kinds == group.kind] ** 2)) for group, _ in groups},
        curve=_curve(linear, index, until, spec),
    )


# A curve also flattens when the specimen is full, and that is not clogging.

_FLAT = 0.3  # a curve is flat if its slope over the last quarter of √t is below this share of the mean
_NEARLY_FULL = 0.8  # the share of the open pores that counts as full; their volume is seldom known well
_FILLED = 0.9  # by the time this share of the open pores is filled, the far end has bent the curve
_AT_AN_END = 0.005  # a reading within this share of the length from an end counts as at that end


def _capacity(fitted: FittedExperiment) -> float:
    p = fitted.parameters
    return float(model_of(p).balances(p).c.open_porosity * p.length)


def evidence_of(
    fitted: FittedExperiment, data: Measurements, estimated: Collection[str], schedule: Schedule | None
) -> Evidence:
    front = np.interp(data.time.max(), fitted.curve.time, fitted.curve.front_depth)
    uptake = (
        np.interp(data.time.max(), fitted.curve.time, fitted.curve.uptake) - fitted.parameters.uptake_offset
    )
    fills = front > 0.99 * fitted.parameters.length and uptake > _FILLED * _capacity(fitted)
    return Evidence(
        set(data.kind),
        np.unique(data.time[data.time > 0]).tolist(),
        bool(fills),
        estimated,
        is_ever_wet(schedule),
    )


def specimen_full(fitted: FittedExperiment, data: Measurements, where: str) -> Iterator[Notice]:
    p, curve, last = fitted.parameters, fitted.curve, data.time.max()
    capacity, kinds = _capacity(fitted), np.asarray(data.kind)
    before, uptake = np.interp([0.75**2 * last, last], curve.time, curve.uptake)
    through = curve.time[(curve.front_depth >= p.length * (1 - 1e-9)) & (curve.time <= last)]
    if "uptake" in kinds and uptake - before < _FLAT * uptake / 4 and uptake > _NEARLY_FULL * capacity:
        cause = (
            f"The fitted uptake{where} flattens at {10 * uptake:.3g} mm, and the specimen's open pores hold "
            f"about {10 * capacity:.3g} mm. So the specimen is full, which is not clogging."
        )
    elif len(through) and (data.time[kinds == "front_depth"] >= through[0]).any():
        cause = (
            f"The front{where} stops because it reaches the far end by {spell_days(through[0])}, which "
            "is not clogging."
        )
    else:
        return
    remedy = (
        "Readings from then on depend on porosity and length, and say little about the rates: check those "
        "two."
    )
    yield Notice(code="specimen_full", message=f"{cause} {remedy}")


def outside_specimen(fitted: FittedExperiment, data: Measurements, where: str) -> Iterator[Notice]:
    """Warn of profile readings in the water bath or past the far end, as an image's margins give."""
    p = fitted.parameters
    depths = data.position[np.isfinite(data.position)] - p.position_offset
    margin = _AT_AN_END * p.length
    if count := int(((depths < -margin) | (depths > p.length + margin)).sum()):
        message = (
            f"With a position_offset of {10 * p.position_offset:.3g} mm, {count} readings of the profiles"
            f"{where} lie outside the specimen. They are fitted with the value at its nearest end. If they "
            "show the water bath or air, leave them out."
        )
        yield Notice(code="readings_outside_specimen", message=message)


class Review:
    """Runs every check on a fit, and builds its result with the warnings in order of importance.

    A comparison turns off `test_of_clogging`, since it tests the mechanisms against each other itself.
    """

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
        """Build the result. `profiled` lists unknowns that also have a nonlinear interval in `studies`."""
        linear, problem, point = self.linear, self._problem, self.linear.point
        estimates = linear.estimates(self.clogging.may_be_zero)
        covariance = np.where(np.outer(self.shown, self.shown), linear.covariance, np.nan)
        scales = np.array([variable.scale for variable in point.data.variables])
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
            *diagnostics.unidentifiable(linear),
            *diagnostics.at_bounds(linear),
            *diagnostics.unknown_noise(linear),
            *outlier_notices(linear, self._outliers),
            *self._about_residuals,
            *self._about_mesh,
            *diagnostics.correlated(linear, self.shown),
            *diagnostics.rough_intervals(linear, self.shown, profiled),
        ]


def about_experiments(data: Dataset, experiments: Sequence[FittedExperiment]) -> Iterator[Notice]:
    yield from data.model.fitting.mixture_notices([experiment.parameters for experiment in experiments])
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
        for notice in (caveat for title, caveat in found if title == titles[0]):
            alike = len(titles) == len(data.titles) and all(other == notice for _, other in found)
            place = "" if alike or len(data.titles) == 1 else f"In {', '.join(titles)}: "
            yield notice.replace(message=place + notice.message)
