"""What a sensitivity study shows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.style import BLUE, COLORS, GREY, SKY, time_axis
from rewet_opt.report.text import duration, number, quantity, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.sensitivity.result import SensitivityResult, Slope, Sobol, SobolIndex

Local = Mapping[str, Mapping[str, Slope]]

OVER_TIME = ("front_depth", "uptake")
MOST_IN_SUMMARY = 8
MOST_BARS = 30


def view(result: SensitivityResult) -> View:
    tables = [
        ranking_table(result.local),
        Table("local_top", "The largest elasticities", _top(ranking_table(result.local)), "summary"),
        _time_table(result),
    ]
    caption = "The largest elasticities over time: per cent of the output for one per cent of the parameter."
    plots = [
        ranking_plot(result.local),
        Plot("local_over_time", caption, partial(_draw_over_time, result), (1, 2), (10, 3.4)),
    ]
    facts = {"Elasticity": "% of the output for 1% of the parameter; rms is over the output times"}
    if (sobol := result.sobol) is not None:
        tables += [sobol_table(sobol), _sobol_summary(sobol)]
        plots.append(sobol_plot(sobol))
        facts["Total index"] = f"share of the variance after {duration(sobol.time)}, from {sobol.runs:,} runs"
        for output, mean in sobol.mean.items():
            spread = quantity(sobol.standard_deviation[output], "cm", 2)
            facts[words(output).capitalize()] = f"mean {quantity(mean, 'cm', 3)}, standard deviation {spread}"
    return View(title="Sensitivity", headline=_headline(result), facts=facts, tables=tables, plots=plots)


def _leading(local: Local) -> str:
    """The output to rank by. A front that is through the specimen answers to nothing."""
    return "deepest_front" if any(slope.size for slope in local["deepest_front"].values()) else "uptake"


def _headline(result: SensitivityResult) -> str:
    output = _leading(result.local)
    name, slope = next(iter(result.local[output].items()))
    sentence = f"The {words(output)} answers most to {name}: {number(slope.size, 2)}% for each 1%."
    if result.sobol is not None and (indices := result.sobol.indices[output]):
        name, index = next(iter(indices.items()))
        sentence += f" Over the stated ranges, {name} has a part in {index.total:.0%} of its variance."
    return sentence


def ranking_table(local: Local) -> Table:
    names = list(local[_leading(local)])
    columns: dict[str, Any] = {
        "parameter": names,
        "deepest front elasticity": [float(local["deepest_front"][name].elasticity) for name in names],
    }
    for output in OVER_TIME:
        columns[f"{words(output)} rms elasticity"] = [local[output][name].size for name in names]
    return Table("local", "Local sensitivities, ranked", columns)


def _top(table: Table) -> dict[str, Any]:
    return {header: column[:MOST_IN_SUMMARY] for header, column in table.columns.items()}


def _time_table(result: SensitivityResult) -> Table:
    names = list(result.local["front_depth"])
    columns: dict[str, Any] = {
        "parameter": np.repeat(names, len(result.time)).tolist(),
        "time [d]": np.tile(result.time, len(names)),
    }
    for output in OVER_TIME:
        slopes = [result.local[output][name] for name in names]
        columns[f"{words(output)} derivative [cm/unit]"] = np.concatenate([s.derivative for s in slopes])
        columns[f"{words(output)} elasticity"] = np.concatenate([s.elasticity for s in slopes])
    return Table("local_over_time", "Local sensitivities over time", columns, "file")


def sobol_table(sobol: Sobol) -> Table:
    headers = (
        "output",
        "parameter",
        "first order",
        "first low",
        "first high",
        "total",
        "total low",
        "total high",
    )
    rows = [
        (output, name, index.first_order, *index.first_order_interval, index.total, *index.total_interval)
        for output, indices in sobol.indices.items()
        for name, index in indices.items()
    ]
    return Table.from_rows("sobol", "Sobol indices, with 95% intervals", headers, rows)


def _sobol_summary(sobol: Sobol) -> Table:
    def cell(index: SobolIndex) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(index.total, *index.total_interval)

    varying = {
        output: sobol.indices[output] for output in ("deepest_front", *OVER_TIME) if sobol.indices[output]
    }
    names = list(next(iter(varying.values()), ()))[:MOST_IN_SUMMARY]
    columns = {
        f"{words(output)} total index": [cell(varying[output][n]) for n in names] for output in varying
    }
    return Table("sobol_top", "The largest total indices", {"parameter": names, **columns}, "summary")


def _bar_axis(ax: Any, names: list[str], first: bool) -> None:
    ax.set_yticks(range(len(names)), names if first else [""] * len(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=GREY, linewidth=0.8)


def ranking_plot(local: Local) -> Plot:
    columns = dict(ranking_table(local).columns)
    names = list(columns.pop("parameter"))[:MOST_BARS]

    def draw(axes: Any) -> None:
        for place, (ax, (label, values)) in enumerate(zip(axes, columns.items(), strict=True)):
            ax.barh(range(len(names)), values[: len(names)], color=BLUE)
            _bar_axis(ax, names, place == 0)
            ax.set_xlabel(label)

    caption = "Elasticities: per cent of the output for one per cent of the parameter."
    return Plot("local", caption, draw, (1, 3), (10, 1.2 + 0.19 * len(names)))


def _draw_over_time(result: SensitivityResult, axes: Any) -> None:
    order = np.argsort(result.time)
    names = list(result.local[_leading(result.local)])[: len(COLORS)]
    for ax, output in zip(axes, OVER_TIME, strict=True):
        for name in names:
            elasticity = result.local[output][name].elasticity[order]
            ax.plot(result.time[order], elasticity, "o-" if len(order) < 20 else "-", label=name)
        time_axis(ax, result.time.max(), result.inputs.simulation.schedule)
        ax.set_ylabel(f"{words(output)} elasticity")
    axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def sobol_plot(sobol: Sobol) -> Plot:
    outputs = ("deepest_front", *OVER_TIME)
    names = list(next((sobol.indices[output] for output in outputs if sobol.indices[output]), ()))

    def draw(axes: Any) -> None:
        for place, (ax, output) in enumerate(zip(axes, outputs, strict=True)):
            indices = [sobol.indices[output][name] for name in names if name in sobol.indices[output]]
            for kind, shift, color in (("total", -0.19, BLUE), ("first_order", 0.19, SKY)):
                rows = np.arange(len(indices)) + shift
                ax.barh(rows, [getattr(i, kind) for i in indices], 0.38, color=color, label=words(kind))
                ends = np.reshape([getattr(index, f"{kind}_interval") for index in indices], (-1, 2))
                ax.hlines(rows, *ends.T, color="black", linewidth=1)
            _bar_axis(ax, names, place == 0)
            ax.set_xlabel(
                f"share of the variance of {words(output)}" if indices else f"{words(output)} is constant"
            )
        axes[-1].legend(loc="lower right")

    caption = f"Sobol indices after {duration(sobol.time)}, with 95% intervals."
    return Plot("sobol", caption, draw, (1, 3), (10, 1.2 + 0.36 * max(len(names), 2)))
