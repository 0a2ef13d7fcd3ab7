"""The commands that take a file of measurements: check, sorptivity, init and compare."""

import copy
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rewet_opt as ro
from rewet_opt.cli.console import complain, say
from rewet_opt.cli.options import (
    Checkpoint,
    Json,
    Out,
    PlotFormat,
    Plots,
    Scheduler,
    Workers,
    default_checkpoint,
    remove_checkpoint,
)
from rewet_opt.cli.running import Output, deliver, parse_settings, run_problem
from rewet_opt.errors import InputError
from rewet_opt.paths import as_typed
from rewet_opt.questions import Question

if TYPE_CHECKING:
    from rewet_opt.measurements.readings import FileAccount
    from rewet_opt.tasks.check.result import CheckResult
    from rewet_opt.tasks.compare.result import CompareResult
    from rewet_opt.tasks.sorptivity.result import SorptivityResult

DataFile = Annotated[
    Path, Argument(metavar="FILE", help="Measurements as CSV, text or a workbook.", show_default=False)
]
DataOrProblemFile = Annotated[
    Path,
    Argument(
        metavar="FILE", help="Measurements as CSV, text or a workbook, or a problem file.", show_default=False
    ),
]
Diameter = Annotated[
    str | None, Option("--diameter", metavar="LENGTH", help='Of the wet face, such as "100 mm".')
]
Area = Annotated[str | None, Option("--area", metavar="AREA", help='Of the wet face, such as "25 cm^2".')]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
Window = tuple[str, str] | None
ReadSettings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="A line of the [[experiment]] table, such as units.time=min or specimens.A.area=5.83cm^2.",
    ),
]


def _given_keys(settings: list[str] | None, **flags: str | None) -> dict[str, Any]:
    """What --set and the other options give, by dotted key."""
    for name in ("diameter", "area"):
        if re.fullmatch(r"[\d.]+", flags.get(name) or ""):  # a bare 100 would be 100 cm
            unit = "mm" if name == "diameter" else "cm^2"
            raise InputError(
                f'--{name} {flags[name]} has no unit. Write it like --{name} "{flags[name]} {unit}".'
            )
    keys = parse_settings(settings) | {name: value for name, value in flags.items() if value is not None}
    return {key.removeprefix("experiment."): value for key, value in keys.items()}


def _as_table(keys: dict[str, Any]) -> dict[str, Any]:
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
def _lines_as_options() -> Iterator[None]:
    """If the reader asks for a line in the problem file, add how to give that line with --set."""
    try:
        yield
    except Question as question:
        hint = (
            f"On this command line, give it with --set, as in: --set {shlex.quote(str(question.choices[0]))}"
        )
        question.args = (f"{question}\n{hint}",)
        raise


def _read_files(path: Path, keys: dict[str, Any]) -> tuple[list["FileAccount"], "ro.Problem | None"]:
    """Read a data file, or else a problem file and the data files that it names."""
    from rewet_opt.measurements.lab_files import ReadOptions, inspect_file

    if path.suffix.lower() != ".toml":
        with _lines_as_options():
            return [inspect_file(path, ReadOptions(**_as_table(keys)))], None
    from rewet_opt.files.problem_file import inspect_problem

    def full_key(key: str) -> str:
        is_of_experiment = key.split(".")[0] in ReadOptions.model_fields or key[0].isdigit()
        return f"experiment.{key}" if is_of_experiment else key

    return inspect_problem(path, {full_key(key): value for key, value in keys.items()})


def _take_parameters(keys: dict[str, Any]) -> dict[str, Any]:
    """Remove the models' parameters from `keys`, and return them by name."""
    from rewet_opt.models.catalogue import is_key

    names = {key: key.removeprefix("parameters.") for key in keys}
    return {name: keys.pop(key) for key, name in names.items() if is_key(name)}


def check(
    file: DataOrProblemFile,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: ReadSettings = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
) -> None:
    """Show how a data or problem file is read, and plot its readings."""
    from rewet_opt.report.views.check import text_plots
    from rewet_opt.tasks.check import run

    def compute() -> "CheckResult":
        files, problem = _read_files(file, _given_keys(settings, diameter=diameter, area=area, sheet=sheet))
        return run.check(files, problem, str(file) if problem else "")

    result = deliver(compute, Output(out, as_json, plot_format))
    if out is None and result.files and not as_json:
        say("\n\n".join(text_plots(result)))
        complain("For plots as pictures, and the readings as a tidy table, add --out DIR.")


