"""emcee's ensemble of walkers, and the checks of its convergence."""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.special import logsumexp, ndtri

from rewet_opt.schema import Floats

_THIN = 5  # one step in this many is kept
_FIRST_STEPS, _MOST_STEPS = 200, 25_600  # after seven doublings, the chain is unlikely ever to converge
_SHORT_STEP = 0.1  # a short move, as a share of the gap between two walkers, suits a narrow curved ridge
MOST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400  # as Vehtari and others (2021) ask
_COMPONENTS, _MOST_DRAWS = 60, 3000  # the proposal's components, and the draws that they are fitted to
_NEIGHBOURHOODS = (1.0, 0.25, 0.08, 0.02)  # the shares of the draws from which components take their shape
_FREEDOM = 6  # components are Student's t, since a walker gets stuck where the proposal's tail is too thin

LogDensity = Callable[[Floats], Floats]


class Chain(NamedTuple):
    draws: Floats  # by kept step, walker and unknown
    steps: int
    effective: Floats  # the effective sample size in the bulk
    effective_in_tails: Floats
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


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The variance within a chain, and the variance over all chains."""
    within, count = halves.var(axis=0, ddof=1).mean(axis=0), len(halves)
    return within, within * (count - 1) / count + halves.mean(axis=0).var(axis=0, ddof=1)


def _r_hat(halves: Floats) -> Floats:
    within, total = _variances(_normal_scores(halves))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.sqrt(total / within), nan=np.inf)


def _effective_size(halves: Floats) -> Floats:
    """The effective sample size, from the autocorrelation summed by Geyer's initial monotone sequence."""
    count, (within, total) = len(halves), _variances(halves)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=1), axis=0)[: count - count % 2] / (count - 1)
    correlations = 1 - (within - covariances) / total.clip(1e-300)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2]).clip(0)
    return count * halves.shape[1] / (2 * pairs.sum(axis=0) - 1).clip(1)


def diagnose(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """The effective sample sizes in the bulk and in the tails, and R̂, after Vehtari and others (2021).

    Each walker is split in two. R̂ is the larger of that of the ranks, which sees walkers in different
    places, and that of the ranks folded about the median, which sees walkers with different spreads.
    """
    half = len(draws) // 2
    halves = np.concatenate([draws[:half], draws[-half:]], axis=1)
    low, median, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(0, 1))
    tails = np.minimum(_effective_size(1.0 * (halves <= low)), _effective_size(1.0 * (halves <= high)))
    r_hat = np.maximum(_r_hat(halves), _r_hat(np.abs(halves - median)))
    return _effective_size(_normal_scores(halves)), tails, r_hat


class MixtureProposal:
    """A mixture of distributions that follows earlier draws, so that one step can cross a curved ridge."""

    def __init__(self, draws: Floats, random: np.random.Generator) -> None:
        draws = np.unique(draws[random.permutation(len(draws))[:_MOST_DRAWS]], axis=0)
        count, self._size = draws.shape
        jitter = np.diag(1e-9 * draws.var(axis=0) + 1e-14)
        white = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)) + jitter), draws.T).T
        means, roots = [], []
        for number, centre in enumerate(white[random.integers(count, size=_COMPONENTS)]):
            near = max(int(_NEIGHBOURHOODS[number % len(_NEIGHBOURHOODS)] * count), 10 * self._size)
            chosen = draws[np.argsort(np.sum((white - centre) ** 2, axis=1), kind="stable")[:near]]
            means.append(chosen.mean(axis=0))
            roots.append(np.linalg.cholesky(np.atleast_2d(np.cov(chosen.T)) + jitter))
        self._means, self._roots = np.array(means), np.array(roots)
        self._inverses = np.linalg.inv(self._roots)
        self._log_volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    def _log_density(self, points: Floats) -> Floats:
        white = self._inverses @ (points.T - self._means[:, :, None])
        tails = (_FREEDOM + self._size) / 2 * np.log1p(np.sum(white**2, axis=1).T / _FREEDOM)
        return np.asarray(logsumexp(-tails - self._log_volumes, axis=1))

    def __call__(self, walkers: Floats, random: Any) -> tuple[Floats, Floats]:
        """New places, and the logarithm of Hastings' ratio for each, as emcee asks."""
        which = random.randint(_COMPONENTS, size=len(walkers))
        steps = random.standard_normal(walkers.shape) / np.sqrt(
            random.chisquare(_FREEDOM, (len(walkers), 1)) / _FREEDOM
        )
        proposed = self._means[which] + np.einsum("nij,nj->ni", self._roots[which], steps)
        return proposed, self._log_density(walkers) - self._log_density(proposed)


class Walkers:
    """The walkers keep their positions between runs, and each run's draws shape the next one's proposals."""

    def __init__(self, places: Floats, random: np.random.Generator) -> None:
        self._draws, self._random = places[None], random

    def _sampler(self, log_density: LogDensity) -> tuple[emcee.EnsembleSampler, emcee.State]:
        places, random = self._draws[-1].copy(), self._random
        logs = log_density(places)
        # A walker that lags this far below the rest is in no part of the posterior that matters.
        lost = logs < np.median(logs) - 10 - places.shape[1]
        places[lost] = places[random.choice(np.flatnonzero(~lost), lost.sum())]
        mixture = MixtureProposal(self._draws[:, ~lost].reshape(-1, places.shape[1]), random)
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
        """Run for some `steps`, and return the positions from the second half of the run."""
        self._run(log_density, steps)
        self._draws = self._draws[len(self._draws) // 2 :]
        return self._draws.reshape(-1, self._draws.shape[2])

    def converge(self, log_density: LogDensity, needed: int) -> Chain:
        """Double the run until its effective sample size is `needed`. The shorter runs serve as warm-up."""
        self.wander(log_density, steps := _FIRST_STEPS)
        while True:
            acceptance = float(self._run(log_density, steps).acceptance_fraction.mean())
            effective, tails, r_hat = diagnose(self._draws)
            is_long = effective.min() >= needed and tails.min() >= FEWEST_EFFECTIVE
            converged = bool(is_long and r_hat.max() <= MOST_R_HAT)
            if converged or steps >= _MOST_STEPS:
                return Chain(self._draws, steps, effective, tails, r_hat, acceptance, converged)
            steps *= 2
