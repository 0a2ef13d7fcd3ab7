"""Predictions, whose intervals take in what was assumed. The long checks are in benchmarks/."""

from types import SimpleNamespace

import numpy as np
import pytest
from discs import KNOWN, SWELLING, TIMES, problem, weighings

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.predict.refits import _Refitter

ALL_KNOWN = KNOWN | {"law": "exponential", "moisture_shape": 6, "diffusivity_slope": 2}
TRUTH = ALL_KNOWN | {"reference_diffusivity": 3}


def without(*names):
    return {name: value for name, value in ALL_KNOWN.items() if name not in names}


def fitted_with(parameters, truth=TRUTH, estimate=("reference_diffusivity",)):
    return ro.fit(problem(weighings(truth), parameters, estimate))


def true_run(times, truth=TRUTH, **changes):
    return ro.simulate(ro.CapillaryParameters(**truth | changes), times)


def width(interval):
    return np.ptp(interval[-1]) / np.mean(interval[-1])


def largest_source(prediction):
    sources = next(each for each in prediction.uncertainty if each.quantity == "front_depth")
    assert sum(sources.shares.values()) == pytest.approx(1)
    return next(iter(sources.shares)), sources.advice


def test_with_nothing_assumed_the_interval_is_that_of_the_root_of_the_diffusivity():
    fitted = fitted_with(ALL_KNOWN)
    ahead, estimate = fitted.predict([1, 7]), fitted.estimates["reference_diffusivity"]
    assert ahead.front_depth == pytest.approx(true_run([1, 7]).front_depth, rel=0.01)
    expected = np.sqrt(np.array(estimate.interval) / estimate.value) - 1
    for kind in ("front_depth", "uptake"):
        found = getattr(ahead, f"{kind}_interval")[-1] / getattr(ahead, kind)[-1] - 1
        assert found == pytest.approx(expected, rel=0.25)
    assert largest_source(ahead)[0] == "balance"


def test_an_assumed_saturation_widens_the_front_and_leaves_the_uptake_on_the_readings():
    truth = TRUTH | {"initial_saturation": 0.6, "reference_diffusivity": 1}
    ahead, real = fitted_with(without("initial_saturation"), truth).predict([7]), true_run([7], truth)
    low, high = ahead.front_depth_interval[0]
    assert low <= ahead.front_depth[0] < 0.8 * real.front_depth[0] and real.front_depth[0] < high
    assert ahead.uptake_interval[0] == pytest.approx([real.uptake[0]] * 2, rel=0.02)
    source, advice = largest_source(ahead)
    assert source == "initial_saturation" and "oven-dry" in advice and advice in " ".join(str(ahead).split())


@pytest.mark.slow
def test_an_assumed_slope_matters_only_for_another_mixture():
    fitted = fitted_with(without("diffusivity_slope"))
    assert width(fitted.predict([3]).front_depth_interval) < 0.02
    other = fitted.predict([3], water_cement_ratio=0.4)
    # The front goes as the root of the diffusivity, and the middle 95% of the slopes span 0.95 × 4.1.
    low, high = other.front_depth_interval[0]
    assert high / low == pytest.approx(10 ** (0.95 * 4.1 * 0.1 / 2), rel=0.04)
    assert largest_source(other)[0] == "diffusivity_slope"


def test_a_stated_value_can_have_its_own_uncertainty():
    estimate = {"reference_diffusivity": {}, "porosity": {"prior": {"value": 0.124, "factor": 1.1}}}
    ahead = fitted_with(ALL_KNOWN, estimate=estimate).predict([3])
    # The weighings fix the uptake, so the front goes about as one over the porosity.
    low, high = ahead.front_depth_interval[0]
    assert np.log(high / low) == pytest.approx(2 * 1.96 * np.log(1.1), rel=0.2)
    assert largest_source(ahead)[0] == "porosity"


