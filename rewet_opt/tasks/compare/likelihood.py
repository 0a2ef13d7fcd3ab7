"""How likely a candidate makes the readings, if each one's error carries over to the next.

The errors of a series follow a first-order autoregression. The specimens' own unknowns are integrated out, as
in restricted maximum likelihood: fitting them hides much of the correlation. The model is linearised.
"""

from typing import NamedTuple

import numpy as np

from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.compare.by_specimen import BySpecimen
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.replicates import specimens_of
from rewet_opt.tasks.fit.trust_region import Point

# The correlations that are tried. They crowd toward 1, where the likelihood changes fastest.
_CORRELATIONS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98)
_OWN_WIDTH = 1.0  # in u, of the prior over which a specimen's own unknown is integrated
_SHARED_STEP = 0.3  # in u: about as far as the model stays linear
_AMPLITUDE = 0.05  # by which a specimen's uptake may be off throughout, through its porosity or its wet face
LEAST_NOISE = 1e-3  # of the readings' size: below this, the solver's error would choose the mechanism


class Likelihood(NamedTuple):
    deviance: float  # −2 times its logarithm
    correlation: float
    innovations: Floats  # what is new in each reading's error


def neighbours(data: BySpecimen) -> tuple[Indices, Indices]:
    """The places of readings that follow another of their series, and the places of those others."""
    kind, time, position = (
        np.concatenate([getattr(case.readings, name) for case in data.cases])
        for name in ("kind", "time", "position")
    )
    specimen = np.empty(len(kind), dtype=int)
    for number, (_, rows) in enumerate(specimens_of(data)):
        specimen[rows] = number
    order = np.lexsort((position, time, kind, specimen))
    before, after = order[:-1], order[1:]
    follows = (specimen[before] == specimen[after]) & (kind[before] == kind[after])
    follows &= ~np.isin(kind[after], PROFILE_KINDS) | (time[before] == time[after])
    return after[follows], before[follows]


def _columns(point: Point, data: BySpecimen) -> tuple[Floats, Floats]:
    """The slopes in the specimens' own unknowns and in the shared ones, each over its likely change."""
    slopes = point.prediction.slopes * data.sizes(point.u)
    uptake = np.concatenate([case.readings.kind for case in data.cases]) == "uptake"
    amplitudes = np.zeros((len(uptake), len(data.runs)))
    for column, (_, rows) in enumerate(data.runs):
        amplitudes[rows, column] = _AMPLITUDE * (uptake * point.prediction.values)[rows]
    free = (point.u > data.variables.lower + 1e-4) & (point.u < data.variables.upper - 1e-4)
    free[data.own] = False
    return np.hstack([_OWN_WIDTH * slopes[:, data.own], amplitudes]), _SHARED_STEP * slopes[:, free]


def likelihood(point: Point, data: BySpecimen, noise: Noise) -> Likelihood:
    """The noise may be any multiple of the one that weighted the fit, but not less than a given one."""
    least = max(
        LEAST_NOISE * group.size / float(np.median(point.sd[group.rows])) if group.estimated else 1.0
        for group in noise.groups
    )
    own, shared = _columns(point, data)
    table, count = np.column_stack([own, shared, point.misfit]) / point.sd[:, None], own.shape[1]
    after, before = neighbours(data)
    found = []
    for correlation in _CORRELATIONS:
        white = table.copy()
        white[after] -= correlation * table[before]
        white[after] /= np.sqrt(1 - correlation**2)
        slopes, misfit = white[:, :-1], white[:, -1]
        curvature, variance = slopes.T @ slopes, max(1.0, least**2)
        seen = np.linalg.eigvalsh(curvature[:count, :count]).clip(0)
        for _ in range(4):  # the noise and the step depend weakly on each other
            step = np.linalg.solve(curvature + variance * np.eye(len(curvature)), -slopes.T @ misfit)
            left = misfit + slopes @ step
            fitted = float(np.sum(seen / (seen + variance)))
            variance = max(float(left @ left / max(len(left) - fitted, 1)), least**2)
        deviance = left @ left / variance + step @ step + np.log(variance * point.sd**2).sum()
        deviance += len(after) * np.log(1 - correlation**2) + np.log1p(seen / variance).sum()
        found.append(Likelihood(float(deviance), correlation, left))
    return min(found, key=lambda each: each.deviance)


def design_effect(data: BySpecimen, innovations: Floats) -> float:
    """Kish's: 1 if replicates err apart, and their number if all miss the curve alike at each time."""
    shared = 0.0
    for case, part in zip(data.cases, data.parts, strict=True):
        keys = np.rec.fromarrays(
            [case.readings.time, case.readings.kind, np.nan_to_num(case.readings.position)]
        )
        shared += np.sum(np.bincount(np.unique(keys, return_inverse=True)[1], innovations[part]) ** 2)
    return max(float(shared / max(float(innovations @ innovations), 1e-300)), 1.0)
