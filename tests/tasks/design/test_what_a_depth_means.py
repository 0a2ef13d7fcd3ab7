"""Fronts that the threshold decides, fronts that go on, and the swing depth as a goal."""

import pytest
from fits import messages

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

DAMP = ro.CapillaryParameters(water_cement_ratio=0.4, initial_saturation=0.9, length=30)
TIDES = [{"wet": "2 h"}, {"dry": "10 h", "saturation": 0.9}]
RAIN = [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}]


def headline(result):
    return " ".join(str(result).partition("\n\n  ")[0].split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "time", "schedule"),
    [
        (DAMP, 120, TIDES),
        (DAMP.replace(front_tolerance=0.012), 1, None),  # a front of 0
        (ro.CapillaryParameters(), 7, None),
        (ro.CapillaryParameters(initial_saturation=0.5), 28, RAIN),
        (ro.CapillaryParameters(initial_saturation=0.5), 7, [{"wet": "1 min"}, *RAIN[1:]]),
    ],
)
def test_the_warning_follows_a_run_at_half_the_tolerance(p, time, schedule):
    result, halved = (
        ro.simulate(own, [time], schedule=schedule)
        for own in (p, p.replace(front_tolerance=p.front_tolerance / 2))
    )
    pairs = [(result.front_depth[0], halved.front_depth[0]), (result.deepest_front, halved.deepest_front)]
    expected = any(deeper > max(1.25 * depth, depth + 0.1) for depth, deeper in pairs)
    assert ("front_ill_defined" in messages(result)) == expected == ("ill-defined" in headline(result))
    assert expected or p.initial_saturation < 0.9


@pytest.mark.slow
def test_a_design_says_that_its_front_is_ill_defined():
    goal = {
        "limit": {"deepest_front": 2.5, "at": 10},
        "schedule": TIDES,
        "vary": {"water_cement_ratio": [0.4, 0.5]},
        "method": "single-shooting",
    }
    result = ro.design(ro.Problem(parameters=DAMP, design=goal))
    assert "front_ill_defined" in messages(result) and "ill-defined" in headline(result)


@pytest.mark.slow
def test_a_design_says_that_its_front_goes_on():
    result = ro.design(ro.load_problem(bundled("problems/design-rain.toml")))
    assert ro.simulate(result.parameters, [224], schedule=RAIN).deepest_front == 10
    assert "through the 100 mm member by 224 d" in messages(result)["front_still_advancing"]


@pytest.mark.slow
def test_a_front_that_has_stalled_is_not_said_to_advance():
    goal = {
        "limit": {"deepest_front": 1.5, "at": 28},
        "constraints": {"exposure": ["XC4", "XS1"], "min_cement": 0},
    }
    said = messages(ro.design(ro.Problem(design=goal)))
    assert "front_still_advancing" not in said
    assert "XS1 concerns" in said["not_a_service_life"]


@pytest.mark.slow
@pytest.mark.parametrize("key", ["limit", "target"])
def test_the_swing_depth_can_be_a_goal(key):
    p = ro.CapillaryParameters(initial_saturation=0.5)
    wanted = ro.simulate(
        p.replace(water_cement_ratio=0.44), [28], schedule=RAIN, accuracy=5e-4
    ).cycles.swing_depth
    result = ro.design(
        ro.Problem(parameters=p, design={key: {"swing_depth": wanted, "at": 28}, "schedule": RAIN})
    )
    assert result.design["water_cement_ratio"] == pytest.approx(0.44, abs=0.003)
    assert result.achieved_cm == pytest.approx(wanted, rel=0.005)
    assert not messages(result).keys() & {"front_still_advancing", "not_a_service_life"}


@pytest.mark.parametrize(("schedule", "fault"), [(None, "no cycles"), (RAIN, "a whole cycle")])
def test_a_swing_depth_needs_a_cycle(schedule, fault):
    problem = ro.Problem(
        model="capillary", design={"limit": {"swing_depth": 2, "at": 3}, "schedule": schedule}
    )
    with pytest.raises(ro.InputError, match=fault):
        ro.design(problem)
