"""Every candidate's curve and residuals, in one picture."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS, KINDS, PROFILE_KINDS
from rewet_opt.models.schedule import Schedule
from rewet_opt.report.readings import MANY_READINGS, MOST_IN_LEGEND, dots, draw_held_out
from rewet_opt.report.style import BLACK, COLORS, GREY, plain, time_axis
from rewet_opt.report.text import duration, with_unit, words
from rewet_opt.report.view import Plot
from rewet_opt.report.views.fit.plots import draw_profiles
from rewet_opt.tasks.compare.result import Candidate, CompareResult

_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_TICKS = (1 / 86400, 1 / 8640, 1 / 1440, 1 / 144, 1 / 24, 0.25, 1, 7, 28, 365.25 / 2, 730.5, 3652.5)  # days
_HEADROOM = 1.6  # times the readings and the leaders: a poor candidate must not flatten them
_RESIDUAL_REACH = 3.0  # times the decade of the leaders' residuals: past this, the scale turns logarithmic


def plots(result: CompareResult) -> list[Plot]:
    caption = (
        "Above, the readings and each candidate's curve for the material; the leaders are bold, and the "
        "shaded part is past the last reading. Below, measured less fitted about each specimen's own curve, "
        "as a mean over the specimens. The leaders' single residuals are dots, and far "
        "from 0 the scale may be logarithmic."
    )
    panels = [
        (index, kind)
        for index, each in enumerate(result.inputs.experiments)
        for kind in KINDS
        if kind in each.data.kind
    ]
    found = []
    for number, (index, kind) in enumerate(panels):
        name = "comparison" + f"_{number + 1}" * bool(number)
        if kind in PROFILE_KINDS:
            text = (
                f"Above, the measured {words(kind)} at each time, with the best candidate's curves. Below, "
                "measured less fitted, as a mean at each position. The leaders are bold."
            )
            found.append(Plot(name, text, partial(_draw_profiles, result, index, kind), (2, 1), (9, 8)))
        else:
            found.append(Plot(name, caption, partial(_draw, result, index, kind), (2, 1), (9, 7)))
    return found


def _styles(result: CompareResult) -> Iterator[tuple[Candidate, dict[str, Any]]]:
    for order, each in enumerate(result.candidates):
        line = (
            {"linewidth": 2.0, "zorder": 3}
            if each.tied
            else {"linewidth": 1.0, "linestyle": _DASHES[order % len(_DASHES)]}
        )
        yield each, {"color": COLORS[order % (len(COLORS) - 1)], **line}


def _draw_residuals(result: CompareResult, index: int, kind: str, across: Any, ax: Any) -> None:
    first = sum(len(each.data) for each in result.inputs.experiments[:index])
    data = result.inputs.experiments[index].data
    rows = np.flatnonzero(np.equal(data.kind, kind) & (data.time > 0))
    places, which = np.unique(across[rows], return_inverse=True)
    reach = 0.0
    for each, style in _styles(result):
        residuals = each.residuals[first + rows]
        ax.plot(places, np.bincount(which, residuals) / np.bincount(which), label=each.name, **style)
        if each.tied:
            reach = max(reach, np.abs(residuals).max(initial=0))
            ax.plot(
                across[rows],
                residuals,
                ".",
                color=style["color"],
                alpha=0.5,
                rasterized=len(rows) > MANY_READINGS,
            )
    ax.axhline(0, color=GREY, linewidth=0.8)
    linear = 10 ** np.ceil(np.log10(reach or 1))
    label = with_unit("residual, about each\nspecimen's own curve", KIND_UNITS[kind])
    if _RESIDUAL_REACH * linear < np.abs(ax.get_ylim()).max():
        ax.set_yscale("symlog", linthresh=linear, linscale=1.5)
        (low, high), ticks = ax.get_ylim(), linear * np.outer([-1, 1], [0, 0.5, 1, 3, 10, 30, 100]).ravel()
        ax.set_yticks(np.unique(ticks[(low <= ticks) & (ticks <= high)]) + 0.0)
        ax.yaxis.set_major_formatter("{x:g}")
        label += f"\nlogarithmic past ±{linear:g}"
    ax.set_ylabel(label)


def _draw_profiles(result: CompareResult, index: int, kind: str, axes: Any) -> None:
    (above, below), best = axes, result.candidates[0]
    draw_profiles(best.fit, kind, above, only=index)
    above.set_title(plain(best.name))
    _draw_residuals(result, index, kind, result.inputs.experiments[index].data.position, below)
    below.set_xlabel(above.get_xlabel())
    above.set_xlabel("")
    below.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small")


def _draw(result: CompareResult, index: int, kind: str, axes: Any) -> None:
    (above, below), data = axes, result.inputs.experiments[index].data
    measured = np.equal(data.kind, kind) & (data.time > 0)
    highest, fitted = np.abs(data.value[measured]).max(initial=0), result.candidates[0].fit.experiments[index]
    for each, style in _styles(result):
        curve = each.fit.experiments[index].curve
        above.plot(curve.time[1:], getattr(curve, kind)[1:], label=each.name, **style)
        highest = max(highest, getattr(curve, kind).max() * each.tied)
    specimens = data.by_specimen(kind)
    for order, (name, rows) in enumerate(specimens.items()):
        label = plain(name or "measured") if len(specimens) <= MOST_IN_LEGEND else None
        above.plot(
            data.time[rows], data.value[rows], color=BLACK, label=label, zorder=4, **dots(order, len(rows))
        )
    highest = max(highest, draw_held_out(above, result.inputs.experiments[index], kind, BLACK))
    lowest = min(_HEADROOM * min(data.value[measured].min(initial=0), getattr(fitted.curve, kind).min()), 0)
    above.set_ylim(lowest, min(above.get_ylim()[1], _HEADROOM * highest) or None)
    above.set_ylabel(with_unit(words(kind), KIND_UNITS[kind]))
    if len(result.inputs.experiments) > 1:
        above.set_title(plain(fitted.name))
    _draw_residuals(result, index, kind, data.time, below)
    start, end = data.time[measured].min(initial=fitted.curve.time[-1]) / 1.5, fitted.curve.time[-1]
    ticks, reading = [each for each in _TICKS if start <= each <= end], result.next_reading
    if reading and (reading.experiment, reading.kind) == (fitted.name, kind):
        above.axvline(reading.time, color=GREY, linewidth=1.5, label="best next reading")
    schedule = result.inputs.experiments[index].schedule
    for ax in axes:
        ax.axvspan(
            data.time.max(), 1.1 * end, color="#f0f0f0", zorder=0, label="past the last fitted reading"
        )
        if Schedule.of(schedule):
            time_axis(ax, end, schedule)
            continue
        ax.set(xscale="log", xlim=(start, 1.1 * end))
        ax.set_xticks(ticks, [duration(each) for each in ticks])
        ax.minorticks_off()
    below.set_xlabel(below.get_xlabel() or "time, logarithmic scale")
    above.set_xlabel("")
    above.legend(loc="upper left", bbox_to_anchor=(1, 1))
