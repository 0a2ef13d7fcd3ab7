"""How much a set of readings tells of the goal.

A reading is a row: its slopes in the unknowns, over its noise. The information M is the sum of the rows'
outer products. With the directions that the goal does not depend on put first, the last diagonal entries of
M's Cholesky factor multiply to the goal's precision. That covers all parameters (D-optimal), some of them
(Ds-optimal) and one prediction (c-optimal) alike, and the logarithm is concave in M.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rewet_opt.schema import Floats

# The other unknowns count a little. Or else the best test for one quantity may leave the fit singular.
OTHERS_WEIGHT = 0.02
_UNSEEN = 1e-3  # information, as a root: a standard error of 1000 in u is no knowledge
_ROUNDING = 1e-7  # of the strongest direction
_RIDGE = 1e-10  # it keeps a singular information matrix invertible


def _scaled(rows: Floats, earlier: Floats) -> tuple[Floats, Floats]:
    """One term's rows and information. A triangular scaling conditions M, and keeps the directions' order."""
    every, unit = rows.reshape(-1, rows.shape[-1]), np.eye(rows.shape[-1])
    earlier = np.vstack([earlier, _UNSEEN * unit])
    scaling = np.linalg.inv(np.linalg.qr(np.vstack([earlier, every / np.sqrt(len(every))]), mode="r"))
    earlier = earlier @ scaling
    return (rows @ scaling)[:, :, None], (earlier.T @ earlier + _RIDGE * unit)[None]


@dataclass(frozen=True, eq=False)
class Criterion:
    """A weighted sum of such terms. `rows` has the axes channel, slot, term and direction."""

    rows: Floats
    held: Floats  # each term's information with no reading
    weights: Floats  # of each term's directions

    @classmethod
    def of(cls, rows: Floats, earlier: Floats, goal: Floats) -> "Criterion":
        """`earlier` holds rows that are in hand, and `goal` a row of slopes for each quantity to pin."""
        wanted, size = goal.shape
        turn = np.linalg.svd(goal)[2][::-1].T
        weights = np.where(np.arange(size) < size - wanted, OTHERS_WEIGHT, 1.0)
        return cls(*_scaled(rows @ turn, earlier @ turn), weights[None])

    def also(self, rows: Floats, earlier: Floats, weight: float) -> "Criterion":
        """With one more term: log(1 + the information that the last direction alone holds)."""
        last = np.eye(rows.shape[-1])[-1:]
        rows, held = _scaled(rows, np.vstack([earlier, last]))
        return Criterion(
            np.concatenate([self.rows, rows], axis=2),
            np.concatenate([self.held, held]),
            np.concatenate([self.weights, weight * last]),
        )

    def information(self, rows: Floats) -> Floats:
        return self.held + rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)

    def value(self, information: Floats) -> Floats:
        """The logarithm of the precision, for one schedule's information or a stack of them."""
        diagonals = np.diagonal(np.linalg.cholesky(information), axis1=-2, axis2=-1)
        return 2 * np.tensordot(np.log(diagonals), self.weights, 2)

    def gradient(self, information: Floats) -> Floats:
        inverse = np.linalg.inv(np.linalg.cholesky(information))
        return (inverse.transpose(0, 2, 1) * self.weights[:, None]) @ inverse

    def _squares(self, information: Floats) -> Iterator[tuple[Floats, Floats]]:
        inverses = np.linalg.inv(np.linalg.cholesky(information))
        for term, (inverse, weights) in enumerate(zip(inverses, self.weights, strict=True)):
            yield (self.rows[:, :, term] @ inverse.T) ** 2, weights

    def rates(self, information: Floats) -> Floats:
        """How fast the value rises with a small share of a reading, for each channel and slot."""
        return np.sum([squares @ weights for squares, weights in self._squares(information)], axis=0)

    def gains(self, information: Floats) -> Floats:
        """By how much one whole reading would raise the value, for each channel and slot."""
        gains = np.zeros(self.rows.shape[:2])
        for squares, weights in self._squares(information):
            gains += weights[-1] * np.log1p(squares @ np.ones_like(weights))
            if (others := weights < weights[-1]).any():
                gains -= (weights[-1] - weights[0]) * np.log1p(squares @ others)
        return gains


def covariance_of(rows: Floats, quantities: Floats) -> Floats:
    """Of `quantities`, each a row of slopes. NaN for those that move in a way that `rows` do not see."""
    size = rows.shape[1]
    _, strengths, directions = np.linalg.svd(np.vstack([rows, np.zeros((size, size))]), full_matrices=False)
    seen = strengths > max(_ROUNDING * strengths[0], _UNSEEN)
    along = quantities @ directions.T
    spread = along[:, seen] / strengths[seen]
    covariance = spread @ spread.T
    unseen = (along[:, ~seen] ** 2).sum(axis=1) > 1e-6 * (along**2).sum(axis=1)
    covariance[unseen] = covariance[:, unseen] = np.nan
    return covariance
