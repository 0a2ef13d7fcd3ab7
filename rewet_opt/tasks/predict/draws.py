"""Draws parameter values from a fit's uncertainty, and says which source an interval comes from."""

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
    FitUncertainty,
    Sources,
    Uncertain,
)

ENDS = (0.025, 0.975)
_ADVICE = {
    BALANCE: "take more readings, later ones or more precise ones",
    POSTERIOR: "take readings for longer, or of more specimens",
    SPECIMENS: "test more specimens",
    MIXTURES: "test more mixtures, near this one",
    BATCHING: "batch the water more exactly",
    CANDIDATES: "take the comparison's next reading, which tells its leaders apart",
}


def halton(count: int, dimensions: int, seed: int = 0) -> Floats:
    """Points that fill the unit cube evenly. Each column holds every one of `count` equal steps once."""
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
    places = [list(fit.estimates).index(label) for label in labels]

    def part(matrix: Floats | None) -> Floats | None:
        return None if matrix is None else matrix[np.ix_(places, places)]

    found: dict[str, Any] = {
        "estimates": {
            label: Uncertain(log_scale=fit.estimates[label].log_scale, bounds=fit.estimates[label].bounds)
            for label in labels
        },
        "covariance": part(fit.covariance),
        "posterior": fit.posterior and fit.posterior.samples[:, places],
    }
    if any(experiment.sigma_estimated for experiment in fit.experiments):
        found["noise_freedom"] = max(fit.degrees_of_freedom, 1)
    if scatter := fit.scatter:
        found |= {
            "scatter": part(scatter.covariance),
            "of_their_mean": part(scatter.of_their_mean),
            "mixture_scatter": part(scatter.mixture_covariance),
            "degrees_of_freedom": scatter.degrees_of_freedom,
        }
    return found


def split_covariance(known: FitUncertainty) -> tuple[Floats, Floats]:
    """What the noise and the priors give the estimates, and what the scatter between specimens gives."""
    size = len(known.estimates)
    covariance = known.covariance.reshape(size, size)
    if known.scatter is None:
        return covariance, np.zeros((size, size))
    # An earlier release stored only the sum, of which the specimens' part is nearly all.
    between = (
        np.nan_to_num(covariance) if known.of_their_mean is None else known.of_their_mean.reshape(size, size)
    )
    return covariance - between, between


def given_that(covariance: Floats, place: int) -> Floats:
    """The covariance that is left when the value at `place` is known."""
    column = covariance[place]
    return covariance - np.outer(column, column) / column[place] if column[place] > 0 else covariance


class Draws(NamedTuple):
    values: list[dict[str, Any]]  # the parameters that each draw changes
    inputs: dict[str, Floats]  # by source, the random numbers behind the draws, with a row for each


