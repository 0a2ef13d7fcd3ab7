"""The bands of the fitted curves, from draws of the posterior."""

from contextlib import suppress

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.numerics.observables import Probes
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.curves import new_reading_noise
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.result import Band, FittedExperiment

_CURVES = 400  # these place the edge of a band to 3% of its width
_RESOLUTION = 12  # coarse, as its error at the best fit is taken off every curve


def with_posterior_bands(
    fitted: FittedExperiment, index: int, linear: Linearised, draws: Floats, random: np.random.Generator
) -> FittedExperiment:
    """Each curve is from a coarse mesh, less that mesh's error at the best fit."""
    point, curve = linear.point, fitted.curve
    kinds, variables = list(curve.bands), point.data.variables
    case = point.data.cases[index].reading(Probes.of(np.array(kinds)[:, None], curve.time[1:]))

    def coarse(u: Floats) -> Floats:
        values = case.values(u, case.coarse_level(u, _RESOLUTION)).reshape(len(kinds), -1)
        return np.pad(values, ((0, 0), (1, 0)))

    error = coarse(point.u) - [getattr(curve, kind) for kind in kinds]

    def curves(chosen: Floats) -> Floats:
        found = []
        for u in chosen:
            with suppress(SolveError):  # a specimen's scatter may leave the model's range
                found.append(coarse(u) - error)
        return np.reshape(found, (-1, *error.shape))

    draws = draws[random.permutation(len(draws))[:_CURVES]]
    material = specimens = curves(draws)
    if linear.scatter.sets:
        departures = linear.scatter.draws(linear.scatter.between, len(draws), random)
        specimens = curves((draws + departures).clip(variables.lower, variables.upper))
    bands = {}
    for row, kind in enumerate(kinds):
        sd = new_reading_noise(linear, index, kind, curve.time, getattr(curve, kind))
        noisy = np.tile(specimens[:, row], (10, 1))  # noise costs nothing to draw
        noisy += sd * random.standard_normal(noisy.shape)
        least = -np.inf if case.schedule and kind == "uptake" else 0
        ends = (np.quantile(each, [0.025, 0.975], axis=0) for each in (material[:, row].clip(least), noisy))
        bands[kind] = Band(**dict(zip(("confidence", "prediction"), ends, strict=True)))
    return fitted.replace(curve=curve.replace(bands=bands))
