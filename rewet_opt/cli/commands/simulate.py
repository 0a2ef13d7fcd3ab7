"""rewet-opt simulate"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.running import Output, run_problem

if TYPE_CHECKING:
    from rewet_opt.tasks.problem import Problem
    from rewet_opt.tasks.simulate.result import SimulationResult

SLIDER_FRAMES = 40


def solve(problem: "Problem") -> "SimulationResult":
    from rewet_opt.tasks.simulate.run import simulate

    return simulate(problem, frames=SLIDER_FRAMES)


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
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
    run_problem("simulate", solve, problem, settings, Output(out, as_json, plot_format, verbose), flags)
