"""The argument and options of the commands that take a file of measurements."""

import copy
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rewet_opt.cli.running import parse_settings
from rewet_opt.errors import InputError
from rewet_opt.questions import Question

if TYPE_CHECKING:
    from rewet_opt.measurements.readings import FileAccount
    from rewet_opt.tasks.problem import Problem

DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="Measurements as CSV, text or a workbook.", show_default=False)
]
DataOrProblemFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Measurements as CSV, text or a workbook, or a problem file.", show_default=False
    ),
]
Diameter = Annotated[
    str | None, typer.Option("--diameter", metavar="LENGTH", help='Of the wet face, such as "100 mm".')
]
Area = Annotated[
    str | None, typer.Option("--area", metavar="AREA", help='Of the wet face, such as "25 cm^2".')
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
ReadSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A line of the [[experiment]] table, such as units.time=min or specimens.A.area=5.83cm^2.",
    ),
]


def given_keys(settings: list[str] | None, **flags: str | None) -> dict[str, Any]:
    """--set and the other options, by dotted key."""
    for name in ("diameter", "area"):
        if re.fullmatch(r"[\d.]+", flags.get(name) or ""):  # 100 would be a metre, which nobody means
            unit = "mm" if name == "diameter" else "cm^2"
            raise InputError(
                f'--{name} {flags[name]} has no unit. Write it like --{name} "{flags[name]} {unit}".'
            )
    keys = parse_settings(settings) | {name: value for name, value in flags.items() if value is not None}
    return {key.removeprefix("experiment."): value for key, value in keys.items()}


def as_table(keys: dict[str, Any]) -> dict[str, Any]:
    """Dotted keys as nested tables."""
    from rewet_opt.files.dotted_keys import split_key

    table: dict[str, Any] = {}
    for key, value in keys.items():
        *parents, name = split_key(key)
        holder = table
        for parent in parents:
            if not isinstance(holder := holder.setdefault(parent, {}), dict):
                raise InputError(f"--set gives both {parent} and {key}. Keep one.")
        if value is not None:
            holder[name] = copy.deepcopy(value)
    return table


@contextmanager
def lines_as_options() -> Iterator[None]:
    """A message that asks for a line in the problem file also says how to give it here."""
    try:
        yield
    except Question as question:
        hint = (
            f"On this command line, give it with --set, as in: --set {shlex.quote(str(question.choices[0]))}"
        )
        question.args = (f"{question}\n{hint}",)
        raise


def read_files(path: Path, keys: dict[str, Any]) -> tuple[list["FileAccount"], "Problem | None"]:
    """A data file; or a problem file, and the data files that it names."""
    from rewet_opt.measurements.lab_files import ReadOptions, inspect_file

    if path.suffix.lower() != ".toml":
        with lines_as_options():
            return [inspect_file(path, ReadOptions(**as_table(keys)))], None
    from rewet_opt.files.problem_accounts import inspect_problem

    return inspect_problem(
        path,
        {
            (
                f"experiment.{key}"
                if key.split(".")[0] in ReadOptions.model_fields or key[0].isdigit()
                else key
            ): value
            for key, value in keys.items()
        },
    )
