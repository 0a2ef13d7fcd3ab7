"""rewet-opt sorptivity"""

from typing import TYPE_CHECKING, Annotated

import typer

from rewet_opt.cli.data_options import (
    Area,
    DataOrProblemFile,
    Diameter,
    ReadSettings,
    Sheet,
    given_keys,
    lines_as_options,
    read_files,
)
from rewet_opt.cli.options import Json, Out, PlotFormat, Plots
from rewet_opt.cli.running import Output, deliver
from rewet_opt.errors import InputError

if TYPE_CHECKING:
    from rewet_opt.tasks.sorptivity.result import SorptivityResult

Window = tuple[str, str] | None


def command(
    file: DataOrProblemFile,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: ReadSettings = None,
    initial_window: Annotated[
        Window, typer.Option(metavar="FROM TO", help='Left out: "1 min" "6 h".')
    ] = None,
    secondary_window: Annotated[
        Window, typer.Option(metavar="FROM TO", help='Left out: "1 d" "7 d".')
    ] = None,
    least_correlation: Annotated[
        float | None,
        typer.Option(metavar="R", help="Below this a slope is no rate to quote. Left out: 0.98."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
) -> None:
    """Give the initial and secondary rates of absorption of measured uptake."""
    from rewet_opt.measurements.lab_files.reader import measurements_of
    from rewet_opt.tasks.sorptivity.run import sorptivity

    limits = {
        "initial_window": initial_window,
        "secondary_window": secondary_window,
        "least_correlation": least_correlation,
    }

    def compute() -> "SorptivityResult":
        files, _ = read_files(file, given_keys(settings, diameter=diameter, area=area, sheet=sheet))
        if len(files) != 1:
            raise InputError(
                f"{file} names {len(files)} data files, and the rates are those of one. Give that file."
            )
        with lines_as_options():
            data = measurements_of(files[0])
        return sorptivity(data, **{name: value for name, value in limits.items() if value is not None})  # type: ignore[arg-type]

    deliver(compute, Output(out, as_json, plot_format))
