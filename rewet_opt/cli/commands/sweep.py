"""rewet-opt sweep"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings
from rewet_opt.cli.parallel_options import Checkpoint, Scheduler, Workers
from rewet_opt.cli.running import Output, failure_as_json, run_problem
from rewet_opt.cli.varying import parse_vary

if TYPE_CHECKING:
    from rewet_opt.tasks.problem import Problem
    from rewet_opt.tasks.sweep.result import SweepResult


def command(
    problem: ProblemFile = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A list (k_alite=2,20,200) or LOW:HIGH[:POINTS][:log]. Once or twice; replaces the file's.",
        ),
    ] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Vary one or two parameters, and compare the runs."""

    def solve(loaded: "Problem") -> "SweepResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.sweep.run import sweep

        return sweep(loaded, parallel=Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint))

    with failure_as_json(as_json):
        flags = {"sweep.vary": parse_vary(vary, "k_alite=2,20,200 or --vary k_alite=2:200:9:log")}
    run_problem("sweep", solve, problem, settings, Output(out, as_json, plot_format), flags)
