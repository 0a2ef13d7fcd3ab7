"""What the absorption rates show."""

from functools import partial
from statistics import stdev
from typing import Any

import numpy as np

from rewet_opt.report.readings import draw_specimens, legend_if_short
from rewet_opt.report.style import BLACK
from rewet_opt.report.text import duration, number
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.sorptivity.rates import SECONDS_IN_A_DAY
from rewet_opt.tasks.sorptivity.result import Rate, SorptivityResult
from rewet_opt.tasks.sorptivity.run import STAGES

MOST_NAMED = 12
KG_M2_H05 = 60  # in 1 mm/s^0.5 of water


def view(result: SorptivityResult) -> View:
    headline = " ".join(f"The {stage} rate {_stated(result, stage)}." for stage in STAGES)
    facts = {stage.capitalize(): _fact(result, stage) for stage in STAGES}
    if times := sorted({time for specimen in result.specimens for time in specimen.left_out}):
        named = list(dict.fromkeys(map(duration, times)))
        more = f", … ({len(times):,} times in all)" if len(named) > MOST_NAMED else ""
        facts["Left out"] = f"the readings at {', '.join(named[:MOST_NAMED])}{more}, in neither window"
    facts["Method"] = "least squares with a free intercept, after secondary sources on ASTM C1585"
    plot = Plot("sorptivity", "Uptake against √t, with the mean line in each window.", partial(_draw, result))
    tables = [_rate_table(result), _uptake_table(result)]
    return View("Sorptivity", headline, facts, tables, [plot], uses_model=False)


def _rates(result: SorptivityResult, stage: str) -> list[Rate]:
    return [rate for specimen in result.specimens if (rate := getattr(specimen, stage))]


def _stated(result: SorptivityResult, stage: str) -> str:
    if (slope := getattr(result.sorptivity, stage)) is None:
        return "has too few readings"
    if all(rate.linear for rate in _rates(result, stage)):
        return f"is {slope:.2e} mm/s^0.5"
    return f"cannot be quoted (slope {slope:.2g} mm/s^0.5, but r < {result.least_correlation:g})"


def _fact(result: SorptivityResult, stage: str) -> str:
    first, last = getattr(result, f"{stage}_window")
    text = f"{duration(first)} to {duration(last)}"
    if (mean := getattr(result.sorptivity, stage)) is not None:
        text += f": {number(mean, 3)} mm/s^0.5, or {number(KG_M2_H05 * mean, 3)} kg/(m²·h^0.5) of water"
    if len(slopes := [rate.slope for rate in _rates(result, stage)]) > 1:
        text += f"; mean of {len(slopes)} specimens, with standard deviation {stdev(slopes):.2g} mm/s^0.5"
    return text


def _rate_table(result: SorptivityResult) -> Table:
    rows = [
        (
            each.name,
            stage,
            rate.slope,
            rate.std_error,
            rate.intercept,
            rate.correlation,
            rate.readings,
            rate.linear,
        )
        for stage in STAGES
        for each in result.specimens
        if (rate := getattr(each, stage))
    ]
    headers = (
        "specimen",
        "window",
        "slope [mm/s^0.5]",
        "standard error",
        "intercept [mm]",
        "r",
        "readings",
        "linear",
    )
    return Table.from_rows("rates", "Rates of absorption", headers, rows, "summary")


def _uptake_table(result: SorptivityResult) -> Table:
    data = result.inputs.experiments[0].data
    rows = np.concatenate(list(data.by_specimen("uptake").values()))
    columns: dict[str, Any] = {
        "specimen": [data.specimen[row] for row in rows],
        "time [s]": data.time[rows] * SECONDS_IN_A_DAY,
        "sqrt time [s^0.5]": np.sqrt(data.time[rows] * SECONDS_IN_A_DAY),
        "uptake [mm]": 10 * data.value[rows],
    }
    return Table("uptake", "Uptake", columns, "file")


def _draw(result: SorptivityResult, ax: Any) -> None:
    data = result.inputs.experiments[0].data
    root = np.sqrt(data.time * SECONDS_IN_A_DAY)
    draw_specimens(ax, data, "uptake", root, scale=10)
    for stage, dashes in zip(STAGES, ("-", "--"), strict=True):
        if rates := _rates(result, stage):
            ends = np.minimum(
                np.sqrt(np.array(getattr(result, f"{stage}_window")) * SECONDS_IN_A_DAY), root.max()
            )
            slope = getattr(result.sorptivity, stage)
            label = f"{stage}: {slope:.2e} mm/s$^{{0.5}}$" + (
                "" if all(r.linear for r in rates) else ", not linear"
            )
            ax.axvspan(*ends, color="#f0f0f0", zorder=0)
            line = np.mean([rate.intercept for rate in rates]) + slope * ends
            ax.plot(ends, line, dashes, color=BLACK, linewidth=1.2, label=label)
    ax.set(xlabel="√t [s$^{0.5}$]", ylabel="uptake [mm]", xlim=(0, None))
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    legend_if_short(ax)
