"""rewet-opt design"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Method, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.parallel_options import Scheduler, Workers
from rewet_opt.cli.running import Output, earlier_fit, run_problem

if TYPE_CHECKING:
    from rewet_opt.tasks.design.result import DesignResult
    from rewet_opt.tasks.problem import Problem


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    fit: Annotated[
        Path | None, Option(metavar="DIR", help="Use the parameters that a fit or a comparison wrote to DIR.")
    ] = None,
    method: Method = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best mixture that hits a depth, or stays under one."""

    def solve(loaded: "Problem") -> "DesignResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.design.run import design

        parallel = Parallel(workers=workers, scheduler=scheduler)
        return design(loaded, fit=earlier_fit(fit, problem), parallel=parallel)

    output = Output(out, as_json, plot_format, verbose)
    run_problem("design", solve, problem, settings, output, {"design.method": method}, fit)
