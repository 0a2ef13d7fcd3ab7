"""Everything that a result's view turns into: files, a plot, a data frame, a notebook display."""

from collections.abc import Sequence
from typing import Any, TypeVar

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.report.page import Chapter, notebook_card, report_page
from rewet_opt.report.plots import draw_new, draw_on, render
from rewet_opt.report.tables import to_csv
from rewet_opt.report.view import Plot, Table, view_of
from rewet_opt.tasks.result import Result

REPORT_FILE = "report.html"
PLOT_FORMATS = ("png", "svg", "pdf")

Named = TypeVar("Named", Plot, Table)


def report_files(result: Result, plot_format: str = "png") -> dict[str, bytes]:
    """The page, the tables and the plots, by file name."""
    if plot_format not in PLOT_FORMATS:
        raise InputError(unknown_name(plot_format, PLOT_FORMATS, "plot format"))
    view = view_of(result)
    files = {f"{table.name}.csv": to_csv(table) for table in view.tables} | dict(view.files)
    for plot in view.plots:
        drawn = render(plot, dict.fromkeys(("png", str(plot_format))))
        files |= {f"{plot.name}.{suffix}": content for suffix, content in drawn.items()}
    pictures = {plot.name: files[f"{plot.name}.png"] for plot in view.plots}
    return {REPORT_FILE: report_page(view.title, [Chapter(result, view, pictures)]), **files}


def joint_report(title: str, results: Sequence[Result]) -> dict[str, bytes]:
    """One page for several results, by its file name."""
    return {REPORT_FILE: report_page(title, [_chapter(result) for result in results])}


def _chapter(result: Result, most_plots: int | None = None) -> Chapter:
    view = view_of(result)
    return Chapter(result, view, {plot.name: render(plot)["png"] for plot in view.plots[:most_plots]})


def _pick(choices: Sequence[Named], name: str | None, what: str) -> Named:
    if not choices:
        raise InputError(f"this result has no {what}.")
    for choice in choices:
        if name in (None, choice.name):
            return choice
    raise InputError(f"unknown {what} {name!r}. Choose from: {', '.join(each.name for each in choices)}.")


def plot_result(result: Result, axes: Any, name: str | None) -> Any:
    plot = _pick(view_of(result).plots, name, "plot")
    if axes is not None:
        return draw_on(plot, axes)
    from matplotlib import pyplot

    return draw_new(plot, pyplot.figure)


def data_frame(result: Result, name: str | None) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas() needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(dict(_pick(view_of(result).tables, name, "table").columns))


def notebook_html(result: Result) -> str:
    return notebook_card(_chapter(result, most_plots=1))
