"""Optimal experimental design: the best schedule of readings, and a bound on how much better any could be.

A reading is represented by a row: its derivatives in the unknowns, divided by its noise. The information
matrix M is the sum of the rows' outer products. If the directions that the goal does not depend on come
first, the product of the last diagonal entries of M's Cholesky factor is the goal's precision. This covers
D-, Ds- and c-optimality (all parameters, some of them, or one prediction), and its logarithm is concave in M.

The relaxed problem, in which schedules may be mixed, is solved by the Frank-Wolfe method and gives the bound.
Its solution is rounded to real schedules, which an exchange algorithm then improves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import counted, part, stages_hidden
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, Minutes, PlanSpec, minute_of_week, working_week

# The unknowns outside the goal count a little, or the best test for one quantity may leave the fit singular.
OTHERS_WEIGHT = 0.02
_NO_INFORMATION = 1e-3  # a singular value: a standard error of 1000 in u means that nothing is known
_ROUNDING = 1e-7  # a singular value below this share of the largest is rounding error
_RIDGE = 1e-10  # keeps a singular information matrix invertible

# From each of these minutes on, slots are this many minutes apart. That gives a few thousand round times.
_SLOT_STEPS = {0: 1, 30: 5, 360: 15, 10 * 1440: 30, 30 * 1440: 120, 90 * 1440: 720, 365 * 1440: 4320}

_OPTIMALITY_GAP = 1e-3  # in the criterion, which is 0.05% in a standard error
_LEAST_GAIN = 1e-7  # in the criterion, for an exchange: less is rounding error
_MOST_FRANK_WOLFE_STEPS = 80  # the bound is valid wherever the method stops
_MOST_PASSES = 30  # of the exchange algorithm, which normally converges long before
_LINE_SEARCH = np.append(0.0, np.geomspace(1e-4, 1, 40))  # the step lengths that are tried
_EFFORT = 4e7  # the budget for starts × readings × the size of the criterion's rows
_FEWEST_STARTS, _MOST_STARTS = 1, 12


def _conditioned(rows: Floats, prior_rows: Floats) -> tuple[Floats, Floats]:
    """One term's rows and prior information, conditioned by a triangular scaling that keeps their order."""
    all_rows, unit = rows.reshape(-1, rows.shape[-1]), np.eye(rows.shape[-1])
    prior_rows = np.vstack([prior_rows, _NO_INFORMATION * unit])
    scaling = np.linalg.inv(
        np.linalg.qr(np.vstack([prior_rows, all_rows / np.sqrt(len(all_rows))]), mode="r")
    )
    prior_rows = prior_rows @ scaling
    return (rows @ scaling)[:, :, None], (prior_rows.T @ prior_rows + _RIDGE * unit)[None]


@dataclass(frozen=True, eq=False)
class Criterion:
    """A weighted sum of log-precisions. `rows` has the axes channel, slot, term and direction."""

    rows: Floats
    prior: Floats  # each term's information before any reading
    weights: Floats  # of each term's directions

    @classmethod
    def of(cls, rows: Floats, prior_rows: Floats, goal: Floats) -> "Criterion":
        """`prior_rows` holds what is already known, and `goal` a row of slopes for each quantity wanted."""
        wanted, size = goal.shape
        rotation = np.linalg.svd(goal)[2][::-1].T
        weights = np.where(np.arange(size) < size - wanted, OTHERS_WEIGHT, 1.0)
        return cls(*_conditioned(rows @ rotation, prior_rows @ rotation), weights[None])

    def with_term(self, rows: Floats, prior_rows: Floats, weight: float) -> "Criterion":
        """Add the term log(1 + the information on the last direction, with the others unknown)."""
        last = np.eye(rows.shape[-1])[-1:]
        rows, prior = _conditioned(rows, np.vstack([prior_rows, last]))
        return Criterion(
            np.concatenate([self.rows, rows], axis=2),
            np.concatenate([self.prior, prior]),
            np.concatenate([self.weights, weight * last]),
        )

    def information(self, rows: Floats) -> Floats:
        return self.prior + rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)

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
    """The covariance of `quantities`, each a row of slopes. NaN for any that `rows` do not determine."""
    size = rows.shape[1]
    _, singular_values, directions = np.linalg.svd(
        np.vstack([rows, np.zeros((size, size))]), full_matrices=False
    )
    determined = singular_values > max(_ROUNDING * singular_values[0], _NO_INFORMATION)
    along = quantities @ directions.T
    spread = along[:, determined] / singular_values[determined]
    covariance = spread @ spread.T
    undetermined = (along[:, ~determined] ** 2).sum(axis=1) > 1e-6 * (along**2).sum(axis=1)
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    return covariance


@dataclass(frozen=True, eq=False)
class Slots:
    """The times at which a reading may be planned, in whole minutes since wetting."""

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

    def allows(self, indices: Indices) -> bool:
        return bool((np.diff(np.sort(self.minutes[indices])) >= self.spacing).all())

    def highest(self, scores: Floats, count: int) -> Indices:
        """The `count` slots with the highest total score that keep the spacing, by dynamic programming."""
        ending_at, within = np.empty((count, len(self))), np.zeros(len(self) + 1)
        for taken in range(count):
            ending_at[taken] = scores + within[self.before]
            within[0], within[1:] = -np.inf, np.maximum.accumulate(ending_at[taken])
        indices, limit = np.empty(count, np.intp), len(self)
        for taken in reversed(range(count)):
            indices[taken] = ending_at[taken, :limit].argmax()
            limit = self.before[indices[taken]]
        return indices


