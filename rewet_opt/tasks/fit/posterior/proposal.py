"""Proposals from a mixture that follows earlier draws, so that one step can cross a curved ridge."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from rewet_opt.schema import Floats

_COMPONENTS, _MOST_DRAWS = 60, 3000  # enough to line a bent ridge, and to shape the smallest from 60 draws
_NEIGHBOURHOODS = (1.0, 0.25, 0.08, 0.02)  # shares of the draws: each shapes as many of the components
_FREEDOM = 6  # of each component, which is Student's: a walker in a tail that is too thin would stay there


class Mixture:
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
