"""Many simulations in one call."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from rewet_opt import InputError, Parameters
from rewet_opt.parallel.runner import Parallel
from rewet_opt.tasks.simulate.batch import simulate_many

REFERENCE = json.loads((Path(__file__).parents[3] / "data/reference/forward.json").read_text())


@pytest.mark.slow
def test_a_batch_matches_the_reference_in_order_whatever_the_workers():
    sets, times = [case["parameters"] for case in REFERENCE], REFERENCE[0]["time_d"]
    runs = simulate_many(sets, times, parallel=Parallel(workers=2))
    for run, case in zip(runs, REFERENCE, strict=True):
        np.testing.assert_allclose(run.front_depth, case["front_depth_cm"], rtol=0.005)
        np.testing.assert_allclose(run.uptake, case["uptake_cm"], rtol=0.005)
    assert runs == simulate_many(sets[::-1], times, parallel=Parallel(workers=1))[::-1]


def test_each_failure_stands_in_its_place():
    sets = [{"water_cement_ratio": 0.2}, Parameters(), {"k_alit": 1}, 7, {}]
    closed, reacting, misspelt, number, inert = simulate_many(sets, ["1 d"], base=Parameters(rate_scale=0))
    assert "no open pores" in closed.message
    assert "Did you mean 'k_alite'" in misspelt.message
    assert number.cause == "bad_input"
    assert [reacting.front_depth[0], inert.front_depth[0]] == pytest.approx([1.30277, 2.0438], rel=0.005)


def test_a_batch_resumes_from_its_checkpoint(tmp_path):
    sets = [Parameters(), {"k_alite": np.float32(2)}, {"k_alite": -1}]
    parallel = Parallel(checkpoint=tmp_path / "runs.jsonl")
    first = simulate_many(sets, [1], parallel=parallel)
    size = parallel.checkpoint.stat().st_size
    assert simulate_many(sets, [1], parallel=parallel) == first
    assert parallel.checkpoint.stat().st_size == size
    assert simulate_many(sets, [2], parallel=parallel)[0] != first[0]


@pytest.mark.parametrize(
    ("sets", "times", "message"),
    [
        (itertools.repeat({}), [1], "at most 200,000 runs"),
        ([{}] * 20_000, np.linspace(0, 1, 1000), "fewer of either"),
        (Parameters(), [1], "must be a list"),
        ([{}], [-1], "negative"),
    ],
)
def test_a_wrong_batch_is_refused_before_it_runs(sets, times, message):
    with pytest.raises(InputError, match=message):
        simulate_many(sets, times)
