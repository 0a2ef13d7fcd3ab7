"""A cheap search on coarse meshes, which brings a fit near its optimum."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.optimise.case import trust_box
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.trust_region import MESH_HOLDS, FitIterate, Proposer, descend, gauss_newton

_TRUST_RADIUS = 3.0  # how far u may move on one mesh; further away, the mesh's error misleads the search
_GAIN = 0.5  # a smaller fall in χ² is lost in the coarse mesh's error
_ROUNDS = 8  # enough trust regions to cross the default bounds
_POOR = 0.06  # a misfit above this share of the readings is too large to come from the coarse mesh
_MOST_FACTOR = 0.5  # a share by which a specimen may differ from the others without its fit being poor
_RESTART_DISTANCE = np.log(10)  # a factor of 10 is enough to leave a plateau of the cost
_MOST_OTHER_STARTS = 7  # the defaults, and both sides of three unknowns
_MOST_GUESSES, _MOST_FINALISTS = 12, 3  # they keep a fit to a few seconds
# A coarse mesh misplaces readings by about this share. Optima whose misfits are that close need a fine one.
_COARSE_ERROR = 0.004
_WHITE = 0.75  # the sum of squares of white noise is half that of its successive differences
SAME_OPTIMUM = 0.7  # two optima that are closer than this in u count as one


def search(
    data: Dataset, u: Floats, sd: Floats, noise: Noise | None = None, propose: Proposer = gauss_newton
) -> FitIterate:
    """Descend from `u` on coarse meshes, which are chosen anew as it moves."""
    noise = noise and noise.for_search()
    for attempt in range(_ROUNDS):
        start = FitIterate.at(data, data.coarse_discretisations(u), u, sd)
        lower, upper = trust_box(u, _TRUST_RADIUS * data.sizes(u), data.variables.lower, data.variables.upper)
        reweighting = noise if attempt else None
        point = descend(start, lower, upper, _GAIN, 25, reweighting, propose, stage="Searching").point
        u, sd = point.u, point.sd
        stayed = (
            data.distance(start.u, u) < MESH_HOLDS or start.cost - point.cost < 4 * _GAIN * point.dispersion
        )
        if stayed and (attempt or not (noise and noise.follows_fit)):
            break
    return point


def _unexplained(point: FitIterate) -> Floats:
    """The misfit that remains if each specimen may lie above or below the others by a constant factor."""
    specimen, values = point.data.specimen_numbers, point.prediction.values
    weighted = values / point.sd**2
    products, squares = (
        np.bincount(specimen, weighted * point.misfit),
        np.bincount(specimen, weighted * values),
    )
    factors = products / (squares + 1e-300) - products.sum() / (squares.sum() + 1e-300)
    return point.misfit - values * factors.clip(-_MOST_FACTOR, _MOST_FACTOR)[specimen]


def is_poor(point: FitIterate, noise: Noise) -> bool:
    """Whether the misfit is too large to come from the noise or from a coarse mesh."""
    misfit = _unexplained(point)

    def misses(rows: Any, size: float, estimated: bool) -> bool:
        large = np.sqrt(np.mean(misfit[rows] ** 2)) > _POOR * size
        return bool(large and (estimated or np.mean(point.residuals[rows] ** 2) > 4))

    return any(misses(group.rows, group.size, group.estimated) for group in noise.groups)


def _full_specimens(point: FitIterate) -> Iterator[Floats]:
    """A start with the length set to the depth that the water reached.

    The derivative with respect to the length is 0 until water reaches the far end, so a descent cannot find
    it.
    """
    data, u = point.data, point.u.copy()
    for case, part in zip(data.cases, data.parts, strict=True):
        if (place := case.uses.get("length")) is not None:
            kinds, values = case.readings.kind, data.observed[part]
            soaked = values[kinds == "uptake"] / case.balances(point.u).c.open_porosity
            reached = values[kinds == "front_depth"] if "front_depth" in kinds else soaked
            variable = data.variables[place]
            u[place] = variable.to_u(min(reached.max(initial=variable.low), variable.high))
    if (u != point.u).any():
        yield u


def _other_starts(data: Dataset) -> Iterator[Floats]:
    """The model's defaults, and then each unknown in turn at a tenth and at ten times its start."""
    variables, base = data.variables, data.model.parameters()
    usual = [data.model.effective_value(base, name) for name in data.names]
    candidates = [np.array([v.to_u(max(value, v.low)) for v, value in zip(variables, usual, strict=True)])]
    candidates += [
        variables.start + side * _RESTART_DISTANCE * axis
        for axis in np.eye(len(variables))
        for side in (-1, 1)
    ]
    for u in candidates[:_MOST_OTHER_STARTS]:
        # Stay away from the bounds, where the model is hardest to solve.
        u = u.clip(*(0.2 * variables.start + 0.8 * end for end in (variables.lower, variables.upper)))
        if data.distance(variables.start, u) > 0.2:
            yield u


