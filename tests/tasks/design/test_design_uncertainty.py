"""Designs from a fit: which values they take, their intervals, and their margins."""

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.notices import Notice
from rewet_opt.tasks.design.from_fit import inherit

WATER = "water_cement_ratio"
COVER = {"deepest_front": "20 mm"}
HERE = ro.Parallel(workers=1)


@pytest.fixture(scope="module")
def problem():
    return ro.load_problem(bundled("problems/design-confidence.toml"), {"design.samples": 400})


@pytest.fixture(scope="module")
def three_rates(problem):
    return ro.fit(problem, method="single-shooting")


@pytest.fixture(scope="module")
def confident(problem, three_rates):
    return ro.design(problem, fit=three_rates, parallel=HERE)


@pytest.mark.slow
def test_a_batching_margin_is_the_normal_quantile():
    # Depth rises with w/c, so the margin is 1.645 standard deviations below the reference's 0.3608.
    keys = {"target": COVER, "confidence": "95 %", "batching_sd": 0.005, "samples": 200}
    result = ro.design(ro.Problem(design=keys), parallel=HERE)
    assert result.design[WATER] == pytest.approx(0.3608 - 1.645 * 0.005, abs=2e-4)
    assert result.chance.nominal_probability == pytest.approx(0.5, abs=0.02)
    assert "target_as_limit" in {each.code for each in result.warnings}


@pytest.mark.slow
def test_the_margin_and_the_interval_hold_on_other_draws(problem, confident, three_rates):
    """The two rates lie along a curved ridge, so the draws come from the posterior."""
    generator, p = np.random.default_rng(7), confident.parameters
    sampled = ro.fit(problem.replace(fit=problem.fit.replace(posterior=600)), method="single-shooting")
    simulator = ro.Simulator(p, [28], accuracy=2e-3)
    depths = np.array(
        [
            simulator(
                p.replace(
                    water_cement_ratio=generator.normal(p.water_cement_ratio, 0.002),
                    **dict(zip(three_rates.estimates, draw, strict=True)),
                )
            ).deepest_front
            for draw in sampled.posterior.samples
        ]
    )
    assert np.mean(depths <= 2) == pytest.approx(0.95, abs=0.03)
    assert confident.achieved_interval_cm == pytest.approx(np.quantile(depths, [0.025, 0.975]), rel=0.015)
    chance, curve = confident.chance, confident.response
    assert chance.std_error == pytest.approx(np.sqrt(0.95 * 0.05 / 400), rel=0.3)
    assert chance.probability == pytest.approx(0.95, abs=3 * chance.std_error)
    band = [np.interp(p.water_cement_ratio, curve.at, edge) for edge in (curve.low, curve.high)]
    assert band == pytest.approx(confident.achieved_interval_cm, rel=0.015)


@pytest.mark.slow
def test_a_saved_design_runs_again_without_its_fit(fitted, tmp_path):
    first = ro.design(ro.Problem(design={"limit": COVER, "samples": 100}), fit=fitted, parallel=HERE)
    first.save(tmp_path)
    again = ro.design(ro.load_problem(tmp_path), parallel=HERE)
    assert again.design == pytest.approx(first.design, rel=1e-6)
    assert again.achieved_interval_cm == pytest.approx(first.achieved_interval_cm, rel=1e-6)
    assert "rate_scale = 0.5" in str(again)


def inherited(fit, /, **problem):
    given = ro.Problem(design={"limit": COVER}, **problem)
    return inherit(given, given.design, fit)


