"""emcee's ensemble of walkers, and the checks of its convergence."""

from collections.abc import Callable
from typing import NamedTuple

import emcee
import numpy as np
from scipy.special import ndtri

from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.posterior.proposal import Mixture

_THIN = 5  # steps for each that is kept
_FIRST_STEPS, _MOST_STEPS = 200, 12_800  # six doublings, after which a failure is kinder than a wait
_SHORT_STEP = 0.1  # of the way between two walkers, for a ridge that is narrow and bent
MOST_R_HAT = 1.05  # the customary limit

LogDensity = Callable[[Floats], Floats]


class Chain(NamedTuple):
    draws: Floats  # by kept step, walker and unknown
    steps: int
    effective: Floats
    r_hat: Floats
    acceptance: float
    converged: bool


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(-1, draws.shape[2])
    ordered = np.sort(flat, axis=0)
    ranks = [
        np.searchsorted(ordered[:, i], flat[:, i], side)
        for i in range(flat.shape[1])
        for side in ("left", "right")
    ]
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


class Walkers:
    """They keep their places from one run to the next, and the last run shapes the next one's proposals."""

    def __init__(self, places: Floats, random: np.random.Generator) -> None:
        self._draws, self._random = places[None], random

    def _sampler(self, log_density: LogDensity) -> tuple[emcee.EnsembleSampler, emcee.State]:
        places, random = self._draws[-1].copy(), self._random
        logs = log_density(places)
        # A walker that lags this far below the rest is in no part of the posterior that matters.
        lost = logs < np.median(logs) - 10 - places.shape[1]
        places[lost] = places[random.choice(np.flatnonzero(~lost), lost.sum())]
        mixture = Mixture(self._draws[:, ~lost].reshape(-1, places.shape[1]), random)
        moves = [
            (emcee.moves.MHMove(mixture), 2),
            (emcee.moves.DEMove(), 1),
            (emcee.moves.DEMove(gamma0=_SHORT_STEP), 1),
        ]
        seeded = np.random.RandomState(random.integers(2**32)).get_state()  # emcee takes no other kind
        sampler = emcee.EnsembleSampler(*places.shape, log_density, moves=moves, vectorize=True)
        return sampler, emcee.State(places, random_state=seeded)

    def _run(self, log_density: LogDensity, steps: int) -> emcee.EnsembleSampler:
        sampler, state = self._sampler(log_density)
        sampler.run_mcmc(state, steps // _THIN, thin_by=_THIN, skip_initial_state_check=True)
        self._draws = sampler.get_chain()
        return sampler

    def wander(self, log_density: LogDensity, steps: int) -> Floats:
        """The places that they pass in the second half of the run."""
        self._run(log_density, steps)
        self._draws = self._draws[len(self._draws) // 2 :]
        return self._draws.reshape(-1, self._draws.shape[2])

    def converge(self, log_density: LogDensity, needed: int) -> Chain:
        """Doubles the run until it is worth `needed` independent draws. The shorter ones are its warm-up."""
        self.wander(log_density, steps := _FIRST_STEPS)
        while True:
            acceptance = float(self._run(log_density, steps).acceptance_fraction.mean())
            effective, r_hat = diagnose(self._draws)
            converged = bool(effective.min() >= needed and r_hat.max() <= MOST_R_HAT)
            if converged or steps >= _MOST_STEPS:
                return Chain(self._draws, steps, effective, r_hat, acceptance, converged)
            steps *= 2