def _size_of_misfit(point: FitIterate, sd: Floats) -> float:
    return float(np.sqrt(replace(point, sd=sd).cost))


def _leaves_only_noise(point: FitIterate) -> bool:
    """Whether every unknown is determined and the residuals have no trend, so no other start is needed."""
    strengths = np.linalg.svd(point.jacobian * point.data.sizes(point.u), compute_uv=False)
    misfit = differences = 0.0
    residuals = _unexplained(point) / point.sd
    for case, part in zip(point.data.cases, point.data.parts, strict=True):
        if len(set(case.readings.kind)) > 1 or case.readings.position.any():
            return False
        # Test the mean of the replicates, since a specimen that differs has a trend of its own.
        rows = case.readings.rows
        mean = np.bincount(rows, residuals[part]) / np.sqrt(np.bincount(rows))
        misfit, differences = misfit + float(mean @ mean), differences + float(np.sum(np.diff(mean) ** 2))
    is_white = misfit < max(_WHITE * differences, len(point.data.cases))
    return is_white and bool(strengths[-1] > 2 * np.sqrt(point.dispersion))


def search_widely(data: Dataset, noise: Noise) -> list[FitIterate]:
    """Return the best optimum on coarse meshes, followed by any that may prove better on fine ones.

    The search starts from the given values. If the model asks for it, it also starts from values guessed from
    the readings. If the fit is still poor, it tries a few more starts.
    """
    guesses = [u for u in data.guesses[:_MOST_GUESSES] if data.distance(data.variables.start, u) > 0.2]
    at_once = guesses if data.model.fitting.starts_from_data else []
    found, failure = [], None
    for u in (data.variables.start, *at_once):
        try:
            found.append(search(data, u, noise.first_guess(), noise))
        except SolveError as error:
            failure = failure or error
        if len(found) == 1 and at_once and _leaves_only_noise(found[0]):
            break
    if not found and not guesses[len(at_once) :]:
        raise failure or SolveError("no start could be simulated")
    found = found or [search(data, guesses[0], noise.first_guess(), noise)]
    best = min(found, key=lambda optimum: optimum.deviance)
    for u in chain(_full_specimens(best), guesses[len(at_once) :], _other_starts(data)):
        if not is_poor(best, noise):
            break
        with suppress(SolveError):
            other = search(data, u, noise.first_guess(), noise)
            if replace(other, sd=best.sd).cost < best.cost - 4 * best.dispersion:
                best = other
    close = np.hypot(np.sqrt(best.cost), _COARSE_ERROR * np.linalg.norm(best.prediction.values / best.sd))
    finalists = [best]
    for optimum in sorted(found, key=lambda point: _size_of_misfit(point, best.sd)):
        distinct = all(data.distance(other.u, optimum.u) > SAME_OPTIMUM for other in finalists)
        if distinct and _size_of_misfit(optimum, best.sd) < close:
            finalists.append(optimum)
    return finalists[:_MOST_FINALISTS]
