"""Drawing a view's plots, and the axes, legends and marks that they share.

The data on an axis are in the model's units, and only the tick labels are in mm or hours. So a caller can
draw a result's arrays over any plot as they are.
"""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.errors import InputError
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.schedule import Phase, Schedule
from rewet_opt.report.style import (
    COLUMN_WIDTH,
    MANY_READINGS,
    SKY,
    import_matplotlib,
    marker_style,
    plain,
    plot_style,
)
from rewet_opt.report.text import unit_text
from rewet_opt.report.view import Plot
from rewet_opt.schema import Floats
from rewet_opt.units import MM_PER_CM, spell_days, time_unit

MOST_IN_LEGEND = 8  # specimens or times; a longer legend would not fit among the readings
MOST_SERIES = 48  # that are told apart by colour and marker
_DOTS_PER_INCH = 240
_PANEL_WIDTH = 0.85  # inches: the least, so that only a grid of five columns outgrows a journal's column
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# In inches, for the legend's font: the mean width of a letter, the room for a symbol, and a line's height.
_LETTER, _SYMBOL, _LINE = 0.054, 0.33, 0.125
_LABEL_LENGTH = 25  # letters: a legend has room for two columns of this width
_MOST_SHADED = 400  # phases: more would be finer than the picture
_TICK_SPACING = 0.13  # the least share of a time axis between two ticks, so that their labels do not touch
_ROUND_TIMES = (  # in days, longest first
    *(years * 365.25 for years in (50, 20, 10, 5, 2)),
    *(365, 180, 90, 56, 28, 14, 7, 3, 1),
    *(hours / 24 for hours in (12, 6, 3, 1)),
    *(seconds / 86_400 for seconds in (1800, 600, 300, 60, 30, 10, 1)),
)


def draw_on(plot: Plot, axes: Any) -> Any:
    """Draw on one axis, or on as many as the plot has panels."""
    panels = np.ravel(np.asarray(axes, dtype=object))
    if len(panels) != (needed := plot.grid[0] * plot.grid[1]):
        raise InputError(
            f"the plot {plot.name!r} has {needed} panels, but got {len(panels)} axes. "
            f"Give it the axes of plt.subplots{plot.grid}, or none."
        )
    plot.draw(panels[0] if needed == 1 else panels)
    return axes


def draw_new(plot: Plot, make_figure: Any) -> Any:
    """Draw on a new figure in our style, and return its axes."""
    rows, columns = plot.grid
    height = plot.height or (2.5 if rows == 1 else rows * (1.7 if columns == 1 else 1.45))
    with plot_style():
        figure = make_figure(
            figsize=(max(COLUMN_WIDTH, _PANEL_WIDTH * columns), height), layout="constrained"
        )
        axes = draw_on(plot, figure.subplots(rows, columns))
        if legends := [legend for ax in figure.axes if (legend := ax.get_legend())]:
            _move_below(legends, figure)
        return axes


def _move_below(legends: Sequence[Any], figure: Any) -> None:
    """A narrow figure has no room for legends among its data, so it grows to hold them as one underneath."""
    handles: dict[str, Any] = {}
    for legend in legends:
        handles |= dict(
            zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True)
        )
        legend.remove()
    titles = ", ".join(dict.fromkeys(filter(None, (legend.get_title().get_text() for legend in legends))))
    wrapper = textwrap.TextWrapper(_LABEL_LENGTH, break_long_words=False, break_on_hyphens=False)
    labels = [wrapper.fill(label) for label in handles]
    lines = [line for label in labels for line in label.split("\n")]
    fitting = int(figure.get_figwidth() / (_SYMBOL + _LETTER * max(map(len, lines))))
    columns = min(max(fitting, 1), len(labels))
    figure.set_figheight(
        figure.get_figheight() + _LINE * (1 + bool(titles) + math.ceil(len(lines) / columns))
    )
    figure.legend(
        handles.values(), labels, title=titles, ncols=columns, loc="outside lower center", frameon=False
    )


def render(plot: Plot, formats: Iterable[str] = ("png",)) -> dict[str, bytes]:
    """The content of the plot's file in each format."""
    files = {}
    with plot_style(), warnings.catch_warnings():
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' names may be in any script
        figure = np.ravel(draw_new(plot, Figure))[0].figure
        figure.set_dpi(_DOTS_PER_INCH)
        for suffix in formats:
            content = io.BytesIO()
            if suffix == "png":  # savefig would draw everything twice
                FigureCanvasAgg(figure).print_png(content, pil_kwargs={"compress_level": 3})
            else:
                figure.savefig(content, format=suffix, dpi=_DOTS_PER_INCH, metadata=_UNDATED[suffix])
            files[suffix] = content.getvalue()
    return files


def panel_grid(count: int) -> tuple[int, int]:
    """Rows and columns for so many panels. Up to three are stacked, and more are set in pairs."""
    return (count, 1) if count <= 3 else (math.ceil(count / 2), 2)


def used_panels(axes: Any, count: int) -> Any:
    """The first `count` of the axes that `draw` was given. Any others are hidden."""
    panels = np.ravel(np.asarray(axes, dtype=object))
    for ax in panels[count:]:
        ax.set_visible(False)
    return panels[:count]


