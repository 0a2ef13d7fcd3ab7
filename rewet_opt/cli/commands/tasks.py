"""The commands that solve a problem file: simulate, fit, design and plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import rewet_opt as ro
from rewet_opt.cli.console import complain
from rewet_opt.cli.options import (
    Checkpoint,
    Json,
    Method,
    Out,
    PlotFormat,
    Plots,
    ProblemFile,
    Scheduler,
    Settings,
    Verbose,
    Workers,
    default_checkpoint,
    remove_checkpoint,
)
from rewet_opt.cli.running import Output, earlier_fit, run_problem
from rewet_opt.errors import InputError
from rewet_opt.paths import as_typed, user_path

if TYPE_CHECKING:
    from rewet_opt.tasks.design.result import DesignResult
    from rewet_opt.tasks.fit.result import FitResult
    from rewet_opt.tasks.plan.result import PlanResult
    from rewet_opt.tasks.simulate.result import SimulationResult

_SLIDER_FRAMES = 40


def simulate_for_report(problem: "ro.Problem") -> "SimulationResult":
    """A simulation with enough profiles for the report's time slider."""
    return ro.simulate(problem, frames=_SLIDER_FRAMES)


def _predict(fit: Path, problem: "ro.Problem") -> "SimulationResult":
    from rewet_opt.files.saved_results import load_fit
    from rewet_opt.tasks.predict.run import predict_problem

    return predict_problem(load_fit(fit), problem)


def simulate(
    problem: ProblemFile = None,
    settings: Settings = None,
    fit: Annotated[
        Path | None, Option(metavar="DIR", help="Predict with the fit or the comparison that is in DIR.")
    ] = None,
    times: Annotated[
        list[str] | None,
        Option(metavar="LIST", help='When to report, such as "1 h, 1 d, 28". A bare number is days.'),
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
        "simulation.times": ",".join(times).split(",") if times else None,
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
    run_problem(
        "simulate",
        partial(_predict, fit) if fit else simulate_for_report,
        problem,
        settings,
        output,
        flags,
        fit,
    )


def fit(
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
    unfinished = default_checkpoint(out, checkpoint)

    def solve(loaded: ro.Problem) -> "FitResult":
        parallel = ro.Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint or unfinished)
        return ro.fit(loaded, parallel=parallel)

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
    # A plain fit leaves the checkpoint of a longer job, which may still be resumed.
    if result.inputs.fit and result.inputs.fit.has_many_runs:
        remove_checkpoint(unfinished)


def design(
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

    def solve(loaded: ro.Problem) -> "DesignResult":
        parallel = ro.Parallel(workers=workers, scheduler=scheduler)
        with _plot_if_infeasible(out, plot_format):
            return ro.design(loaded, fit=earlier_fit(fit, problem), parallel=parallel)

    output = Output(out, as_json, plot_format, verbose)
    run_problem("design", solve, problem, settings, output, {"design.method": method}, fit)


@contextmanager
def _plot_if_infeasible(out: Path | None, plot_format: str) -> Iterator[None]:
    """A design without a solution still fails, but first writes the plot that shows why."""
    from rewet_opt.tasks.design.result import InfeasibleDesign

    try:
        yield
    except InfeasibleDesign as error:
        if out is not None and error.shortfall is not None:
            from rewet_opt.files.result_folder import add_to_folder
            from rewet_opt.report.outputs import table_and_plot_files
            from rewet_opt.report.views.design import shortfall_view

            table, plot = shortfall_view(error.shortfall)
            try:
                written = add_to_folder(user_path(out), table_and_plot_files([table], [plot], plot_format))
                complain(f"Wrote to {out}: {', '.join(path.name for path in written)}")
            except InputError as refusal:  # the missing solution is the failure to report
                complain(f"The plot was left out: {refusal}")
        raise


def plan(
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

    def solve(loaded: ro.Problem) -> "PlanResult":
        return ro.plan(loaded, fit=earlier_fit(fit, problem))

    run_problem("plan", solve, problem, settings, Output(out, as_json, plot_format, verbose), fit=fit)