@pytest.mark.slow
def test_early_readings_leave_the_end_open_but_possible(cli, tmp_path):
    truth = KNOWN | SWELLING | {"reference_diffusivity": 30}
    unknowns = ["reference_diffusivity", "swelling_factor", "swelling_time"]
    data, stated = weighings(truth), KNOWN | {"mechanisms": ["swelling"]}
    fitted = ro.fit(problem(data, stated, unknowns, until="30 min"))
    assert fitted.n_observations == np.sum(TIMES <= 30 / 1440) == 4
    ahead, room = fitted.predict([7]), 5 * 0.124 * (1 - 0.3)
    low, high = ahead.uptake_interval[0]
    assert 0 < low < data.value[-1] < high <= 1.001 * room
    assert 0 < ahead.front_depth_interval[0, 0] < ahead.front_depth_interval[0, 1] <= 5
    for band in (bands := fitted.experiments[0].curve.bands["uptake"]).confidence, bands.prediction:
        assert band.min() >= 0 and band.max() <= 1.001 * room

    fitted.save(tmp_path)
    shown = cli("simulate", tmp_path, "--times", "7 d", "--json").json
    assert shown["uptake_interval_cm"][0] == pytest.approx([low, high], rel=0.01)


@pytest.mark.slow
def test_a_comparison_spans_the_candidates_that_tie():
    truth = ALL_KNOWN | SWELLING | {"reference_diffusivity": 30, "swelling_factor": 4, "swelling_time": 2}
    posed = problem(weighings(truth), ALL_KNOWN | {"hydration_degree": 0.4}, until="1 d")
    compared = ro.compare(posed, candidates=["swelling", "rehydration"], parallel=ro.Parallel(workers=1))
    assert [each.tied for each in compared.candidates] == [True, True]
    low, high = compared.predict([28]).uptake_interval[0]
    own = [each.fit.predict([28]).uptake[0] for each in compared.candidates]
    assert low <= min(own) < 0.9 * max(own) and max(own) <= high


def test_an_unknown_experiment_is_refused():
    with pytest.raises(ro.InputError, match="lab 2"):
        fitted_with(ALL_KNOWN).predict([1], experiment="lab 2")


@pytest.mark.slow
def test_a_problem_file_must_say_which_of_several_mixtures_to_predict(cli, tmp_path):
    experiments = [
        {"data": weighings(TRUTH | ratio), "parameters": ratio}
        for ratio in ({"water_cement_ratio": 0.4}, {"water_cement_ratio": 0.6})
    ]
    several = problem(experiments[0]["data"], without("water_cement_ratio"), ["reference_diffusivity"])
    ro.fit(several.replace(experiments=experiments)).save(tmp_path / "fit")
    (tmp_path / "member.toml").write_text('[simulation]\nduration = "1 d"\n')
    refused = cli("simulate", tmp_path / "member.toml", "--fit", tmp_path / "fit")
    assert refused.status == 2 and "w/c from 0.4 to 0.6" in refused.err


@pytest.mark.slow
def test_a_design_with_no_solution_carries_the_band_that_a_prediction_gives():
    fitted = fitted_with(without("initial_saturation"))
    goal = {"limit": {"deepest_front": "1 mm", "at": "3 d"}, "vary": {"water_cement_ratio": [0.4, 0.6]}}
    with pytest.raises(ro.SolveError) as failure:
        ro.design(ro.Problem(model="capillary", design=goal), fit=fitted)
    curve, ahead = failure.value.shortfall, fitted.predict([3])
    band = [np.interp(0.5, curve.at, edge) for edge in curve.band]
    assert band == pytest.approx(ahead.front_depth_interval[0], rel=0.15)
    assert (0.98 * curve.band[0] < curve.value).all() and (curve.value < curve.band[1]).all()


def test_one_lucky_refit_does_not_rule_out_all_the_others(monkeypatch):
    """Refits of real specimens can end far apart in χ². If one alone were kept, no assumption would count."""
    fitted, refit, count = (
        ro.fit(ro.load_problem(bundled("problems/fit-discs.toml"))),
        _Refitter.refit,
        iter(range(999)),
    )

    def unlucky_but_for_the_first(self, *arguments):
        point = refit(self, *arguments)
        return SimpleNamespace(u=point.u, chi_square=point.chi_square + 30 * bool(next(count)))

    monkeypatch.setattr(_Refitter, "refit", unlucky_but_for_the_first)
    assert fitted.predict([1]).uncertainty[0].shares["law"] > 0.5
