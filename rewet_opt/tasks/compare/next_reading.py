"""The further reading that would best tell the leaders apart."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from rewet_opt.tasks.compare.result import Candidate, NextReading
from rewet_opt.tasks.compare.verdict import is_within

_NEARLY = 0.9  # of the widest gap: an earlier reading that shows so much saves the wait
_ELSEWHERE = 1.2  # a factor in time from every reading that was taken


def _gaps(one: Candidate, other: Candidate) -> Iterator[NextReading]:
    experiments = zip(one.fit.inputs.experiments, one.fit.experiments, other.fit.experiments, strict=True)
    for given, first, second in experiments:
        time = first.curve.time[1:]
        for kind in (each for each in first.curve.bands if each in first.rmse):
            taken = np.unique(given.data.time[np.equal(given.data.kind, kind) & (given.data.time > 0)])
            new = (np.abs(np.log(time[:, None] / taken)) > np.log(_ELSEWHERE)).all(axis=1)
            new &= time > taken.min(initial=np.inf)  # the first seconds cannot be weighed
            gaps = np.abs(getattr(first.curve, kind) - getattr(second.curve, kind))[1:] * new
            place = int(np.argmax(gaps >= _NEARLY * gaps.max()))
            yield NextReading(
                between=(one.name, other.name),
                experiment=first.name,
                kind=kind,
                time=time[place],
                gap=gaps[place],
                gap_over_noise=gaps[place] / max(one.rmse[kind], 1e-12),
            )


def next_reading(candidates: Sequence[Candidate]) -> NextReading | None:
    """Of a kind that was measured, since its noise is known. A sole leader meets its nearest rival."""
    leaders = [each for each in candidates if each.tied]
    if len(leaders) == 1:
        leaders += [each for each in candidates if not is_within(candidates[0], each)][:1]
    found = [each for pair in combinations(leaders, 2) for each in _gaps(*pair) if each.gap]
    return max(found, key=lambda each: each.gap_over_noise, default=None)
