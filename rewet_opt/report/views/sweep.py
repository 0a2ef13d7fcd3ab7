"""What a sweep shows."""

from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import UNITS
from rewet_opt.report.style import ordered_colors, time_axis
from rewet_opt.report.text import duration, number, quantity, unit_text, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.sweep.result import SweepResult

MOST_CURVES = 9
MOST_MARKERS = 25


def view(result: SweepResult) -> View:
    end = duration(result.time.max())
    plots = [Plot("response", f"The outputs after {end}.", partial(_draw_response, result), (1, 3))]
    if len(result.values) == 1:
        plots.append(Plot("curves", "The runs over time.", partial(_draw_curves, result), (1, 2)))
    elif min(result.deepest_front.shape) > 1:
        caption = f"The outputs after {end}, with a cell for each run. A failed run is blank."
        plots.append(Plot("map", caption, partial(_draw_map, result), (1, 3), (11, 3.1)))
    return View(
        title="Sweep",
        headline=_headline(result),
        facts={"Runs": f"{result.deepest_front.size}, of which {len(result.failures)} failed"},
        tables=_tables(result),
        plots=plots,
    )


def _label(name: str) -> str:
    return f"{name} [{UNITS[name]}]" if UNITS[name] else name


def _final(result: SweepResult) -> dict[str, Floats]:
    last = np.argmax(result.time)
    return {
        "deepest front [cm]": result.deepest_front,
        "front depth [cm]": result.front_depth[..., last],
        "uptake [cm]": result.uptake[..., last],
    }


def _points(result: SweepResult) -> dict[str, Floats]:
    grids = np.meshgrid(*result.values.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(result.values, grids, strict=True)}


def _headline(result: SweepResult) -> str:
    points, depths = _points(result), result.deepest_front.ravel()

    def extreme(place: Any) -> str:
        where = ", ".join(f"{name} {quantity(values[place], UNITS[name])}" for name, values in points.items())
        return f"{quantity(depths[place], 'cm', 3)} ({where})"

    return (
        f"The deepest front within {duration(result.time.max())} runs from "
        f"{extreme(np.nanargmin(depths))} to {extreme(np.nanargmax(depths))}."
    )


def _tables(result: SweepResult) -> list[Table]:
    points = {_label(name): values for name, values in _points(result).items()}
    final = {label: values.ravel() for label, values in _final(result).items()}
    curves = {label: np.repeat(values, len(result.time)) for label, values in points.items()} | {
        "time [d]": np.tile(result.time, result.deepest_front.size),
        "front depth [cm]": result.front_depth.ravel(),
        "uptake [cm]": result.uptake.ravel(),
    }
    tables = [
        Table("sweep", f"After {duration(result.time.max())}", points | final, "summary"),
        Table("curves", "Over time", curves, "file"),
    ]
    if result.failures:
        failed: dict[str, Any] = {_label(n): [f.values[n] for f in result.failures] for n in result.values}
        failed["reason"] = [failure.message for failure in result.failures]
        tables.append(Table("failures", "Failed runs", failed))
    return tables


def _some(values: Floats) -> Any:
    """The places of a few of the values, spread from the least to the largest."""
    picked = np.linspace(0, len(values) - 1, min(len(values), MOST_CURVES)).round().astype(int)
    return np.argsort(values)[picked]


def _set_scale(set_scale: Any, values: Floats) -> None:
    positive = values[values > 0]
    if len(positive) > 1 and positive.max() > 20 * positive.min():
        if len(positive) == len(values):
            set_scale("log")
        else:
            set_scale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.5)


def _draw_response(result: SweepResult, axes: Any) -> None:
    (name, values), *second = result.values.items()
    order = np.argsort(values)
    style = "o-" if len(values) <= MOST_MARKERS else "-"
    for ax, (label, outputs) in zip(axes, _final(result).items(), strict=True):
        _set_scale(ax.set_xscale, values)
        if second:
            others = second[0][1]
            places = _some(others)
            for place, color in zip(places, ordered_colors(len(places)), strict=True):
                ax.plot(values[order], outputs[order, place], style, color=color, label=number(others[place]))
        else:
            ax.plot(values[order], outputs[order], style)
        ax.set(xlabel=unit_text(_label(name)), ylabel=label, ylim=(0, 1.06 * np.nanmax(outputs) or 1))
    if second:
        _legend_beside(axes, second[0][0])


def _legend_beside(axes: Any, name: str) -> None:
    axes[-1].legend(
        title=unit_text(_label(name)), loc="upper left", bbox_to_anchor=(1, 1), title_fontsize="small"
    )


def _draw_curves(result: SweepResult, axes: Any) -> None:
    ((name, values),) = result.values.items()
    order, places = np.argsort(result.time), _some(values)
    style = "o-" if len(order) <= MOST_MARKERS else "-"
    for ax, output in zip(axes, ("front_depth", "uptake"), strict=True):
        for place, color in zip(places, ordered_colors(len(places)), strict=True):
            curve = getattr(result, output)[place, order]
            ax.plot(result.time[order], curve, style, color=color, label=number(values[place]))
        time_axis(ax, result.time.max(), result.inputs.simulation.schedule)
        ax.set(ylabel=f"{words(output)} [cm]", ylim=(0, None))
    _legend_beside(axes, name)


def _draw_map(result: SweepResult, axes: Any) -> None:
    orders = [np.argsort(values) for values in result.values.values()]
    for ax, (label, outputs) in zip(axes, _final(result).items(), strict=True):
        image = ax.imshow(outputs[np.ix_(*orders)].T, origin="lower", aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax)
        ax.set_title(label)
        ax.grid(False)
        for axis, (name, values) in zip((ax.xaxis, ax.yaxis), result.values.items(), strict=True):
            ticks = np.arange(0, len(values), -(-len(values) // 5))
            axis.set_ticks(ticks, [number(value, 3) for value in np.sort(values)[ticks]])
            axis.set_label_text(unit_text(_label(name)))
