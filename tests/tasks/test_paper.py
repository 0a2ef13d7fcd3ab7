"""The paper command, with fewer samples and a looser accuracy than its own."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.models.mixture import PRESETS
from rewet_opt.models.published.model import Published
from rewet_opt.report.view import view_of
from rewet_opt.tasks.paper import cases
from rewet_opt.tasks.paper import cases as published
from rewet_opt.tasks.paper.run import paper
from rewet_opt.tasks.paper.scorecard import Claim, judge

ROOT = Path(__file__).parents[2]


def printed(table):
    with (ROOT / "data/paper" / table).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def result():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cases, "SOBOL_SAMPLES", 32)
        patch.setitem(cases.MESHES, "graded", {"accuracy": 0.004})
        return paper()


def test_our_inputs_are_those_of_the_papers_tables():
    base = {row["name"]: float(row["value"]) for row in printed("parameters.csv")}
    derived = [base.pop(name) for name in ("initial_alite", "initial_belite", "porosity")]
    assert derived == [published.INITIAL_ALITE, published.INITIAL_BELITE, published.INITIAL_POROSITY]
    assert base == {name: Published().effective_value(ro.Parameters(), name) for name in base}
    for row in printed("mixtures.csv"):
        name = row.pop("mixture")
        ours = {**PRESETS[name], "porosity": published.MIXTURE_POROSITIES[name]}
        assert {key: float(value) for key, value in row.items()} == ours
    grid = printed("grid.csv")
    assert {int(row["cells"]): float(row["error"]) for row in grid} == published.GRID_ERRORS
    assert {int(row["cells"]): float(row["ratio"]) for row in grid[:-1]} == published.GRID_RATIOS


@pytest.mark.slow
def test_the_cases_match_the_reference(result):
    reference = json.loads((ROOT / "data/reference/forward.json").read_text())
    pairs = [
        (r, case) for r in reference for case in result.cases.values() if case.changes == r["parameters"]
    ]
    assert len(pairs) == 20  # all but the drier specimen, which is not in the paper
    for expected, case in pairs:
        fronts = np.interp(expected["time_d"][2:], case.history.time, case.history.front_depth)
        np.testing.assert_allclose(fronts, expected["front_depth_cm"][2:], rtol=0.005)
    assert result.cases["base"].profiles.gel.shape == (10, result.cases["base"].cells)


def test_the_front_converges_on_uniform_grids(result):
    errors = [level.front_error for level in result.grid]
    assert all(coarse > 2 * fine > 0 for coarse, fine in zip(errors, errors[1:], strict=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "verdict", "value"),
    [
        ("With reactions the front stalls", "reproduced", "0.86 cm at 7 d"),
        ("The four mixtures", "reproduced", "0.1127, 0.0736, 0.0666, 0.0447"),
        ("The porosity formula", "not reproduced", "0.1066"),
        ("The porosity falls", "not reproduced", "-0.003"),
        ("The literature's rates", "not reproduced", "6.0"),
        ("With k_alite small enough", "not reproduced", "3.7"),
        ("k_precipitation = 0", "not reproduced", "against 5.4"),
        ("Decades of change", "not reproduced", "+23"),
        ("The scaled rates match", "not checkable", ""),
    ],
)
def test_what_the_reference_solver_found_is_on_the_scorecard(result, words, verdict, value):
    (finding,) = (each for each in result.scorecard if each.statement.startswith(words))
    assert finding.verdict == verdict
    assert value in finding.value


def test_the_manual_gives_todays_verdicts(result):
    page = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
    for finding in result.scorecard:
        assert (f"| {finding.statement} |" in page) == (finding.verdict == "not reproduced"), (
            finding.statement
        )
    verdicts = [finding.verdict for finding in result.scorecard]
    counts = [verdicts.count(verdict) for verdict in ("reproduced", "not reproduced", "not checkable")]
    assert "{} are reproduced, {} are not, and {} cannot be checked".format(*counts) in page


@pytest.mark.parametrize(
    ("converged", "on_paper_grid", "verdict"),
    [
        (True, False, "reproduced"),
        (False, True, "reproduced only on the paper's grid"),
        (False, False, "not reproduced"),
    ],
)
def test_a_verdict_follows_from_both_meshes(converged, on_paper_grid, verdict):
    claim = Claim("", "", "", check=lambda holds: (holds, str(holds)))
    assert judge(claim, converged, on_paper_grid).verdict == verdict


def test_the_result_survives_json_and_has_a_figure_for_each_study(result):
    loaded = type(result)(**json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert loaded == result
    assert {f"vary_{name}" for name in cases.STUDIES} < {plot.name for plot in view_of(loaded).plots}


def test_an_unknown_mesh_is_bad_input():
    with pytest.raises(ro.InputError, match="Did you mean 'uniform'"):
        paper("unifrom")
