"""The command line, as users and their scripts meet it."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import rewet_opt as ro
from rewet_opt.cli import console
from rewet_opt.cli.commands import tasks
from rewet_opt.numerics.c_build import compilers
from rewet_opt.progress import report_progress

PROGRAM = [sys.executable, "-m", "rewet_opt"]
pytestmark = pytest.mark.usefixtures("workspace")


def content(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def solver(monkeypatch, simulated):
    """Do something in place of the solve of `simulate`."""

    def install(action):
        monkeypatch.setattr(tasks, "simulate_for_report", lambda problem: action() or simulated)

    return install


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from rewet_opt.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in ("demo", "simulate", "fit", "design"))
    assert not {"numpy", "pydantic", "casadi", "matplotlib", "scipy", "pint"} & set(done.stderr.split())


@pytest.mark.slow
@pytest.mark.skipif(not any(compilers()), reason="without compiled code, a simulation needs SciPy")
def test_a_simulation_imports_neither_scipy_nor_matplotlib():
    build = "from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler; wait_for_compiler()"
    subprocess.run(
        [sys.executable, "-c", f"{build}; from rewet_opt.cli import main; main(['simulate'])"], check=True
    )
    script = "import sys; from rewet_opt.cli import main; main(['simulate']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, errors="replace", check=True)
    assert "rewet_opt.report.summary" in done.stdout.split()
    assert not {"matplotlib", "scipy", "pint", "rewet_opt.tasks.fit.result"} & set(done.stdout.split())


@pytest.mark.slow
def test_json_is_what_the_folder_holds(cli):
    done = cli(
        "simulate", "--times", "28, 0, 1 d", "--times", "28", "--json", "--out", "a/b", "--plot-format", "svg"
    )
    assert done.status == 0
    assert done.out == Path("a/b/result.json").read_text()
    assert (done.json["status"], done.json["time_d"]) == ("ok", [28, 0, 1, 28])
    assert done.json["front_depth_cm"] == pytest.approx([0.793, 0, 1.303, 0.793], rel=0.01)
    assert {"report.html", "curves.csv", "profiles.csv", "uptake.png", "uptake.svg"} <= set(content("a/b"))


def test_the_summary_is_on_stdout_and_warnings_on_stderr(cli, workspace):
    before = sorted(workspace.rglob("*"))
    done = cli("simulate", "--set", "water_cement_ratio=0.5", "--duration", "1 h")
    assert done.out.startswith("After 1 h the wetting front")
    assert "Warning [" in done.err and "Warning [" not in done.out
    assert len(done.out.splitlines()) < 45
    assert sorted(workspace.rglob("*")) == before


def test_options_and_settings_reach_the_solver(cli):
    options = ["--integrator", "cvodes", "--cells", "30", "--mesh", "uniform", "--estimate-error"]
    settings = ["--set", "mixture=mixture-2", "--set", "length = 20 mm", "--set", "simulation.tolerance=1e-5"]
    result = cli("simulate", *options, *settings, "--verbose", "--json").json
    assert result["solver"].items() >= {"integrator": "cvodes", "cells": 30, "mesh": "uniform"}.items()
    assert result["solver"]["estimated_error"] > 0
    assert result["inputs"]["parameters"].items() >= {"length": 2, "water_cement_ratio": 0.364}.items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --set k_alit=1", "Did you mean 'k_alite'"),
        ("simulate --set length=5kg", "wrong kind"),
        ("simulate --set k_alite=-1", "k_alite"),
        ("simulate --set k_alite=NaN", "not a finite number"),
        ("simulate --set k_alite=1,5", "decimal point"),
        ("simulate --set alite_fraction=0.9", "sum to"),
        ("simulate --set water_cement_ratio=0.2", "no open pores"),
        ("simulate --set k_alite", "NAME=VALUE"),
        ("simulate --set k_alite=", "no value"),
        ("simulate --set cells=50", "simulation.cells"),
        ("simulate --set simulaton.cells=50", "Did you mean 'simulation'"),
        ("simulate --set mixture.x=1", "not a table"),
        ("simulate --cells 1", "cells"),
        ("simulate --times 1 --duration 2", "Keep one"),
        ("simulate lost.toml", "lost.toml does not exist"),
        ("simulate ~draft.toml", "~draft.toml does not exist"),
        ("fit problems/simulate.toml", "experiment"),
        ("fit --method newton", "single-shooting"),
        ("fit --set experiment.data=lost.csv", "lost.csv"),
        ("design problems/simulate.toml", "design"),
        ("design --fit lost", "lost does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_names_its_cause(cli, arguments, cause):
    done = cli(*arguments.split(), "--json", "--out", "out")
    assert (done.status, done.json["status"]) == (2, "bad-input")
    assert cause in done.err
    assert not Path("out").exists()


def test_fewer_observations_than_unknowns(cli):
    Path("one.csv").write_text("time [h],uptake [mm]\n1,0.067\n")
    done = cli("fit", "--set", "experiment.data=one.csv", "--set", "experiment.sigma.front_depth=")
    assert (done.status, done.out) == (2, "")
    assert "fewer observations (1) than unknowns (2)" in done.err


def test_an_unknown_option_exits_with_2(cli):
    assert cli("simulate", "--cels", "5", "--json")[:2] == (2, "")


def test_an_unusable_folder_is_refused_before_the_solve(cli, solver):
    solver(lambda: pytest.fail("the solve began"))
    done = cli("simulate", "--out", "problems/fit.toml/out")
    assert done.status == 2 and "is a file" in done.err


def test_no_solution_exits_with_3(cli, solver):
    def fail():
        raise ro.SolveError("the step fell to zero")

    solver(fail)
    done = cli("simulate", "--json")
    assert (done.status, done.json["status"]) == (3, "no-solution")
    assert "the step fell to zero" in done.err


@pytest.mark.slow
def test_progress_and_solver_output_stay_off_stdout(cli, solver, monkeypatch):
    shown, write = threading.Event(), console.complain

    def complain(line, stream):
        write(line, stream)
        if "Fitting" in line:
            shown.set()

    def work():
        sys.stdout.write("iter objective\n")
        report_progress("Fitting", 3, 10)
        shown.wait(60)

    monkeypatch.setattr(console, "complain", complain)
    solver(work)
    done = cli("simulate", "--json")
    assert done.json["status"] == "ok"
    assert "iter objective" in done.err and "0%: Fitting" in done.err


@pytest.mark.parametrize("ending", [None, RuntimeError("KeyboardInterrupt"), ro.SolveError("failed")])
def test_ctrl_c_counts_even_if_a_solver_swallows_it(cli, solver, ending):
    def swallow():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if ending:
                raise ending from None

    solver(swallow)
    done = cli("simulate", "--json", "--out", "out")
    assert (done.status, done.json["status"]) == (130, "interrupted")
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_real_solve_and_leaves_the_earlier_result(simulated):
    simulated.save("out")
    earlier = content("out")
    command = [*PROGRAM, "fit", "--out", "out", "--verbose"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "Interrupted" in err and "Traceback" not in err
    assert content("out") == earlier


def test_an_ascii_console_gets_symbols_spelled_out():
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    script = "from rewet_opt.cli.console import *; tolerate_any_encoding(); say('θ ± 1 cm² \\x1b[2J 試')"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    assert done.stdout.strip() == rb"theta +/- 1 cm^2 ?[2J \u8a66"


@pytest.mark.slow
def test_a_reader_that_leaves_is_no_failure():
    command = [*PROGRAM, "simulate", "--json", "--out", "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        err = process.stderr.read()
    assert process.returncode == 0, err
    assert "Error" not in err
    assert json.loads(Path("out/result.json").read_text())["status"] == "ok"


def test_examples_are_copied_and_replace_nothing(cli):
    Path("mine/problems").mkdir(parents=True)
    Path("mine/problems/design.toml").write_text("# mine")
    assert "Left 1" in cli("examples", "mine").out
    assert Path("mine/problems/design.toml").read_text() == "# mine"
    assert len(ro.load_problem("mine/problems/fit.toml").experiments[0].data) == 26


@pytest.mark.slow
def test_the_demo_designs_from_its_own_fit(cli):
    done = cli("demo")
    assert done.status == 0, done.err
    run, fit, design = (ro.load_result(f"rewet-demo/{kind}") for kind in ("simulate", "fit", "design"))
    assert run.deepest_front == pytest.approx(1.304, rel=0.005)
    assert fit.estimates["rate_scale"].value == pytest.approx(0.5004, rel=0.01)
    assert design.parameters.rate_scale == fit.estimates["rate_scale"].value
    assert design.achieved_cm == pytest.approx(1.5, rel=0.01)
    overview, *articles = Path("rewet-demo/report.html").read_text(encoding="utf-8").split("<article>")
    assert len(articles) == 6
    titles = re.findall(r'<a href="#part-\d">(.*?)</a>', overview)
    assert len(titles) == 6 and "ordinary concrete" in titles[0] and "paper" in titles[3]
    assert cli("simulate", "rewet-demo/design", "--json").json["front_depth_cm"][-1] == pytest.approx(
        1.5, 0.01
    )

    discs, rain = (ro.load_result(f"rewet-demo/{name}") for name in ("fit-discs", "design-rain"))
    assert "negative_porosity" not in {warning.code for warning in (*discs.warnings, *rain.warnings)}
    assert discs.estimates["swelling_factor"].value == pytest.approx(40, rel=0.15)
    assert rain.parameters.swelling_factor == discs.estimates["swelling_factor"].value
    assert rain.achieved_cm == pytest.approx(2.5, rel=0.01)

    again = cli("design", "rewet-demo/design", "--json").json
    assert again["design"] == pytest.approx(design.design, rel=1e-4)
    assert "not of a fit" in cli("design", "--fit", "rewet-demo/simulate").err
