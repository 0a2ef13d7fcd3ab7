import json

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.models.published.balances import published_balances
from rewet_opt.numerics.refinement import piloted_grading
from rewet_opt.numerics.trajectory import integrate

REFERENCE = json.loads(bundled("data/reference/forward.json").read_text(encoding="utf-8"))
BASE = REFERENCE[0]
SOLUTE_DIFFUSIVITIES = ("alite_diffusivity", "belite_diffusivity", "csh_diffusivity")
each_reference = pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])


def run(case, **settings):
    return ro.simulate(ro.Parameters(**case["parameters"]), case["time_d"], **settings)


def error(result, case):
    ratios = [result.front_depth / case["front_depth_cm"], result.uptake / case["uptake_cm"]]
    return np.abs(np.array(ratios) - 1).max()


def codes(result):
    return {warning.code for warning in result.warnings}


@each_reference
def test_defaults_match_the_reference_and_know_their_error(case):
    result = run(case)
    assert error(result, case) < 0.005
    assert 1 / 3 < result.solver.estimated_error / error(result, case) < 3
    assert result.mass_balance_error < 1e-10
    assert not codes(result) & {"coarse_mesh", "loose_tolerance"}


@each_reference
def test_the_error_estimate_on_request_is_close(case):
    result = run(case, cells=50, estimate_error=True)
    assert 1 / 1.5 < result.solver.estimated_error / error(result, case) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"clogging_exponent": 0.5},
        {"clogging_exponent": 1},
        {"n_alite": 0.5, "n_belite": 1},
        {"reaction_cutoff": 0.05},
        {"water_cement_ratio": 0.39},
        {"porosity": 0.2, "moisture_shape": 5, "saturated_diffusivity": 2, "length": 1},
        # Dissolution makes the water drop like a shock at the plug.
        {"rate_scale": 4.6, "k_dissolution": 4.7, **dict.fromkeys(SOLUTE_DIFFUSIVITIES, 0.1)},
    ],
    ids=str,
)
def test_hard_cases_match_a_much_finer_run(values):
    p, times = ro.Parameters(**values), [1 / 24, 1, 3, 28]
    result = ro.simulate(p, times)
    c = published_balances(p)
    mesh = piloted_grading(c, np.array(times)).mesh(max(2 * result.solver.cells, 500))
    fine = integrate(c, mesh, np.array(times), min(result.solver.tolerance, 1e-5))
    assert result.front_depth == pytest.approx(fine.front[fine.at_stops], rel=0.005)
    assert result.uptake == pytest.approx(fine.uptake[fine.at_stops], rel=0.005)


@pytest.mark.slow
def test_long_steps_do_not_freeze_a_shock_that_creeps_through_the_plug():
    p = ro.Parameters(
        porosity=0.077,
        residual_water=0.031,
        saturated_diffusivity=3.8,
        moisture_shape=1.9,
        clogging_exponent=3,
        k_alite=0.9,
        k_belite=0.6,
        k_precipitation=184,
        n_alite=1.2,
        n_belite=2.8,
        alite_diffusivity=0.0014,
        belite_diffusivity=0.058,
        csh_diffusivity=0.0016,
        length=4.5,
    )
    c, times = published_balances(p), np.array([0.1, 3000])
    tight = integrate(c, piloted_grading(c, times).mesh(400), times, 1e-7).uptake[-1]
    assert ro.simulate(p, times, cells=400).uptake[-1] == pytest.approx(tight, rel=0.005)


@pytest.mark.parametrize("time", [21.6, 21.7, 21.73, 21.76, 21.8])
def test_a_front_about_to_reach_the_far_end_is_not_taken_to_be_through(time):
    p = ro.Parameters(rate_scale=0)
    fine = ro.simulate(p, [time], cells=2000)
    assert ro.simulate(p, [time]).front_depth == pytest.approx(fine.front_depth, rel=0.005)


def test_a_tighter_accuracy_is_met():
    assert error(run(BASE, accuracy=5e-4), BASE) < 5e-4


@pytest.mark.parametrize("length", [3, 100, 10_000])
def test_the_length_does_not_matter_beyond_the_water(length):
    assert error(run({**BASE, "parameters": {"length": length}}), BASE) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["base", "no reactions", "k_dissolution 10"])
