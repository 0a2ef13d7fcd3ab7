"""Finds the best schedule, and a bound on how much better any other could be.

A blend of schedules is a concave problem, which Frank and Wolfe's method solves. Its optimum is the bound.
Rounding the blend gives schedules, and moving one reading at a time improves them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.criterion import Criterion
from rewet_opt.tasks.plan.slots import Slots

_CLOSE = 1e-3  # in the value: 0.05% in a standard error
_WORTH_A_MOVE = 1e-7  # in the criterion: less is rounding
_MOST_BLENDED = 80  # schedules: the bound holds wherever the blending stops
_MOST_PASSES = 30  # of exchanges; they stop by themselves long before
_SHARES = np.append(0.0, np.geomspace(1e-4, 1, 40))  # for the line search of Frank and Wolfe's method
_EFFORT = 4e7  # starts, times readings, times the size of the criterion's rows
_FEWEST_STARTS, _MOST_STARTS = 1, 12  # as many as the effort allows


class Picks(NamedTuple):
    """The channel and the slot of each reading. A channel is one kind of reading on one mixture."""

    channel: Indices
    slot: Indices


class Found(NamedTuple):
    picks: Picks
    value: float
    bound: float


class _Blend(NamedTuple):
    schedules: list[Picks]
    shares: Floats
    bound: float

    def density(self, shape: tuple[int, ...]) -> Floats:
        """How much of a reading each channel and slot gets."""
        density = np.zeros(shape)
        for picks, share in zip(self.schedules, self.shares, strict=True):
            density[picks] += share
        return density


def _highest(scores: Floats, slots: Slots, count: int) -> Picks:
    places = slots.highest(scores.max(axis=0), count)
    return Picks(scores[:, places].argmax(axis=0), places)


def _at_random(criterion: Criterion, slots: Slots, count: int, seed: int) -> Picks:
    return _highest(np.random.default_rng(seed).random(criterion.rows.shape[:2]), slots, count)


def _rebalanced(criterion: Criterion, matrices: Floats, shares: Floats) -> Floats:
    """Shift weight from the least useful schedule in the blend to the most useful one, a few times."""
    shares = shares.copy()
    for _ in range(6):
        information = np.tensordot(shares, matrices, 1)
        uses = np.tensordot(matrices, criterion.gradient(information), 3)
        best, worst = uses.argmax(), np.where(shares > 0, uses, np.inf).argmin()
        steps = shares[worst] * _SHARES
        trials = information + np.multiply.outer(steps, matrices[best] - matrices[worst])
        step = steps[criterion.value(trials).argmax()]
        shares[best] += step
        shares[worst] -= step
    return shares


def _blend(criterion: Criterion, slots: Slots, count: int, to_beat: float = -np.inf) -> _Blend:
    schedules = [_at_random(criterion, slots, count, seed) for seed in range(criterion.rows.shape[-1])]
    matrices = [criterion.information(criterion.rows[picks]) for picks in schedules]
    shares, bound = np.full(len(schedules), 1 / len(schedules)), np.inf
    for _ in range(_MOST_BLENDED):
        information = np.tensordot(shares, matrices, 1)
        value, gradient = float(criterion.value(information)), criterion.gradient(information)
        picks = _highest(criterion.rates(information), slots, count)
        matrix = criterion.information(criterion.rows[picks])
        # A concave function lies under its tangent, and these picks are the tangent's highest.
        bound = min(bound, value + float(np.sum(gradient * (matrix - information))))
        if bound < max(value, to_beat) + _CLOSE:
            break
        schedules.append(picks)
        matrices.append(matrix)
        shares = _rebalanced(criterion, np.array(matrices), np.append(shares, 0.0))
    return _Blend(schedules, shares, bound)


def _starts(criterion: Criterion, slots: Slots, count: int, blend: _Blend) -> Iterator[Picks]:
    starts = int(np.clip(_EFFORT / (count * criterion.rows.size), _FEWEST_STARTS, _MOST_STARTS))
    density = blend.density(criterion.rows.shape[:2])
    # Any stretch shorter than the spacing holds one reading at most, so even steps through the total keep it.
    total = np.cumsum(density.T)
    for offset in (np.arange(starts) + 0.5) / starts:
        places, channels = np.divmod(np.searchsorted(total, offset + np.arange(count)), len(density))
        if slots.allows(places):  # rounding can break a tie the wrong way
            yield Picks(channels, places)
    yield blend.schedules[int(blend.shares.argmax())]
    for seed in range(starts // 2):
        yield _at_random(criterion, slots, count, seed)


def _exchanged(criterion: Criterion, slots: Slots, start: Picks) -> Picks:
    """Move each reading in turn to where it adds most, until none moves."""
    picks = Picks(start.channel.copy(), start.slot.copy())
    blocked = np.zeros(len(slots), int)
    for place in picks.slot:
        blocked[slots.before[place] : slots.after[place]] += 1
    for _ in range(_MOST_PASSES):
        moved = False
        for index, (channel, place) in enumerate(zip(*picks, strict=True)):
            blocked[slots.before[place] : slots.after[place]] -= 1
            others = np.delete(criterion.rows[picks], index, axis=0)
            gains = np.where(blocked > 0, -np.inf, criterion.gains(criterion.information(others)))
            if gains.max() > gains[channel, place] + _WORTH_A_MOVE:
                channel, place = divmod(int(gains.argmax()), len(slots))
                picks.channel[index], picks.slot[index], moved = channel, place, True
            blocked[slots.before[place] : slots.after[place]] += 1
        if not moved:
            break
    order = np.argsort(picks.slot)
    return Picks(picks.channel[order], picks.slot[order])


def _best_from(criterion: Criterion, slots: Slots, count: int, blend: _Blend) -> Found:
    found = []
    for start in _starts(criterion, slots, count, blend):
        picks = _exchanged(criterion, slots, start)
        value = float(criterion.value(criterion.information(criterion.rows[picks])))
        found.append(Found(picks, value, blend.bound))
        if value > blend.bound - _CLOSE:
            break
    return max(found, key=lambda each: each.value)


def best_schedule(criterion: Criterion, slots: Slots, count: int, mixture_of: Indices, most: int) -> Found:
    """`count` readings on at most `most` mixtures. `mixture_of` gives each channel's."""
    blend = _blend(criterion, slots, count)
    usage = np.bincount(mixture_of, blend.density(criterion.rows.shape[:2]).sum(axis=1))
    if most >= len(usage):
        return _best_from(criterion, slots, count, blend)
    # The likeliest sets come first, so that the bound soon rules out the rest.
    sets = sorted(combinations(range(len(usage)), most), key=lambda chosen: -usage[list(chosen)].sum())
    best, bound = Found(blend.schedules[0], -np.inf, blend.bound), -np.inf
    for done, chosen in enumerate(sets):
        report_progress("Choosing the mixtures", done, len(sets))
        channels = np.flatnonzero(np.isin(mixture_of, chosen))
        narrowed = replace(criterion, rows=criterion.rows[channels])
        part = _blend(narrowed, slots, count, best.value)
        bound = max(bound, part.bound)
        if part.bound > best.value + _CLOSE:
            picks, value, _ = _best_from(narrowed, slots, count, part)
            if value > best.value:
                best = Found(Picks(channels[picks.channel], picks.slot), value, bound)
        if best.value > blend.bound - _CLOSE:
            return best._replace(bound=blend.bound)
    return best._replace(bound=min(bound, blend.bound))
