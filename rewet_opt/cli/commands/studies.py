"""The commands that make many simulations: sweep, sensitivity and paper."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rewet_opt as ro
from rewet_opt.cli.options import (
    Checkpoint,
    Json,
    Out,
    PlotFormat,
    Plots,
    ProblemFile,
    Scheduler,
    Settings,
    Workers,
)
from rewet_opt.cli.running import Output, deliver, failure_as_json, run_problem
from rewet_opt.errors import InputError

if TYPE_CHECKING:
    from rewet_opt.tasks.paper.result import PaperResult
    from rewet_opt.tasks.sensitivity.result import SensitivityResult
    from rewet_opt.tasks.sweep.result import SweepResult


class Mesh(StrEnum):
    GRADED = "graded"
    UNIFORM = "uniform"


def _parse_vary(entries: list[str] | None, example: str) -> dict[str, Any] | None:
    """Each NAME=A,B,C or NAME=LOW:HIGH[:POINTS][:log], as a problem file would hold it."""
    vary: dict[str, Any] = {}
    for entry in entries or ():
        name, _, text = (part.strip() for part in entry.partition("="))
        parts = [part.strip() for part in text.split(":")]
        span: dict[str, Any] = {"range": parts[:2]}
        extras = parts[2:]
        if extras and extras[-1] in ("log", "linear"):
            span["scale"] = extras.pop()
        if extras and extras[0].isdecimal():
            span["points"] = extras.pop(0)
        if not (name and text) or extras:
            raise InputError(f"cannot read --vary {entry!r}. Write it like --vary {example}.")
        if name in vary:
            raise InputError(f"--vary names {name} twice. Keep one.")
        vary[name] = span if len(parts) > 1 else text.split(",")
    return vary or None


def sweep(
    problem: ProblemFile = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A list (k_alite=2,20,200) or LOW:HIGH[:POINTS][:log]. Give it for one or two parameters.",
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

    def solve(loaded: ro.Problem) -> "SweepResult":
        parallel = ro.Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint)
        return ro.sweep(loaded, parallel=parallel)

    with failure_as_json(as_json):
        flags = {"sweep.vary": _parse_vary(vary, "k_alite=2,20,200 or --vary k_alite=2:200:9:log")}
    run_problem("sweep", solve, problem, settings, Output(out, as_json, plot_format), flags)


def sensitivity(
    problem: ProblemFile = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH[:log]", help="A range for Sobol indices. Give it for each parameter."),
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

    def solve(loaded: ro.Problem) -> "SensitivityResult":
        parallel = ro.Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint)
        return ro.sensitivity(loaded, parallel=parallel)

    with failure_as_json(as_json):
        ranges = _parse_vary(vary, "k_alite=2:200:log")
    flags = {"sensitivity.vary": ranges, "sensitivity.samples": samples, "sensitivity.seed": seed}
    run_problem("sensitivity", solve, problem, settings, Output(out, as_json, plot_format), flags)


def paper(
    mesh: Annotated[
        Mesh, Option(help="Draw the runs on converged graded meshes, or on the paper's 100 uniform cells.")
    ] = Mesh.GRADED,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Redo the paper's computations, and score its statements."""

    def compute() -> "PaperResult":
        from rewet_opt.tasks.paper import run

        parallel = ro.Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint)
        return run.paper(mesh.value, parallel=parallel)

    deliver(compute, Output(out, as_json, plot_format))