def test_the_fit_gives_what_the_problem_does_not_state(fitted):
    short = fitted.replace(
        parameters=fitted.parameters.replace(length=5, aggregate_cement_ratio=3),
        inputs=fitted.inputs.replace(
            parameters=ro.Parameters(length=5, aggregate_cement_ratio=3, rate_scale=2)
        ),
    )
    assert inherited(short)[0].parameters == short.parameters
    assert inherited(short, mixture="mixture-3")[0].parameters == short.parameters
    # A stated value holds even if it is the default, but the fit's own start is no statement.
    problem, notices = inherited(short, parameters={"length": 10, "rate_scale": 2})
    assert problem.parameters == short.parameters.replace(length=10)
    assert [each.code for each in notices] == ["start_not_used"]
    assert inherited(fitted, parameters={"rate_scale": 1})[0].parameters.rate_scale == 1
    one_file, notices = inherited(short, parameters={"rate_scale": 2}, fit=fitted.inputs.fit)
    assert one_file.parameters == short.parameters and not notices
    other = inherited(short, mixture="mixture-2")[0].parameters
    assert (other.cement_density, other.aggregate_cement_ratio, other.length) == (2.62, 3.13, 5)


def test_a_stated_value_replaces_an_estimate_and_its_uncertainty(fitted):
    problem, notices = inherited(fitted, parameters={"saturated_diffusivity": 2.0})
    assert problem.parameters.moisture_prefactor is None
    assert list(problem.design.from_fit.estimates) == ["rate_scale"]
    assert problem.design.from_fit.covariance[0, 0] == fitted.covariance[1, 1]
    assert [each.code for each in notices] == ["estimate_not_used"]


def test_a_new_fit_replaces_all_of_an_earlier_one(confident, fitted):
    problem, _ = inherit(confident.inputs, confident.inputs.design, fitted)
    assert problem.parameters == fitted.parameters


@pytest.mark.slow
def test_the_interval_covers_what_the_fit_leaves_undetermined():
    """These synthetic discs do not swell, so their readings cannot say how fast they do."""
    problem = ro.load_problem(bundled("problems/fit-discs.toml"))
    discs = ro.read_measurements(bundled("data/synthetic/discs-plain.csv"), diameter="100 mm")
    fitted = ro.fit(problem.replace(experiments=[{"data": discs}]), method="single-shooting")
    keys = {"limit": {"front_depth": 3, "at": 3}, "vary": {WATER: [0.3, 0.6]}}
    result = ro.design(ro.Problem(model="capillary", parameters={"length": 15}, design=keys), fit=fitted)
    truth = problem.parameters.replace(mechanisms=[], reference_diffusivity=5, length=15, **result.design)
    low, high = result.achieved_interval_cm
    assert 1 < low < ro.simulate(truth, [3]).front_depth[0] < high < 9
    assert "only a guide" in {each.code: each.message for each in result.warnings}["undetermined_fit"]


@pytest.mark.slow
def test_an_undetermined_fit_that_misses_its_readings_gives_no_interval_and_no_confidence(fitted):
    misses = Notice(code="lack_of_fit", message="The model misses the readings.")
    loose = fitted.replace(covariance=np.full((2, 2), np.nan), warnings=[misses])
    result = ro.design(ro.Problem(design={"limit": COVER}), fit=loose)
    assert result.achieved_interval_cm is None and result.chance is None
    assert "undetermined_fit" in {each.code for each in result.warnings}
    assert type(result)(**result.to_dict()) == result
    with pytest.raises(ro.InputError, match="does not determine moisture_prefactor, rate_scale"):
        ro.design(ro.Problem(design={"limit": COVER, "confidence": 0.95}), fit=loose)


@pytest.mark.slow
def test_a_confidence_is_met_when_the_slope_in_water_cement_ratio_is_assumed():
    """The drawn slopes differ fifteenfold, so one draw alone is a poor guide to the margin."""
    discs = ro.fit(ro.load_problem(bundled("problems/fit-discs.toml")))
    keys = {
        "limit": {"front_depth": 3, "at": 3},
        "vary": {"water_cement_ratio": [0.3, 0.6]},
        "confidence": 0.9,
    }
    result = ro.design(ro.Problem(model="capillary", parameters={"length": 15}, design=keys), fit=discs)
    assert result.chance.probability == pytest.approx(0.9, abs=3 * result.chance.std_error)
