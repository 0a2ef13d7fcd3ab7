"""rewet-opt check"""

from typing import TYPE_CHECKING

from rewet_opt.cli.console import complain, say
from rewet_opt.cli.data_options import (
    Area,
    DataOrProblemFile,
    Diameter,
    ReadSettings,
    Sheet,
    given_keys,
    read_files,
)
from rewet_opt.cli.options import Json, Out, PlotFormat, Plots
from rewet_opt.cli.running import Output, deliver

if TYPE_CHECKING:
    from rewet_opt.tasks.check.result import CheckResult


def command(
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
    from rewet_opt.report.views.check import sketches
    from rewet_opt.tasks.check.run import check

    def compute() -> "CheckResult":
        files, problem = read_files(file, given_keys(settings, diameter=diameter, area=area, sheet=sheet))
        return check(files, problem, str(file) if problem else "")

    result = deliver(compute, Output(out, as_json, plot_format))
    if out is None and result.files and not as_json:
        say("\n\n".join(sketches(result)))
        complain("For plots as pictures, and the readings as a tidy table, add --out DIR.")
