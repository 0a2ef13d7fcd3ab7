"""A fit that failed to fit concludes nothing, and a design does not refuse what can be met."""

import numpy as np
import pytest
from fits import BEST, TWO, fit, messages

import rewet_opt as ro

HOURS = np.array([0.5, 1, 2, 4, 6, 12, 24, 48, 72, 168])
GAINS = np.array([0.38, 0.54, 0.75, 1.01, 1.21, 1.44, 1.48, 1.49, 1.49, 1.49])  # g, of a disc 100 mm across


@pytest.mark.parametrize("start", [3e-12, 3e5])
@pytest.mark.parametrize("as_start", [True, False])
def test_a_diffusivity_in_the_wrong_unit_is_only_a_start(start, as_start):
    estimate = {"moisture_prefactor": {"start": start} if as_start else {}, "rate_scale": {}}
    result = fit("noisy", estimate, {} if as_start else {"moisture_prefactor": start})
    assert result.clogging.evident
    for name, (value, share) in BEST.items():
        assert result.estimates[name].value == pytest.approx(value, rel=0.1 * share)


@pytest.mark.slow
def test_a_fit_held_far_from_the_data_says_nothing_of_clogging():
    result = fit("noisy", {"moisture_prefactor": {"bounds": [1e-13, 1e-11]}, "rate_scale": {}})
    assert result.clogging is None and "no evidence" not in str(result)
    assert {"clogging_untested", "lack_of_fit"} <= messages(result).keys()
    with pytest.raises(ro.SolveError, match="as reliable as its fit"):
        ro.design(
            ro.Problem(design={"target": {"front_depth": 9}, "vary": {"water_cement_ratio": [0.3, 0.35]}}),
            fit=result,
        )


def with_slips(rows, factor=1.3e5):
    gains = GAINS * np.where(np.isin(np.arange(len(GAINS)), rows), factor, 1)
    return [{"data": ro.Measurements.from_arrays(HOURS / 24, uptake=gains / (25 * np.pi))}]


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "factor"), [([5], 1.3e5), ([0], 1e3), ([9], -1e4), ([2, 7], 100)])
def test_gross_outliers_leave_a_robust_fit_as_if_they_were_not_there(rows, factor):
    (given,) = with_slips(rows, factor)
    without = fit([{"data": given["data"].take(~np.isin(np.arange(len(GAINS)), rows))}])
    result = fit([given], robust=True)
    assert result.clogging.evident and result.experiments[0].outliers == tuple(rows)
    for name in TWO:
        found, clean = result.estimates[name], without.estimates[name]
        assert found.value == pytest.approx(clean.value, abs=0.1 * clean.std_error)
        assert found.std_error == pytest.approx(clean.std_error, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.3e5, 2])
def test_an_outlier_cannot_hide_in_the_noise_that_it_inflates(factor):
    assert "at 12 h" in messages(fit(with_slips([5], factor)))["outliers"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "target", "limit", "ratio"),
    [
        ("published", {"front_depth": "20 mm"}, {"front_depth": "20 mm"}, 0.3753),
        ("capillary", {"front_depth": 3.5, "at": 1}, {"deepest_front": 3.5, "at": 1}, 0.4643),
    ],
)
def test_a_target_may_sit_right_on_a_limit(model, target, limit, ratio):
    result = ro.design(ro.Problem(model=model, design={"target": target, "limit": limit}))
    assert result.design["water_cement_ratio"] == pytest.approx(ratio, abs=5e-4)
    assert result.requirements[1].value <= result.requirements[1].bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("classes", "named", "ratio"),
    [("X0", "strength class", 0.7), (["XF2", "XA2"], "4% in XF2; sulfate-resisting cement in XA2", 0.5)],
)
def test_an_exposure_class_names_the_limits_that_are_not_applied(classes, named, ratio):
    spec = {"limit": {"uptake": 5, "at": 0.1}, "vary": {"water_cement_ratio": [0.3, 0.7]}}
    result = ro.design(ro.Problem(model="capillary", design=spec | {"constraints": {"exposure": classes}}))
    assert named in messages(result)["class_limits_not_applied"]
    assert result.design["water_cement_ratio"] == pytest.approx(ratio)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_shape_that_differing_specimens_all_miss_is_no_evidence_of_clogging(seed):
    """They are inert, and hold more water than the fit is told, which reactions can make up for."""
    random, times = np.random.default_rng(seed), np.geomspace(2 / 1440, 1, 16)
    told = ro.Parameters(length=1, moisture_shape=6, saturated_diffusivity=300, porosity=0.35)
    specimens = [
        told.replace(porosity=porosity, saturated_diffusivity=diffusivity, rate_scale=0)
        for porosity, diffusivity in [0.37, 300] * np.exp([0.03, 0.4] * random.normal(size=(6, 2)))
    ]
    uptake = np.ravel([ro.simulate(each, times).uptake for each in specimens]) + random.normal(0, 1e-3, 96)
    data = ro.Measurements.from_arrays(np.tile(times, 6), uptake=uptake, specimen=np.repeat([*"ABCDEF"], 16))
    unknowns = {"estimate": ["saturated_diffusivity", "rate_scale"], "method": "single-shooting"}
    result = ro.fit(ro.Problem(parameters=told, experiments=[{"data": data}], fit=unknowns))
    assert result.scatter is not None and not result.clogging.evident


@pytest.mark.parametrize("share", [0.9, 0.7])
def test_clogging_that_one_low_reading_suggests_names_that_reading(share):
    times = np.geomspace(1 / 48, 28, 13)
    uptake = ro.simulate(ro.Parameters(rate_scale=0, length=30), times).uptake
    uptake = uptake * np.append(np.ones(12), share) + np.random.default_rng(0).normal(0, 1.5e-4, 13)
    data = ro.Measurements.from_arrays(times, uptake=uptake)
    spec = {"estimate": ["moisture_prefactor", "rate_scale"], "method": "single-shooting"}
    result = ro.fit(ro.Problem(parameters={"length": 30}, experiments=[{"data": data}], fit=spec))
    assert "uptake at 28 d" in messages(result)["rests_on_one_reading"]
