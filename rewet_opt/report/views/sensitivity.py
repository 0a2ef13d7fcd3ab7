"""What a sensitivity study shows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.facts import model_assumptions, ranges_text
from rewet_opt.report.plots import add_legend, curve_style, time_axis
from rewet_opt.report.style import BLACK, BLUE, COLORS, GREY, SKY
from rewet_opt.report.text import number, sentences, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.sensitivity.result import SensitivityResult, Slope, Sobol
from rewet_opt.units import spell_days, spell_length

Local = Mapping[str, Mapping[str, Slope]]  # by output, and then by parameter

_OVER_TIME = ("front_depth", "uptake")
_OUTPUTS = ("deepest_front", *_OVER_TIME)
_MOST_IN_SUMMARY = 8  # parameters
_MOST_BARS = 12  # in a panel; the tables have all parameters
_ELASTICITY = "An elasticity is the percentage change of a result when a parameter rises by 1%."
_SOBOL_INDEX = (
    "A total Sobol index is the share of a result's variance in which a parameter is involved, when all "
    "vary over their ranges."
)


def view(result: SensitivityResult) -> View:
    ranking, inputs = ranking_table(result.local), result.inputs
    top = {header: column[:_MOST_IN_SUMMARY] for header, column in ranking.columns.items()}
    tables = [
        ranking,
        Table("local_top", "The largest elasticities", top, "summary", note=ranking.note),
        _time_table(result),
    ]
    caption = f"The largest elasticities over time. {_ELASTICITY}"
    plots = [
        ranking_plot(result.local),
        Plot("local_over_time", caption, partial(_draw_over_time, result), (2, 1)),
    ]
    assumptions, facts = model_assumptions(inputs.parameters, inputs.simulation.schedule), {}
    if (sobol := result.sobol) is not None:
        tables += [sobol_table(sobol), _sobol_summary(sobol)]
        plots.append(sobol_plot(sobol))
        assert inputs.sensitivity is not None
        assumptions["Ranges"] = ranges_text(
            {name: span.range for name, span in inputs.sensitivity.vary.items()}
        )
        for output, mean in sobol.mean.items():
            facts[words(output).capitalize()] = (
                f"over the ranges, a mean of {spell_length(mean)} and a standard deviation of "
                f"{spell_length(sobol.standard_deviation[output], 2)}"
            )
    return View(
        title="Sensitivity",
        headline=_headline(result),
        meaning=sentences(_ELASTICITY, _SOBOL_INDEX if sobol else ""),
        assumptions=assumptions,
        tables=tables,
        facts=facts,
        plots=plots,
    )


def _ranked_output(local: Local) -> str:
    """The output to rank by. A front that has reached the far end no longer depends on anything."""
    return "deepest_front" if any(slope.size for slope in local["deepest_front"].values()) else "uptake"


def _headline(result: SensitivityResult) -> str:
    output = _ranked_output(result.local)
    name, slope = next(iter(result.local[output].items()))
    text = (
        f"The {words(output)} is most sensitive to {name}. Changing that by 1% changes the "
        f"{words(output)} by {number(slope.size, 2)}%."
    )
    if result.sobol is not None and (indices := result.sobol.indices[output]):
        name, index = next(iter(indices.items()))
        low, high = index.total_interval
        text += (
            f" Of the parameters that were given a range, {name} has the largest total Sobol index, "
            f"{index.total:.2f} (95% interval {low:.2f} to {high:.2f})."
        )
    return text


def ranking_table(local: Local) -> Table:
    names = list(local[_ranked_output(local)])
    columns: dict[str, Any] = {
        "parameter": names,
        "deepest front elasticity": [float(local["deepest_front"][name].elasticity) for name in names],
    }
    for output in _OVER_TIME:
        columns[f"{words(output)} rms elasticity"] = [local[output][name].size for name in names]
    note = "rms is the root mean square over the reported times."
    return Table("local", "Local sensitivities, ranked", columns, note=note)


def _time_table(result: SensitivityResult) -> Table:
    names = list(result.local["front_depth"])
    columns: dict[str, Any] = {
        "parameter": np.repeat(names, len(result.time)).tolist(),
        "time [d]": np.tile(result.time, len(names)),
    }
    for output in _OVER_TIME:
        for header, field in (("derivative [cm/unit]", "derivative"), ("elasticity", "elasticity")):
            values = [getattr(result.local[output][name], field) for name in names]
            columns[f"{words(output)} {header}"] = np.concatenate(values)
    return Table("local_over_time", "Local sensitivities over time", columns, "file")


def sobol_table(sobol: Sobol) -> Table:
    first_order = ("first order", "first low", "first high")
    headers = ("output", "parameter", *first_order, "total", "total low", "total high")
    rows = [
        (output, name, index.first_order, *index.first_order_interval, index.total, *index.total_interval)
        for output, indices in sobol.indices.items()
        for name, index in indices.items()
    ]
    note = f"{_SOBOL_INDEX} A first-order index is the share that the parameter causes alone."
    return Table.from_rows("sobol", "Sobol indices, with 95% intervals", headers, rows, note=note)


def _ranked_by_sobol(sobol: Sobol) -> list[str]:
    """The parameters, ranked for the first output that is not constant."""
    return list(next(filter(None, (sobol.indices[output] for output in _OUTPUTS)), ()))


def _sobol_summary(sobol: Sobol) -> Table:
    names = _ranked_by_sobol(sobol)[:_MOST_IN_SUMMARY]
    columns = {
        f"{words(output)} total index": [
            "{:.2f} ({:.2f} to {:.2f})".format(indices[name].total, *indices[name].total_interval)
            for name in names
        ]
        for output in _OUTPUTS
        if (indices := sobol.indices[output])
    }
    title = (
        f"Total Sobol indices after {spell_days(sobol.time)}, with 95% intervals, from {sobol.runs:,} runs"
    )
    return Table("sobol_top", title, {"parameter": names, **columns}, "summary")


def _bar_axis(ax: Any, names: list[str], label: str) -> None:
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
    ax.axvline(0, color=GREY, linewidth=0.8)


def ranking_plot(local: Local) -> Plot:
    columns = dict(ranking_table(local).columns)
    names = list(columns.pop("parameter"))[:_MOST_BARS]

    def draw(axes: Any) -> None:
        for ax, (label, values) in zip(axes, columns.items(), strict=True):
            ax.barh(range(len(names)), values[: len(names)], color=BLUE)
            _bar_axis(ax, names, label)

    return Plot("local", f"The largest elasticities. {_ELASTICITY}", draw, (3, 1), 1.5 + 0.36 * len(names))


def _draw_over_time(result: SensitivityResult, axes: Any) -> None:
    order = np.argsort(result.time)
    names = list(result.local[_ranked_output(result.local)])[: len(COLORS)]
    for ax, output in zip(axes, _OVER_TIME, strict=True):
        for name in names:
            elasticity = result.local[output][name].elasticity[order]
            ax.plot(result.time[order], elasticity, curve_style(len(order)), label=name)
        time_axis(ax, result.time.max(), result.inputs.simulation.schedule)
        ax.set_ylabel(f"{words(output)} elasticity")
    add_legend(axes[-1])


def sobol_plot(sobol: Sobol) -> Plot:
    names = _ranked_by_sobol(sobol)[:_MOST_BARS]

    def draw(axes: Any) -> None:
        for ax, output in zip(axes, _OUTPUTS, strict=True):
            indices = [sobol.indices[output][name] for name in names if name in sobol.indices[output]]
            for field, shift, color in (("total", -0.19, BLUE), ("first_order", 0.19, SKY)):
                rows, values = np.arange(len(indices)) + shift, [getattr(index, field) for index in indices]
                ax.barh(rows, values, 0.38, color=color, label=words(field) if indices else "")
                ends = np.reshape([getattr(index, f"{field}_interval") for index in indices], (-1, 2))
                ax.hlines(rows, *ends.T, color=BLACK, linewidth=0.8)
            _bar_axis(
                ax, names, f"Sobol index of the {words(output)}" if indices else f"constant {words(output)}"
            )
        add_legend(axes[-1])

    caption = f"Sobol indices after {spell_days(sobol.time)}, with 95% intervals. {_SOBOL_INDEX}"
    return Plot("sobol", caption, draw, (3, 1), 1.5 + 0.5 * max(len(names), 2))
