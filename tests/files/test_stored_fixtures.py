"""Results and problem files from earlier releases keep opening. Add to tests/fixtures; change nothing."""

import json
from pathlib import Path

import pytest

import rewet_opt as ro

FIXTURES = Path(__file__).parents[1] / "fixtures"
RESULTS = sorted(path.parent for path in FIXTURES.glob("format-*/**/result.json"))
PROBLEMS = sorted(FIXTURES.glob("format-*/**/*.toml"))


def named(path):
    return path.relative_to(FIXTURES).as_posix()


def assert_kept(stored, now, place="result"):
    """A later release may add keys, but loses and alters none."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{place}.{key} was lost"
            assert_kept(value, now[key], f"{place}.{key}")
    elif isinstance(stored, list):
        for index, (value, other) in enumerate(zip(stored, now, strict=True)):
            assert_kept(value, other, f"{place}[{index}]")
    else:
        assert now == stored, place


def test_every_kind_of_result_has_a_fixture():
    kinds = {path.parent.name for path in Path(ro.__file__).parent.glob("tasks/*/result.py")}
    assert {ro.load_result(folder).kind for folder in RESULTS} == kinds
    assert PROBLEMS


@pytest.mark.slow
@pytest.mark.parametrize("folder", RESULTS, ids=named)
def test_a_stored_result_comes_back_whole(folder, tmp_path):
    result = ro.load_result(folder)
    assert_kept(json.loads((folder / "result.json").read_bytes()), result.to_dict())
    assert ro.load_problem(folder) == result.inputs
    result.save(tmp_path)
    assert ro.load_result(tmp_path) == result


@pytest.mark.parametrize("file", PROBLEMS, ids=named)
def test_a_stored_problem_file_opens(file):
    problem = ro.load_problem(file)
    assert ro.Problem(**problem.to_dict()) == problem


@pytest.mark.slow
def test_a_simulation_of_a_comparison_runs_its_best_candidate(cli):
    folder = FIXTURES / "format-1-later" / "compare"
    best = ro.load_result(folder).candidates[0]
    parameters = cli("simulate", folder, "--times", "1", "--json").json["inputs"]["parameters"]
    assert parameters["mechanisms"] == list(best.mechanisms)
    assert parameters["reference_diffusivity"] == best.estimates["reference_diffusivity"].value


@pytest.mark.slow
def test_a_simulation_of_a_design_or_a_fit_follows_its_schedule(cli):
    design, fit = (FIXTURES / "format-1-later" / f"{kind}-schedule" for kind in ("design", "fit"))
    assert cli("simulate", design, "--times", "6", "--json").json["deepest_front_cm"] == pytest.approx(
        2.8, 0.01
    )
    wetted, dried = cli("simulate", fit, "--times", "0.25, 2", "--json").json["uptake_cm"]
    assert dried < wetted
