"""Fits from several starts, to find out whether the best one is the best there is."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.parallel.options import Parallel
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum
from rewet_opt.tasks.fit.result import Start
from rewet_opt.tasks.fit.studies.refit import essentials
from rewet_opt.tasks.problem import Problem

_REACH = np.log(100)  # in u, on either side of the given start
_SAME = 1.0  # in χ²: each start ends on a mesh of its own
_RIVAL = 4.0  # in χ²: a worse optimum within this also fits the data


class End(NamedTuple):
    u: list[float]
    deviance: float
    dispersion: float


def _starts(data: Dataset, count: int, seed: int) -> Floats:
    """The given start, and a Latin hypercube around it."""
    variables, random = data.variables, np.random.default_rng(seed)
    lower = np.maximum(variables.lower, variables.start - _REACH)
    upper = np.minimum(variables.upper, variables.start + _REACH)
    strata = random.permuted(np.tile(np.arange(count - 1), (len(variables), 1)), axis=1).T
    return np.vstack(
        [variables.start, lower + (upper - lower) * (strata + random.random(strata.shape)) / (count - 1)]
    )


def _fit_from(problem: Problem, start: list[float]) -> End:
    data = dataset_for(problem)
    noise = Noise(data, problem.fit is not None and problem.fit.robust)
    optimum = find_optimum(data, noise, "single-shooting", problem.simulation, np.array(start))
    return End(optimum.point.u.tolist(), optimum.deviance, optimum.point.dispersion)


def run_starts(
    problem: Problem, data: Dataset, count: int, seed: int, parallel: Parallel | None
) -> tuple[Floats, tuple[Start, ...], list[Notice]]:
    """The best u, and how each start ended."""
    starts, values = _starts(data, count, seed), data.variables.values
    outcomes = run_tasks(
        partial(_fit_from, essentials(problem)),
        starts.tolist(),
        stage="Starts",
        seconds_each=0.4,
        parallel=parallel,
        returns=End,
    )
    if not outcomes.values:
        raise SolveError(f"all {count} starts failed, the first because {outcomes.failures[0].message}")
    best = min(outcomes.values, key=lambda end: end.deviance)
    ends = []
    for start, end in zip(starts, outcomes, strict=True):
        if isinstance(end, Failure):
            ends.append(Start(outcome="failed", start=values(start), message=end.message))
            continue
        rise = end.deviance - best.deviance
        outcome = "best" if rise < _SAME * best.dispersion else "worse"
        ends.append(Start(outcome=outcome, start=values(start), values=values(np.array(end.u)), rise=rise))
    notices = outcomes.notices("starts")
    if sum(each.outcome == "best" for each in ends) == 1:
        message = (
            f"Only one of the {count} starts reached the best fit, so a better one may exist. Use more "
            "starts."
        )
        notices.append(Notice(code="best_found_once", message=message))
    if rivals := [e.rise for e in ends if e.outcome == "worse" and (e.rise or 0) < _RIVAL * best.dispersion]:
        message = (
            f"Other optima fit almost as well: {len(rivals)} starts ended within {_RIVAL:g} in χ² of the "
            "best. The intervals do not cover them; see the table of starts."
        )
        notices.append(Notice(code="rival_optimum", message=message))
    return np.array(best.u), tuple(ends), notices
