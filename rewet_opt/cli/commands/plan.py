"""rewet-opt plan"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.running import Output, earlier_fit, run_problem
from rewet_opt.errors import InputError

if TYPE_CHECKING:
    from rewet_opt.tasks.plan.result import PlanResult
    from rewet_opt.tasks.problem import Problem


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    fit: Annotated[
        Path | None, Option(metavar="DIR", help="Plan at the values that a fit wrote to DIR.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
) -> None:
    """Choose which mixtures to test and when to measure, and write the sheet to fill in."""

    def solve(loaded: "Problem") -> "PlanResult":
        from rewet_opt.tasks.plan.run import plan

        earlier = earlier_fit(fit, problem)
        if earlier is not None and earlier.kind == "compare":
            raise InputError(
                "a plan builds on one fit, and this is a comparison. Fit its best candidate first."
            )
        return plan(loaded, fit=earlier)

    run_problem("plan", solve, problem, settings, Output(out, as_json, plot_format, verbose), fit=fit)
