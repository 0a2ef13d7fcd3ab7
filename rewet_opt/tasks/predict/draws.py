"""Draws parameters from a fit's uncertainty, and attributes the width of an interval to its sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from rewet_opt.models.model import Model
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import spread_normals, student_scales
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.uncertainty import (
    BALANCE,
    BATCHING,
    CANDIDATES,
    MIXTURES,
    POSTERIOR,
    SPECIMENS,
    EstimateDomain,
    FitUncertainty,
    Sources,
)

INTERVAL_QUANTILES = (0.025, 0.975)  # every interval is a central 95% one
_ADVICE = {
    BALANCE: "take more readings, later ones or more precise ones",
    POSTERIOR: "continue the test for longer, or test more specimens",
    SPECIMENS: "test more specimens",
    MIXTURES: "test more mixtures that are close to this one",
    BATCHING: "batch the water more exactly",
    CANDIDATES: "take the next reading that the comparison recommends, to tell its best candidates apart",
}


def halton(count: int, dimensions: int, seed: int = 0) -> Floats:
    """Scrambled Halton points in the unit cube, ranked so that they also form a Latin hypercube."""
    primes = [n for n in range(2, 10 * dimensions + 3) if all(n % factor for factor in range(2, n))]
    points, random = np.zeros((count, dimensions)), np.random.default_rng(seed)
    for column, base in zip(points.T, primes, strict=False):
        rest, weight = np.arange(count), 1.0
        while rest.any():
            weight /= base
            column += weight * random.permutation(base)[rest % base]  # unscrambled, large bases correlate
            rest //= base
    return (points.argsort(axis=0).argsort(axis=0) + 0.5) / count


def uncertainty_of(fit: FitResult, labels: Sequence[str]) -> dict[str, Any]:
    """The fields of a `FitUncertainty`, for some of the fit's estimates."""
    indices = [list(fit.estimates).index(label) for label in labels]
    estimates = {label: fit.estimates[label] for label in labels}

    def submatrix(matrix: Floats | None) -> Floats | None:
        return None if matrix is None else matrix[np.ix_(indices, indices)]

    found: dict[str, Any] = {
        "estimates": {
            label: EstimateDomain(log_scale=estimate.log_scale, bounds=estimate.bounds)
            for label, estimate in estimates.items()
        },
        "covariance": submatrix(fit.covariance),
        "posterior": fit.posterior and fit.posterior.samples[:, indices],
    }
    if any(experiment.sigma_estimated for experiment in fit.experiments):
        found["noise_freedom"] = max(fit.degrees_of_freedom, 1)
    if scatter := fit.scatter:
        found |= {
            "scatter": submatrix(scatter.covariance),
            "of_their_mean": submatrix(scatter.of_their_mean),
            "mixture_scatter": submatrix(scatter.mixture_covariance),
            "degrees_of_freedom": scatter.degrees_of_freedom,
        }
    return found


def split_covariance(uncertainty: FitUncertainty) -> tuple[Floats, Floats]:
    """Split the covariance into the part due to noise and priors, and the part due to specimen scatter."""
    size = len(uncertainty.estimates)
    covariance, between = uncertainty.covariance.reshape(size, size), uncertainty.of_their_mean
    if uncertainty.scatter is None:
        return covariance, np.zeros((size, size))
    # An earlier release stored only the sum, nearly all of which is due to the specimens.
    between = np.nan_to_num(covariance) if between is None else between.reshape(size, size)
    return covariance - between, between


def conditional_covariance(covariance: Floats, index: int) -> Floats:
    """The covariance that remains once the value at `index` is known."""
    column = covariance[index]
    return covariance - np.outer(column, column) / column[index] if column[index] > 0 else covariance