def _last_minute(spec: PlanSpec) -> int:
    return math.floor(spec.duration * MINUTES_IN_A_DAY + 1e-6)


def _working_minutes(spec: PlanSpec) -> Minutes:
    week = np.roll(working_week(spec.hours, spec.days), -minute_of_week(spec.start) if spec.start else 0)
    return np.flatnonzero(np.resize(week, _last_minute(spec) + 1))


def _earliest(allowed: Minutes, spacing: int, most: int) -> list[int]:
    """Up to `most` minutes, each as early as is allowed. No schedule can fit in more readings than this."""
    earliest = [0]
    while len(earliest) <= most and (index := np.searchsorted(allowed, earliest[-1] + spacing)) < len(
        allowed
    ):
        earliest.append(int(allowed[index]))
    return earliest[1:]


def _conflict(spec: PlanSpec, spacing: int, room: int) -> SolveError:
    limits, remedies = [f"spacing = {spacing} min", f"duration = {spec.duration:.4g} d"], []
    for key, given in (("hours", spec.hours), ("days", spec.days)):
        if given and len(_earliest(_working_minutes(spec.replace(**{key: None})), spacing, room + 1)) > room:
            limits.append(f"{key} = {', '.join(given)}")
            remedies.append(f"widen the {key}")
    remedies = [f"lower readings to {room}"] * (room > 0) + remedies
    remedies += ["shorten the spacing"] * (spacing > 1) + ["lengthen the duration"]
    return SolveError(
        f"No schedule meets all these limits: readings = {spec.readings}; {'; '.join(limits)}. There is room "
        f"for {room} at most. {', or '.join(remedies).capitalize()}."
    )


def slots_for(spec: PlanSpec) -> Slots:
    """The slots, from one spacing after wetting. Raises `SolveError` if the readings cannot all fit."""
    spacing, last = max(math.ceil(spec.spacing * MINUTES_IN_A_DAY - 1e-6), 1), _last_minute(spec)
    allowed = _working_minutes(spec)
    allowed = allowed[allowed >= spacing]
    if len(earliest := _earliest(allowed, spacing, spec.readings)) < spec.readings:
        raise _conflict(spec, spacing, len(earliest))
    ends = [*list(_SLOT_STEPS)[1:], last]
    ticks = [
        np.arange(first, min(end, last), step)
        for (first, step), end in zip(_SLOT_STEPS.items(), ends, strict=True)
    ]
    # A tick outside the working hours is replaced by the closing time before it and the opening time after.
    wanted = np.concatenate([*ticks, np.array([last, *earliest])])
    indices = np.append(np.searchsorted(allowed, wanted), np.searchsorted(allowed, wanted, side="right") - 1)
    return Slots(np.unique(allowed[indices.clip(0, len(allowed) - 1)]), spacing)


class Picks(NamedTuple):
    """The channel and the slot of each reading. A channel is one kind of reading on one mixture."""

    channel: Indices
    slot: Indices


class Found(NamedTuple):
    picks: Picks
    value: float
    bound: float


class _RelaxedDesign(NamedTuple):
    """A weighted mixture of schedules, and an upper bound on the criterion of any schedule."""

    schedules: list[Picks]
    shares: Floats
    bound: float

    def density(self, shape: tuple[int, ...]) -> Floats:
        """How much of a reading each channel and slot gets."""
        density = np.zeros(shape)
        for picks, share in zip(self.schedules, self.shares, strict=True):
            density[picks] += share
        return density


def _highest_scoring(scores: Floats, slots: Slots, count: int) -> Picks:
    indices = slots.highest(scores.max(axis=0), count)
    return Picks(scores[:, indices].argmax(axis=0), indices)


def _at_random(criterion: Criterion, slots: Slots, count: int, seed: int) -> Picks:
    return _highest_scoring(np.random.default_rng(seed).random(criterion.rows.shape[:2]), slots, count)


def _rebalanced(criterion: Criterion, matrices: Floats, shares: Floats) -> Floats:
    """Shift weight from the least useful schedule in the mixture to the most useful one, a few times."""
    shares = shares.copy()
    for _ in range(6):
        information = np.tensordot(shares, matrices, 1)
        slopes = np.tensordot(matrices, criterion.gradient(information), 3)
        best, worst = slopes.argmax(), np.where(shares > 0, slopes, np.inf).argmin()
        steps = shares[worst] * _LINE_SEARCH
        trials = information + np.multiply.outer(steps, matrices[best] - matrices[worst])
        step = steps[criterion.value(trials).argmax()]
        shares[best] += step
        shares[worst] -= step
    return shares