def add_legend(ax: Any, title: str | None = None) -> None:
    """Name what is labelled on the axis, with one entry for each label."""
    handles, labels = ax.get_legend_handles_labels()
    entries = {label: handles[labels.index(label)] for label in labels}
    if len(entries) > MOST_IN_LEGEND:
        ax.legend(entries.values(), entries, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    elif entries:
        # In a box, or its markers could be mistaken for readings.
        ax.legend(entries.values(), entries, title=title, frameon=True, framealpha=0.7)


def label_axis(axis: Any, label: str, unit: str = "cm") -> None:
    """Name an x or y axis whose data are in `unit`. Lengths are labelled in mm."""
    if unit == "cm":
        axis.set_major_formatter(lambda value, _: _millimetres(value))
        unit = "mm"
    axis.set_label_text(f"{label} [{unit_text(unit)}]" if unit else label)


def _millimetres(cm: float) -> str:
    """A tick label, without the rounding noise of a tick at zero."""
    return f"{round(MM_PER_CM * cm, 12) + 0.0:g}".replace("-", "−")


def _signed_root(values: ArrayLike) -> Floats:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: ArrayLike) -> Floats:
    return np.sign(values) * np.square(values)


def _round_time_ticks(ax: Any, first: float, last: float, scale: Any) -> None:
    """Ticks at `last` and at round times, such as 1 h and 7 d, that are well apart on the axis's `scale`."""
    spacing, ticks = _TICK_SPACING * (scale(last) - scale(first)), [last]
    for time in _ROUND_TIMES:
        if time >= first and scale(ticks[-1]) - scale(time) >= spacing and (first or scale(time) >= spacing):
            ticks.append(time)
    labels = [spell_days(tick) for tick in ticks]
    ax.set_xticks(*((ticks, labels) if first else ([*ticks, 0], [*labels, "0"])))


def root_time_axis(ax: Any, last_time: float) -> None:
    """Space the x axis by √t, on which plain capillary absorption is a straight line."""
    last_time = last_time or 1.0
    ax.set_xscale("function", functions=(_signed_root, _signed_square))
    _round_time_ticks(ax, 0, last_time, np.sqrt)
    ax.set(xlim=(0, 1.04 * last_time), xlabel="time, on a √t scale")


def log_time_axis(ax: Any, first_time: float, last_time: float) -> None:
    ax.set_xscale("log")
    _round_time_ticks(ax, first_time, last_time, np.log)
    ax.minorticks_off()
    ax.set_xlabel("time, on a logarithmic scale")


def linear_time_axis(ax: Any, last_time: float) -> None:
    unit, days = time_unit(last_time / 2)  # a unit in which the axis spans at least two
    ticks = import_matplotlib().ticker.MaxNLocator(7).tick_values(0, last_time / days)
    ax.set_xticks(ticks * days, [f"{tick:.4g}" for tick in ticks])
    ax.set(xlim=(0, last_time), xlabel=f"time [{unit}]")


def time_axis(ax: Any, last_time: float, *schedules: Sequence[Phase] | None) -> None:
    """A √t axis. Under a schedule it is linear, with the wet phases shaded if all the curves share them."""
    distinct = {Schedule.of(phases) for phases in schedules}
    if not any(distinct) or not last_time:
        root_time_axis(ax, last_time)
        return
    linear_time_axis(ax, 1.02 * last_time)
    schedule = distinct.pop()
    if distinct or schedule is None or schedule.count_until(last_time) > _MOST_SHADED:
        return
    if wet := [(start, end) for kind, start, end in schedule.spans(last_time) if kind == "wet"]:
        ax.set_xlabel(f"{ax.get_xlabel()}; shaded while the face is wet")
        ax.grid(False, axis="x")  # its lines could be mistaken for brief phases
    for start, end in wet:
        ax.axvspan(start, end, color=SKY, alpha=0.3, linewidth=0, zorder=0)


def curve_style(points: int) -> str:
    """Computed points are marked while there are few enough to tell apart."""
    return "o-" if points <= 25 else "-"


def draw_specimens(ax: Any, data: Measurements, kind: str, x: Floats, scale: float = 1) -> None:
    """The readings of one kind, with a colour and a marker for each mixture, or else for each specimen."""
    series = data.by_specimen(kind)
    if data.group:
        is_of_kind, groups = np.equal(data.kind, kind), np.asarray(data.group)
        series = {name: np.flatnonzero(is_of_kind & (groups == name)) for name in dict.fromkeys(data.group)}
    elif len(series) > MOST_SERIES:
        series = {"": np.concatenate(list(series.values()))}
    is_named = len(series) <= (MOST_SERIES if data.group else MOST_IN_LEGEND)
    for index, (name, rows) in enumerate(series.items()):
        style, values = marker_style(index, len(rows)), scale * data.value[rows]
        ax.plot(x[rows], values, label=plain(name) if is_named and len(rows) else "", **style)
        if len(rows) <= MANY_READINGS and np.isfinite(data.sd[rows]).any():
            ax.errorbar(x[rows], values, scale * data.sd[rows], fmt="none", color=style["color"])
