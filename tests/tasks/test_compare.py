"""Which mechanisms the readings call for. The long checks are in benchmarks/compare_trials.py."""

from pathlib import Path

import numpy as np
import pytest
from fits import messages

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.report.view import view_of
from rewet_opt.tasks.compare import run
from rewet_opt.tasks.compare.candidates import candidate_problem, entries, trial
from rewet_opt.tasks.compare.result import LeftOut
from rewet_opt.tasks.compare.verdict import ranked, verdict

STORED = Path(__file__).parents[1] / "fixtures" / "format-1-later" / "compare"
DISC = {"length": 5, "water_cement_ratio": 0.5, "initial_saturation": 0.3}
ENTRIES = {each.name: each for each in entries(ro.Problem())}
HERE = ro.Parallel(workers=1)


def discs(name, parameters=DISC, specimens="AC", **keys):
    data = ro.read_measurements(bundled(f"data/synthetic/discs-{name}.csv"), diameter="100 mm")
    experiment = {"data": data.take(np.isin(data.specimen, list(specimens))), **keys}
    return ro.Problem(model="capillary", parameters=parameters, experiments=[experiment])


@pytest.fixture
def few_candidates(monkeypatch):
    monkeypatch.setattr(run, "entries", lambda problem: [ENTRIES["swelling"], ENTRIES["no mechanism"]])


def test_the_parameters_of_a_comparison_are_those_of_its_best_candidate():
    result = ro.load_result(STORED)
    best = result.candidates[0]
    assert result.parameters.mechanisms == best.mechanisms
    assert result.parameters.swelling_factor == best.estimates["swelling_factor"].value


@pytest.mark.slow
def test_a_data_file_shows_its_swelling_and_leads_to_a_design(cli, workspace, few_candidates):
    settings = [word for name, value in DISC.items() for word in ("--set", f"{name}={value}")]
    done = cli(
        "compare",
        "data/synthetic/discs-wc-50.csv",
        "--diameter",
        "100 mm",
        *settings,
        "--set",
        "porosity_factor=0.9",
        "--workers",
        1,
        "--out",
        "out",
    )
    assert done.out.startswith("These readings need swelling")
    result = ro.load_result("out")
    best, plain = result.candidates
    assert result.needed == best.mechanisms == ("swelling",) and "porosity" not in best.estimates
    for name, truth in {"reference_diffusivity": 30, "swelling_factor": 40, "swelling_time": 0.3}.items():
        assert best.estimates[name].interval[0] < truth < best.estimates[name].interval[1] < 1.3 * truth
    noise = 0.02 / (np.pi * 25)  # the balance's, over the wet face
    assert best.rmse["uptake"] == pytest.approx(noise, rel=0.3)
    assert best.held_out_rmse["uptake"] < 3 * noise < plain.held_out_rmse["uptake"] / 10
    assert result.next_reading.time > 7
    goal = ["design.target.front_depth=2.5", "design.target.at=3", "diffusivity_slope=2.2", "mechanisms=none"]
    designed = cli(
        "design", "problems/compare.toml", *(f"--set={each}" for each in goal), "--fit", "out", "--json"
    )
    assert designed.json["design"]["water_cement_ratio"] == pytest.approx(0.4404, abs=0.01)


@pytest.mark.slow
def test_plain_absorption_needs_nothing_and_a_stopped_job_resumes(few_candidates, tmp_path, monkeypatch):
    parallel = HERE.replace(checkpoint=tmp_path / "kept.jsonl")
    result = ro.compare(discs("plain"), parallel=parallel)
    assert result.needed == () and [each.tied for each in result.candidates] == [True, False]
    assert "need no mechanism" in view_of(result).headline
    monkeypatch.setattr("rewet_opt.tasks.compare.candidates._best_fit", None)
    assert ro.compare(discs("plain"), parallel=parallel) == result


@pytest.mark.slow
def test_errors_that_carry_over_are_no_mechanism(few_candidates):
    times = np.geomspace(1 / 1440, 2, 80)
    drift = np.cumsum(np.random.default_rng(0).normal(0, 4e-4, len(times)))
    data = ro.Measurements.from_arrays(times, uptake=0.551228 * 0.15 * np.sqrt(10 * times) - drift)
    given = {"length": 30, "porosity": 0.15, "initial_saturation": 0}
    result = ro.compare(
        ro.Problem(model="capillary", parameters=given, experiments=[{"data": data}]), parallel=HERE
    )
    errors = {each.name: each.rmse["uptake"] for each in result.candidates}
    # Were the readings independent, swelling would gain twice the price of its two unknowns.
    assert 2 * len(times) * np.log(errors["no mechanism"] / errors["swelling"]) > 4 * np.log(len(times))
    assert result.candidates[0].mechanisms == () and result.candidates[0].serial_correlation > 0.7