def sorptivity(
    file: DataOrProblemFile,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: ReadSettings = None,
    initial_window: Annotated[Window, Option(metavar="FROM TO", help='Default: "1 min" "6 h".')] = None,
    secondary_window: Annotated[Window, Option(metavar="FROM TO", help='Default: "1 d" "7 d".')] = None,
    least_correlation: Annotated[
        float | None,
        Option(metavar="R", help="The least correlation at which uptake counts as linear. Default: 0.98."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
) -> None:
    """Give the initial and secondary rates of absorption of measured uptake."""
    from rewet_opt.measurements.lab_files.reader import measurements_of

    options: dict[str, Any] = {
        "initial_window": initial_window,
        "secondary_window": secondary_window,
        "least_correlation": least_correlation,
    }

    def compute() -> "SorptivityResult":
        files, _ = _read_files(file, _given_keys(settings, diameter=diameter, area=area, sheet=sheet))
        if len(files) != 1:
            raise InputError(
                f"{file} names {len(files)} data files, but sorptivity takes one. Give that file."
            )
        with _lines_as_options():
            data = measurements_of(files[0])
        return ro.sorptivity(data, **{name: value for name, value in options.items() if value is not None})

    deliver(compute, Output(out, as_json, plot_format))


def init(
    file: DataFile,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help='A line of [[experiment]] (units.time=min), a parameter (length="50 mm") or the mixture.',
        ),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="published, or capillary for ordinary concrete.")
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="PATH", help="The .toml file to write, or a folder for it. Default: here."),
    ] = None,
) -> None:
    """Write a commented problem file that fits a file of measurements."""
    from rewet_opt.files.problem_template import problem_text, write_new
    from rewet_opt.models.catalogue import default_model, model_named
    from rewet_opt.tasks.check.run import file_warnings, size_warnings

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file} is a problem file already. Give a file of measurements.")
    keys = _given_keys(settings, diameter=diameter, area=area, sheet=sheet)
    parameters = _take_parameters(keys)
    chosen = model_named(keys.pop("model", model or default_model().name))
    problem = ro.Problem(
        model=chosen.name, mixture=keys.pop("mixture", chosen.default_mixture), parameters=parameters
    )
    # A list such as mechanisms="swelling, slow-pores" is written as a TOML list.
    parameters |= {
        name: list(value)
        for name, value in problem.parameters
        if name in parameters and isinstance(value, tuple)
    }
    (account,), _ = _read_files(file, keys)

    target = out if out and out.suffix.lower() == ".toml" else (out or Path()) / f"{file.stem}.toml"
    write_new(target, problem_text(account, target, _as_table(keys), chosen, problem.mixture, parameters))
    to_do = "Fill in its diameter, check" if account.lacks_area else "Check"
    say(f"Wrote {target}, for {len(account.data):,} readings. {to_do} its mixture and length, and run:")
    if chosen.fitting.mechanisms:
        say(f"  rewet-opt compare {as_typed(target)} --out results   # or, if you know the mechanisms:")
    say(f"  rewet-opt fit {as_typed(target)} --out results")
    sizes = () if account.lacks_area else size_warnings(account.data, problem.parameters)
    for warning in (*file_warnings(account), *sizes):
        complain(str(warning))


def _comparison_problem(file: Path, keys: dict[str, Any]) -> "ro.Problem":
    """The comparison of a data file.

    Its model is the one that knows most of the given parameters, and of those the one with most mechanisms.
    """
    from rewet_opt.files.problem_file import without_folders
    from rewet_opt.measurements.lab_files import ReadOptions
    from rewet_opt.measurements.lab_files.reader import measurements_of
    from rewet_opt.models.catalogue import MODELS
    from rewet_opt.models.parameters import Source, with_sources

    def taken(*names: str) -> dict[str, Any]:
        return _as_table({key: keys.pop(key) for key in list(keys) if key.partition(".")[0] in names})

    parameters = _take_parameters(keys)
    model = max(
        MODELS.values(),
        key=lambda model: (len(parameters.keys() & model.fields.keys()), len(model.fitting.mechanisms)),
    )
    table = {"model": model.name, **taken("model", "mixture", "fit", "compare", "simulation")}
    experiment = taken(*(ro.Experiment.model_fields.keys() - ReadOptions.model_fields.keys() - {"data"}))
    problem = ro.Problem(**table, parameters=parameters)
    typed = with_sources(problem.parameters, dict.fromkeys(parameters, Source.COMMAND_LINE))
    (account,), _ = _read_files(file, keys)
    with _lines_as_options():
        data = without_folders(measurements_of(account), file)
    return problem.replace(parameters=typed, experiments=[{**experiment, "data": data}])


def compare(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="Measurements, a problem file or a result folder. Default: the bundled example.",
            show_default=False,
        ),
    ] = None,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help='A parameter (length="50 mm"), or any key. With a data file, a line of [[experiment]] too.',
        ),
    ] = None,
    candidates: Annotated[
        str | None,
        Option(metavar="LIST", help='Compare only these: "none, swelling, swelling + slow-pores".'),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Find which mechanisms explain the measurements.

    A comparison that is stopped resumes when it is run again with the same --out.
    """
    unfinished = default_checkpoint(out, checkpoint)

    def solve(problem: ro.Problem) -> "CompareResult":
        parallel = ro.Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint or unfinished)
        return ro.compare(problem, candidates=candidates, parallel=parallel)

    output, reading = Output(out, as_json, plot_format), {"diameter": diameter, "area": area, "sheet": sheet}
    if file is None or file.is_dir() or file.suffix.lower() in (".toml", ".json"):
        flags = {f"experiment.{key}": value for key, value in _given_keys(None, **reading).items()}
        run_problem("compare", solve, file, settings, output, flags)
    else:
        deliver(lambda: solve(_comparison_problem(file, _given_keys(settings, **reading))), output)
    remove_checkpoint(unfinished)
