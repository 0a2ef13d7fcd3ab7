"""Profile likelihood: hold one unknown further and further from its best value, and fit the others again."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.parallel.options import Parallel
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import Linearised, at_search_bound, gain_beyond, regular_inverse
from rewet_opt.tasks.fit.meshes import MESH_HOLDS, on_fine_meshes
from rewet_opt.tasks.fit.optimum import polish
from rewet_opt.tasks.fit.result import Profile
from rewet_opt.tasks.fit.studies.refit import Origin
from rewet_opt.tasks.fit.trust_region import Point
from rewet_opt.tasks.problem import Problem

_STRIDE = 0.3  # of the way to the threshold, in the root of the rise
_LONGEST_STEP = 1.5  # in u, as the fit's widest trust radius
_MOST_TRIALS, _MOST_FAILURES = 40, 4  # on one side; then that end is left open
_REFIT_GAIN = 0.01  # in χ², against a threshold of about 4
_BETTER = 1.0  # a fall in χ² that a change of mesh does not explain


class Walk(NamedTuple):
    """One side of a profile, outward from the optimum. `end` is where it crosses the threshold, in u."""

    u: list[float]
    rise: list[float]
    end: float | None
    stuck: bool


def _held(origin: Origin, last: Point, meshed_at: Floats, guess: Floats, place: int) -> tuple[Point, Floats]:
    """The best fit with one unknown as in `guess`, and where its meshes were chosen."""
    data, spec = last.data, origin.problem.simulation
    lower, upper = data.variables.lower, data.variables.upper
    lower[place] = upper[place] = guess[place]
    start = last.moved(guess)
    if data.distance(meshed_at, guess) > MESH_HOLDS:
        start, meshed_at = on_fine_meshes(start, spec, False), guess
    return polish(start, spec, None, (lower, upper), _REFIT_GAIN)[0], meshed_at


def _caused_by_a_bound(point: Point, best: Point, place: int, threshold: float) -> bool:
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
    """The weights stay those of the best fit. The threshold follows the linearised interval's."""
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
    walks = [Walk([], [], None, True) if isinstance(each, Failure) else each for each in outcomes]
    profiles, notices = {}, outcomes.notices("sides of profiles")
    for place, down, up in zip(places, walks[::2], walks[1::2], strict=True):
        each = variables[place]
        profiles[each.label] = profile = Profile(
            values=[each.value(u) for u in (*down.u[::-1], float(point.u[place]), *up.u)],
            rise=[*down.rise[::-1], 0.0, *up.rise],
            threshold=quantiles[place] ** 2,
            interval=tuple(None if walk.end is None else each.value(walk.end) for walk in (down, up)),
        )
        if stuck := [side for side, walk in (("lower", down), ("upper", up)) if walk.stuck]:
            message = (
                f"The profile of {each.label} could not be followed to its {' or '.join(stuck)} end, which "
                "is therefore shown as open."
            )
            notices.append(Notice(code="profile_incomplete", message=message))
        if profile.rise.min() < -_BETTER * point.dispersion:
            message = (
                f"The profile found a better fit, with χ² lower by {-profile.rise.min():.3g}, at "
                f"{each.label} = {profile.values[profile.rise.argmin()]:.4g}. Start from there, or run with "
                "--starts 10."
            )
            notices.append(Notice(code="better_fit", message=message))
    return profiles, notices
