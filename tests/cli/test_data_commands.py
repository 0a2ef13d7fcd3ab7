"""check, init and sorptivity, as a user runs them."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import rewet_opt as ro
from rewet_opt.tasks.sorptivity.rates import absorption_rates

SHEETS = ["clean.csv", "gross-mass.csv", "semicolons.csv", "clock-times.txt"]
GROSS = "data/lab-sheets/gross-mass.csv"
pytestmark = pytest.mark.usefixtures("workspace")


def codes(outcome):
    return [warning["code"] for warning in outcome.json["warnings"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHEETS, "copy.xlsx"])
def test_every_lab_sheet_goes_from_init_to_the_same_fit(cli, name):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Weighings")
    for row in csv.reader(Path(GROSS).read_text(encoding="utf-8-sig").splitlines()):
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    book.save("data/lab-sheets/copy.xlsx")
    assert (
        cli("init", f"data/lab-sheets/{name}", "--diameter", "100 mm", "--out", "work/fit.toml").status == 0
    )
    fitted = cli("fit", "work/fit.toml", "--method", "single-shooting", "--json").json
    assert fitted["n_observations"] == 39
    # The optimum that an independent solver found on a fine mesh, and its relative standard errors.
    for key, value, error in (("moisture_prefactor", 0.003516, 0.0081), ("rate_scale", 0.5012, 0.0084)):
        assert fitted["estimates"][key]["value"] == pytest.approx(value, rel=error / 2)
        assert fitted["estimates"][key]["std_error"] == pytest.approx(value * error, rel=0.1)
    assert fitted["experiments"][0]["sigma"]["uptake"] == pytest.approx(0.000143, rel=0.02)


def test_init_assumes_no_diameter_and_overwrites_nothing(cli):
    first = cli("init", GROSS)
    assert (first.status, "area_missing" in first.err) == (0, True)
    assert "diameter" in cli("fit", "gross-mass.toml").err
    problem = Path("gross-mass.toml")
    edited = problem.read_text(encoding="utf-8").replace("# diameter", "diameter")
    problem.write_text(edited, encoding="utf-8")
    assert len(ro.load_problem(problem).experiments[0].data) == 39
    again = cli("init", GROSS)
    assert (again.status, "--out" in again.err) == (2, True)
    assert problem.read_text(encoding="utf-8") == edited


def test_init_keeps_what_it_was_told(cli):
    Path("odd 'name'.csv").write_text('a,"b\n[fit]",c\n1,0.5,0.6\n4,1,1.1\n')
    told = [
        "columns.time=a",
        "columns.uptake=[2, 'c']",
        'units = {time = "h", uptake = "mm"}',
        "porosity=0.35",
    ]
    outcome = cli(
        "init", "odd 'name'.csv", *(part for line in told for part in ("--set", line)), "--out", "new"
    )
    assert outcome.status == 0
    problem = ro.load_problem("new/odd 'name'.toml")
    assert problem.experiments[0].data.value == pytest.approx([0.05, 0.1, 0.06, 0.11])
    assert list(problem.fit.estimate) == ["saturated_diffusivity", "rate_scale"]


def test_every_suggestion_in_a_new_problem_file_is_valid(cli):
    cli("init", "data/synthetic/noisy.csv")
    lines = Path("noisy.toml").read_text(encoding="utf-8").replace("# [design]", "[design]").splitlines()
    text = "\n".join(
        line[2:] if line.startswith("# ") and line.split()[2:3] == ["="] else line for line in lines
    )
    assert len(tomllib.loads(text)["parameters"]) == 5
    Path("noisy.toml").write_text(text, encoding="utf-8")
    assert ro.load_problem("noisy.toml").experiments[0].sigma["front_depth"] == pytest.approx(0.02)


def test_check_says_how_each_column_was_read(cli):
    outcome = cli("check", "data/lab-sheets/clock-times.txt")
    assert outcome.status == 0
    for text in (
        "39 readings",
        "gross mass",
        "Remarks",
        "skipped",
        "utf-16",
        "dry state",
        "mass gain [g] against √t",
    ):
        assert text in outcome.out
    assert "area_missing" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "specimen,t [h],front [mm],sd [mm],mass [g]\nA,0,0,,900\nA,1,3,0.2,901\nB,0,0,,800\nB,4,5,0.3,802\n",
        "x [mm],saturation 1 h,saturation 4 h\n2,0.3,0.35\n5,0.1,0.2\n",
    ],
)
def test_check_writes_a_tidy_table_that_reads_back(cli, text):
    Path("lab.csv").write_text(text)
    assert cli("check", "lab.csv", "--area", "50 cm^2", "--out", "out").status == 0
    assert Path("out/readings.png").read_bytes().startswith(b"\x89PNG")
    first, second = ro.load_result("out").files[0].data, ro.read_measurements("out/readings.csv")
    assert (second.kind, second.specimen, second.notes) == (first.kind, first.specimen, ())
    for name in ("time", "value", "position", "sd"):
        np.testing.assert_allclose(getattr(second, name), getattr(first, name), rtol=1e-9)


def test_check_judges_an_experiment_by_its_own_concrete_as_a_fit_does(cli):
    weighed = ("check", "problems/fit-lab-sheet.toml", "--json")
    assert codes(cli(*weighed, "--diameter", "15 mm")) == ["beyond_specimen"]
    assert codes(cli(*weighed, "--diameter", "15 mm", "--set", "experiment.1.mixture=mixture-1")) == []
    assert cli(*weighed, "--set", "experiment.1.parameters.residual_water=0.055").status == 0


def test_check_reads_a_problem_file_whose_name_starts_with_a_tilde(cli):
    Path("~draft.toml").write_text(f'[[experiment]]\ndata = "{GROSS}"\ndiameter = "100 mm"\n')
    assert cli("check", "~draft.toml").status == 0


def test_check_finds_readings_that_the_specimen_cannot_give(cli):
    assert codes(cli("check", "problems/fit.toml", "--json")) == []
    assert codes(cli("check", "problems/fit.toml", "--set", "length=1", "--json")) == ["beyond_specimen"]
    assert "beyond_specimen" in codes(
        cli("check", "problems/fit-lab-sheet.toml", "--diameter", "5 mm", "--json")
    )
    assert "valid problem file" in cli("check", "problems/design.toml").out


def test_the_line_in_a_refusal_works_as_an_option(cli):
    Path("lab.csv").write_text("time,uptake [mm]\n30,0.1\n")
    refused = cli("check", "lab.csv")
    assert refused.status == 2
    line = refused.err.split("--set '")[1].split("'")[0]
    assert cli("check", "lab.csv", "--set", line, "--json").json["files"][0]["data"]["time"] == pytest.approx(
        [30 / 1440]
    )


def test_a_diameter_on_the_command_line_needs_its_unit(cli):
    outcome = cli("sorptivity", GROSS, "--diameter", "100")
    assert (outcome.status, '"100 mm"' in outcome.err) == (2, True)


@pytest.mark.parametrize("command", ["check", "sorptivity"])
def test_text_from_a_file_cannot_become_a_formula(cli, command):
    rows = [f"{name},{hours},{hours**0.5},x" for name in ("=1+1", "@SUM(A1)", "-A1") for hours in (1, 2, 4)]
    Path("lab.csv").write_text("\n".join(["specimen,t [h],uptake [mm],+cmd", *rows]))
    assert cli(command, "lab.csv", "--out", "out").status == 0
    texts = [path.read_text(encoding="utf-8-sig") for path in Path("out").glob("*.csv")]
    cells = {cell for text in texts for row in csv.reader(text.splitlines()) for cell in row}
    assert "'=1+1" in cells
    assert not cells & {"=1+1", "@SUM(A1)", "-A1", "+cmd"}


def test_rates_of_two_straight_lines():
    seconds = np.array([30, 60, 600, 3600, 21_600, 43_200, 86_400, 259_200, 604_800, 2e6])
    root = np.sqrt(seconds)
    uptake_mm = np.where(seconds <= 21_600, 0.1 + 3e-3 * root, 0.5 + 4e-4 * root)
    uptake_mm[[0, 5, 9]] = 99  # outside both windows
    assert absorption_rates(seconds / 86_400, uptake_mm / 10) == pytest.approx((3e-3, 4e-4))
    assert absorption_rates([0.1, 0.1, 2], [1, 2, 3]) == (None, None)


def test_sorptivity_of_a_lab_sheet(cli):
    from scipy.stats import linregress

    outcome = cli("sorptivity", GROSS, "--diameter", "100 mm", "--json")
    gains = np.array([0.38, 0.53, 0.75, 1.03, 1.20])  # disc A, 30 min to 6 h
    line = linregress(np.sqrt(3600 * np.array([0.5, 1, 2, 4, 6])), 1000 * gains / (np.pi * 50**2))
    initial = outcome.json["specimens"][0]["initial"]
    assert [
        initial[key] for key in ("slope_mm_s05", "intercept_mm", "correlation", "std_error_mm_s05")
    ] == pytest.approx([line.slope, line.intercept, line.rvalue, line.stderr])
    assert codes(outcome) == ["not_linear"]  # the discs have clogged by day 1
    assert "cannot be quoted" in " ".join(cli("sorptivity", "problems/fit-lab-sheet.toml").out.split())


def test_windows_and_the_limit_can_be_changed(cli):
    options = ["--secondary-window", "2 h", "12 h", "--least-correlation", "0.9", "--json"]
    outcome = cli("sorptivity", GROSS, "--diameter", "100 mm", *options)
    assert (outcome.json["specimens"][0]["secondary"]["readings"], codes(outcome)) == (4, [])


@pytest.mark.slow
def test_a_simulation_reports_the_rates_of_its_own_table(cli):
    times = (
        "["
        + ", ".join(f'"{t} min"' for t in (1, 5, 10, 20, 30, 60, 120, 180, 240, 300, 360))
        + ", 1, 2, 3, 4, 5, 6, 7]"
    )
    run = cli("simulate", "--set", f"simulation.times={times}", "--out", "run", "--json").json
    table = next(path for path in Path("run").glob("*.csv") if len(path.read_text().splitlines()) == 19)
    assert cli("sorptivity", table, "--json").json["sorptivity"] == pytest.approx(
        run["sorptivity"], rel=0.01, abs=1e-7
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [("t [h],front [mm]\n1,2\n2,3\n", "no uptake"), ("t [d],uptake [mm]\n30,2\n60,3\n", "Check their unit")],
)
def test_sorptivity_says_why_it_has_no_rate(cli, text, cause):
    Path("lab.csv").write_text(text)
    outcome = cli("sorptivity", "lab.csv")
    assert (outcome.status, cause in outcome.err) == (2, True)
