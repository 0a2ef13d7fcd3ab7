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
from rewet_opt.tasks.fit.posterior.chain import FEWEST_EFFECTIVE, MOST_R_HAT, Chain, Walkers
from rewet_opt.tasks.fit.posterior.density import Density, Emulator
from rewet_opt.tasks.fit.trust_region import Point, descend

_FEWEST_WALKERS, _WALKERS_FOR_EACH = 64, 12  # many cost little, as the emulator takes them all at once
_HEAT = 1.5  # the walkers teach the emulator on a flattened likelihood, so that it knows the tails too
# In a round of training the walkers take so many steps, and the model is run at so many of the places that
# they passed.
_TRAINING_STEPS, _TRAINING_RUNS = 150, 80
# An early round can look accurate only because the walkers have not yet spread. The other two are backstops.
_FEWEST_ROUNDS, _MOST_ROUNDS, _ATTEMPTS = 3, 10, 3
# The share of the draws that importance weights leave: at which the emulator has learnt enough, and the least
# for a result.
_LEARNT, _LEAST_SHARE = 0.9, 0.5
_MOST_EFFECTIVE = 5000  # draws to ask for: they place the end of an interval to 1% of its width


class Sample(NamedTuple):
    draws: Floats
    chain: Chain
    effective: Floats
    effective_in_tails: Floats


def _first_places(density: Density, point: Point, random: np.random.Generator) -> tuple[Floats, Floats]:
    """With their residuals. They lie around the peak, which a weak prior may move along an open direction."""
    data = replace(point.data, priors=tuple(density.priors))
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
    places, residuals = np.empty((count, size)), np.empty((count, density.size))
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
        f"the emulator of the model was too inaccurate, and leaves an effective sample size of {share:.0%}"
        if chain.converged
        else f"after {chain.steps:,} steps it is worth {chain.effective.min():.0f} independent draws, and "
        f"{chain.effective_in_tails.min():.0f} in its tails, and R̂ is {chain.r_hat.max():.4g} where "
        f"{MOST_R_HAT} is allowed"
    )
    return SolveError(
        f"The posterior's chain did not converge: {why}. It mixes worst in {worst}. Hold that or give it a "
        "prior, or leave out a mechanism that the data do not call for."
    )


def sample(density: Density, point: Point, count: int, random: np.random.Generator) -> Sample:
    """Raises `SolveError` unless the chain converges, and the emulator proves accurate at its draws."""
    emulator, (places, residuals) = Emulator(density), _first_places(density, point, random)
    emulator.learn(places, residuals)
    walkers, rounds = Walkers(places, random), 0

    def log_density(places: Floats, heat: float = 1) -> Floats:
        return density.log_prior(places) + emulator.log_likelihood(places) / heat

    for _ in range(_ATTEMPTS):
        for training in range(_MOST_ROUNDS):
            report_progress("Exploring the posterior", rounds := rounds + 1)
            passed = walkers.wander(partial(log_density, heat=_HEAT), _TRAINING_STEPS)
            edges = passed[[*passed.argmin(axis=0), *passed.argmax(axis=0)]]
            places = np.vstack([passed[random.permutation(len(passed))[:_TRAINING_RUNS]], edges])
            residuals = density.residuals(places)
            share = _weights(density, emulator, places, residuals, _HEAT)[1]
            emulator.learn(places, residuals)
            if share > _LEARNT and training + 1 >= _FEWEST_ROUNDS:
                break
        report_progress("Sampling the posterior")
        chain = walkers.converge(log_density, int(np.clip(count // 2, FEWEST_EFFECTIVE, _MOST_EFFECTIVE)))
        if not chain.converged:
            break
        report_progress("Running the model at the draws")
        passed = chain.draws.swapaxes(0, 1).reshape(-1, len(point.u))
        places = passed[np.linspace(0, len(passed) - 1, max(count, 2 * FEWEST_EFFECTIVE)).astype(int)]
        weights, share = _weights(density, emulator, places, residuals := density.residuals(places))
        if share >= _LEAST_SHARE:
            picked = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
            sizes = (chain.effective, chain.effective_in_tails)
            bulk, tails = ((np.minimum(each, (weights > 0).sum()) * share).clip(max=count) for each in sizes)
            return Sample(random.permutation(places[picked]), chain, bulk, tails)
        worst = np.argsort(weights)[np.r_[:_TRAINING_RUNS, -_TRAINING_RUNS:0]]
        emulator.learn(places[worst], residuals[worst])
    raise _failure(chain, share, point.data.labels)
