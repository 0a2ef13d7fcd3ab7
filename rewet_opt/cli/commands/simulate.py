"""rewet-opt simulate"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.running import Output, run_problem
from rewet_opt.errors import InputError
from rewet_opt.paths import as_typed

if TYPE_CHECKING:
    from rewet_opt.tasks.problem import Problem
    from rewet_opt.tasks.simulate.result import SimulationResult

SLIDER_FRAMES = 40


def solve(problem: "Problem") -> "SimulationResult":
    from rewet_opt.tasks.simulate.run import simulate

    return simulate(problem, frames=SLIDER_FRAMES)


def _predict(fit: Path, problem: "Problem") -> "SimulationResult":
    from rewet_opt.files.saved_results import load_fit
    from rewet_opt.tasks.predict.run import predict_problem

    return predict_problem(load_fit(fit), problem)


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    fit: Annotated[
        Path | None, Option(metavar="DIR", help="Predict with the fit or the comparison that is in DIR.")
    ] = None,
    times: Annotated[
        list[str] | None, Option(metavar="LIST", help='When to report, such as "1 h, 1 d, 28". Bare: days.')
    ] = None,
    duration: Annotated[str | None, Option(metavar="TIME", help='Report up to this time: "28 d".')] = None,
    integrator: Annotated[str | None, Option(metavar="NAME", help="rosenbrock, cvodes or idas.")] = None,
    accuracy: Annotated[
        str | None, Option(metavar="SHARE", help="Relative error to aim for: 0.001 or 0.1%.")
    ] = None,
    cells: Annotated[int | None, Option(metavar="N", help="Use this many cells.")] = None,
    mesh: Annotated[str | None, Option(metavar="NAME", help="auto, graded, or the paper's uniform.")] = None,
    estimate_error: Annotated[
        bool, Option("--estimate-error", help="Measure the error against a finer run.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
) -> None:
    """Compute front depth, uptake and profiles over time."""
    flags = {
        "simulation.times": [time for each in times for time in each.split(",")] if times else None,
        "simulation.duration": duration,
        "simulation.integrator": integrator,
        "simulation.accuracy": accuracy,
        "simulation.cells": cells,
        "simulation.mesh": mesh,
        "simulation.estimate_error": estimate_error or None,
    }
    if fit and (problem is None or problem.suffix.lower() != ".toml"):
        raise InputError(f"--fit needs a problem file. Without one, run: rewet-opt simulate {as_typed(fit)}")
    output = Output(out, as_json, plot_format, verbose)
    run_problem("simulate", partial(_predict, fit) if fit else solve, problem, settings, output, flags, fit)
