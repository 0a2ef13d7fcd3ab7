"""rewet-opt plan"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.running import Output, earlier_fit, run_problem

if TYPE_CHECKING:
    from rewet_opt.tasks.plan.result import PlanResult
    from rewet_opt.tasks.problem import Problem


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    fit: Annotated[
        Path | None, Option(metavar="DIR", help="Plan at the values that a fit or a comparison wrote to DIR.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
) -> None:
    """Choose which mixtures to test and when to measure, and write the sheet to fill in."""

    def solve(loaded: "Problem") -> "PlanResult":
        from rewet_opt.tasks.plan.run import plan

        return plan(loaded, fit=earlier_fit(fit, problem))

    run_problem("plan", solve, problem, settings, Output(out, as_json, plot_format, verbose), fit=fit)
