"""rewet-opt fit"""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Method, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.parallel_options import UNFINISHED, Checkpoint, Scheduler, Workers
from rewet_opt.cli.running import Output, run_problem

if TYPE_CHECKING:
    from rewet_opt.tasks.fit.result import FitResult
    from rewet_opt.tasks.problem import Problem


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    method: Method = None,
    robust: Annotated[bool, Option("--robust", help="Give outliers little weight, and name them.")] = False,
    starts: Annotated[int | None, Option(metavar="N", help="Fit from N starts, and keep the best.")] = None,
    profile: Annotated[bool, Option("--profile", help="Add profile-likelihood intervals.")] = False,
    bootstrap: Annotated[int | None, Option(metavar="N", help="Add intervals from N refits.")] = None,
    posterior: Annotated[int | None, Option(metavar="N", help="Add N draws from the posterior.")] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="For --starts, --bootstrap and --posterior.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Estimate parameters from measurements, with their uncertainty.

    A job of many runs that is stopped resumes when it is run again with the same --out.
    """
    unfinished = out / UNFINISHED if out and not checkpoint else None

    def solve(loaded: "Problem") -> "FitResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.fit.run import fit

        parallel = Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint or unfinished)
        return fit(loaded, parallel=parallel)

    flags = {
        "fit.method": method,
        "fit.robust": robust or None,
        "fit.starts": starts,
        "fit.profile": profile or None,
        "fit.bootstrap": bootstrap,
        "fit.posterior": posterior,
        "fit.seed": seed,
    }
    result = run_problem("fit", solve, problem, settings, Output(out, as_json, plot_format, verbose), flags)
    if unfinished and result.inputs.fit and result.inputs.fit.has_many_runs:
        with suppress(OSError):
            unfinished.unlink()
