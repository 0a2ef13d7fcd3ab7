"""Sweeps. Expected depths are those of data/reference/forward.json."""

import csv

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.tasks.sweep.run import sweep
from rewet_opt.tasks.sweep.spec import SweepSpec


def test_two_parameters_make_a_grid_in_the_order_given():
    problem = ro.Problem(simulation={"times": [28, 1]})
    result = sweep(problem, {"k_alite": [22.2, 222, 2.22], "k_belite": np.array([3.04, 0])})
    assert result.front_depth.shape == (3, 2, 2)
    expected = [[0.79346, 1.30277], [0.48396, 0.65014], [1.4421, 1.76836]]
    np.testing.assert_allclose(result.front_depth[:, 0], expected, rtol=0.005)
    assert result.uptake[0, 1, 0] == pytest.approx(0.013247, rel=0.005)
    assert result.deepest_front[0, 0] == pytest.approx(1.304, rel=0.005)


def test_ranges_take_units_and_log_steps():
    vary = {"length": {"range": ["10 mm", "1 m"], "points": 3, "scale": "log"}, "k_alite": {"range": [0, 8]}}
    assert SweepSpec(vary=vary).vary == {"length": (1, 10, 100), "k_alite": tuple(range(9))}


def test_a_failed_point_is_reported_and_saved_as_null(cli, workspace):
    done = cli("sweep", "--vary", "water_cement_ratio=0.25,0.333", "--json", "--out", "out")
    assert done.status == 0
    assert done.json["deepest_front_cm"] == [None, pytest.approx(1.304, rel=0.005)]
    assert done.json["failures"][0]["values"] == {"water_cement_ratio": 0.25}
    assert "1 of 2 runs failed" in done.err
    with (workspace / "out/sweep.csv").open() as file:
        assert [row["front depth [cm]"][:4] for row in csv.DictReader(file)] == ["", "0.79"]
    assert ro.load_result("out").to_dict() == done.json


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["k_alit=1,2"], "Did you mean 'k_alite'"),
        (["k_alite=-1,2"], "out of range"),
        (["k_alite=1 kg"], "wrong kind"),
        (["k_alite"], "cannot read --vary"),
        (["k_alite=1:2:many"], "cannot read --vary"),
        (["k_alite=1", "k_alite=2"], "twice"),
        (["k_alite=2:1"], "then a higher one"),
        (["k_alite=0:1:log"], "log scale cannot start at 0"),
        (["k_alite=1:2:1000000000"], "10000"),
        (["k_alite=1:2:101", "k_belite=1:2:100"], "10,100 combinations"),
        (["k_alite=1", "k_belite=1", "n_alite=1"], "one or two"),
        (["water_cement_ratio=0.1,0.2"], "every run of the sweep failed"),
    ],
)
def test_a_wrong_sweep_is_bad_input(cli, vary, message):
    done = cli("sweep", *(part for entry in vary for part in ("--vary", entry)))
    assert done.status == 2
    assert message in done.err


def test_a_problem_without_a_sweep_says_what_to_add():
    with pytest.raises(ro.InputError, match=r"\[sweep.vary\]"):
        sweep(ro.Problem())
