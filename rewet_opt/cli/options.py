"""The arguments and options that several commands share."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rewet_opt.cli.running import failure_as_json
from rewet_opt.paths import user_path

UNFINISHED = "rewet-opt-unfinished.jsonl"  # the checkpoint in --out, while a job of many runs is under way


class PlotFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


ProblemFile = Annotated[
    Path | None,
    Argument(
        metavar="PROBLEM.toml",
        help="A problem file, or a result folder to run again. Default: the bundled example.",
        show_default=False,
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help='Change a parameter (length="50 mm"), the model, the mixture or any key (simulation.cells=200).',
    ),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write result.json, tables, plots and report.html here."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Verbose = Annotated[bool, Option("--verbose", help="Show the solvers' own output on standard error.")]
Plots = Annotated[PlotFormat, Option("--plot-format", help="Write the plots in this format as well as PNG.")]
Method = Annotated[
    str | None,
    Option("--method", metavar="NAME", help="multiple-shooting, single-shooting or collocation."),
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Processes to use. Default: one per core, for long jobs."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Checkpoint = Annotated[
    Path | None,
    Option("--checkpoint", metavar="FILE", help="Keep finished runs in this file, and resume from it."),
]
Plugins = Annotated[
    list[Path] | None,
    Option(metavar="FILE.py", help="Run this file, and use the laws and mechanisms that it defines."),
]


def with_plugin_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --plugin to a command. The files are loaded before it starts, so it need not know of them."""

    @wraps(command)
    def wrapped(plugin: list[Path] | None = None, **arguments: Any) -> None:
        if plugin:
            from rewet_opt.models import plugins

            with failure_as_json(arguments.get("as_json", False)), redirect_stdout(sys.stderr):
                for file in plugin:
                    plugins.load_file(user_path(file))
        command(**arguments)

    # Typer makes its options from the signature.
    signature = inspect.signature(command)
    added = inspect.Parameter("plugin", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Plugins)
    vars(wrapped)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    wrapped.__annotations__ = {**command.__annotations__, "plugin": Plugins}
    return wrapped


def default_checkpoint(out: Path | None, checkpoint: Path | None) -> Path | None:
    """Without --checkpoint, finished runs are kept in --out, so that the same command resumes."""
    return out / UNFINISHED if out and not checkpoint else None


def remove_checkpoint(file: Path | None) -> None:
    if file:
        with suppress(OSError):
            file.unlink()