class Draws(NamedTuple):
    values: list[dict[str, Any]]  # the parameters that each draw changes
    inputs: dict[str, Floats]  # for each source of uncertainty, its random numbers, with a row for each draw


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of a material's parameters or, with `new_specimen`, of those of a single specimen.

    A draw starts from one of the refits, or from `centre` if there are none. The measurement noise and the
    scatter then perturb its estimates, according to the fit's linearised covariance.
    """

    uncertainty: FitUncertainty
    centre: Mapping[str, float]  # of each estimate
    new_specimen: bool = False

    @cached_property
    def _covariances(self) -> dict[str, Floats]:
        """The covariance that each source adds to a draw, without what the refits already cover."""
        fit, (noise, between) = self.uncertainty, split_covariance(self.uncertainty)
        noise = np.nan_to_num(noise)
        for name in fit.refits.drawn_estimates if fit.refits else ():
            noise = conditional_covariance(noise, list(fit.estimates).index(name))
        found = {BALANCE: noise, SPECIMENS: between} if fit.posterior is None else {}
        if self.new_specimen and fit.scatter is not None:
            found[SPECIMENS] = found.get(SPECIMENS, 0) + fit.scatter.reshape(noise.shape)
        if fit.mixture_scatter is not None:
            found[MIXTURES] = fit.mixture_scatter.reshape(noise.shape)
        return {source: matrix for source, matrix in found.items() if matrix.any()}

    @property
    def dimensions(self) -> int:
        """The random numbers in a draw: two for Student's t, one to pick a posterior sample, and normals."""
        return 3 + len(self._covariances) * len(self.uncertainty.estimates)

    def draw(self, uniforms: Floats) -> Draws:
        """One draw for each row of `uniforms`, which has `dimensions` columns of numbers from 0 to 1."""
        fit, count, inputs = self.uncertainty, len(uniforms), {}
        logs = np.array([estimate.log_scale for estimate in fit.estimates.values()], dtype=bool)
        normals = ndtri(uniforms[:, 3:].clip(1e-12, 1 - 1e-12))
        normals = normals.reshape(count, len(logs), -1 if logs.size else 0)

        def to_u(values: Any) -> Floats:
            return np.where(logs, np.log(np.where(logs, values, 1.0)), values)

        for number, (source, covariance) in enumerate(self._covariances.items()):
            freedom = fit.noise_freedom if source == BALANCE else fit.degrees_of_freedom
            scales = student_scales(uniforms[:, [int(source == BALANCE)]], freedom) if freedom else 1.0
            inputs[source] = scales * spread_normals(normals[:, :, number], covariance)
        if fit.posterior is not None and logs.size:
            picked = fit.posterior[(uniforms[:, 2] * len(fit.posterior) * (1 - 1e-12)).astype(int)]
            inputs[POSTERIOR] = to_u(picked) - to_u([self.centre[name] for name in fit.estimates])
        steps, starts = sum(inputs.values(), np.zeros((count, len(logs)))), [dict(self.centre)] * count
        if refits := fit.refits:
            # Each refit is used equally often, in an order that is independent of the other random numbers.
            rows = np.random.default_rng(count).permutation(count) % len(refits.values)
            starts = [{**self.centre, **refits.values[row]} for row in rows]
            for source, columns in refits.inputs.items():
                terms = np.hstack([columns[rows], columns[rows] ** 2])
                inputs[source] = np.hstack([inputs.get(source, terms[:, :0]), terms])
        moved = to_u([[start[name] for name in fit.estimates] for start in starts]) + steps
        bounds = np.reshape([estimate.bounds for estimate in fit.estimates.values()], (-1, 2))
        values = np.where(logs, np.exp(moved.clip(max=700)), moved).clip(*bounds.T).tolist()
        estimates = [dict(zip(fit.estimates, row, strict=True)) for row in values]
        return Draws([start | drawn for start, drawn in zip(starts, estimates, strict=True)], inputs)


def variance_shares(values: Floats, inputs: Mapping[str, Floats]) -> dict[str, float]:
    """The share of the variance of the sampled `values` that each source causes. Empty if they do not vary.

    The values are regressed on each source's random numbers. Both are first clipped at their 1% tails,
    because Student's t with few degrees of freedom has no finite variance.
    """
    kept = np.isfinite(values)
    values = np.log(values[kept]) if (values[kept] > 0).all() else values[kept]
    if not inputs or len(values) < 2 or np.ptp(np.quantile(values, INTERVAL_QUANTILES)) < 1e-9:
        return {}

    def standardised(columns: Floats) -> Floats:
        clipped = columns.clip(*np.quantile(columns, [0.01, 0.99], axis=0))
        return (clipped - clipped.mean(axis=0)) / (clipped.std(axis=0) + 1e-12)

    blocks = [standardised(columns[kept]) for columns in inputs.values()]
    terms = np.hstack(blocks)
    # A small ridge penalty stops collinear terms from getting large weights of opposite sign.
    weights = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ standardised(values))
    weights_by_source = np.split(weights, np.cumsum([block.shape[1] for block in blocks])[:-1])
    effects = map(np.matmul, blocks, weights_by_source)
    widths = np.array([np.ptp(np.quantile(effect, INTERVAL_QUANTILES)) for effect in effects])
    return dict(zip(inputs, (widths**2 / max(widths @ widths, 1e-300)).tolist(), strict=True))


def ranked_sources(quantity: str, shares: Mapping[str, float], model: Model) -> Sources:
    ordered = dict(sorted(shares.items(), key=lambda item: -item[1]))
    largest = next(iter(ordered))
    advice = (_ADVICE | dict(model.fitting.advice)).get(
        largest, f"measure {largest}, or take readings that depend on it more, such as later ones"
    )
    return Sources(quantity=quantity, shares=ordered, advice=f"To narrow the interval most, {advice}.")
