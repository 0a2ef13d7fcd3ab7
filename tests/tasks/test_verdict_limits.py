"""Faults in the lab must not pass for mechanisms."""

import numpy as np
import pytest
from discs import KNOWN, SWELLING, TIMES, facts, problem, weighings

import rewet_opt as ro
from rewet_opt.tasks.check.specimens import step_warnings

PLAIN = KNOWN | {"reference_diffusivity": 3}
SWELLS = KNOWN | SWELLING | {"reference_diffusivity": 30}
DISCS = (0.85, 1.0, 1.15)
GRAM = 1 / (np.pi * 25)  # as uptake in cm, on a disc of 100 mm


def compared(data, candidates, parameters=KNOWN):
    return ro.compare(problem(data, parameters), candidates=candidates, parallel=ro.Parallel(workers=1))


@pytest.mark.parametrize("grams", [2, -1])
def test_a_step_is_found_in_its_specimen(grams):
    data = weighings(SWELLS, DISCS, lambda name: grams * GRAM * (name == "B") * (TIMES > 2.5))
    (warning,) = step_warnings(data)
    assert warning.code == "step_in_readings" and warning.facts["specimen"] == "B"
    assert "between 2 d and 3 d" in warning.message and ("up" if grams > 0 else "down") in warning.message


def test_neither_sound_readings_nor_one_wrong_reading_make_a_step():
    assert not step_warnings(weighings(SWELLS, DISCS))
    assert not step_warnings(weighings(PLAIN | {"reference_diffusivity": 500}, DISCS))  # these fill
    assert not step_warnings(weighings(SWELLS, DISCS, lambda name: 2 * GRAM * (TIMES == 3)))


def test_a_fit_and_a_comparison_report_a_step():
    data = weighings(PLAIN, DISCS, lambda name: 2 * GRAM * (name == "B") * (TIMES > 2.5))
    assert "step_in_readings" in facts(ro.fit(problem(data, KNOWN, ["reference_diffusivity"])))
    assert "readings of B have a step" in " ".join(str(compared(data, ["none", "swelling"])).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grams", "mechanism", "cause"),
    [(0.5, "slow-pores", "a leaking seal"), (-0.5, "swelling", "evaporation")],
)
def test_a_steady_gain_or_loss_is_named(grams, mechanism, cause):
    result = compared(weighings(PLAIN, DISCS, lambda name: grams * GRAM * TIMES), ["none", mechanism])
    drift = facts(result)["linear_drift"]
    assert drift["cause"] == cause and drift["uptake_cm_per_d"] == pytest.approx(grams * GRAM, rel=0.05)
    assert cause in " ".join(str(result).lower().split("\n\n")[0].split())


def test_real_swelling_raises_no_doubt():
    result = compared(weighings(SWELLS, DISCS), ["none", "swelling"])
    assert result.needed == ("swelling",)
    assert facts(result).keys().isdisjoint(["linear_drift", "rests_on_one_reading", "step_in_readings"])


@pytest.mark.slow
def test_a_mechanism_that_rests_on_one_reading_says_so():
    early = weighings(PLAIN, DISCS, lambda name: -3 * GRAM * (TIMES == 7))
    result = compared(early.take((early.time < 0.3) | (early.time == 7)), ["none", "swelling"])
    assert facts(result)["rests_on_one_reading"]["time_d"] == 7


@pytest.mark.slow
def test_a_verdict_says_when_it_depends_on_the_degree_of_hydration():
    recipe = KNOWN | {"water_cement_ratio": 0.45, "aggregate_cement_ratio": 0, "porosity": 0.3}
    young = recipe | {"hydration_degree": 0.34}
    truth = young | {"mechanisms": ["rehydration"], "hydration_rate": 1, "reference_diffusivity": 3}
    data, candidates = weighings(truth, DISCS), ["swelling", "rehydration"]
    doubt = facts(compared(data, candidates, recipe))["verdict_depends_on_assumption"]
    assert doubt["parameter"] == "hydration_degree" and doubt["leaders"] == ["rehydration"]
    stated = compared(data, candidates, young)
    assert stated.needed == ("rehydration",) and "verdict_depends_on_assumption" not in facts(stated)


@pytest.mark.parametrize(
    ("candidates", "words"),
    [(["none", "sweling"], "Did you mean 'swelling'"), (["swelling"], "two candidates")],
)
def test_bad_candidates_are_refused(candidates, words):
    with pytest.raises(ro.InputError, match=words):
        compared(weighings(PLAIN), candidates)