@dataclass(frozen=True, eq=False)
class Distribution:
    """That of a material's parameters, or with `new_specimen` of one specimen's.

    A draw starts from one of the refits, or else from the `centre`. The noise and the scatter then move
    its estimates along the fit's slopes.
    """

    known: FitUncertainty
    centre: Mapping[str, float]  # of each estimate
    new_specimen: bool = False

    @cached_property
    def _covariances(self) -> dict[str, Floats]:
        known, (noise, between) = self.known, split_covariance(self.known)
        noise = np.nan_to_num(noise)
        for name in known.refits.drawn_estimates if known.refits else ():
            noise = given_that(noise, list(known.estimates).index(name))
        found = {BALANCE: noise, SPECIMENS: between} if known.posterior is None else {}
        if self.new_specimen and known.scatter is not None:
            found[SPECIMENS] = found.get(SPECIMENS, 0) + known.scatter.reshape(noise.shape)
        if known.mixture_scatter is not None:
            found[MIXTURES] = known.mixture_scatter.reshape(noise.shape)
        return {source: matrix for source, matrix in found.items() if matrix.any()}

    @property
    def dimensions(self) -> int:
        """The uniform numbers for a draw: two for Student's scales, one for the posterior, and the steps."""
        return 3 + len(self._covariances) * len(self.known.estimates)

    def draw(self, uniforms: Floats) -> Draws:
        known, count, inputs = self.known, len(uniforms), {}
        logs = np.array([estimate.log_scale for estimate in known.estimates.values()], dtype=bool)
        normals = ndtri(uniforms[:, 3:].clip(1e-12, 1 - 1e-12)).reshape(
            count, len(logs), -1 if logs.size else 0
        )

        def in_u(values: Any) -> Floats:
            return np.where(logs, np.log(np.where(logs, values, 1.0)), values)

        for number, (source, covariance) in enumerate(self._covariances.items()):
            freedom = known.noise_freedom if source == BALANCE else known.degrees_of_freedom
            scales = student_scales(uniforms[:, [int(source == BALANCE)]], freedom) if freedom else 1.0
            inputs[source] = scales * spread_normals(normals[:, :, number], covariance)
        if known.posterior is not None and logs.size:
            picked = known.posterior[(uniforms[:, 2] * len(known.posterior) * (1 - 1e-12)).astype(int)]
            inputs[POSTERIOR] = in_u(picked) - in_u([self.centre[name] for name in known.estimates])
        steps, starts = sum(inputs.values(), np.zeros((count, len(logs)))), [dict(self.centre)] * count
        if refits := known.refits:
            # Each refit is taken equally often, in an order that has nothing to do with the other numbers.
            rows = np.random.default_rng(count).permutation(count) % len(refits.values)
            starts = [{**self.centre, **refits.values[row]} for row in rows]
            for source, columns in refits.inputs.items():
                terms = np.hstack([columns[rows], columns[rows] ** 2])
                inputs[source] = np.hstack([inputs.get(source, terms[:, :0]), terms])
        moved = in_u([[start[name] for name in known.estimates] for start in starts]) + steps
        bounds = np.reshape([estimate.bounds for estimate in known.estimates.values()], (-1, 2))
        values = np.where(logs, np.exp(moved.clip(max=700)), moved).clip(*bounds.T).tolist()
        return Draws(
            [
                start | dict(zip(known.estimates, row, strict=True))
                for start, row in zip(starts, values, strict=True)
            ],
            inputs,
        )


def shares_of(values: Floats, inputs: Mapping[str, Floats]) -> dict[str, float]:
    """How much each source adds to the variance of the sampled `values`. Empty if they do not vary.

    The values are regressed on each source's random numbers. Both are first cut off at their far tails,
    since Student's draws from a few specimens have no finite variance.
    """
    kept = np.isfinite(values)
    values = np.log(values[kept]) if (values[kept] > 0).all() else values[kept]
    if not inputs or len(values) < 2 or np.ptp(np.quantile(values, ENDS)) < 1e-9:
        return {}

    def centred(columns: Floats) -> Floats:
        cut = columns.clip(*np.quantile(columns, [0.01, 0.99], axis=0))
        return (cut - cut.mean(axis=0)) / (cut.std(axis=0) + 1e-12)

    blocks = [centred(columns[kept]) for columns in inputs.values()]
    terms = np.hstack(blocks)
    # A little ridge keeps terms that repeat each other from cancelling in large amounts.
    weights = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ centred(values))
    parts = np.split(weights, np.cumsum([block.shape[1] for block in blocks])[:-1])
    widths = np.array(
        [np.ptp(np.quantile(block @ part, ENDS)) for block, part in zip(blocks, parts, strict=True)]
    )
    return dict(zip(inputs, (widths**2 / max(widths @ widths, 1e-300)).tolist(), strict=True))


def sources_of(quantity: str, shares: Mapping[str, float], model: Model) -> Sources:
    ordered = dict(sorted(shares.items(), key=lambda item: -item[1]))
    largest = next(iter(ordered))
    advice = (_ADVICE | dict(model.fitting.advice)).get(
        largest, f"measure {largest}, or take readings that depend on it more, such as later ones"
    )
    return Sources(quantity=quantity, shares=ordered, advice=f"To narrow the interval most, {advice}.")
