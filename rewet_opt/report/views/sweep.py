"""What a sweep shows."""

from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import UNITS
from rewet_opt.report.facts import FRONT_DEFINITION, assignments, model_assumptions
from rewet_opt.report.plots import add_legend, curve_style, label_axis, time_axis
from rewet_opt.report.style import ordered_colors
from rewet_opt.report.text import number, quantity, spread_evenly, unit_text, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.sweep.result import SweepResult
from rewet_opt.units import spell_days, spell_length

_MOST_CURVES = 8
_LOG_RATIO = 20  # values that span a greater ratio get a logarithmic axis


def view(result: SweepResult) -> View:
    end = spell_days(result.time.max())
    plots = [Plot("response", f"The results after {end}.", partial(_draw_response, result), (3, 1))]
    if len(result.values) == 1:
        plots.append(Plot("curves", "The runs over time.", partial(_draw_curves, result), (2, 1)))
    elif min(result.deepest_front.shape) > 1:
        caption = f"The results after {end}, with a cell for each run. A failed run is blank."
        plots.append(Plot("map", caption, partial(_draw_map, result), (3, 1), height=6))
    inputs, failed = result.inputs, f", of which {len(result.failures)} failed" if result.failures else ""
    return View(
        title="Sweep",
        headline=_headline(result),
        meaning=f"{FRONT_DEFINITION} It can retreat, so its deepest position is given as well as its last.",
        assumptions=model_assumptions(inputs.parameters, inputs.simulation.schedule, list(result.values)),
        tables=_tables(result),
        facts={"Runs": f"{result.deepest_front.size}{failed}"},
        plots=plots,
    )


def _header(name: str) -> str:
    return f"{name} [{UNITS[name]}]" if UNITS[name] else name


def _final_values(result: SweepResult) -> dict[str, Floats]:
    last = np.argmax(result.time)
    return {
        "deepest front": result.deepest_front,
        "front depth": result.front_depth[..., last],
        "uptake": result.uptake[..., last],
    }


def _points(result: SweepResult) -> dict[str, Floats]:
    """The value of each varied parameter in every run."""
    grids = np.meshgrid(*result.values.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(result.values, grids, strict=True)}


def _headline(result: SweepResult) -> str:
    points, final, end = _points(result), _final_values(result), spell_days(result.time.max())

    def extremes(outputs: Floats) -> str:
        ends = []
        for run in (np.nanargmin(outputs), np.nanargmax(outputs)):
            where = ", ".join(assignments({name: values[run] for name, values in points.items()}))
            ends.append(f"{spell_length(outputs.flat[run])} (at {where})")
        return f"ranges from {' to '.join(ends)}"

    if (depth := np.nanmin(final["deepest front"])) < np.nanmax(final["deepest front"]):
        return f"The deepest front within {end} {extremes(final['deepest front'])}."
    return (
        f"The deepest front within {end} is {spell_length(depth)} in every run. "
        f"The uptake {extremes(final['uptake'])}."
    )


def _tables(result: SweepResult) -> list[Table]:
    points = {_header(name): values for name, values in _points(result).items()}
    final = {f"{name} [cm]": values.ravel() for name, values in _final_values(result).items()}
    curves = {header: np.repeat(values, len(result.time)) for header, values in points.items()} | {
        "time [d]": np.tile(result.time, result.deepest_front.size),
        "front depth [cm]": result.front_depth.ravel(),
        "uptake [cm]": result.uptake.ravel(),
    }
    tables = [
        Table("sweep", f"After {spell_days(result.time.max())}", points | final, "summary", most_rows=15),
        Table("curves", "Over time", curves, "file"),
    ]
    if failures := result.failures:
        failed: dict[str, Any] = {
            _header(name): [run.values[name] for run in failures] for name in result.values
        }
        tables.append(
            Table("failures", "Failed runs", failed | {"reason": [run.message for run in failures]})
        )
    return tables


def _draw_family(ax: Any, x: Floats, curves: Floats, name: str, values: Floats) -> None:
    """A curve for each of a few `values` of a parameter. `curves` has a row for every one of them."""
    order, picked = np.argsort(x), np.argsort(values)[spread_evenly(len(values), _MOST_CURVES)]
    for row, color in zip(picked, ordered_colors(len(picked)), strict=True):
        label = quantity(values[row], UNITS[name])
        ax.plot(x[order], curves[row, order], curve_style(len(x)), color=color, label=label)
    add_legend(ax, name)


def _parameter_axis(ax: Any, name: str, values: Floats) -> None:
    positive = values[values > 0]
    if len(positive) > 1 and positive.max() > _LOG_RATIO * positive.min():
        if len(positive) == len(values):
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.5)
    label_axis(ax.xaxis, name, UNITS[name])


def _draw_response(result: SweepResult, axes: Any) -> None:
    (name, values), *second = result.values.items()
    for ax, (label, outputs) in zip(axes, _final_values(result).items(), strict=True):
        if second:
            _draw_family(ax, values, outputs.T, *second[0])
        else:
            ax.plot(np.sort(values), outputs[np.argsort(values)], curve_style(len(values)))
        _parameter_axis(ax, name, values)
        label_axis(ax.yaxis, label)
        ax.set_ylim(0, 1.06 * np.nanmax(outputs) or 1)


def _draw_curves(result: SweepResult, axes: Any) -> None:
    ((name, values),) = result.values.items()
    for ax, output in zip(axes, ("front_depth", "uptake"), strict=True):
        _draw_family(ax, result.time, getattr(result, output), name, values)
        time_axis(ax, result.time.max(), result.inputs.simulation.schedule)
        label_axis(ax.yaxis, words(output))
        ax.set_ylim(bottom=0)


def _draw_map(result: SweepResult, axes: Any) -> None:
    orders = np.ix_(*(np.argsort(values) for values in result.values.values()))
    for ax, (label, outputs) in zip(axes, _final_values(result).items(), strict=True):
        image = ax.imshow(outputs[orders].T, origin="lower", aspect="auto", interpolation="nearest")
        label_axis(ax.figure.colorbar(image, ax=ax).ax.yaxis, label)
        ax.grid(False)
        for axis, (name, values) in zip((ax.xaxis, ax.yaxis), result.values.items(), strict=True):
            ticks = np.arange(0, len(values), -(-len(values) // 5))
            axis.set_ticks(ticks, [number(value, 3) for value in np.sort(values)[ticks]])
            axis.set_label_text(unit_text(_header(name)))
