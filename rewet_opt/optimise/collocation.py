"""Direct Radau collocation: the states at three points of every time element are variables."""

from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.optimise.system import System, Transcription, dense_pattern
from rewet_opt.schema import Floats

_DEGREE = 3  # the method then has order 5, so the integrator's steps can serve as elements
_POINTS = np.array(ca.collocation_points(_DEGREE, "radau"))
# The slope at each point, from the values at the element's start and at the points.
_SLOPES = np.array(ca.collocation_coeff(_POINTS.tolist())[0]).T


def halved(edges: Floats) -> Floats:
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


class Collocation(Transcription):
    """`edges` start at 0 and include the stops. A defect is an element's length times its error in slope."""

    def __init__(self, system: System, u: Floats, edges: Floats) -> None:
        self.system, self.edges = system, edges
        lengths = np.diff(edges)
        times = edges[:-1, None] + lengths[:, None] * _POINTS
        times[:, -1] = edges[1:]
        self._times = times.ravel()
        distinct, which = np.unique(times, return_inverse=True)
        start = system.initial(u)[0]
        self.guess = system.advance(u, start, np.append(0.0, distinct), distinct)[0][which.ravel()].ravel()
        self._size, self._lengths = len(start), np.repeat(lengths, _DEGREE)
        self._stop_points = _DEGREE * np.searchsorted(edges, system.stops) - 1

        index = np.arange(len(self.guess)).reshape(len(lengths), _DEGREE, self._size)
        first = index[:, :, :1].reshape(-1, 1)
        rows, columns = system.rate_pattern()
        in_state = columns < self._size
        outputs = len(self.guess) + np.arange(len(system.output_stops))
        observed = first[self._stop_points[system.output_stops]] + system.observed
        within = np.broadcast_arrays(index[:, :, None], index[:, None])
        across = np.broadcast_arrays(index[1:], index[:-1, -1:])
        self._constants = np.concatenate(
            [
                np.broadcast_to(_SLOPES[:, 1:, None], within[0].shape),
                np.broadcast_to(_SLOPES[:, :1], across[0].shape),
            ],
            axis=None,
        )
        patterns: list[Any] = [
            (within[0], len(u) + within[1]),
            (across[0], len(u) + across[1]),
            dense_pattern(index[0].ravel(), np.arange(len(u))),
            (first + rows, np.where(in_state, len(u) + first + columns, columns - self._size)),
            (np.repeat(outputs, len(system.observed)), len(u) + observed),
            dense_pattern(outputs, np.arange(len(u))),
        ]
        self.rows, self.columns = (
            np.concatenate([pattern[side] for pattern in patterns], axis=None) for side in (0, 1)
        )

    def values(self, u: Floats, w: Floats) -> Floats:
        states = w.reshape(-1, self._size)
        starts = np.vstack([self.system.initial(u)[0], states[_DEGREE - 1 : -1 : _DEGREE]])
        slopes = _SLOPES @ np.hstack([starts[:, None], states.reshape(-1, _DEGREE, self._size)])
        rates = self.system.rates(u, self._times, states)
        defects = slopes.reshape(states.shape) - self._lengths[:, None] * rates
        return np.concatenate([defects.ravel(), self.system.outputs(u, states[self._stop_points])])

    def nonzeros(self, u: Floats, w: Floats) -> Floats:
        states = w.reshape(-1, self._size)
        in_states, in_unknowns = self.system.output_slopes(u, states[self._stop_points])
        blocks = [
            self._constants,
            _SLOPES[:, 0, None, None] * self.system.initial(u)[1],
            -self._lengths[:, None] * self.system.rate_slopes(u, self._times, states),
            in_states[:, self.system.observed],
            in_unknowns,
        ]
        return np.concatenate(blocks, axis=None)
