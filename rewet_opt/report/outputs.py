"""Everything that a result's view turns into: files, a plot, a data frame, a notebook display."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.log import log
from rewet_opt.report.page import Chapter, notebook_card, report_page
from rewet_opt.report.plots import draw_new, draw_on, render
from rewet_opt.report.style import import_matplotlib
from rewet_opt.report.text import to_csv
from rewet_opt.report.view import Plot, Table, View, view_of
from rewet_opt.tasks.result import Result

REPORT_FILE = "report.html"
PLOT_FORMATS = ("png", "svg", "pdf")
_SCREEN_DOTS_PER_INCH = 160  # at the usual 100, a figure of column width is small on a screen

Named = TypeVar("Named", Plot, Table)


@contextmanager
def _if_possible(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # noqa: BLE001 - whatever went wrong, the result itself must still be saved
        log.warning(f"Left out {what}, which could not be made: {type(error).__name__}: {error!s:.300}")


def report_files(result: Result, plot_format: str = "png") -> dict[str, bytes]:
    """The page, the tables and the plots, by file name. One that cannot be made is logged and left out."""
    if plot_format not in PLOT_FORMATS:
        raise InputError(unknown_name(plot_format, PLOT_FORMATS, "plot format"))
    files: dict[str, bytes] = {}
    with _if_possible(REPORT_FILE):
        view = view_of(result)
        files = table_and_plot_files(view.tables, view.plots, plot_format) | dict(view.files)
        return {REPORT_FILE: report_page(view.title, [_chapter(result, view, files)]), **files}
    return files


def table_and_plot_files(
    tables: Sequence[Table], plots: Sequence[Plot], plot_format: str = "png"
) -> dict[str, bytes]:
    """Each table as CSV, and each plot as PNG and in `plot_format`, by file name."""
    files = {f"{table.name}.csv": to_csv(table) for table in tables}
    return files | _plot_files(plots, dict.fromkeys(("png", str(plot_format))))


def joint_report(title: str, results: Sequence[Result], headings: Sequence[str] = ()) -> dict[str, bytes]:
    """One page for several results, by its file name. `headings` replace the titles of their views."""
    with _if_possible(REPORT_FILE):
        chapters = [_drawn_chapter(result) for result in results]
        for index, heading in enumerate(headings):
            chapters[index] = chapters[index]._replace(view=replace(chapters[index].view, title=heading))
        return {REPORT_FILE: report_page(title, chapters)}
    return {}


def _plot_files(plots: Sequence[Plot], formats: Collection[str] = ("png",)) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for plot in plots:
        with _if_possible(f"the plot {plot.name!r}"):
            files |= {f"{plot.name}.{suffix}": content for suffix, content in render(plot, formats).items()}
    return files


def _chapter(result: Result, view: View, files: Mapping[str, bytes]) -> Chapter:
    drawn = [plot for plot in view.plots if f"{plot.name}.png" in files]
    return Chapter(
        result, replace(view, plots=drawn), {plot.name: files[f"{plot.name}.png"] for plot in drawn}
    )


def _drawn_chapter(result: Result, most_plots: int | None = None) -> Chapter:
    view = view_of(result)
    return _chapter(result, view, _plot_files(view.plots[:most_plots]))


def _pick(choices: Sequence[Named], name: str | None, what: str) -> Named:
    if not choices:
        raise InputError(f"this result has no {what}.")
    for choice in choices:
        if name in (None, choice.name):
            return choice
    raise InputError(f"unknown {what} {name!r}. Choose from: {', '.join(choice.name for choice in choices)}.")


def plot_result(result: Result, axes: Any, name: str | None) -> Any:
    plot = _pick(view_of(result).plots, name, "plot")
    if axes is not None:
        return draw_on(plot, axes)
    import_matplotlib()
    from matplotlib import pyplot

    return draw_new(plot, partial(pyplot.figure, dpi=_SCREEN_DOTS_PER_INCH))


def data_frame(result: Result, name: str | None) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas() needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(dict(_pick(view_of(result).tables, name, "table").columns))


def notebook_html(result: Result) -> str:
    return notebook_card(_drawn_chapter(result, most_plots=1))
