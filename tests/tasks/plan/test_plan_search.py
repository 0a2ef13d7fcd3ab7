"""The search for a schedule, against closed forms and against trying every schedule."""

from itertools import combinations, product

import numpy as np
import pytest

from rewet_opt.errors import SolveError
from rewet_opt.tasks.plan.search import (
    OTHERS_WEIGHT,
    Criterion,
    Slots,
    best_schedule,
    covariance_of,
    slots_for,
)
from rewet_opt.tasks.plan.spec import PlanSpec


def search(rows, slots, count, goal=None, earlier=None, mixture_of=None, most=1):
    size = rows.shape[-1]
    earlier = np.zeros((0, size)) if earlier is None else earlier
    criterion = Criterion.of(rows, earlier, np.eye(size) if goal is None else np.array(goal, float))
    mixture_of = np.zeros(len(rows), int) if mixture_of is None else np.array(mixture_of)
    return best_schedule(criterion, slots, count, mixture_of, most)


def powers(degree, count=201):
    x = np.linspace(-1, 1, count)
    return x, np.vander(x, degree + 1, increasing=True)[None]


def test_a_cubic_is_measured_at_the_known_optimal_points():
    # The D-optimal points for a polynomial are the ends and the extrema of Legendre's polynomial.
    x, rows = powers(3)
    found = search(rows, Slots(np.arange(len(x)), 1), 4)
    assert x[found.picks.slot] == pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=0.006)


def test_readings_crowd_a_best_point_no_closer_than_the_spacing():
    x, rows = powers(1)
    found = search(rows, Slots(np.arange(len(x)), 7), 6)
    assert found.picks.slot.tolist() == [0, 7, 14, 186, 193, 200]


def test_the_curvature_alone_takes_half_the_readings_at_the_middle():
    # Ds-optimal for the top coefficient of a parabola: 1/4, 1/2, 1/4. D-optimal: a third each.
    x, rows = powers(2)
    for goal, at_middle in (([[0, 0, 1]], 6), (None, 4)):
        found = search(rows, Slots(np.arange(len(x)), 1), 12, goal)
        assert (abs(x[found.picks.slot]) < 0.1).sum() == at_middle


def merit(rows, earlier, goal):
    information = rows.T @ rows + earlier.T @ earlier
    of_goal = -np.linalg.slogdet(goal @ np.linalg.inv(information) @ goal.T)[1]
    return (1 - OTHERS_WEIGHT) * of_goal + OTHERS_WEIGHT * np.linalg.slogdet(information)[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_schedule_beats_the_one_found(seed):
    random = np.random.default_rng(seed)
    minutes, spacing, count = np.sort(random.choice(40, 9, replace=False)), 3, 3
    rows = np.cumsum(random.normal(size=(3, len(minutes), 3)), axis=1)
    earlier, goal = random.normal(size=(seed % 2, 3)), random.normal(size=(1 + seed % 3, 3))
    most = 1 + seed // 4
    best = max(
        merit(rows[channels, places], earlier, goal)
        for places in combinations(range(len(minutes)), count)
        if np.diff(minutes[list(places)]).min() >= spacing
        for channels in product(range(3), repeat=count)
        if len(set(channels)) <= most
    )
    found = search(rows, Slots(minutes, spacing), count, goal, earlier, [0, 1, 2], most)
    shortfall = best - merit(rows[found.picks], earlier, goal)
    assert np.diff(minutes[found.picks.slot]).min() >= spacing
    assert len(set(found.picks.channel)) <= most
    assert shortfall < 2e-3
    assert found.bound - found.value >= shortfall - 1e-4


def test_only_what_the_rows_see_has_a_variance():
    rows = np.array([[1.0, 1, 0], [2, 2, 0], [0, 0, 4]])
    variances = np.diag(covariance_of(rows, np.array([[1.0, 0, 0], [1, 1, 0], [0, 0, 1]])))
    assert variances == pytest.approx([np.nan, 1 / 5, 1 / 16], nan_ok=True)


def test_the_last_reading_that_fits_is_allowed_and_one_more_is_not():
    # Friday 15:00 to 17:00 holds 2, and Monday 09:00 to 15:00 holds 8, at 47 min apart.
    limits = {
        "spacing": "47 min",
        "duration": 3,
        "start": "2027-01-08 15:00",
        "hours": "9-17",
        "days": "Mon-Fri",
    }
    slots = slots_for(PlanSpec(readings=10, **limits))
    found = search(np.vander(slots.minutes / 1000, 2)[None], slots, 10)
    minutes = slots.minutes[found.picks.slot]
    assert np.diff(minutes, prepend=0).min() >= 47
    assert ((minutes <= 120) | ((minutes >= 66 * 60) & (minutes <= 72 * 60))).all()
    with pytest.raises(SolveError, match="hours = 09:00-17:00; days = Mon.*room for 10 at most"):
        slots_for(PlanSpec(readings=11, **limits))


def test_a_conflict_names_only_the_limits_that_take_part():
    spec = PlanSpec(
        readings=5, spacing="1 d", duration=4, start="2027-01-04 09:00", hours="8-17", days="Mon-Fri"
    )
    with pytest.raises(SolveError, match="room for 4") as caught:
        slots_for(spec)
    assert "hours" not in str(caught.value) and "days" not in str(caught.value)
