"""rewet-opt compare"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rewet_opt.cli.data_options import (
    Area,
    Diameter,
    Sheet,
    as_table,
    given_keys,
    lines_as_options,
    read_files,
)
from rewet_opt.cli.options import Json, Out, PlotFormat, Plots
from rewet_opt.cli.parallel_options import UNFINISHED, Checkpoint, Scheduler, Workers
from rewet_opt.cli.running import Output, deliver, run_problem

if TYPE_CHECKING:
    from rewet_opt.tasks.compare.result import CompareResult
    from rewet_opt.tasks.problem import Problem


def _problem_for(file: Path, keys: dict[str, Any]) -> "Problem":
    """Parameters are those of a model that has mechanisms, unless only another one knows their names."""
    from rewet_opt.files.problem_file import without_folders
    from rewet_opt.measurements.lab_files import ReadOptions
    from rewet_opt.measurements.lab_files.reader import measurements_of
    from rewet_opt.models.catalogue import MODELS, is_key
    from rewet_opt.models.parameters import Source, with_sources
    from rewet_opt.tasks.fit.spec import Experiment
    from rewet_opt.tasks.problem import Problem

    def taken(*names: str) -> dict[str, Any]:
        return as_table({key: keys.pop(key) for key in list(keys) if key.partition(".")[0] in names})

    keys = {key.removeprefix("parameters."): value for key, value in keys.items()}
    parameters = {name: keys.pop(name) for name in list(keys) if is_key(name)}
    model = max(
        MODELS.values(),
        key=lambda each: (
            len(parameters.keys() & each.fields.keys()),
            len(each.fitting.mechanisms),
        ),
    )
    table = {"model": model.name, **taken("model", "mixture", "fit", "compare", "simulation")}
    experiment = taken(*(Experiment.model_fields.keys() - ReadOptions.model_fields.keys() - {"data"}))
    problem = Problem(**table, parameters=parameters)
    typed = with_sources(problem.parameters, dict.fromkeys(parameters, Source.COMMAND_LINE))
    (account,), _ = read_files(file, keys)
    with lines_as_options():
        data = without_folders(measurements_of(account), file)
    return problem.replace(parameters=typed, experiments=[{**experiment, "data": data}])


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="Measurements, a problem file or a result folder. Left out: the bundled example.",
            show_default=False,
        ),
    ] = None,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help='A parameter (length="50 mm"), or any key. With a data file, a line of [[experiment]] too.',
        ),
    ] = None,
    candidates: Annotated[
        str | None,
        typer.Option(metavar="LIST", help='Compare only these: "none, swelling, swelling + slow-pores".'),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Say which mechanisms the measurements call for.

    A comparison that is stopped resumes when it is run again with the same --out.
    """
    unfinished = out / UNFINISHED if out and not checkpoint else None

    def solve(loaded: "Problem") -> "CompareResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.compare.run import compare

        parallel = Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint or unfinished)
        return compare(loaded, candidates=candidates, parallel=parallel)

    output, reading = Output(out, as_json, plot_format), {"diameter": diameter, "area": area, "sheet": sheet}
    if file is None or file.is_dir() or file.suffix.lower() in (".toml", ".json"):
        flags = {f"experiment.{key}": value for key, value in given_keys(None, **reading).items()}
        run_problem("compare", solve, file, settings, output, flags)
    else:
        deliver(lambda: solve(_problem_for(file, given_keys(settings, **reading))), output)
    if unfinished:
        with suppress(OSError):
            unfinished.unlink()
