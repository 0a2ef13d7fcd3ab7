"""The studies that repeat a fit many times: other starts, profile likelihoods and the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.optimise.case import Discretisation, Prediction
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import (
    Linearised,
    Mask,
    at_search_bound,
    gain_beyond,
    regular_inverse,
    t_quantile,
)
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum, polish
from rewet_opt.tasks.fit.replicates import replicate_sets
from rewet_opt.tasks.fit.result import Bootstrap, Interval, Profile, Start
from rewet_opt.tasks.fit.spec import FEWEST_RESAMPLES, FitSpec
from rewet_opt.tasks.fit.trust_region import MESH_HOLDS, FitIterate, on_fine_meshes
from rewet_opt.tasks.problem import Problem


def essentials(problem: Problem) -> Problem:
    """The parts of a problem that a refit depends on, so that a longer job can reuse a checkpoint."""
    spec = problem.fit or FitSpec()
    return Problem(
        parameters=problem.parameters,
        simulation=problem.simulation.replace(verbose=False, integrator="rosenbrock"),
        experiments=problem.experiments,
        fit=FitSpec(estimate=spec.estimate, robust=spec.robust, warm_start=spec.warm_start),
    )


@dataclass(frozen=True, eq=False)
class Origin:
    """The optimum as plain data, so that a worker can start from it and a checkpoint can recognise it."""

    problem: Problem
    discretisations: Sequence[Discretisation]
    u: Floats
    prediction: Prediction
    sd: Floats
    observed: Floats

    @classmethod
    def of(cls, problem: Problem, point: FitIterate) -> "Origin":
        discretisations = [
            discretisation.with_default_integrator() for discretisation in point.discretisations
        ]
        return cls(
            essentials(problem), discretisations, point.u, point.prediction, point.sd, point.data.observed
        )

    @cached_property
    def point(self) -> FitIterate:
        data = replace(dataset_for(self.problem), observed=self.observed)
        return FitIterate(data, self.discretisations, self.u, self.prediction, self.sd)


# Fits from several starts, to find out whether the best one is the best there is.

_REACH = np.log(100)  # in u, on either side of the given start
_SAME = 1.0  # fits this close in χ² count as equal, since each ends on a mesh of its own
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
    if sum(end.outcome == "best" for end in ends) == 1:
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


# Profile likelihood: hold one unknown further and further from its best value, and fit the others again.

_STRIDE = 0.3  # each step aims at this share of the threshold, measured in the square root of the rise in χ²
_LONGEST_STEP = 1.5  # in u, as the fit's widest trust radius
_MOST_TRIALS, _MOST_FAILURES = 40, 4  # on one side; then that end is left open
_PROFILE_GAIN = 0.01  # in χ², against a threshold of about 4
_BETTER = 1.0  # a fall in χ² that a change of mesh does not explain


class Walk(NamedTuple):
    """One side of a profile, outward from the optimum. `end` is where it crosses the threshold, in u."""

    u: list[float]
    rise: list[float]
    end: float | None
    stuck: bool


def _held(
    origin: Origin, last: FitIterate, meshed_at: Floats, guess: Floats, place: int
) -> tuple[FitIterate, Floats]:
    """Refit with one unknown fixed at its value in `guess`. Also return the u that chose the meshes."""
    data, spec = last.data, origin.problem.simulation
    lower, upper = data.variables.lower, data.variables.upper
    lower[place] = upper[place] = guess[place]
    start = last.moved(guess)
    if data.distance(meshed_at, guess) > MESH_HOLDS:
        start, meshed_at = on_fine_meshes(start, spec, False), guess
    return polish(start, spec, None, (lower, upper), _PROFILE_GAIN)[0], meshed_at


def _caused_by_a_bound(point: FitIterate, best: FitIterate, place: int, threshold: float) -> bool:
    """Whether the rise comes from another unknown that has run into a limit of the search."""
    released = at_search_bound(point) & ~at_search_bound(best)
    released[place] = False
    lower, upper = point.data.variables.lower, point.data.variables.upper
    lower[place] = upper[place] = point.u[place]
    return bool(released.any()) and gain_beyond(point, lower, upper, released) > 0.2 * threshold


def _walk(origin: Origin, task: tuple[int, int, float]) -> Walk:
    place, side, quantile = task
    best = last = origin.point
    data, meshed_at, height, failures = best.data, best.u, 0.0, 0
    lower, upper = data.variables.lower, data.variables.upper
    bound = (lower if side < 0 else upper)[place]
    covariance = regular_inverse(best.jacobian)
    direction = covariance[place] / covariance[place, place]
    step = _STRIDE * quantile * np.sqrt(covariance[place, place])
    places: list[float] = []
    rises: list[float] = []
    for _ in range(_MOST_TRIALS):
        if (room := side * (bound - last.u[place])) < 1e-4:
            # The end of the parameter's own range closes the interval. A limit of the search does not.
            closed = bound == data.limits[side > 0][place]
            return Walk(places, rises, float(bound) if closed else None, False)
        # Another unknown that the data hardly see must not set the pace, nor be flung away.
        longest = _LONGEST_STEP * data.sizes(last.u)
        step = min(step, longest[place], room)
        guess = (last.u + (side * step * direction).clip(-longest, longest)).clip(lower, upper)
        try:
            point, new_mesh = _held(origin, last, meshed_at, guess, place)
        except SolveError:
            step, failures = step / 3, failures + 1
            if failures > _MOST_FAILURES:
                break
            continue
        reached = float(np.sqrt(max(point.cost - best.cost, 0))) / quantile
        if (
            reached > 1
            and reached - height > 1.5 * _STRIDE
            and step > 1e-3 * np.sqrt(covariance[place, place]).clip(max=1)
        ):
            step *= max(_STRIDE / (reached - height), 0.25)  # too long to interpolate over
            continue
        places.append(float(point.u[place]))
        rises.append(point.cost - best.cost)
        if reached > 1:
            if _caused_by_a_bound(point, best, place, quantile**2):
                return Walk(places[:-1], rises[:-1], None, False)
            end = last.u[place] + side * step * (1 - height) / (reached - height)
            return Walk(places, rises, float(end), False)
        direction = (point.u - last.u) / (side * step)
        step *= min(_STRIDE / max(reached - height, 1e-9), 2.5)
        last, meshed_at, height = point, new_mesh, reached
    return Walk(places, rises, None, True)


def run_profiles(
    problem: Problem, linear: Linearised, places: list[int], parallel: Parallel | None
) -> tuple[dict[str, Profile], list[Notice]]:
    """Profile the unknowns at `places`, with the best fit's weights and the linearised intervals' level."""
    point, variables = linear.point, linear.point.data.variables
    places = [place for place in places if np.isfinite(linear.quantiles[place])]
    quantiles = linear.quantiles * linear.widening
    outcomes = run_tasks(
        partial(_walk, Origin.of(problem, point)),
        [(place, side, float(quantiles[place])) for place in places for side in (-1, 1)],
        stage="Profiles",
        seconds_each=0.3,
        parallel=parallel,
        returns=Walk,
    )
    walks = [Walk([], [], None, True) if isinstance(outcome, Failure) else outcome for outcome in outcomes]
    profiles, notices = {}, outcomes.notices("sides of profiles")
    for place, down, up in zip(places, walks[::2], walks[1::2], strict=True):
        variable = variables[place]
        profiles[variable.label] = profile = Profile(
            values=[variable.value(u) for u in (*down.u[::-1], float(point.u[place]), *up.u)],
            rise=[*down.rise[::-1], 0.0, *up.rise],
            threshold=quantiles[place] ** 2,
            interval=tuple(None if walk.end is None else variable.value(walk.end) for walk in (down, up)),
        )
        if stuck := [side for side, walk in (("lower", down), ("upper", up)) if walk.stuck]:
            message = (
                f"The profile of {variable.label} could not be followed to its {' or '.join(stuck)} end, "
                "which is therefore shown as open."
            )
            notices.append(Notice(code="profile_incomplete", message=message))
        if profile.rise.min() < -_BETTER * point.dispersion:
            message = (
                f"The profile found a better fit, with χ² lower by {-profile.rise.min():.3g}, at "
                f"{variable.label} = {profile.values[profile.rise.argmin()]:.4g}. Start from there, or run "
                "with --starts 10."
            )
            notices.append(Notice(code="better_fit", message=message))
    return profiles, notices


# The bootstrap: replicates are resampled as whole specimens, and other noise is drawn anew.

_BOOTSTRAP_GAIN = 0.005  # in χ²: 0.07 standard errors from the optimum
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
        replace(prior, centre=prior.centre + prior.width * random.standard_normal())
        for prior in point.data.priors
    ]
    start = replace(start, data=replace(start.data, priors=tuple(priors)))
    return polish(start, origin.problem.simulation, enough=_BOOTSTRAP_GAIN)[0].u.tolist()


def _interval(linear: Linearised, place: int, samples: Floats, specimens: int | None) -> Interval:
    """A percentile interval, widened for an estimated noise. Resampled specimens get a t interval."""
    best, variable = linear.point.u[place], linear.point.data.variables[place]
    if specimens is not None:
        reach = t_quantile(specimens - 1.0) * samples.std(ddof=1) * np.array([-1, 1])
    else:
        reach = (np.quantile(samples, [0.025, 0.975]) - best) * linear.quantiles[place] / ndtri(0.975)
    # A percentile that rests on a bound of the search says only that the end is further out.
    slack = 2e-4 * (np.abs(best + reach - [variable.to_u(variable.low), variable.to_u(variable.high)]) < 1e-4)
    return linear.interval(place, *(best + reach + slack * [-1, 1]))


def run_bootstrap(
    problem: Problem, linear: Linearised, shown: Mask, count: int, seed: int, parallel: Parallel | None
) -> tuple[Bootstrap, list[Notice]]:
    """Run the bootstrap. Only `shown` unknowns get errors, since refits do not move undetermined ones."""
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
            variable.label: variable.slope(point.u[i]) * samples[:, i].std(ddof=1) if shown[i] else None
            for i, variable in enumerate(variables)
        },
        intervals={
            variable.label: _interval(linear, i, samples[:, i], fewest) if shown[i] else (None, None)
            for i, variable in enumerate(variables)
        },
    )
    return result, notices
