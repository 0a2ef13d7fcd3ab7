"""The arguments and options that commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class PlotFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


ProblemFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="PROBLEM.toml",
        help="A problem file, or a result folder to run again. Left out: the bundled example.",
        show_default=False,
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help='Change a parameter (length="50 mm"), the model, the mixture or any key (simulation.cells=200).',
    ),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write result.json, tables, plots and report.html here."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show the solvers' own output on standard error.")]
Plots = Annotated[PlotFormat, typer.Option("--plot-format", help="Write the plots in this format too.")]
Method = Annotated[
    str | None,
    typer.Option("--method", metavar="NAME", help="multiple-shooting, single-shooting or collocation."),
]
