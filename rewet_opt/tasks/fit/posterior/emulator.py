"""Stands in for the model while the walkers move: it interpolates the residuals of some hundreds of runs."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.posterior.density import Density

_COMPONENTS = 20  # of each group's residuals: smooth curves differ in no more ways
_SMOOTHING = 1e-4  # so that the small jumps of adaptive time steps are not interpolated
_MOST_RUNS = 1000  # the latest are kept: the work grows with the cube of this
_HOPELESS = 300.0  # below the best log density: such a run would only bend the interpolant


class Emulator:
    def __init__(self, density: Density) -> None:
        self._density = density
        self._places, self._residuals = np.empty((0, len(density.priors))), np.empty((0, len(density.sd)))

    def learn(self, places: Floats, residuals: Floats) -> None:
        density = self._density
        places, first = np.unique(np.vstack([self._places, places]), axis=0, return_index=True)
        places, residuals = places[first.argsort()], np.vstack([self._residuals, residuals])[np.sort(first)]
        logs = density.log_likelihood(density.squares(residuals))
        kept = np.flatnonzero(logs > logs.max() - _HOPELESS)[-_MOST_RUNS:]
        self._places, self._residuals = places[kept], residuals[kept]
        scores = []
        for rows in density.groups:
            left, strengths, _ = np.linalg.svd(self._residuals[:, rows], full_matrices=False)
            scores.append((left * strengths)[:, :_COMPONENTS])
        self._starts = np.cumsum([0, *(each.shape[1] for each in scores[:-1])])
        self._scale = self._places.std(axis=0)
        self._scores = RBFInterpolator(
            self._places / self._scale, np.hstack(scores), smoothing=_SMOOTHING, kernel="cubic", degree=2
        )

    def log_likelihood(self, places: Floats) -> Floats:
        squares = np.add.reduceat(self._scores(places / self._scale) ** 2, self._starts, axis=1)
        return self._density.log_likelihood(squares)
