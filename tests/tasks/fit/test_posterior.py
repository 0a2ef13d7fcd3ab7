"""The posterior: against known answers, and as a design uses it."""

import numpy as np
import pytest
from fits import fit, messages

import rewet_opt as ro
from rewet_opt.tasks.fit import mcmc

TIMES = np.geomspace(1 / 1440, 2, 10)


@pytest.mark.slow
def test_with_little_noise_it_is_the_linearised_one():
    result = fit("noisy", posterior=600)
    assert result.posterior.samples.shape == (600, 2) and not result.posterior.decided_by_prior
    for name, each in result.estimates.items():
        assert result.posterior.intervals[name] == pytest.approx(
            each.interval, abs=0.1 * np.ptp(each.interval)
        )


@pytest.mark.slow
def test_an_open_estimate_takes_its_prior_and_gives_a_design_with_a_confidence():
    """Weighings of a specimen that never fills fix only porosity × √diffusivity."""
    uptake = 0.551228 * 0.15 * np.sqrt(10 * TIMES) + np.random.default_rng(0).normal(0, 2e-4, len(TIMES))
    problem = ro.Problem(
        model="capillary",
        parameters={"mechanisms": [], "length": 60, "initial_saturation": 0, "moisture_shape": 6},
        experiments=[{"data": ro.Measurements.from_arrays(TIMES, uptake=uptake)}],
        fit={
            "estimate": {"saturated_diffusivity": {}, "porosity": {"bounds": [0.1, 0.2]}},
            "method": "single-shooting",
        },
        design={
            "limit": {"front_depth": 3, "at": 1},
            "confidence": 0.9,
            "samples": 300,
            "method": "single-shooting",
        },
    )
    with pytest.raises(ro.InputError, match="--posterior"):
        ro.design(problem, fit=ro.fit(problem))
    result = ro.fit(problem.replace(fit=problem.fit.replace(posterior=400)))
    diffusivity, porosity = result.posterior.samples.T
    assert porosity * np.sqrt(diffusivity) == pytest.approx(0.15 * np.sqrt(10), rel=0.01)
    assert result.posterior.intervals["porosity"] == pytest.approx((0.1, 0.2), rel=0.06)
    assert "porosity" in messages(result)["prior_decides"]
    low, high = result.experiments[0].curve.bands["front_depth"].confidence[:, -1]
    assert high / low == pytest.approx(2, rel=0.15)  # the front goes with 1/porosity
    designed = ro.design(problem, fit=result, parallel=ro.Parallel(workers=1))
    assert designed.chance.probability == pytest.approx(0.9, abs=0.05)
    assert designed.chance.nominal_probability < 0.85 and "prior_decides" in messages(designed)


@pytest.mark.slow
def test_the_walkers_sample_a_curved_ridge():
    def banana(places):
        return -(places[:, 0] ** 2 + ((places[:, 1] - places[:, 0] ** 2) / 0.3) ** 2) / 2

    random = np.random.default_rng(0)
    found = mcmc.Walkers(random.normal(0, 2, (64, 2)), random).converge(banana, 3000)
    assert found.converged and found.draws.mean(axis=(0, 1)) == pytest.approx([0, 1], abs=0.12)


def test_walkers_that_keep_apart_fail_the_checks():
    draws = np.random.default_rng(0).standard_normal((100, 32, 1))
    (effective,), (in_tails,), (r_hat,) = mcmc.diagnose(draws)
    assert effective > 1500 and in_tails > 1500 and r_hat < 1.01
    draws[:, :8] += 3
    (effective,), _, (r_hat,) = mcmc.diagnose(draws)
    assert effective < 100 and r_hat > 1.2


def test_walkers_with_one_centre_and_different_spreads_fail_the_checks():
    """Vehtari and others (2021) give this case, which only the folded R-hat and the tails' size detect."""
    draws = np.random.default_rng(0).standard_normal((400, 8, 1))
    draws[:, :4] /= 4
    (effective,), (in_tails,), (r_hat,) = mcmc.diagnose(draws)
    assert effective > 1500 and in_tails < 400 and r_hat > 1.1


@pytest.mark.slow
def test_a_chain_that_has_not_converged_is_no_result(monkeypatch, cli, workspace):
    monkeypatch.setattr(mcmc, "_FIRST_STEPS", 20)
    monkeypatch.setattr(mcmc, "_MOST_STEPS", 20)
    done = cli("fit", "--method", "single-shooting", "--posterior", 200, "--out", "out")
    assert done.status == 3 and "did not converge" in done.err
    assert not (workspace / "out" / "result.json").exists()


def test_too_few_draws_are_refused():
    with pytest.raises(ro.InputError, match="fit.posterior: .* 200 or more"):
        fit("noisy", posterior=10)
