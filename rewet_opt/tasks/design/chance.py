"""Designs so that the limits hold with a given probability, and checks that on fresh samples.

Of many drawn scenarios, the worst share that the confidence allows is set aside. Each limit must then hold
in the remaining scenario that is worst for it. Nothing is linearised: the NLP simulates those scenarios.
"""

import math
from dataclasses import replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.draws import Spread
from rewet_opt.tasks.design.forward_map import TINY
from rewet_opt.tasks.design.move_limits import Point
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.result import Chance
from rewet_opt.tasks.design.sampler import Sampler
from rewet_opt.tasks.design.search import MEDIUM, point_at, settle

_FEWEST_DRAWS, _FEWEST_MISSES = 1024, 20  # a quantile rests on the draws beyond it
_MOST_ROUNDS = 6  # the deciding draws seldom change after two
_SUSPECTS = 4  # times the share set aside: only these, the worst draws, are run again as the design moves
_SETTLED = 0.02  # of the scatter of a reading


def limit_gaps(program: Program, values: Floats) -> Floats:
    """The logarithm of each sampled value over its limit. A failed run misses it, and a target has none."""
    gaps = np.log(np.maximum(values, TINY) / [goal.bound for goal in program.goals])
    return np.where([goal.sense == "<=" for goal in program.goals], np.nan_to_num(gaps, nan=np.inf), -np.inf)


def share_met(program: Program, values: Floats) -> float:
    return float(np.mean(limit_gaps(program, values).max(axis=1) <= 0))


def chance_of(program: Program, values: Floats, nominal: float | None) -> Chance:
    share, count = share_met(program, values), len(values)
    inside = min(max(share, 1 / count), 1 - 1 / count)  # no miss among the samples is not certainty
    return Chance(
        probability=share,
        std_error=math.sqrt(inside * (1 - inside) / count),
        samples=count,
        nominal_probability=nominal,
    )


def with_margin(
    point: Point, spread: Spread, confidence: float, sample: Sampler
) -> tuple[Program, Floats, float]:
    """From the nominal design: the program in its deciding scenarios, a start, and the nominal chance."""
    draws = spread.even(max(_FEWEST_DRAWS, math.ceil(_FEWEST_MISSES / (1 - confidence))))
    program, u = point.program, point.u
    values = sample(point, draws, "Sampling the nominal design")
    nominal, allowed = share_met(program, values), int((1 - confidence) * len(draws))
    limits = [column for column, goal in enumerate(program.goals) if goal.sense == "<="]
    worst_first = np.argsort(-limit_gaps(program, values)[:, limits], axis=0, kind="stable")
    # The assumed slope in w/c reorders the draws as the design moves, so refits need more of them.
    suspects = np.unique(worst_first[: _SUSPECTS * allowed * (2 if spread.has_refits else 1)])
    scatter = np.nanstd(np.log(np.maximum(values[:, limits], TINY)), axis=0)
    draws, values, deciding = [draws[row] for row in suspects], values[suspects], None
    for _ in range(_MOST_ROUNDS):
        gaps = limit_gaps(program, values)[:, limits]
        kept = np.argsort(-gaps.max(axis=1), kind="stable")[allowed:]
        worst = gaps[kept].max(axis=0)
        if np.isinf(worst).any():
            raise SolveError(
                f"too many runs fail for a confidence of {confidence:g}. {sample.notices[0].message}"
            )
        if (
            deciding is not None
            and (abs(gaps[deciding, range(len(limits))] - worst) <= _SETTLED * scatter).all()
        ):
            break
        deciding = kept[gaps[kept].argmax(axis=0)]
        requirements = list(program.requirements)
        for column, row in zip(limits, deciding, strict=True):
            requirements[column] = replace(requirements[column], scenario=draws[row])
        program = replace(program, requirements=tuple(requirements))
        u = settle(program, u, MEDIUM).u
        values = sample(point_at(program, u, MEDIUM), draws, "Finding the margin")
    return program, u, nominal
