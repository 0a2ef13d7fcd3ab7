"""The look that all plots share. Importing this does not import matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.models.schedule import Phase, Schedule
from rewet_opt.report.matplotlib_import import import_matplotlib
from rewet_opt.schema import Floats

# Okabe and Ito's palette, which colour-blind readers can tell apart, less its faint yellow.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY = "#666666"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_MOST_SHADED = 400  # phases: more are finer than the picture

_TIME_UNITS = (
    ("years", 365.25, 3),
    ("d", 1.0, 2),
    ("h", 1 / 24, 2),
    ("min", 1 / 1440, 2),
    ("s", 1 / 86400, 0),
)


def plain(text: str) -> str:
    """Users' text as a label: not a formula between $ signs, and not hidden by a leading underscore."""
    shortened = text if len(text) <= 60 else f"{text[:30]}…{text[-29:]}"
    shown = "".join(each if each.isprintable() else " " for each in shortened).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def ordered_colors(count: int) -> Any:
    """Colours for curves that have an order, such as times: dark to light, also in grey print."""
    return import_matplotlib().colormaps["viridis"](np.linspace(0, 0.85, count))


def _signed_root(values: ArrayLike) -> Floats:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: ArrayLike) -> Floats:
    return np.sign(values) * np.square(values)


def _time_unit(last_time: float) -> tuple[str, float]:
    return next((unit, size) for unit, size, least in _TIME_UNITS if last_time >= least * size)


def linear_time_axis(ax: Any, last_time: float) -> None:
    unit, size = _time_unit(last_time)
    ticks = import_matplotlib().ticker.MaxNLocator(7).tick_values(0, last_time / size)
    ax.set_xticks(ticks * size, [f"{tick:.4g}" for tick in ticks])
    ax.set_xlim(0, last_time)
    ax.set_xlabel(f"time [{unit}]")


def time_axis(ax: Any, last_time: float, *schedules: Sequence[Phase] | None) -> None:
    """Under a schedule it is linear, with the wet phases shaded if all the curves share them."""
    distinct = {Schedule.of(each) for each in schedules}
    if not any(distinct) or not last_time:
        root_time_axis(ax, last_time)
        return
    linear_time_axis(ax, 1.02 * last_time)
    schedule = distinct.pop()
    if distinct or schedule is None or schedule.count_until(last_time) > _MOST_SHADED:
        return
    if wet := [(start, end) for kind, start, end in schedule.spans(last_time) if kind == "wet"]:
        ax.set_xlabel(f"{ax.get_xlabel()}; shaded while the face is wet")
        ax.grid(False, axis="x")  # its lines would pass for brief phases
    for start, end in wet:
        ax.axvspan(start, end, color=SKY, alpha=0.3, linewidth=0, zorder=0)


def root_time_axis(ax: Any, last_time: float) -> None:
    """Space the x axis, whose data are days, by √t. Plain absorption is then a straight line."""
    last_time = last_time or 1.0
    unit, size = _time_unit(last_time)
    end = last_time / size
    ticks = [end]
    round_values = np.outer(10.0 ** (np.floor(np.log10(end)) - np.arange(4)), (5, 2, 1)).ravel()
    for value in round_values[round_values < end]:
        if min(np.sqrt(ticks[-1]) - np.sqrt(value), np.sqrt(value)) >= 0.11 * np.sqrt(end):
            ticks.append(value)
    ticks.append(0.0)
    ax.set_xscale("function", functions=(_signed_root, _signed_square))
    ax.set_xticks(np.array(ticks) * size, [f"{tick:.4g}" for tick in ticks])
    ax.set_xlim(0, last_time * 1.04)
    ax.set_xlabel(f"time [{unit}], square-root scale")
