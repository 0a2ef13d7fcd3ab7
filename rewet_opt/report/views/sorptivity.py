"""What the absorption rates show."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import stdev
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.report.readings import (
    MOST_GROUPS_IN_LEGEND,
    draw_specimens,
    group_style,
    legend_if_short,
    legend_of_groups,
)
from rewet_opt.report.style import BLACK
from rewet_opt.report.text import duration, listed, number
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.sorptivity.rates import SECONDS_IN_A_DAY
from rewet_opt.tasks.sorptivity.result import GroupRates, Rate, SorptivityResult, SpecimenRates
from rewet_opt.tasks.sorptivity.run import STAGES, group_rates, rates_until_full

MOST_NAMED = 12
KG_M2_H05 = 60  # in 1 mm/s^0.5 of water
MOST_COMPARED = 5  # mixtures that the headline names
_HEADERS = {
    "slope": "slope [mm/s^0.5]",
    "std_error": "standard error",
    "intercept": "intercept [mm]",
    "correlation": "r",
    "readings": "readings",
    "linear": "linear",
}


def view(result: SorptivityResult) -> View:
    groups = result.groups or (group_rates("", result.specimens),)  # a stored result may be older than groups
    facts = {stage.capitalize(): _window_fact(result, groups, stage) for stage in STAGES}
    if times := sorted({time for specimen in result.specimens for time in specimen.left_out}):
        named = list(dict.fromkeys(map(duration, times)))
        more = f", … ({len(times):,} times in all)" if len(named) > MOST_NAMED else ""
        facts["Left out"] = f"the readings at {', '.join(named[:MOST_NAMED])}{more}, in neither window"
    facts["Method"] = "least squares with a free intercept, after secondary sources on ASTM C1585"
    tables = [_rate_table(result, groups), _uptake_table(result)]
    caption = "Uptake against √t, with the mean line in each window."
    plots = [Plot("sorptivity", caption, partial(_draw, result, groups, np.inf))]
    if len(groups) > 1:
        tables.append(_group_table(result, groups))
        headline = _compared(result, groups)
    else:
        headline = " ".join(f"The {stage} rate {_stated(result, groups[0], stage)}." for stage in STAGES)
        headline = f"{_filling(groups[0])} {headline}".strip()
    if any(group.fills_in for group in groups):
        caption += " A line that ends early is the one through the readings before the specimens are full."
        plots[0] = replace(plots[0], caption=caption)
    if len(groups) > 1 or groups[0].fills_in == "initial":
        draw = partial(_draw, result, groups, result.initial_window[1])
        plots.append(Plot("initial_window", "The same, in the initial window alone.", draw))
    return View("Sorptivity", headline, facts, tables, plots, uses_model=False)


def _specimens(result: SorptivityResult, group: GroupRates) -> list[SpecimenRates]:
    return [specimen for specimen in result.specimens if specimen.name in group.specimens]


def _rates(result: SorptivityResult, group: GroupRates, stage: str) -> list[Rate]:
    return [rate for specimen in _specimens(result, group) if (rate := getattr(specimen, stage))]


def _is_linear(result: SorptivityResult, group: GroupRates, stage: str) -> bool | None:
    return all(rate.linear for rate in rates) if (rates := _rates(result, group, stage)) else None


def _stated(result: SorptivityResult, group: GroupRates, stage: str) -> str:
    if (slope := getattr(group, stage)) is None:
        return "has too few readings"
    if _is_linear(result, group, stage):
        return f"is {slope:.2e} mm/s^0.5"
    return f"cannot be quoted (slope {slope:.2g} mm/s^0.5, but r < {result.least_correlation:g})"


def _filling(group: GroupRates) -> str:
    if group.fills_at is None:
        return ""
    who = "The specimen seems" if len(group.specimens) == 1 else "Specimens seem"
    rate = "There are too few readings before then for a rate."
    if group.until_full is not None:
        rate = f"Up to then the rate is {number(group.until_full, 3)} mm/s^0.5."
    return f"{who} to be full after {duration(group.fills_at)}, within the {group.fills_in} window. {rate}"


def _compared(result: SorptivityResult, groups: Sequence[GroupRates]) -> str:
    """The mixtures in order of their rates. One that fills is ranked by its rate until then."""
    stage = "initial" if any(group.initial is not None for group in groups) else "secondary"
    rates = {g.name: g.until_full if g.fills_in == stage else getattr(g, stage) for g in groups}
    ranked = sorted(((rate, name) for name, rate in rates.items() if rate is not None), reverse=True)
    parts = [f"{number(rate, 3)} for {name!r}" for rate, name in ranked]
    ranking = listed(parts) if len(parts) <= MOST_COMPARED else f"between {parts[0]} and {parts[-1]}"
    sentences = [f"There are {len(groups)} mixtures."]
    if full := [group for group in groups if group.fills_in]:
        times = [f"{g.name!r} after {duration(g.fills_at or 0)}" for g in full]
        which = listed(times) if len(full) <= MOST_COMPARED else f"{len(full)} mixtures"
        sentences.append(
            f"Specimens seem to be full within a window, which makes its slope too low: {which}."
        )
    until = " up to then" if any(group.fills_in == stage for group in groups) else ""
    sentences += [f"The {stage} rate{until}, in mm/s^0.5, is {ranking}."] if ranked else []
    if bent := [g.name for g in groups if g.fills_in != stage and _is_linear(result, g, stage) is False]:
        which = listed(map(repr, bent)) if len(bent) <= MOST_COMPARED else f"{len(bent)} mixtures"
        sentences.append(f"Uptake is not linear in √t for {which}, so do not report that slope.")
    return " ".join(sentences)


def _window_fact(result: SorptivityResult, groups: Sequence[GroupRates], stage: str) -> str:
    first, last = getattr(result, f"{stage}_window")
    text = f"{duration(first)} to {duration(last)}"
    if (mean := getattr(result.sorptivity, stage)) is not None:
        text += f": {number(mean, 3)} mm/s^0.5, or {number(KG_M2_H05 * mean, 3)} kg/(m²·h^0.5) of water"
        if len(slopes := [rate.slope for rate in _rates(result, groups[0], stage)]) > 1:
            text += f"; mean of {len(slopes)} specimens, with standard deviation {stdev(slopes):.2g} mm/s^0.5"
    return text


def _group_table(result: SorptivityResult, groups: Sequence[GroupRates]) -> Table:
    columns: dict[str, Any] = {
        "mixture": [group.name for group in groups],
        "w/c": [group.water_cement_ratio for group in groups],
        "specimens": [len(group.specimens) for group in groups],
    }
    for stage in STAGES:
        slopes = [[rate.slope for rate in _rates(result, group, stage)] for group in groups]
        columns[f"{stage} [mm/s^0.5]"] = [getattr(group, stage) for group in groups]
        columns[f"{stage} sd"] = [stdev(own) if len(own) > 1 else None for own in slopes]
        columns[f"{stage} linear"] = [_is_linear(result, group, stage) for group in groups]
    columns["full after"] = [group.fills_at and duration(group.fills_at) for group in groups]
    columns["until full [mm/s^0.5]"] = [group.until_full for group in groups]
    filled = {header: cells for header, cells in columns.items() if any(cell is not None for cell in cells)}
    return Table("mixtures", "Mean rates of each mixture", filled, "summary", MOST_GROUPS_IN_LEGEND)


def _rate_table(result: SorptivityResult, groups: Sequence[GroupRates]) -> Table:
    mixtures = {name: group.name for group in groups for name in group.specimens}
    lines = [
        (specimen.name, window.replace("_", " "), rate)
        for window in (*STAGES, "until_full")
        for specimen in result.specimens
        if (rate := getattr(specimen, window))
    ]
    columns: dict[str, Any] = {"mixture": [mixtures[name] for name, _, _ in lines]} if len(groups) > 1 else {}
    columns |= {"specimen": [name for name, _, _ in lines], "window": [window for _, window, _ in lines]}
    columns |= {header: [getattr(rate, field) for _, _, rate in lines] for field, header in _HEADERS.items()}
    return Table("rates", "Rates of absorption", columns, "report" if len(groups) > 1 else "summary")


def _uptake_table(result: SorptivityResult) -> Table:
    data = result.inputs.experiments[0].data
    rows = np.concatenate(list(data.by_specimen("uptake").values()))
    columns: dict[str, Any] = {
        "specimen": [data.specimen[row] for row in rows],
        "time [s]": data.time[rows] * SECONDS_IN_A_DAY,
        "sqrt time [s^0.5]": np.sqrt(data.time[rows] * SECONDS_IN_A_DAY),
        "uptake [mm]": 10 * data.value[rows],
    }
    mixtures = {"mixture": [data.group[row] for row in rows]} if data.group else {}
    return Table("uptake", "Uptake", mixtures | columns, "file")


def _draw(result: SorptivityResult, groups: Sequence[GroupRates], until: float, ax: Any) -> None:
    data = result.inputs.experiments[0].data
    colors = {name: group_style(order)["color"] for order, name in enumerate(dict.fromkeys(data.group))}
    last = min(data.time.max(), until)
    draw_specimens(ax, data, "uptake", _root(data.time), scale=10)
    for stage, dashes in zip(STAGES, ("-", "--"), strict=True):
        start, end = np.minimum(getattr(result, f"{stage}_window"), last)
        if start == end:
            continue
        ax.axvspan(*_root([start, end]), color="#f0f0f0", zorder=0)
        for group in groups:
            if not (rates := rates_until_full(_specimens(result, group), stage)):
                continue
            full = group.fills_at if group.fills_in == stage else None
            ends = _root([start, data.time[data.time < full].max(initial=start) if full else end])
            slope, intercept = np.mean([(rate.slope, rate.intercept) for rate in rates], axis=0)
            label = f"{stage}{', until full' if full else ''}: {slope:.2e} mm/s$^{{0.5}}$"
            label += "" if all(rate.linear for rate in rates) else ", not linear"
            style = {"color": colors[group.name]} if colors else {"color": BLACK, "label": label}
            ax.plot(ends, intercept + slope * ends, dashes, linewidth=1.2, **style)
    shown = 10 * data.value[(np.asarray(data.kind) == "uptake") & (data.time <= 1.05 * last)]
    ax.set(xlabel="√t [s$^{0.5}$]", ylabel="uptake [mm]", xlim=(0, 1.03 * _root(last)))
    ax.set_ylim(1.05 * shown.min(initial=0), 1.08 * shown.max(initial=0) or None)
    (legend_of_groups if colors else legend_if_short)(ax)


def _root(days: ArrayLike) -> Floats:
    return np.sqrt(np.multiply(days, SECONDS_IN_A_DAY))
