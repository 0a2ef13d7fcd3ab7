"""Each warning of a fit, on data made to deserve it. Sound data get none: see test_fit.py."""

import re

import numpy as np
import pytest
from fits import (
    SIGMA,
    TRUTH,
    TWO,
    assert_near,
    experiment,
    fit,
    messages,
    only,
    replicates,
    simulated,
    synthetic,
)

RATES = ["rate_scale", "k_alite", "k_belite", "k_precipitation"]


def widening(message):
    return float(re.search(r"may be ([\d.]+) times too narrow", message)[1])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["single-shooting", "multiple-shooting"])
def test_a_common_factor_beside_all_its_rates_is_unidentifiable(method):
    result = fit("noisy", ["moisture_prefactor", *RATES], method=method)
    message = messages(result)["unidentifiable"]
    assert "rate_scale × 2 with k_alite ÷ 2, k_belite ÷ 2, k_precipitation ÷ 2" in message
    assert "Hold rate_scale" in message and result.method == method
    for name in RATES:
        assert (result.estimates[name].std_error, result.estimates[name].interval) == (None, (None, None))
    assert np.isnan(result.covariance[1:]).all()
    assert_near(result, {"moisture_prefactor": 0.0035})
    # What the data do fix is still predicted.
    assert result.experiments[0].margin.max() < 2 * SIGMA["front_depth"]


def test_a_length_that_the_water_does_not_reach_is_unidentifiable():
    result = fit("noisy", [*TWO, "length"])
    assert "length has almost no effect" in messages(result)["unidentifiable"]
    assert (result.estimates["length"].value, result.estimates["length"].std_error) == (
        pytest.approx(10),
        None,
    )


@pytest.mark.slow
def test_readings_after_the_stall_fix_only_a_ratio():
    result = fit(only(synthetic("noisy"), "uptake").take(np.arange(7, 13)))
    assert re.search(r"\w+ × 2 with \w+ × 2 gives", messages(result)["unidentifiable"])


@pytest.mark.parametrize("sigma", [SIGMA, {}])
def test_inert_data_show_no_clogging(sigma):
    result = fit([experiment("inert", sigma=sigma)])
    assert "no evidence of clogging" in messages(result)["no_clogging"] and "no evidence of clogging" in repr(
        result
    )
    assert not result.clogging.evident and result.clogging.p_value > 0.05
    rate = result.estimates["rate_scale"]
    assert rate.std_error is None and rate.interval[0] is None and rate.interval[1] < 0.005
    assert_near(result, {"moisture_prefactor": 0.0009})


def test_the_comparison_is_with_the_best_inert_fit():
    inert = fit("inert", ["moisture_prefactor"], {"rate_scale": 0})
    assert inert.clogging is None
    assert fit("inert").clogging.inert_chi_square == pytest.approx(inert.chi_square, abs=0.1)


def test_slight_clogging_is_still_evident():
    result = fit(simulated(moisture_prefactor=0.0009, rate_scale=0.003))
    assert result.clogging.evident and not result.warnings


def test_a_bound_that_binds_leaves_that_end_open():
    result = fit("noisy", {"moisture_prefactor": {}, "rate_scale": {"bounds": [0.51, 10]}})
    estimate = result.estimates["rate_scale"]
    assert "rate_scale is at its lower bound, 0.51" in messages(result)["at_bound"]
    assert (estimate.value, estimate.std_error, estimate.interval[0]) == (pytest.approx(0.51), None, None)


def test_the_end_of_a_parameters_range_closes_its_interval():
    estimate = fit("noisy", [*TWO, "k_dissolution"]).estimates["k_dissolution"]
    assert estimate.interval[0] == 0 < estimate.interval[1] < 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", SIGMA)
def test_a_full_specimen_is_not_taken_for_clogging(kind):
    data = simulated([kind], length=2, rate_scale=0)
    result = fit(data, parameters={"length": 2})
    assert {"specimen_full", "no_clogging"} <= messages(result).keys()


def test_too_small_a_sigma_is_lack_of_fit():
    result = fit([experiment("noisy", sigma=SIGMA | {"uptake": 0.00005})])
    assert re.search(r"misfit of uptake is 3\.\d+ times", messages(result)["lack_of_fit"])


def test_replicates_show_lack_of_fit_with_no_given_noise():
    result = fit([{"data": replicates([1, 1, 1])}], ["rate_scale"], {"moisture_prefactor": 0.0028})
    assert "mean of the replicates" in messages(result)["lack_of_fit"]


@pytest.mark.slow
def test_a_wrong_unit_is_lack_of_fit_whatever_noise_is_estimated():
    data = only(synthetic("noisy"), "uptake")
    assert (
        "Check the units" in messages(fit([{"data": data.replace(value=1000 * data.value)}]))["lack_of_fit"]
    )


@pytest.mark.slow
def test_a_drifting_balance_gives_correlated_residuals():
    times = np.geomspace(0.02, 28, 300)
    data, drift = simulated(["uptake"], times, **TRUTH), np.zeros(len(times))
    for step, kick in enumerate(np.random.default_rng(0).normal(0, 0.0006, len(times))):
        drift[step] = 0.8 * drift[step - 1] + kick
    result = fit([{"data": data.replace(value=data.value + drift)}])
    assert widening(messages(result)["correlated_residuals"]) == pytest.approx(np.sqrt(1.8 / 0.2), rel=0.25)


def test_specimens_that_differ_are_told_from_those_that_do_not():
    assert not fit([{"data": replicates([1] * 4)}]).warnings
    assert widening(messages(fit([{"data": replicates([0.95, 0.98, 1.02, 1.05])}]))["specimens_differ"]) > 2


def test_an_outlier_is_named_without_the_robust_loss_too():
    data = replicates([1, 1])
    result = fit(data.replace(value=data.value + 0.0012 * (np.arange(26) == 19)))
    assert re.search(r"uptake of specimen disc 1 at 1 d .*--robust", messages(result)["outliers"])


def test_a_chosen_mesh_is_checked_against_the_noise():
    coarse, fine = (fit("noisy", simulation={"cells": cells}) for cells in (16, 200))
    assert "coarse_mesh" in messages(coarse) and not fine.warnings
    assert 0 < fine.mesh_error < 0.2 < 1 < coarse.mesh_error
