"""Runs emcee's ensemble of walkers until it has converged."""

from collections.abc import Callable
from typing import NamedTuple

import emcee
import numpy as np
from scipy.special import ndtri

from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.posterior.proposal import Mixture

_WARM_UP = (15, 15, 20, 30)  # steps of each stage, after which the proposal is shaped anew
_BLOCK = 25  # steps between checks
_ATTEMPT = 250  # steps: a chain that is far from its goal by then has a poor proposal, and shapes a new one
_FROM_MIXTURE = 0.75  # of the steps. The rest are by differential evolution, which needs no shape.
MOST_R_HAT = 1.05
_EFFECTIVE_SHARE, _FEWEST_EFFECTIVE = 0.25, 200  # 500 place the end of an interval to 3% of its width
_RUNS_FOR_EACH, _LEAST_BUDGET = 150, 60_000  # runs of the model at most: for each effective draw, and in all


class Chain(NamedTuple):
    draws: Floats  # by step, walker and unknown
    effective: Floats
    r_hat: Floats
    acceptance: float
    converged: bool


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(-1, draws.shape[2])
    ordered = np.sort(flat, axis=0)
    ranks = [np.searchsorted(ordered[:, i], flat[:, i], side) for i in range(flat.shape[1]) for side in ("left", "right")]
    middles = (np.transpose(ranks[::2]) + np.transpose(ranks[1::2])) / 2
    return ndtri(middles / len(flat)).reshape(draws.shape)


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """The effective number of draws, and the split R̂ of the walkers, on ranks (Vehtari and others, 2021)."""
    scores, half = _normal_scores(draws), len(draws) // 2
    halves = np.concatenate([scores[:half], scores[-half:]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.nan_to_num(np.sqrt((half - 1) / half + between / within), nan=np.inf)
        # A walker that lingers shows in the scatter of the walkers' means, and not in its own correlation.
        from_means = len(draws) * scores.mean(axis=0).var(axis=0, ddof=1)
        times = np.fmax(emcee.autocorr.integrated_time(scores, tol=0), from_means)
    return draws.shape[0] * draws.shape[1] / times.clip(1), r_hat


def run_chain(log_density: Callable[[Floats], float], first: Floats, count: int, random: np.random.Generator) -> Chain:
    """From the walkers' `first` places, until the chain is worth `count` draws or its budget is spent."""
    walkers, size = first.shape
    needed = max(_EFFECTIVE_SHARE * count, _FEWEST_EFFECTIVE)
    steps_left = max(_RUNS_FOR_EACH * needed, _LEAST_BUDGET) / walkers

    def sampler_after(draws: Floats) -> emcee.EnsembleSampler:
        mixture = emcee.moves.MHMove(Mixture(draws.reshape(-1, size), random))
        moves = [(mixture, _FROM_MIXTURE), (emcee.moves.DEMove(), 1 - _FROM_MIXTURE)]
        return emcee.EnsembleSampler(walkers, size, log_density, moves=moves)

    def advance(sampler: emcee.EnsembleSampler, state: emcee.State, steps: int) -> emcee.State:
        return sampler.run_mcmc(state, steps, skip_initial_state_check=True)

    seeded = np.random.RandomState(random.integers(2**32)).get_state()  # noqa: NPY002 - emcee takes no other
    state, draws = emcee.State(first, random_state=seeded), first
    for stage, steps in enumerate(_WARM_UP):
        report_progress("Warming up the chain", stage, len(_WARM_UP))
        state = advance(sampler := sampler_after(draws), state, steps)
        draws = sampler.get_chain(discard=steps // 3)
        # A walker that lags this far below the rest is in no part of the posterior that matters.
        lost = state.log_prob < np.median(state.log_prob) - 10 - size
        others = random.choice(np.flatnonzero(~lost), lost.sum())
        state.coords[lost], state.log_prob[lost], draws = state.coords[others], state.log_prob[others], draws[:, ~lost]
    sampler, patience = sampler_after(draws), _ATTEMPT
    while True:
        state, steps_left = advance(sampler, state, _BLOCK), steps_left - _BLOCK
        draws = sampler.get_chain()
        effective, r_hat = diagnose(draws)
        long_enough = len(draws) >= 2 * _BLOCK and len(draws) * walkers >= count
        converged = bool(long_enough and effective.min() >= needed and r_hat.max() <= MOST_R_HAT)
        report_progress("Sampling the posterior", int(min(effective.min(), needed)), int(needed))
        if converged or steps_left <= 0:
            return Chain(draws, effective, r_hat, float(sampler.acceptance_fraction.mean()), converged)
        if len(draws) >= patience and effective.min() < needed / 2 and steps_left > 2 * patience:
            sampler, patience = sampler_after(draws), 2 * patience
