"""What every kind of report says first, and how its figures print."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import rewet_opt as ro
from rewet_opt.report.plots import draw_new
from rewet_opt.report.view import view_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = sorted(path.parent for path in FIXTURES.glob("format-*/**/result.json"))


def stored(name):
    return ro.load_result(FIXTURES / "format-1-later" / name)


def paragraphs(result):
    return [" ".join(block.split()) for block in str(result.replace(warnings=())).split("\n\n")]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_summary_starts_with_the_answer_and_ends_with_the_solver(folder):
    result = ro.load_result(folder).replace(warnings=())
    view, blocks = view_of(result), paragraphs(result)
    assert blocks[:2] == [view.headline, view.meaning]
    assert result.kind == "check" or blocks[2].startswith("Assumptions")
    assert not any("NLP" in block or "Mass balance" in block for block in blocks[:-1])
    if result.kind != "check":  # which names the units of the user's own file
        assert not re.search(r"\d cm\b(?![²³/])|\[cm\]|\b0\.\d+ d\b", " ".join(blocks))


@pytest.mark.parametrize("name", ["simulate-schedule", "fit-posterior-scatter", "compare", "design-schedule"])
def test_a_mechanism_is_explained_where_it_is_named(name):
    assert "narrows the pores" in view_of(stored(name)).assumptions["swelling"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulate-schedule", "fit-posterior-scatter", "compare", "design-schedule"])
def test_figures_are_one_column_wide_and_their_text_is_legible(name):
    for plot in view_of(stored(name)).plots:
        figure = np.ravel(draw_new(plot, Figure))[0].figure
        assert figure.get_figwidth() == 3.5
        assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7


@pytest.mark.parametrize("name", ["fit-posterior-scatter", "compare"])
def test_uptake_is_drawn_against_the_square_root_of_time(name):
    ax = np.ravel(draw_new(view_of(stored(name)).plots[0], Figure))[0]
    assert ax.get_ylabel() == "uptake [mm]"
    assert ax.xaxis.get_transform().transform(np.array([1.0, 4, 9])) == pytest.approx([1, 2, 3])


def test_a_simulations_curve_runs_through_its_values_and_does_not_overshoot(simulated):
    times, depths = simulated.plot(Figure().subplots()).lines[0].get_data()
    assert np.interp(simulated.time, times, depths) == pytest.approx(simulated.front_depth)
    assert depths.max() <= simulated.deepest_front * (1 + 1e-9) and (np.diff(times) >= 0).all()


def test_the_headline_says_when_a_design_is_only_the_bound_of_the_search():
    limit, vary = {"deepest_front": "90 mm", "at": "1 h"}, {"water_cement_ratio": [0.4, 0.5]}
    result = ro.design(ro.Problem(model="capillary", design={"limit": limit, "vary": vary}))
    assert result.design["water_cement_ratio"] == pytest.approx(0.5, abs=1e-4)
    assert "only the bound of the search" in view_of(result).headline
    assert "bound of the search" not in view_of(stored("design-schedule")).headline


def test_the_headline_says_when_an_estimate_is_only_the_bound_of_the_search():
    fit = stored("fit-posterior-scatter")
    estimate = fit.estimates["swelling_factor"]
    stopped = estimate.replace(std_error=None, interval=(None, None), bounds=(1, estimate.value))
    headline = view_of(fit.replace(estimates={**fit.estimates, "swelling_factor": stopped})).headline
    assert re.search(r"swelling_factor, [\d.]+, is only a bound of the search", headline)
    assert "bound" not in view_of(fit).headline


def test_a_sweep_whose_front_never_changes_states_the_uptake():
    sweep = ro.load_result(FIXTURES / "format-1" / "sweep")
    assert "uptake" not in view_of(sweep).headline
    flat = sweep.replace(deepest_front=np.where(np.isnan(sweep.deepest_front), np.nan, 10.0))
    assert "100 mm in every run" in view_of(flat).headline and "uptake ranges" in view_of(flat).headline


@pytest.mark.parametrize("columns", [40, 80])
def test_a_summary_fits_a_narrow_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    assert max(map(len, str(stored("compare").replace(warnings=())).splitlines())) <= columns


@pytest.mark.slow
def test_a_design_without_a_solution_writes_its_plot_and_keeps_the_earlier_result(cli, workspace, simulated):
    simulated.save("out")
    done = cli("design", "--set", "design.target.front_depth=0.01", "--out", "out", "--plot-format", "svg")
    assert done.status == 3
    assert ro.load_result("out") == simulated
    assert Path("out/no_solution.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/no_solution.svg").is_file()
    with Path("out/no_solution.csv").open(newline="") as file:
        depths = [float(row[1]) for row in list(csv.reader(file))[1:] if row[1]]
    assert len(depths) > 10 and min(depths) > 0.01
    simulated.save("out")
    assert not list(Path("out").glob("no_solution*"))
