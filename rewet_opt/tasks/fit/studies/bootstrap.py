"""The bootstrap: replicates are resampled as whole specimens, and other noise is drawn anew."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from rewet_opt.notices import Notice
from rewet_opt.parallel.options import Parallel
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import Linearised, Mask, t_quantile
from rewet_opt.tasks.fit.optimum import polish
from rewet_opt.tasks.fit.replicates import replicate_sets
from rewet_opt.tasks.fit.result import Bootstrap, Interval
from rewet_opt.tasks.fit.spec import FEWEST_RESAMPLES
from rewet_opt.tasks.fit.studies.refit import Origin
from rewet_opt.tasks.problem import Problem

_REFIT_GAIN = 0.005  # in χ²: 0.07 standard errors from the optimum
_FEW_SPECIMENS = 5  # four have only 35 distinct resamples
_LEFT_OUT = 1e-12  # the weight of a specimen that was not drawn

Replicates = list[list[int]]  # the rows of each of several specimens


def _refit(origin: Origin, replicates: list[Replicates], seed: tuple[int, int]) -> list[float]:
    point, random = origin.point, np.random.default_rng(seed)
    observed = point.prediction.values + point.sd * random.standard_normal(len(point.sd))
    sd = point.sd.copy()
    for specimens in replicates:
        # Rao and Wu's rescaling: drawing as many as there are would understate the variance.
        count = len(specimens)
        drawn = np.bincount(random.integers(count, size=count - 1), minlength=count)
        for rows, times in zip(specimens, drawn, strict=True):
            observed[rows] = point.data.observed[rows]
            sd[rows] /= np.sqrt(max(times * count / (count - 1), _LEFT_OUT))
    start = replace(point, data=replace(point.data, observed=observed), sd=sd)
    # A prior is data too. Left as it is, it would make its parameter look better known than it is.
    priors = [
        replace(each, centre=each.centre + each.width * random.standard_normal())
        for each in point.data.priors
    ]
    start = replace(start, data=replace(start.data, priors=tuple(priors)))
    return polish(start, origin.problem.simulation, enough=_REFIT_GAIN)[0].u.tolist()


def _interval(linear: Linearised, place: int, samples: Floats, specimens: int | None) -> Interval:
    """Percentiles, stretched for an estimated noise. Specimens are too few for that, and get Student's."""
    best, each = linear.point.u[place], linear.point.data.variables[place]
    if specimens is not None:
        reach = t_quantile(specimens - 1.0) * samples.std(ddof=1) * np.array([-1, 1])
    else:
        reach = (np.quantile(samples, [0.025, 0.975]) - best) * linear.quantiles[place] / ndtri(0.975)
    # A percentile that rests on a bound of the search says only that the end is further out.
    slack = 2e-4 * (np.abs(best + reach - [each.to_u(each.low), each.to_u(each.high)]) < 1e-4)
    return linear.interval(place, *(best + reach + slack * [-1, 1]))


def run_bootstrap(
    problem: Problem, linear: Linearised, shown: Mask, count: int, seed: int, parallel: Parallel | None
) -> tuple[Bootstrap, list[Notice]]:
    """Only the unknowns that are `shown` get errors: refits leave an undetermined one where it started."""
    point, variables = linear.point, linear.point.data.variables
    replicates = [[rows.tolist() for rows in alike] for alike in replicate_sets(point.data)]
    if scatter := linear.scatter:
        # Resampling needs no model of the scatter, and so checks it. It takes the readings as they were
        # measured, and weights them by how far they lie from the material's curve.
        raw = replace(point, data=scatter.fitted.data)
        point = replace(raw, sd=point.sd * np.sqrt(raw.dispersion))
    outcomes = run_tasks(
        partial(_refit, Origin.of(problem, point), replicates),
        [(seed, number) for number in range(count)],
        stage="Bootstrap",
        seconds_each=0.05,
        parallel=parallel,
    )
    samples = np.reshape(outcomes.values, (-1, len(variables)))
    shown = shown & (len(samples) >= FEWEST_RESAMPLES)
    fewest, notices = min(map(len, replicates), default=None), outcomes.notices("bootstrap refits")
    if fewest is not None and fewest < _FEW_SPECIMENS:
        message = (
            f"The bootstrap resamples only {fewest} specimens, so its errors are rough, and its intervals "
            f"are widened to allow for that. {_FEW_SPECIMENS} or more give a fair picture."
        )
        notices.append(Notice(code="few_specimens", message=message))
    resampled = sum(len(rows) for specimens in replicates for rows in specimens)
    result = Bootstrap(
        resampled="noise" if not resampled else "specimens" if resampled == len(point.sd) else "both",
        failed=len(outcomes.failures),
        samples=[variables.values(u) for u in samples],
        std_errors={
            each.label: each.slope(point.u[i]) * samples[:, i].std(ddof=1) if shown[i] else None
            for i, each in enumerate(variables)
        },
        intervals={
            each.label: _interval(linear, i, samples[:, i], fewest) if shown[i] else (None, None)
            for i, each in enumerate(variables)
        },
    )
    return result, notices
