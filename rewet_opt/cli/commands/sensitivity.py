"""rewet-opt sensitivity"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots, ProblemFile, Settings
from rewet_opt.cli.parallel_options import Checkpoint, Scheduler, Workers
from rewet_opt.cli.running import Output, failure_as_json, run_problem
from rewet_opt.cli.varying import parse_vary

if TYPE_CHECKING:
    from rewet_opt.tasks.problem import Problem
    from rewet_opt.tasks.sensitivity.result import SensitivityResult


def command(
    problem: ProblemFile = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH[:log]", help="A range for Sobol indices. Repeat; replaces the file's."),
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="A power of two. It takes N x (ranges + 2) runs.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the samples.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Rank the parameters: exact local sensitivities, and Sobol indices."""

    def solve(loaded: "Problem") -> "SensitivityResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.sensitivity.run import sensitivity

        parallel = Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint)
        return sensitivity(loaded, parallel=parallel)

    with failure_as_json(as_json):
        ranges = parse_vary(vary, "k_alite=2:200:log")
    flags = {"sensitivity.vary": ranges, "sensitivity.samples": samples, "sensitivity.seed": seed}
    run_problem("sensitivity", solve, problem, settings, Output(out, as_json, plot_format), flags)