def test_the_integrators_agree_on_one_mesh(name):
    case = next(case for case in REFERENCE if case["name"] == name)
    idas, cvodes, rosenbrock = (
        run(case, cells=80, integrator=each) for each in ("idas", "cvodes", "rosenbrock")
    )
    for other in (cvodes, rosenbrock):
        assert other.front_depth == pytest.approx(idas.front_depth, rel=1e-3)
        assert other.uptake == pytest.approx(idas.uptake, rel=1e-3)
    assert max(error(idas, case), error(cvodes, case)) < 0.005
    assert max(idas.mass_balance_error, cvodes.mass_balance_error) < 1e-5


def test_the_deepest_front_is_found_between_the_times_asked_for():
    result = ro.simulate(times=28)
    assert result.deepest_front == pytest.approx(1.304, rel=0.003)
    assert result.deepest_front_time == pytest.approx(1.06, rel=0.1)


@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
def test_times_may_be_unsorted_repeated_zero_or_nearly_equal(integrator):
    result = ro.simulate(times=[7, 0, "24 h", 7, 1 + 1e-15, 1 + 1e-9], integrator=integrator)
    assert result.front_depth == pytest.approx([0.85866, 0, 1.30277, 0.85866, 1.30277, 1.30277], rel=0.005)
    assert result.deepest_front == pytest.approx(1.304, rel=0.003)
    assert result.profiles.water_content[0] == pytest.approx(0.04)


def test_time_zero_alone_is_the_dry_specimen():
    result = ro.simulate(times=[0])
    assert (result.front_depth[0], result.uptake[0], result.deepest_front) == (0, 0, 0)


def test_very_many_times_are_as_accurate():
    times = np.concatenate([BASE["time_d"], np.linspace(0, 28, 100_000)])
    result = ro.simulate(times=times)
    assert result.front_depth[:6] == pytest.approx(BASE["front_depth_cm"], rel=0.005)
    assert result.uptake[:6] == pytest.approx(BASE["uptake_cm"], rel=0.005)
    assert len(result.profiles.time) <= 200


def test_frames_add_profiles_and_leave_the_answer():
    plain, framed = ro.simulate(times=[1, 28]), ro.simulate(times=[1, 28], frames=10)
    assert len(framed.profiles.time) == 11
    assert framed.front_depth == pytest.approx(plain.front_depth, rel=1e-9)


def test_the_base_case_reports_that_it_leaves_the_physical_range():
    result = run(BASE)
    assert {"negative_porosity", "water_exceeds_porosity"} <= codes(result)
    assert result.profiles.porosity.min() == pytest.approx(-0.003, abs=0.0015)


def test_the_papers_grid_is_as_coarse_as_is_known_and_says_so():
    result = run(BASE, mesh="uniform")
    assert result.solver.cells == 100
    assert 0.07 < error(result, BASE) < 0.11
    assert "coarse_mesh" in codes(result)


def test_a_loose_tolerance_is_warned_of():
    assert "loose_tolerance" in codes(run(BASE, tolerance=0.1, accuracy=0.002))


def test_a_mixture_outside_the_calibration_is_warned_of():
    assert "outside_calibration" in codes(ro.simulate(ro.Parameters(water_cement_ratio=0.5), times="1 min"))


def test_absorption_rates_of_an_inert_liquid_are_its_sorptivity():
    rates = ro.simulate(ro.Parameters(rate_scale=0), times=[7]).sorptivity
    assert (rates.initial, rates.secondary) == pytest.approx([0.297844 / 86_400**0.5] * 2, rel=0.005)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"times": [-1]}, "negative"),
        ({"times": [np.nan]}, "finite"),
        ({"times": []}, "0 times"),
        ({"times": np.ones(1_000_001)}, "1,000,000"),
        ({"cells": 10**6}, "5000"),
        ({"integrater": "idas"}, "integrator"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(ro.InputError, match=said):
        ro.simulate(**settings)


def test_a_diffusivity_beyond_reach_fails_clearly():
    with pytest.raises(ro.SolveError, match="moisture_exponent"):
        ro.simulate(ro.Parameters(porosity=0.9))


def test_a_prepared_simulator_serves_other_values():
    case = next(case for case in REFERENCE if case["name"] == "k_belite 30.4")
    assert error(ro.Simulator(ro.Parameters(), case["time_d"])(ro.Parameters(k_belite=30.4)), case) < 0.005
