"""Simulates drawn parameters. That gives bands which stay physically possible, however wide they are."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.optimise.case import Case, Variables
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.result import Band, FitResult, FittedExperiment
from rewet_opt.tasks.fit.review import possible_range
from rewet_opt.tasks.predict.draws import ENDS, Distribution, halton, uncertainty_of
from rewet_opt.tasks.predict.refits import RESOLUTION, labels_of, refits_of
from rewet_opt.tasks.predict.uncertainty import FitUncertainty

_CURVES, _FEWEST_CURVES = 400, 120  # for all experiments together, and for each
_REFITS = 60
_WIDE_BAND = 0.5  # half its width, over the curve's height: no curve is linear in its parameters so far
_NO_VARIABLES = np.empty(0)


def _coarse(p: ModelParameters, probes: Probes, schedule: Schedule | None) -> Floats:
    case = Case(p, Variables(), {}, probes, schedule)
    return case.values(_NO_VARIABLES, case.coarse_discretisation(_NO_VARIABLES, RESOLUTION))


def simulated(
    nominal: ModelParameters,
    exact: Mapping[str, Floats],
    time: Floats,
    schedule: Schedule | None,
    draws: Sequence[ModelParameters | None],
) -> dict[str, Floats]:
    """For each kind of reading, a row for each of the `draws`, which is NaN where it is missing or fails.

    The runs use a coarse mesh, less its error at the `nominal` parameters, whose readings are `exact`.
    """
    probes = Probes.of(np.array(list(exact))[:, None], time)
    error = (_coarse(nominal, probes, schedule) - np.concatenate(list(exact.values()))).reshape(
        len(exact), -1
    )
    values = np.full((len(draws), *error.shape), np.nan)
    for number, p in enumerate(draws):
        report_progress("Simulating the draws", number, len(draws))
        with suppress(SolveError, InputError):
            if p is not None:
                values[number] = _coarse(p, probes, schedule).reshape(error.shape)
    found = {}
    for row, kind in enumerate(exact):
        low, high = possible_range(kind, nominal, schedule)
        at_an_end = np.isclose(values[:, row], low) | np.isclose(values[:, row], high)  # and so with no error
        found[kind] = (values[:, row] - error[row] * ~at_an_end).clip(low, high)
    return found


def changed(p: ModelParameters, values: Mapping[str, Any]) -> ModelParameters | None:
    """None if the values do not go together, such as a porosity that a mechanism would use up."""
    try:
        return p.replace(**values)
    except InputError:
        return None


def interval_of(values: Floats, nominal: Floats) -> Floats:
    """A lower and an upper row. It takes in the `nominal` values, whose defaults may lie at an extreme."""
    low, high = np.nanquantile(np.vstack([values, nominal]), ENDS, axis=0)
    return np.array([np.minimum(low, nominal), np.maximum(high, nominal)])


def _is_wide(fitted: FittedExperiment) -> bool:
    curve = fitted.curve
    return any(
        np.ptp(band.confidence, axis=0).max() > 2 * _WIDE_BAND * np.abs(getattr(curve, kind)).max()
        for kind, band in curve.bands.items()
    )


def _noise(fit: FitResult, index: int, kind: str, values: Floats) -> Floats:
    """Of a new reading at each time of the curve. NaN for a kind that was not measured."""
    data, fitted = fit.inputs.experiments[index].data, fit.experiments[index]
    rows = np.flatnonzero(np.equal(data.kind, kind))
    if not len(rows) or kind in fitted.relative_sigma:
        return np.hypot(fitted.sigma.get(kind, 0.0), fitted.relative_sigma.get(kind, np.nan) * values)
    rows = rows[np.argsort(data.time[rows])]
    return np.interp(fitted.curve.time, data.time[rows], fitted.sd[rows])


def _redrawn(fit: FitResult, index: int, draws: Sequence[Sequence[Mapping[str, Any]]]) -> FittedExperiment:
    """`draws` are for the material, and then for a new specimen if specimens differ."""
    fitted, labels = fit.experiments[index], labels_of(fit, index)
    curve, p, schedule = fitted.curve, fitted.parameters, Schedule.of(fit.inputs.experiments[index].schedule)
    exact, found = {kind: getattr(curve, kind) for kind in curve.bands}, []
    for rows in draws:
        parameters = [changed(p, {name: row[label] for name, label in labels.items()}) for row in rows]
        found.append(simulated(p, exact, curve.time, schedule, parameters))
    random, bands = np.random.default_rng(index), {}
    for kind, values in exact.items():
        sd = _noise(fit, index, kind, values)
        noisy = np.tile(found[-1][kind], (10, 1))  # noise costs nothing to draw
        if fit.scatter and kind == "uptake":
            noisy *= 1 + fit.scatter.uptake_sd * random.standard_normal((len(noisy), 1))
        noisy += np.nan_to_num(sd) * random.standard_normal(noisy.shape)
        prediction = interval_of(noisy, values).clip(*possible_range(kind, p, schedule))
        bands[kind] = Band(confidence=interval_of(found[0][kind], values), prediction=prediction + 0 * sd)
    return fitted.replace(curve=curve.replace(bands=bands))


def with_drawn_bands(fit: FitResult) -> FitResult:
    """The same fit, with simulated bands if it has a posterior, or if its linearised ones are too wide."""
    indices = [
        index for index, experiment in enumerate(fit.experiments) if fit.posterior or _is_wide(experiment)
    ]
    if not indices:
        return fit
    try:
        known = FitUncertainty(
            **uncertainty_of(fit, list(fit.estimates)), refits=refits_of(fit, None, _REFITS)
        )
        known = known.replace(mixture_scatter=None)  # the curves are those of the law that mixtures share
        centre, draws = {label: estimate.value for label, estimate in fit.estimates.items()}, []
        for new_specimen in (False, True) if fit.scatter else (False,):
            distribution = Distribution(known, centre, new_specimen)
            count = max(_CURVES // len(indices), _FEWEST_CURVES)
            draws.append(distribution.draw(halton(count, distribution.dimensions)).values)
        experiments = [
            _redrawn(fit, i, draws) if i in indices else experiment
            for i, experiment in enumerate(fit.experiments)
        ]
    except SolveError:  # the linearised bands remain, cut off at what is possible
        return fit
    return fit.replace(experiments=experiments)
