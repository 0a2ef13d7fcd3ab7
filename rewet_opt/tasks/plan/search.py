"""Finds the best schedule, and a bound on how much better any other could be.

A blend of schedules is a concave problem, which Frank and Wolfe's method solves. Its optimum is the bound.
Rounding the blend gives schedules, and moving one reading at a time improves them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, Minutes, PlanSpec, minute_of_week, working_week

# How much a set of readings tells of the goal.
#
# A reading is a row: its slopes in the unknowns, over its noise. The information M is the sum of the rows'
# outer products. With the directions that the goal does not depend on put first, the last diagonal entries of
# M's Cholesky factor multiply to the goal's precision. That covers all parameters (D-optimal), some of them
# (Ds-optimal) and one prediction (c-optimal) alike, and the logarithm is concave in M.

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


# The times at which a reading may be planned, in whole minutes since wetting.

# From each of these times on, the slots are this many minutes apart: round times, and a few thousand at most.
_STEPS = {0: 1, 30: 5, 360: 15, 10 * 1440: 30, 30 * 1440: 120, 90 * 1440: 720, 365 * 1440: 4320}


@dataclass(frozen=True, eq=False)
class Slots:
    minutes: Minutes  # ascending
    spacing: int

    def __len__(self) -> int:
        return len(self.minutes)

    @cached_property
    def before(self) -> Indices:
        """For each slot, how many are early enough to share a schedule with it."""
        return np.searchsorted(self.minutes, self.minutes - self.spacing, side="right")

    @cached_property
    def after(self) -> Indices:
        """For each slot, the first that is late enough to share a schedule with it."""
        return np.searchsorted(self.minutes, self.minutes + self.spacing)

    def allows(self, places: Indices) -> bool:
        return bool((np.diff(np.sort(self.minutes[places])) >= self.spacing).all())

    def highest(self, scores: Floats, count: int) -> Indices:
        """The `count` slots, spaced, whose scores have the highest sum. Exact, by dynamic programming."""
        ending_at, within = np.empty((count, len(self))), np.zeros(len(self) + 1)
        for taken in range(count):
            ending_at[taken] = scores + within[self.before]
            within[0], within[1:] = -np.inf, np.maximum.accumulate(ending_at[taken])
        places, limit = np.empty(count, np.intp), len(self)
        for taken in reversed(range(count)):
            places[taken] = ending_at[taken, :limit].argmax()
            limit = self.before[places[taken]]
        return places


def last_minute(spec: PlanSpec) -> int:
    return math.floor(spec.duration * MINUTES_IN_A_DAY + 1e-6)


def _working_minutes(spec: PlanSpec) -> Minutes:
    week = np.roll(working_week(spec.hours, spec.days), -minute_of_week(spec.start) if spec.start else 0)
    return np.flatnonzero(np.resize(week, last_minute(spec) + 1))


def _earliest(allowed: Minutes, spacing: int, most: int) -> list[int]:
    """Taking each reading as soon as it is allowed fits in as many as any schedule can."""
    chain = [0]
    while len(chain) <= most and (place := np.searchsorted(allowed, chain[-1] + spacing)) < len(allowed):
        chain.append(int(allowed[place]))
    return chain[1:]


def _conflict(spec: PlanSpec, spacing: int, room: int) -> SolveError:
    limits, remedies = [f"spacing = {spacing} min", f"duration = {spec.duration:.4g} d"], []
    for key, given in (("hours", spec.hours), ("days", spec.days)):
        if given and len(_earliest(_working_minutes(spec.replace(**{key: None})), spacing, room + 1)) > room:
            limits.append(f"{key} = {', '.join(given)}")
            remedies.append(f"widen the {key}")
    remedies = [f"lower readings to {room}"] * (room > 0) + remedies
    remedies += ["shorten the spacing"] * (spacing > 1) + ["lengthen the duration"]
    return SolveError(
        f"No schedule meets these together: readings = {spec.readings}; {'; '.join(limits)}. There is room "
        f"for {room} at most. {', or '.join(remedies).capitalize()}."
    )


def slots_for(spec: PlanSpec) -> Slots:
    """Raises `SolveError` if the readings do not fit. The first comes at least the spacing after wetting."""
    spacing, last = max(math.ceil(spec.spacing * MINUTES_IN_A_DAY - 1e-6), 1), last_minute(spec)
    allowed = _working_minutes(spec)
    allowed = allowed[allowed >= spacing]
    if len(chain := _earliest(allowed, spacing, spec.readings)) < spec.readings:
        raise _conflict(spec, spacing, len(chain))
    ends = [*list(_STEPS)[1:], last]
    ticks = [
        np.arange(first, min(end, last), step)
        for (first, step), end in zip(_STEPS.items(), ends, strict=True)
    ]
    ticks = [*ticks, np.array([last, *chain])]
    # A tick outside the working hours gives the closing before it and the opening after it.
    wanted = np.concatenate(ticks)
    places = np.append(np.searchsorted(allowed, wanted), np.searchsorted(allowed, wanted, side="right") - 1)
    return Slots(np.unique(allowed[places.clip(0, len(allowed) - 1)]), spacing)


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
    return max(found, key=lambda trial: trial.value)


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