def _relaxed_design(
    criterion: Criterion, slots: Slots, count: int, to_beat: float = -np.inf
) -> _RelaxedDesign:
    schedules = [_at_random(criterion, slots, count, seed) for seed in range(criterion.rows.shape[-1])]
    matrices = [criterion.information(criterion.rows[picks]) for picks in schedules]
    shares, bound = np.full(len(schedules), 1 / len(schedules)), np.inf
    for _ in range(_MOST_FRANK_WOLFE_STEPS):
        information = np.tensordot(shares, matrices, 1)
        value, gradient = float(criterion.value(information)), criterion.gradient(information)
        picks = _highest_scoring(criterion.rates(information), slots, count)
        matrix = criterion.information(criterion.rows[picks])
        # A concave function lies below its tangent, and these picks maximise the tangent.
        bound = min(bound, value + float(np.sum(gradient * (matrix - information))))
        if bound < max(value, to_beat) + _OPTIMALITY_GAP:
            break
        schedules.append(picks)
        matrices.append(matrix)
        shares = _rebalanced(criterion, np.array(matrices), np.append(shares, 0.0))
    return _RelaxedDesign(schedules, shares, bound)


def _starts(criterion: Criterion, slots: Slots, count: int, relaxed: _RelaxedDesign) -> Iterator[Picks]:
    starts = int(np.clip(_EFFORT / (count * criterion.rows.size), _FEWEST_STARTS, _MOST_STARTS))
    density = relaxed.density(criterion.rows.shape[:2])
    # Systematic sampling keeps the spacing, as any period shorter than that has a density of at most 1.
    total = np.cumsum(density.T)
    for offset in (np.arange(starts) + 0.5) / starts:
        indices, channels = np.divmod(np.searchsorted(total, offset + np.arange(count)), len(density))
        if slots.allows(indices):  # rounding can break a tie the wrong way
            yield Picks(channels, indices)
    yield relaxed.schedules[int(relaxed.shares.argmax())]
    for seed in range(starts // 2):
        yield _at_random(criterion, slots, count, seed)


def _exchanged(criterion: Criterion, slots: Slots, start: Picks) -> Picks:
    """Move each reading in turn to where it adds most, until none moves."""
    picks = Picks(start.channel.copy(), start.slot.copy())
    blocked = np.zeros(len(slots), int)
    for slot in picks.slot:
        blocked[slots.before[slot] : slots.after[slot]] += 1
    for _ in range(_MOST_PASSES):
        moved = False
        for number, (channel, slot) in enumerate(zip(*picks, strict=True)):
            blocked[slots.before[slot] : slots.after[slot]] -= 1
            others = np.delete(criterion.rows[picks], number, axis=0)
            gains = np.where(blocked > 0, -np.inf, criterion.gains(criterion.information(others)))
            if gains.max() > gains[channel, slot] + _LEAST_GAIN:
                channel, slot = divmod(int(gains.argmax()), len(slots))
                picks.channel[number], picks.slot[number], moved = channel, slot, True
            blocked[slots.before[slot] : slots.after[slot]] += 1
        if not moved:
            break
    order = np.argsort(picks.slot)
    return Picks(picks.channel[order], picks.slot[order])


def _best_from(criterion: Criterion, slots: Slots, count: int, relaxed: _RelaxedDesign) -> Found:
    found = []
    for start in counted(list(_starts(criterion, slots, count, relaxed)), "Choosing the times"):
        picks = _exchanged(criterion, slots, start)
        value = float(criterion.value(criterion.information(criterion.rows[picks])))
        found.append(Found(picks, value, relaxed.bound))
        if value > relaxed.bound - _OPTIMALITY_GAP:
            break
    return max(found, key=lambda trial: trial.value)


def best_schedule(criterion: Criterion, slots: Slots, count: int, mixture_of: Indices, most: int) -> Found:
    """The best `count` readings on at most `most` mixtures. `mixture_of` gives each channel's mixture."""
    relaxed = _relaxed_design(criterion, slots, count)
    usage = np.bincount(mixture_of, relaxed.density(criterion.rows.shape[:2]).sum(axis=1))
    if most >= len(usage):
        return _best_from(criterion, slots, count, relaxed)
    # The most promising sets of mixtures come first, so that their value soon rules out the rest.
    sets = sorted(combinations(range(len(usage)), most), key=lambda chosen: -usage[list(chosen)].sum())
    best, bound = Found(relaxed.schedules[0], -np.inf, relaxed.bound), -np.inf
    for chosen in counted(sets, "Choosing the mixtures"):
        channels = np.flatnonzero(np.isin(mixture_of, chosen))
        narrowed = replace(criterion, rows=criterion.rows[channels])
        subset = _relaxed_design(narrowed, slots, count, best.value)
        bound = max(bound, subset.bound)
        if subset.bound > best.value + _OPTIMALITY_GAP:
            with part(0.3), stages_hidden():
                picks, value, _ = _best_from(narrowed, slots, count, subset)
            if value > best.value:
                best = Found(Picks(channels[picks.channel], picks.slot), value, bound)
        if best.value > relaxed.bound - _OPTIMALITY_GAP:
            return best._replace(bound=relaxed.bound)
    return best._replace(bound=min(bound, relaxed.bound))
