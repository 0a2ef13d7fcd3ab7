"""Draws from the posterior.

A chain needs some hundred thousand evaluations, and the model is too slow for that. So the walkers move on an
emulator, which learns from runs of the model wherever they go. The model is then run at every final draw,
and importance resampling removes what error the emulator has left.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import regular_inverse
from rewet_opt.tasks.fit.posterior.chain import MOST_R_HAT, Chain, Walkers
from rewet_opt.tasks.fit.posterior.density import Density
from rewet_opt.tasks.fit.posterior.emulator import Emulator
from rewet_opt.tasks.fit.trust_region import Point, descend

_FEWEST_WALKERS, _WALKERS_FOR_EACH = 64, 12  # many cost little, as the emulator takes them all at once
_HEAT = 1.5  # the walkers teach the emulator on a flattened likelihood, so that it knows the tails too
# In a lesson the walkers take so many steps, and the model is run at so many of the places that they passed.
_LESSON_STEPS, _LESSON_RUNS = 150, 80
# An early lesson can look learnt only because the walkers have not yet spread. The other two are backstops.
_FEWEST_LESSONS, _MOST_LESSONS, _ATTEMPTS = 3, 10, 3
# The share of the draws that importance weights leave: at which the emulator has learnt enough, and the least
# for a result.
_LEARNT, _LEAST_SHARE = 0.9, 0.5
_FEWEST_EFFECTIVE, _MOST_EFFECTIVE = 400, 5000  # to ask for: they place an end to 3.5% and 1% of the width


class Sample(NamedTuple):
    draws: Floats
    chain: Chain
    effective: Floats


def _first_places(density: Density, point: Point, random: np.random.Generator) -> tuple[Floats, Floats]:
    """With their residuals. They lie around the peak, which a weak prior may move along an open direction."""
    data = replace(point.data, priors=tuple(density.priors), observed=density.observed)
    start, low, high = (
        Point.at(data, density.levels, point.u, density.sd),
        data.variables.lower,
        data.variables.upper,
    )
    peak = descend(start, low, high, 0.02, 40, stage="Finding the peak").point
    root, size = np.linalg.cholesky(regular_inverse(peak.jacobian)), len(peak.u)
    least = density.log_likelihood(density.squares(density.residuals(peak.u[None])))[0] - 5 - 2 * size
    # The emulator's quadratic part needs more places than it has terms.
    count = max(_FEWEST_WALKERS, _WALKERS_FOR_EACH * size, (size + 2) ** 2)
    places, residuals = np.empty((count, size)), np.empty((count, len(density.sd)))
    waiting = np.arange(count)
    for shrink in 0.6 ** np.arange(30):  # on a curved ridge, a full step falls off
        tried = peak.u + shrink * random.standard_normal((len(waiting), size)) @ root.T
        tried = np.maximum(tried, 2 * low - tried)  # mirrored at the bounds
        places[waiting] = np.minimum(tried, 2 * high - tried).clip(low, high)
        residuals[waiting] = density.residuals(places[waiting])
        if not len(waiting := np.flatnonzero(density.log_likelihood(density.squares(residuals)) <= least)):
            return places, residuals
    raise SolveError("The posterior could not be sampled: the model fails all around the best fit.")


def _weights(
    density: Density, emulator: Emulator, places: Floats, residuals: Floats, heat: float = 1
) -> tuple[Floats, float]:
    """For importance sampling, and the share that they leave of the places that the model allows."""
    logs = (density.log_likelihood(density.squares(residuals)) - emulator.log_likelihood(places)) / heat
    if not (allowed := np.isfinite(logs).sum()):
        return np.zeros(len(logs)), 0.0
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), float(weights.sum() ** 2 / (weights @ weights) / allowed)


def _failure(chain: Chain, share: float, labels: list[str]) -> SolveError:
    worst = labels[int(chain.r_hat.argmax())]
    why = (
        f"the model bore out only {share:.0%} of its draws"
        if chain.converged
        else f"after {chain.steps:,} steps it is worth {chain.effective.min():.0f} independent draws, and "
        f"R̂ is {chain.r_hat.max():.3g} where {MOST_R_HAT} is allowed"
    )
    return SolveError(
        f"The posterior's chain did not converge: {why}. It mixes worst in {worst}. Hold that or give it a "
        "prior, or leave out a mechanism that the data do not call for."
    )


def sample(density: Density, point: Point, count: int, random: np.random.Generator) -> Sample:
    """Raises `SolveError` unless the chain converges, and the model bears out its draws."""
    emulator, (places, residuals) = Emulator(density), _first_places(density, point, random)
    emulator.learn(places, residuals)
    walkers, lessons = Walkers(places, random), 0

    def log_density(places: Floats, heat: float = 1) -> Floats:
        return density.log_prior(places) + emulator.log_likelihood(places) / heat

    for _ in range(_ATTEMPTS):
        for lesson in range(_MOST_LESSONS):
            report_progress("Exploring the posterior", lessons := lessons + 1)
            passed = walkers.wander(partial(log_density, heat=_HEAT), _LESSON_STEPS)
            edges = passed[[*passed.argmin(axis=0), *passed.argmax(axis=0)]]
            places = np.vstack([passed[random.permutation(len(passed))[:_LESSON_RUNS]], edges])
            residuals = density.residuals(places)
            share = _weights(density, emulator, places, residuals, _HEAT)[1]
            emulator.learn(places, residuals)
            if share > _LEARNT and lesson + 1 >= _FEWEST_LESSONS:
                break
        report_progress("Sampling the posterior")
        chain = walkers.converge(log_density, int(np.clip(count // 2, _FEWEST_EFFECTIVE, _MOST_EFFECTIVE)))
        if not chain.converged:
            break
        report_progress("Running the model at the draws")
        passed = chain.draws.swapaxes(0, 1).reshape(-1, len(point.u))
        places = passed[np.linspace(0, len(passed) - 1, max(count, 2 * _FEWEST_EFFECTIVE)).astype(int)]
        weights, share = _weights(density, emulator, places, residuals := density.residuals(places))
        if share >= _LEAST_SHARE:
            picked = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
            effective = np.minimum(chain.effective, (weights > 0).sum()) * share
            return Sample(random.permutation(places[picked]), chain, effective.clip(max=count))
        worst = np.argsort(weights)[np.r_[:_LESSON_RUNS, -_LESSON_RUNS:0]]
        emulator.learn(places[worst], residuals[worst])
    raise _failure(chain, share, point.data.labels)
