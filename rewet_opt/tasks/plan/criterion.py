"""How much a set of readings tells of the goal.

A reading is a row: its slopes in the unknowns, over its noise. The information M is the sum of the rows'
outer products. With the directions that the goal does not depend on put first, the last diagonal entries of
M's Cholesky factor multiply to the goal's precision. That covers all parameters (D-optimal), some of them
(Ds-optimal) and one prediction (c-optimal) alike, and the logarithm is concave in M.
"""

from dataclasses import dataclass

import numpy as np

from rewet_opt.schema import Floats

# The other unknowns count a little. Or else the best test for one quantity may leave the fit singular.
OTHERS_WEIGHT = 0.02
_UNSEEN = 1e-3  # information, as a root: a standard error of 1000 in u is no knowledge
_ROUNDING = 1e-7  # of the strongest direction
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Criterion:
    """`rows` has the axes channel, slot and unknown. `held` is the information with no reading."""

    rows: Floats
    held: Floats
    weights: Floats

    @classmethod
    def of(cls, rows: Floats, earlier: Floats, goal: Floats) -> "Criterion":
        """`earlier` holds rows that are in hand, and `goal` a row of slopes for each quantity to pin."""
        wanted, size = goal.shape
        turn = np.linalg.svd(goal)[2][::-1].T
        rows, earlier = rows @ turn, np.vstack([earlier @ turn, _UNSEEN * np.eye(size)])
        # A triangular scaling keeps the order of the directions, and makes M well conditioned.
        every = rows.reshape(-1, size)
        scaling = np.linalg.inv(np.linalg.qr(np.vstack([earlier, every / np.sqrt(len(every))]), mode="r"))
        earlier = earlier @ scaling
        weights = np.where(np.arange(size) < size - wanted, OTHERS_WEIGHT, 1.0)
        return cls(rows @ scaling, earlier.T @ earlier + _RIDGE * np.eye(size), weights)

    def information(self, rows: Floats) -> Floats:
        return self.held + rows.T @ rows

    def value(self, information: Floats) -> Floats:
        """The logarithm of the precision, for one matrix or a stack of them."""
        return 2 * np.log(np.diagonal(np.linalg.cholesky(information), axis1=-2, axis2=-1)) @ self.weights

    def gradient(self, information: Floats) -> Floats:
        inverse = np.linalg.inv(np.linalg.cholesky(information))
        return (inverse.T * self.weights) @ inverse

    def gains(self, information: Floats) -> Floats:
        """By how much one more reading would raise the value, for each channel and slot."""
        squares = (self.rows @ np.linalg.inv(np.linalg.cholesky(information)).T) ** 2
        gains = np.log1p(squares @ np.ones_like(self.weights))
        if (others := self.weights < 1).any():
            gains -= (1 - OTHERS_WEIGHT) * np.log1p(squares @ others)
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