@pytest.mark.slow
def test_a_misfit_far_beyond_the_given_noise_is_no_fit(monkeypatch):
    monkeypatch.setattr(run, "entries", lambda problem: [ENTRIES["rehydration"], ENTRIES["no mechanism"]])
    result = ro.compare(discs("wc-50", specimens="A", sigma={"uptake": "0.02 g"}), parallel=HERE)
    assert result.needed == () and "no_candidate_fits" in messages(result)
    assert view_of(result).headline.startswith("No candidate fits")
    assert result.candidates[0].unusual["hydration_rate"] > 3


@pytest.mark.parametrize(
    ("ratio", "words"), [(1.03, "just above its usual range."), (17, "17 times the top of its usual range")]
)
def test_a_leader_above_its_usual_range_is_named_in_the_first_lines(ratio, words):
    stored = ro.load_result(STORED)
    best, *others = stored.candidates
    result = stored.replace(candidates=[best.replace(unusual={best.shared[0]: ratio}), *others])
    assert words in view_of(result).headline


@pytest.fixture(scope="module")
def any_trial():
    return trial(candidate_problem(discs("plain", specimens="A"), ENTRIES["no mechanism"]))


@pytest.mark.parametrize(
    ("deviances", "failed", "needed", "words"),
    [
        (
            {"swelling": 0, "swelling + rehydration": 2},
            [],
            ["swelling"],
            "need swelling; slow-pores and rehydration are not",
        ),
        (
            {"slow-pores": 0, "rehydration": 3},
            [],
            [],
            "one of slow-pores and rehydration, which explain them equally",
        ),
        (
            {"swelling + slow-pores": 0, "swelling + rehydration": 1},
            [],
            ["swelling"],
            "need swelling; they also need one of",
        ),
        ({"swelling": 0, "no mechanism": 5}, [], [], "no mechanism, though swelling would do equally"),
        (
            {"swelling": 0, "the published model": 1},
            [],
            ["swelling"],
            "The published model would do equally well",
        ),
        ({"the published model": 0}, [], [], "no set of mechanisms does as well"),
        ({"swelling": 0}, ["slow-pores + rehydration"], [], "without it could not be tested"),
    ],
)
def test_the_verdict_and_its_sentence(any_trial, deviances, failed, needed, words):
    fitted = [each for name, each in ENTRIES.items() if name not in failed]
    candidates, _ = ranked(
        [(each, any_trial | {"deviance": deviances.get(each.name, 50)}) for each in fitted], 17
    )
    left_out = [LeftOut(**ENTRIES[name].named(), reason="", failed=True) for name in failed]
    result = ro.load_result(STORED).replace(candidates=candidates, **verdict(candidates, left_out))
    assert list(result.needed) == needed and words in view_of(result).headline


@pytest.mark.slow
def test_a_design_gives_the_range_over_the_candidates_that_tie():
    stored = ro.load_result(STORED)
    tied = stored.replace(candidates=[each.replace(tied=True) for each in stored.candidates[:2]])
    problem = ro.Problem(
        design={"target": {"uptake": 0.1, "at": 1}, "method": "single-shooting", "samples": 100}
    )
    result = ro.design(problem, fit=tied, parallel=HERE)
    alone = [
        ro.design(problem, fit=each.fit, parallel=HERE).design["water_cement_ratio"]
        for each in tied.candidates
    ]
    assert result.design["water_cement_ratio"] == pytest.approx(alone[0])
    assert result.design_range["water_cement_ratio"] == pytest.approx(sorted(alone))
    assert "candidates_disagree" in messages(result)


def test_each_model_takes_the_specimen_over_from_the_other():
    assert len(ENTRIES) == 9
    published = candidate_problem(discs("plain", DISC | {"porosity": 0.12}), ENTRIES["the published model"])
    assert (published.parameters.residual_water, published.parameters.length) == pytest.approx((0.036, 5))
    assert candidate_problem(published, ENTRIES["swelling"]).parameters.initial_saturation == pytest.approx(
        0.3
    )
    with pytest.raises(ro.InputError, match="oven-dry"):
        candidate_problem(discs("plain", {"initial_saturation": 0}), ENTRIES["the published model"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data/synthetic/discs-plain.csv"], "wet face"),
        (
            ["data/synthetic/discs-plain.csv", "--diameter", "100 mm", "--set", "initial_saturation=30"],
            "less than 1",
        ),
        (["problems/simulate.toml"], "needs measurements"),
    ],
)
def test_bad_input_is_refused(arguments, words, cli, workspace):
    done = cli("compare", *arguments)
    assert done.status == 2 and words in done.err


def test_a_fit_of_one_candidate_gives_that_candidates_estimates(few_candidates):
    problem = discs("wc-50", specimens="A")
    compared = ro.compare(problem, parallel=HERE).candidates[0]
    alone = ro.fit(problem.replace(fit={"candidate": compared.name}))
    assert alone.estimates.keys() == compared.fit.estimates.keys() >= {"porosity", "swelling_factor"}
    for name in ("porosity", "swelling_factor", "swelling_time"):
        assert alone.estimates[name].value == pytest.approx(compared.fit.estimates[name].value, rel=0.02)
    with pytest.raises(ro.InputError, match="fit.candidate: .*Did you mean 'swelling'"):
        ro.fit(problem.replace(fit={"candidate": "sweling"}))
