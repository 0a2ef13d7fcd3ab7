"""Monte Carlo bands around a curve. Unlike linearised bands, they stay physically possible at any width."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.optimise.case import Case, Variables
from rewet_opt.progress import counted, part
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.result import Band, FitResult, FittedExperiment
from rewet_opt.tasks.fit.review import possible_range
from rewet_opt.tasks.predict.draws import INTERVAL_QUANTILES, Distribution, halton, uncertainty_of
from rewet_opt.tasks.predict.refits import REFIT_COUNT, RESOLUTION, estimate_labels, refits_of
from rewet_opt.tasks.predict.uncertainty import FitUncertainty

_CURVES, _FEWEST_CURVES = 400, 120  # to simulate for all experiments together, and at least for each one
_WIDE_BAND = 0.5  # a half-width, relative to the curve's height, at which linearisation no longer holds
_NO_VARIABLES = np.empty(0)


def _coarse_values(p: ModelParameters, probes: Probes, schedule: Schedule | None) -> Floats:
    case = Case(p, Variables(), {}, probes, schedule)
    return case.values(_NO_VARIABLES, case.coarse_discretisation(_NO_VARIABLES, RESOLUTION))


def simulate_draws(
    nominal: ModelParameters,
    exact: Mapping[str, Floats],
    time: Floats,
    schedule: Schedule | None,
    draws: Sequence[ModelParameters | None],
) -> dict[str, Floats]:
    """For each kind of reading, a table with a row for each draw. A missing or failed draw gives NaN.

    The runs use a coarse mesh. Its error is found at the `nominal` parameters, whose accurate values are
    `exact`, and is subtracted from every run.
    """
    probes = Probes.of(np.array(list(exact))[:, None], time)
    error = _coarse_values(nominal, probes, schedule).reshape(len(exact), -1) - list(exact.values())
    values = np.full((len(draws), *error.shape), np.nan)
    for number, p in enumerate(counted(draws, "Simulating the uncertainty")):
        with suppress(SolveError, InputError):
            if p is not None:
                values[number] = _coarse_values(p, probes, schedule).reshape(error.shape)
    found = {}
    for row, kind in enumerate(exact):
        low, high = possible_range(kind, nominal, schedule)
        # A value at a physical limit, such as a front at the far end, has no mesh error.
        at_limit = np.isclose(values[:, row], low) | np.isclose(values[:, row], high)
        found[kind] = (values[:, row] - error[row] * ~at_limit).clip(low, high)
    return found


def replace_if_valid(p: ModelParameters, values: Mapping[str, Any]) -> ModelParameters | None:
    """`p` with these values, or None if they conflict, as when a mechanism would use up the porosity."""
    try:
        return p.replace(**values)
    except InputError:
        return None


def interval_of(values: Floats, nominal: Floats) -> Floats:
    """The 95% interval, as two rows. It is widened to include `nominal`, as a default may be an extreme."""
    low, high = np.nanquantile(np.vstack([values, nominal]), INTERVAL_QUANTILES, axis=0)
    return np.array([np.minimum(low, nominal), np.maximum(high, nominal)])


def _is_wide(fitted: FittedExperiment) -> bool:
    curve = fitted.curve
    return any(
        np.ptp(band.confidence, axis=0).max() > 2 * _WIDE_BAND * np.abs(getattr(curve, kind)).max()
        for kind, band in curve.bands.items()
    )


def _noise_sd(fit: FitResult, index: int, kind: str, values: Floats) -> Floats:
    """The noise of a new reading at each time of the curve. NaN for a kind that was not measured."""
    data, fitted = fit.inputs.experiments[index].data, fit.experiments[index]
    rows = np.flatnonzero(np.equal(data.kind, kind))
    if not len(rows) or kind in fitted.relative_sigma:
        return np.hypot(fitted.sigma.get(kind, 0.0), fitted.relative_sigma.get(kind, np.nan) * values)
    rows = rows[np.argsort(data.time[rows])]
    return np.interp(fitted.curve.time, data.time[rows], fitted.sd[rows])


def _with_bands_from(
    fit: FitResult, index: int, draws: Sequence[Sequence[Mapping[str, Any]]]
) -> FittedExperiment:
    """`draws` holds the draws for the material and then, if specimens differ, those for a new specimen."""
    fitted, labels = fit.experiments[index], estimate_labels(fit, index)
    curve, p, schedule = fitted.curve, fitted.parameters, Schedule.of(fit.inputs.experiments[index].schedule)
    exact, found = {kind: getattr(curve, kind) for kind in curve.bands}, []
    for rows in draws:
        drawn = [replace_if_valid(p, {name: row[label] for name, label in labels.items()}) for row in rows]
        found.append(simulate_draws(p, exact, curve.time, schedule, drawn))
    random, bands = np.random.default_rng(index), {}
    for kind, values in exact.items():
        sd = _noise_sd(fit, index, kind, values)
        noisy = np.tile(found[-1][kind], (10, 1))  # reuse each curve, since noise is cheap to draw
        if fit.scatter and kind == "uptake":
            noisy *= 1 + fit.scatter.uptake_sd * random.standard_normal((len(noisy), 1))
        noisy += np.nan_to_num(sd) * random.standard_normal(noisy.shape)
        prediction = interval_of(noisy, values).clip(*possible_range(kind, p, schedule))
        prediction = np.where(np.isnan(sd), np.nan, prediction)
        bands[kind] = Band(confidence=interval_of(found[0][kind], values), prediction=prediction)
    return fitted.replace(curve=curve.replace(bands=bands))


def with_drawn_bands(fit: FitResult) -> FitResult:
    """The same fit, with simulated bands if it has a posterior, or if its linearised ones are too wide."""
    indices = [index for index, fitted in enumerate(fit.experiments) if fit.posterior or _is_wide(fitted)]
    if not indices:
        return fit
    centre, draws = {label: estimate.value for label, estimate in fit.estimates.items()}, []
    count, experiments = max(_CURVES // len(indices), _FEWEST_CURVES), list(fit.experiments)
    try:
        with part(0.3):
            refits = refits_of(fit, None, REFIT_COUNT)
        # The fitted curves follow the law that mixtures share, so the scatter about that law is left out.
        fields = uncertainty_of(fit, list(fit.estimates)) | {"mixture_scatter": None, "refits": refits}
        for new_specimen in (False, True) if fit.scatter else (False,):
            distribution = Distribution(FitUncertainty(**fields), centre, new_specimen)
            draws.append(distribution.draw(halton(count, distribution.dimensions)).values)
        with part(1.0, runs=len(indices) * len(draws) * count):
            for index in indices:
                experiments[index] = _with_bands_from(fit, index, draws)
    except SolveError:  # keep the linearised bands, which are clipped to the possible range
        return fit
    return fit.replace(experiments=experiments)
