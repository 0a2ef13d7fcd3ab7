"""Multiple shooting: the states at a few nodes are variables, and continuity is a constraint."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rewet_opt.optimise.system import System, Transcription, dense_pattern
from rewet_opt.schema import Floats, Indices


class _Interval(NamedTuple):
    steps: Floats
    keep: Floats  # the times at which states are kept: its stops, and its end
    stops: Indices
    outputs: Indices


class Shooting(Transcription):
    """Multiple shooting over `intervals` intervals, or single shooting if there is only one.

    Outputs inside an interval come from the same integration, so a few nodes serve any number of readings.
    The steps stay fixed, which makes the equations smooth and their derivatives exact.
    """

    def __init__(self, system: System, u: Floats, intervals: int) -> None:
        self.system = system
        steps = system.steps
        cuts = np.unique(np.linspace(0, len(steps) - 1, intervals + 1).round().astype(int))
        self._intervals = []
        for first, last in zip(cuts[:-1], cuts[1:], strict=True):
            stops = np.flatnonzero((system.stops > steps[first]) & (system.stops <= steps[last]))
            outputs = np.flatnonzero(np.isin(system.output_stops, stops))
            keep = np.union1d(system.stops[stops], steps[last])
            self._intervals.append(_Interval(steps[first : last + 1], keep, stops, outputs))
        start = system.initial(u)[0]
        self._size, self._nodes = len(start), len(cuts) - 2
        self.guess = system.advance(u, start, steps, steps[cuts[1:]])[0][:-1].ravel()

        block, patterns = np.arange(self._size), []
        for k, interval in enumerate(self._intervals):
            inputs = np.concatenate(
                [np.arange(len(u)), len(u) + (k - 1) * self._size + block[: self._size * (k > 0)]]
            )
            if k < self._nodes:
                patterns.append(dense_pattern(k * self._size + block, inputs))
            patterns.append(dense_pattern(len(self.guess) + interval.outputs, inputs))
        own = np.arange(len(self.guess))
        self.rows, self.columns = np.hstack([*patterns, [own, len(u) + own]])

    def _shoot(self, u: Floats, w: Floats, differentiate: bool) -> Iterator[tuple[Floats, Floats]]:
        start, tangent = self.system.initial(u)
        for k, interval in enumerate(self._intervals):
            if k:
                start = w[(k - 1) * self._size : k * self._size]
                tangent = np.eye(self._size, len(u) + self._size, len(u))
            yield self.system.advance(
                u, start, interval.steps, interval.keep, tangent if differentiate else None
            )

    def _at_stops(self, shots: list[tuple[Floats, Floats]]) -> Floats:
        pairs = zip(self._intervals, shots, strict=True)
        return np.vstack([states[: len(interval.stops)] for interval, (states, _) in pairs])

    def values(self, u: Floats, w: Floats) -> Floats:
        shots = list(self._shoot(u, w, differentiate=False))
        ends = np.concatenate([states[-1] for states, _ in shots])[: len(w)]
        return np.concatenate([ends - w, self.system.outputs(u, self._at_stops(shots))])

    def nonzeros(self, u: Floats, w: Floats) -> Floats:
        shots = list(self._shoot(u, w, differentiate=True))
        in_states, in_unknowns = self.system.output_slopes(u, self._at_stops(shots))
        blocks = []
        for k, (interval, (_, tangents)) in enumerate(zip(self._intervals, shots, strict=True)):
            if k < self._nodes:
                blocks.append(tangents[-1])
            block = np.empty((len(interval.outputs), tangents.shape[2]))
            for row, output in enumerate(interval.outputs):
                block[row] = (
                    in_states[output] @ tangents[self.system.output_stops[output] - interval.stops[0]]
                )
            block[:, : len(u)] += in_unknowns[interval.outputs]
            blocks.append(block)
        return np.concatenate([*blocks, -np.ones(len(w))], axis=None)
