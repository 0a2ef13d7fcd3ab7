"""Slips of a first day get the remedy, and what we suggest can be typed as it stands."""

import shlex
import shutil
from pathlib import Path

import pytest

import rewet_opt as ro

GROSS = "data/lab-sheets/gross-mass.csv"
WEIGHED = "problems/fit-lab-sheet.toml"
pytestmark = pytest.mark.usefixtures("workspace")


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("simulate --set w/c=0.4", "Did you mean 'water_cement_ratio'?"),
        ("simulate --set wc=0.4", "Did you mean 'water_cement_ratio'?"),
        ("simulate --set a_c_ratio=3", "Did you mean 'aggregate_cement_ratio'?"),
        ("simulate --set length=50 mm", 'in quotes: --set NAME="50 mm"'),
        ("fit problems/fit", "Did you mean 'fit.toml'?"),
        ("fit problems/other.toml", "Check its name and folder."),
        ("check data/lab-sheets/Gross_mass.csv", "Did you mean 'gross-mass.csv'?"),
        ("check nowhere/a.csv", "Check the path."),
        ("design --fit problems/fit.toml", "is a problem file. Run it with --out DIR"),
        ("fit --set experiment.length=5", "Write parameters = { length = ... }"),
        ("fit --set experiment.sigma=0.02", "as in { uptake = ... }"),
        ("fit --set 'experiment.sigma.uptake=0.01 g'", "is a mass, and the size of the wet face is needed"),
        ("fit --set 'experiment.sigma.front_depth=0.01 g'", "Use a unit like cm"),
    ],
)
def test_a_slip_gets_its_remedy(cli, command, remedy):
    done = cli(*shlex.split(command))
    assert done.status == 2
    assert remedy in done.err


def test_suggested_commands_quote_an_awkward_name(cli):
    shutil.copy(GROSS, "Mix B (final).csv")
    suggested = cli("fit", "Mix B (final).csv").err.partition("rewet-opt ")[2]
    assert cli(*shlex.split(suggested), "--diameter", "100 mm").status == 0
    lines = Path("Mix B (final).toml").read_text(encoding="utf-8").splitlines()
    commands = [shlex.split(line[1:]) for line in lines if line.startswith("#   rewet-opt")]
    assert [command[1:3] for command in commands] == [
        [name, "Mix B (final).toml"] for name in ("check", "fit", "design")
    ]


def test_the_design_that_init_offers_loads(cli):
    cli("init", GROSS, "--diameter", "100 mm")
    file = Path("gross-mass.toml")
    lines = file.read_text(encoding="utf-8").splitlines()
    file.write_text("\n".join([*lines[:-3], *(line[2:] for line in lines[-3:])]), encoding="utf-8")
    assert ro.load_problem(file).design.limit[0].deepest_front == pytest.approx(2)


def test_a_data_file_is_found_under_the_home_folder(workspace, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(workspace))
    assert len(ro.read_measurements(f"~/{GROSS}", diameter="100 mm")) == 39


@pytest.mark.slow
def test_simulating_a_fits_folder_uses_its_estimates(cli, fitted):
    fitted.save("fit")
    used = cli("simulate", "fit", "--set", "length=5", "--json").json["inputs"]["parameters"]
    assert (used["rate_scale"], used["length"]) == (fitted.estimates["rate_scale"].value, 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "setting"),
    [
        ("design", {"target.front_depth": "15 mm", "target.at": "28 d", "samples": 100}),
        ("plan", {"readings": 4, "duration": "7 d"}),
    ],
)
def test_a_fits_folder_as_the_problem_counts_as_the_fit(cli, fitted, command, setting):
    fitted.save("fit")
    settings = [f"--set={command}.{key}={value}" for key, value in setting.items()]
    done = cli(command, "fit", *settings, "--json")
    assert "as with --fit" in done.err
    assert done.json["inputs"]["parameters"]["rate_scale"] == fitted.estimates["rate_scale"].value


@pytest.mark.parametrize(
    ("changes", "in_cm"),
    [
        ({"sigma.uptake": "0.01 g"}, 0.01 / 78.5398),
        ({"sigma.uptake": "10 mg", "area": "25 cm^2", "liquid_density": 0.8}, 0.0005),
        ({"sigma.uptake": "0.02 kg/m²"}, 0.002),
    ],
)
def test_a_balances_noise_may_be_given_as_a_mass(changes, in_cm):
    problem = ro.load_problem(WEIGHED, {f"experiment.{key}": value for key, value in changes.items()})
    assert problem.experiments[0].sigma["uptake"] == pytest.approx(in_cm, rel=1e-5)
    assert ro.Problem(**problem.to_dict()) == problem


def test_a_plan_takes_a_balances_noise_as_a_mass():
    changes = {"plan.sigma.uptake": "0.01 g", "plan.diameter": "100 mm"}
    sigma = ro.load_problem("problems/plan.toml", changes).plan.sigma
    assert sigma.uptake == pytest.approx(0.01 / 78.5398, rel=1e-5)
    with pytest.raises(ro.InputError, match="plan.sigma.uptake: '0.01 g' is a mass"):
        ro.load_problem("problems/plan.toml", changes | {"plan.diameter": None})


@pytest.mark.slow
def test_the_summary_and_the_page_show_the_wet_face(cli):
    done = cli("fit", WEIGHED, "--method", "single-shooting", "--out", "out")
    assert "100 mm across, 78.54 cm²" in done.out
    assert "experiment[1].diameter" in Path("out/report.html").read_text(encoding="utf-8")
    again = ro.load_problem("out", {"experiment.sigma.uptake": "0.01 g"})
    assert again.experiments[0].sigma["uptake"] == pytest.approx(0.01 / 78.5398, rel=1e-5)
    assert cli("plan", "out", "--set=plan.readings=2", "--set=plan.count_fit=true", "--out=plan").status == 0
    assert "diameter = 10.0" in Path("plan/fit.toml").read_text(encoding="utf-8")


def test_one_reading_is_not_repeated_for_every_time():
    with pytest.raises(ro.InputError, match="one number for each time"):
        ro.Measurements.from_arrays([1, 2], uptake=[0.01])


@pytest.mark.parametrize(
    ("command", "file", "listed"),
    [("sorptivity", GROSS, False), ("check", GROSS, False), ("check", "problems/fit-lab-sheet.toml", True)],
)
def test_a_page_lists_a_mixture_only_if_one_was_used(cli, command, file, listed):
    size = ("--diameter", "100 mm") if file == GROSS else ()
    assert cli(command, file, *size, "--out", "out").status == 0
    assert ("mixture-3" in Path("out/report.html").read_text(encoding="utf-8")) == listed


def test_an_experiment_given_a_file_name_points_to_the_reader():
    with pytest.raises(ro.InputError, match="read_measurements"):
        ro.Experiment(data=GROSS)
