"""The best fit and its linearised uncertainty."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from fits import (
    BEST,
    SIGMA,
    TRUTH,
    TWO,
    assert_near,
    experiment,
    fit,
    messages,
    only,
    problem,
    simulated,
    synthetic,
)
from scipy.stats import t as student

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.optimise.full_space import FullSpaceSolver
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.trust_region import FitIterate

SHOOTING = ("single-shooting", "multiple-shooting")
THREE = ["moisture_prefactor", "k_alite", "k_precipitation"]


def assert_best_of_noisy(result):
    for name, (value, relative_error) in BEST.items():
        estimate = result.estimates[name]
        assert estimate.value == pytest.approx(value, rel=0.1 * relative_error)
        assert estimate.std_error / estimate.value == pytest.approx(relative_error, rel=0.02)
    assert result.chi_square == pytest.approx(20.2, abs=0.3)


@pytest.mark.parametrize("method", SHOOTING)
def test_exact_data_give_back_their_parameters(method):
    result = fit("exact", method=method)
    assert {name: each.value for name, each in result.estimates.items()} == pytest.approx(TRUTH, rel=0.002)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("method", [*SHOOTING, "collocation"])
def test_every_method_finds_the_reference_fit(method):
    result = fit("noisy", method=method)
    assert_best_of_noisy(result)
    assert (result.method, result.n_observations, result.degrees_of_freedom) == (method, 26, 24)
    assert result.nlp.variables - result.nlp.constraints == 2
    assert (result.nlp.constraints > 100) == (method != "single-shooting")
    assert result.nlp.iterations > 0 and result.nlp.max_defect < 1e-5
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "method"),
    [
        ((10, 1), 0),
        ((0.1, 1), 0),
        ((1, 10), 0),
        ((1, 0.1), 0),
        ((10, 0.1), 1),
        ((0.1, 10), 1),
        ((100, 0.01), 0),
    ],
)
def test_far_starts_find_it_too(factors, method):
    starts = {name: {"start": TRUTH[name] * factor} for name, factor in zip(TRUTH, factors, strict=True)}
    assert_best_of_noisy(fit("noisy", starts, method=SHOOTING[method]))


def test_three_rates_agree_between_methods_and_with_the_reference():
    single, multiple = (fit("three-rates", THREE, method=method) for method in SHOOTING)
    reference = {"moisture_prefactor": 0.003481, "k_alite": 12.1, "k_precipitation": 43.6}
    assert_near(single, reference, 0.1)
    assert_near(multiple, {name: each.value for name, each in single.estimates.items()}, 0.1)
    relative = [each.std_error / each.value for each in single.estimates.values()]
    assert relative == pytest.approx([0.019, 0.17, 0.27], rel=0.05)
    assert messages(single).keys() == {"strong_correlation", "rough_interval"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        {"porosity": 0.08, "moisture_prefactor": 0.002},
        {"moisture_shape": 4.0, "saturated_diffusivity": 3.0, "rate_scale": 2.0},
        {"k_dissolution": 6.0},
        {"length": 2.0, "rate_scale": 0.2},
        {"water_cement_ratio": 0.35},
    ],
    ids=", ".join,
)
def test_other_parameters_are_recovered(truth):
    assert_near(fit(simulated(**truth), list(truth)), truth)


@pytest.mark.parametrize("kind", SIGMA)
def test_one_kind_of_reading_is_enough(kind):
    assert_near(fit(only(synthetic("noisy"), kind)), TRUTH)


def test_a_moisture_profile_is_fitted_with_a_band():
    truth = {"moisture_prefactor": 0.002}
    depths = np.linspace(0, 3, 16)
    profiles = ro.simulate(ro.Parameters(rate_scale=0, **truth), [1.0], accuracy=1e-3).profiles
    water = np.interp(depths, profiles.position, profiles.water_content[0])
    water += 5e-4 * np.random.default_rng(0).standard_normal(len(depths))
    data = ro.Measurements.from_arrays(1.0, position=depths, water_content=water)
    result = fit([{"data": data}], list(truth), {"rate_scale": 0})
    assert_near(result, truth)
    assert 0 < result.experiments[0].margin.max() < 2e-3


@pytest.mark.slow
def test_very_many_readings_shrink_the_errors_as_their_root():
    few, many = (
        fit(simulated(["uptake"], np.geomspace(0.02, 28, count), **TRUTH)) for count in (200, 20_000)
    )
    assert many.estimates["rate_scale"].value == pytest.approx(0.5, rel=0.002)
    ratio = few.estimates["rate_scale"].std_error / many.estimates["rate_scale"].std_error
    assert ratio == pytest.approx(10, rel=0.03)


def test_a_failed_nlp_is_not_passed_off_as_solved(monkeypatch):
    def fail(*_):
        raise ro.SolveError("IPOPT gave up")

    monkeypatch.setattr(FullSpaceSolver, "solve", fail)
    result = fit("noisy", method="multiple-shooting")
    assert_best_of_noisy(result)
    assert (result.method, result.nlp.constraints) == ("single-shooting", 0)
    assert "IPOPT gave up" in messages(result)["method_changed"]


class TestSeveralExperiments:
    def test_two_mixtures_cover_the_truth_with_smaller_errors(self):
        joint = fit([experiment("noisy"), experiment("noisy-mixture-2", mixture="mixture-2")])
        for name, (value, relative_error) in BEST.items():
            low, high = joint.estimates[name].interval
            assert low < TRUTH[name] < high
            assert joint.estimates[name].std_error < 0.7 * value * relative_error
        assert [each.parameters.water_cement_ratio for each in joint.experiments] == [0.333, 0.364]

    def test_an_inert_liquid_beside_water_has_its_own_diffusivity(self):
        oil = experiment("inert", name="oil", parameters={"rate_scale": 0}, estimate=["moisture_prefactor"])
        result = fit([experiment("noisy"), oil])
        assert_near(result, TRUTH | {"moisture_prefactor[oil]": 0.0009})
        assert result.parameters.moisture_prefactor == result.estimates["moisture_prefactor"].value
        assert result.correlation[0, 2] == pytest.approx(0, abs=1e-9)

    @pytest.mark.parametrize(
        "keys", [{"parameters": {"residual_water": 0.03}}, {"estimate": ["residual_water"]}]
    )
    def test_conditioning_leaves_the_porosity_alone(self, keys):
        porosity = 0.06658  # of the base case
        dried = simulated(porosity=porosity, residual_water=0.03, **TRUTH)
        result = fit([experiment("noisy"), experiment(dried, **keys)])
        assert_near(result, TRUTH)
        own = result.experiments[1].parameters
        assert (own.porosity, own.residual_water) == pytest.approx((porosity, 0.03), rel=0.01)

    def test_a_shared_residual_water_gives_parameters_that_repeat_the_fit(self):
        data = simulated(porosity=0.06658, residual_water=0.035)
        result = fit(data, ["residual_water"])
        assert_near(result, {"residual_water": 0.035})
        again = ro.simulate(result.parameters, data.time[:13])
        assert again.front_depth == pytest.approx(result.experiments[0].predicted[:13], rel=0.005)

    def test_the_jacobian_matches_central_differences(self):
        own = {"residual_water": {"start": 0.03, "prior": {"value": 0.035, "sd": 0.01}}}
        shared = {"water_cement_ratio": {}, "rate_scale": {"prior": {"value": 2, "factor": 3}}}
        uptake = only(synthetic("noisy"), "uptake")
        spec = {"cells": 30, "tolerance": 1e-7}
        given = problem([experiment(uptake), experiment(uptake, estimate=own)], shared, simulation=spec)
        data = dataset_for(given)
        u = data.variables.start + 0.02
        levels = [case.fine_discretisation(u, np.ones(13), given.simulation) for case in data.cases]
        point = FitIterate.at(data, levels, u, np.ones(26))
        steps = 1e-4 * np.eye(3)
        central = (
            np.transpose([point.moved(u + h).residuals - point.moved(u - h).residuals for h in steps]) / 2e-4
        )
        assert point.jacobian == pytest.approx(central, rel=2e-3, abs=1e-5)


class TestNoise:
    def test_the_lab_sheet_gives_its_listed_noise_and_students_interval(self):
        data = ro.read_measurements(bundled("data/lab-sheets/clean.csv"), diameter="100 mm")
        result = fit([{"data": data}])
        estimate = result.estimates["rate_scale"]
        assert result.experiments[0].sigma["uptake"] == pytest.approx(0.000143, rel=0.01)
        assert estimate.std_error / estimate.value == pytest.approx(0.0084, rel=0.02)
        reach = np.log(estimate.interval[1] / estimate.value) * estimate.value / estimate.std_error
        assert reach == pytest.approx(student.ppf(0.975, 37), rel=1e-3)

    @pytest.mark.parametrize("share", ["3%", "estimate"])
    def test_relative_noise_follows_the_prediction(self, share):
        exact = synthetic("exact").take(np.tile(np.arange(26), 8))
        data = exact.replace(value=exact.value * (1 + 0.03 * np.random.default_rng(1).standard_normal(208)))
        result = fit([{"data": data, "relative_sigma": dict.fromkeys(SIGMA, share)}])
        assert_near(result, TRUTH)
        (fitted,) = result.experiments
        assert fitted.sd / fitted.predicted == pytest.approx(0.03, rel=0.2)
        assert fitted.relative_sigma == pytest.approx(dict.fromkeys(SIGMA, 0.03), rel=0.2)

    def test_absolute_and_relative_noise_add_in_squares_and_a_readings_own_wins(self):
        data = only(synthetic("noisy"), "uptake")
        data = data.replace(sd=np.where(np.arange(13) == 0, 0.001, np.nan))
        (fitted,) = fit([experiment(data, relative_sigma={"uptake": 0.01})]).experiments
        assert fitted.sd == pytest.approx([0.001, *np.hypot(0.00015, 0.01 * fitted.predicted[1:])])

    @pytest.mark.parametrize("sigma", [SIGMA, {}])
    def test_the_robust_loss_ignores_and_names_typing_errors(self, sigma):
        data = only(synthetic("noisy"), "uptake")
        factors = np.ones(13)
        factors[[1, 7, 12]] = 1.5, 100, 0.9
        result = fit([experiment(data.replace(value=data.value * factors), sigma=sigma)], robust=True)
        assert_near(result, TRUTH, 2)
        assert result.estimates["rate_scale"].std_error < 0.012
        assert result.experiments[0].outliers == (1, 7, 12)
        assert re.search(r"uptake at 2 d .* uptake at 1 h .* uptake at 28 d", messages(result)["outliers"])

    def test_the_robust_loss_leaves_sound_data_alone(self):
        assert_best_of_noisy(fit("noisy", robust=True))

    @pytest.mark.parametrize("prior", [{"value": 0.52, "sd": 0.005}, {"value": 0.52, "factor": 1.01}])
    def test_a_prior_combines_with_the_data_by_precision(self, prior):
        estimate = fit("noisy", {"moisture_prefactor": {}, "rate_scale": {"prior": prior}}).estimates[
            "rate_scale"
        ]
        assert estimate.value == pytest.approx((0.52 + 0.5004) / 2, abs=5e-4)
        assert estimate.std_error == pytest.approx(0.0051 / np.sqrt(2), rel=0.03)

    def test_as_many_readings_as_unknowns_give_errors_only_with_a_given_noise(self):
        data = only(synthetic("noisy"), "uptake").take(np.array([2, 8]))
        assert_near(fit(data), TRUTH)
        result = fit([{"data": data}])
        assert [(each.std_error, each.interval) for each in result.estimates.values()] == [
            (None, (None, None))
        ] * 2
        assert "noise_unknown" in messages(result) and not result.experiments[0].sigma


class TestBands:
    def test_they_match_simulations_of_drawn_parameters(self):
        result = fit("noisy", predict_until="1 year")
        curve, estimates = result.experiments[0].curve, result.estimates.values()
        assert curve.time[-1] == pytest.approx(365.25)
        # These four points have unit covariance, so their mean square deviation is the variance.
        normals = np.sqrt(2) * np.vstack([np.eye(2), -np.eye(2)])
        steps = normals @ np.linalg.cholesky(result.covariance).T  # in the logarithms
        drawn = [e.value for e in estimates] * np.exp(steps)
        chosen = [5, 20, -1]
        simulator_runs = [
            ro.simulate(ro.Parameters(**dict(zip(TWO, row, strict=True))), curve.time[chosen], cells=300)
            for row in drawn
        ]
        for kind, sigma in SIGMA.items():
            values, band = np.array([getattr(run, kind) for run in simulator_runs]), curve.bands[kind]
            assert getattr(curve, kind)[chosen] == pytest.approx(values.mean(axis=0), rel=0.004)
            for ends, noise in ((band.confidence, 0), (band.prediction, sigma)):
                half = np.diff(ends, axis=0)[0, chosen] / 2
                assert half == pytest.approx(1.96 * np.hypot(values.std(axis=0), noise), rel=0.05)

    def test_a_kind_that_was_not_measured_has_no_prediction_band(self):
        curve = fit(only(synthetic("noisy"), "uptake")).experiments[0].curve
        assert curve.time[-1] == pytest.approx(56)
        assert np.isnan(curve.bands["front_depth"].prediction).all()
        assert np.isfinite(curve.bands["front_depth"].confidence).all()


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {"estimate": ["rate_scal"]}, "Did you mean 'rate_scale'"),
        ({}, {"estimate": [[]]}, "unknown parameter"),
        ({}, {"estimate": {"rate_scale": 0.5}}, "estimate.rate_scale: must be a table.*start = VALUE"),
        ({}, {"estimate": {}}, "something to estimate"),
        ({}, {"estimate": ["moisture_prefactor", "saturated_diffusivity"]}, "the same thing"),
        ({}, {"estimate": {"rate_scale": {"start": -1}}}, "cannot start at -1"),
        ({}, {"estimate": {"rate_scale": {"start": float("nan")}}}, "finite"),
        ({}, {"estimate": {"rate_scale": {"bounds": [2, 1]}}}, "a lower and then a higher"),
        ({}, {"estimate": {"rate_scale": {"start": 3, "bounds": [1, 2]}}}, "outside the bounds"),
        ({}, {"estimate": {"length": {"start": "3 kg"}}}, "kg"),
        ({}, {"estimate": {"water_cement_ratio": {"start": 0.25}}}, "no open pores"),
        ({}, {"estimate": {"rate_scale": {"prior": {"value": 1}}}}, "sd or factor"),
        ({}, {"estimate": {"clogging_exponent": {"prior": {"value": 3, "factor": 2}}}}, "bounds above 0"),
        ({}, {"profile": ["k_alite"]}, r"fit.profile: unknown estimate 'k_alite'"),
        ({}, {"bootstrap": 3}, "20 or more"),
        ({}, {"method": "newton"}, "collocation"),
        ({"sigma": {"uptake": "2%"}}, {}, "relative_sigma"),
        ({"relative_sigma": {"uptake": 2}}, {}, "between 0 and 1"),
        ({"relative_sigma": {"uptake": "estimate"}}, {}, "beside sigma.uptake"),
        ({"mixture": "mixture2"}, {}, "Did you mean 'mixture-2'"),
        ({"parameters": {"rate_scale": 0}}, {}, "every experiment sets rate_scale"),
        ({"parameters": {"residual_water": 0.07}}, {}, r"experiment\[1\].*no open pores"),
        ({"estimate": {"k_alite": {"start": -1}}}, {}, r"experiment\[1\].estimate.k_alite: cannot start"),
        ({"data": ro.Measurements.from_arrays([0, 1], uptake=[0, 0.01])}, {}, r"fewer observations \(1\)"),
        ({"data": ro.Measurements.from_arrays([0, 0], uptake=[0, 0.01])}, {}, "no reading after time 0"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, options, message):
    with pytest.raises(ro.InputError, match=message):
        fit([experiment("noisy") | keys], **options)


def test_unsorted_and_repeated_times_and_time_zero_just_work():
    noisy = synthetic("noisy")
    data = noisy.take(np.append(np.random.default_rng(0).permutation(np.tile(np.arange(26), 2)), 0))
    data = data.replace(time=np.append(data.time[:-1], 0), value=np.append(data.value[:-1], 0))
    assert_best_of_noisy(fit([experiment(data, sigma={kind: np.sqrt(2) * sd for kind, sd in SIGMA.items()})]))


@pytest.mark.slow
def test_the_last_bits_do_not_depend_on_the_number_of_threads():
    def estimates(threads):
        wait_for_compiler()
        environment = {**os.environ, "OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        command = [sys.executable, "-m", "rewet_opt", "fit", "--json"]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        return json.loads(done.stdout)["estimates"]

    assert estimates("1") == estimates("2")
