"""Each experiment's fitted curves, with their bands."""

from dataclasses import replace

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Prediction
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM
from rewet_opt.tasks.fit.optimum import MIDDLING_CELLS
from rewet_opt.tasks.fit.result import Band, Curve, FittedExperiment

_KINDS = ("front_depth", "uptake", "mean_saturation")
_BEYOND = 2.0  # times the last reading, unless asked otherwise; the fit's own mesh reaches that far
_TIMES = 40  # enough to look smooth
_BAND_CELLS, _BAND_TOLERANCE = 36, 4e-3  # they give a band's width to a few per cent
_ACCURACY = 0.003  # of a curve that needs a mesh of its own


def _times(measured: Floats, until: float | None, schedule: Schedule | None) -> Floats:
    """Close together early, where the curves bend."""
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
    fitted, level = point.data.cases[index], point.levels[point.data.first_run(index)]
    case = fitted.reading(Probes.of(np.array(_KINDS)[:, None], time))
    level = replace(level, error=0.0)
    if not np.isin(fitted.readings.kind, _KINDS).any() and level.mesh.cells > MIDDLING_CELLS:
        level = level.with_cells(MIDDLING_CELLS)  # only the profiles needed more
    if time[-1] > _BEYOND * fitted.readings.time.max() * (1 + 1e-9):
        try:
            sizes = np.abs(case.values(point.u, level)).reshape(len(_KINDS), -1)
            allowed = _ACCURACY * (sizes + 0.1 * sizes.max(axis=1, keepdims=True)).ravel() + 1e-12
            level = case.fine_level(point.u, allowed, spec)
        except SolveError as error:
            raise InputError(
                f"is too far to simulate ({error}). Lower it.", ("fit", "predict_until")
            ) from None
    # A band's width needs less accuracy than its middle, and slopes cost more than values.
    cells = min(level.mesh.cells, max(level.mesh.cells // 4, _BAND_CELLS))
    if cells == level.mesh.cells and level.tolerance > _BAND_TOLERANCE / 4:  # a second run would save nothing
        return case.predict(point.u, level)
    tolerance = max(level.tolerance, _BAND_TOLERANCE)
    rough = replace(level.with_cells(cells).with_default_integrator(), tolerance=tolerance)
    return Prediction(case.values(point.u, level), case.predict(point.u, rough).slopes)


def new_reading_noise(linear: Linearised, index: int, kind: str, time: Floats, values: Floats) -> Floats:
    """NaN for a kind that was not measured."""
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
    """Of a reading, whatever the parameters are. A specimen cannot hold more than its own volume."""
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
    halves = (np.split(each, len(_KINDS)) for each in prediction)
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
