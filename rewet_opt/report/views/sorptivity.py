"""What the rates of absorption show."""

from collections.abc import Sequence
from functools import partial
from statistics import stdev
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.report.plots import MOST_SERIES, add_legend, draw_specimens
from rewet_opt.report.style import BLACK, PALE_GREY, color_of
from rewet_opt.report.text import first_few, listed, number, sentences, span
from rewet_opt.report.view import Plot, Table, View, columns_of
from rewet_opt.schema import Floats
from rewet_opt.tasks.sorptivity.rates import SECONDS_IN_A_DAY
from rewet_opt.tasks.sorptivity.result import GroupRates, Rate, SorptivityResult, SpecimenRates
from rewet_opt.tasks.sorptivity.run import STAGES, group_rates, rates_until_full
from rewet_opt.units import MM_PER_CM, spell_days

_MOST_TIMES = 12  # that are named as left out
_MOST_MIXTURES = 5  # that the headline names
_KG_PER_M2_PER_ROOT_HOUR = 60  # of water, in 1 mm/s^0.5
_RATE_FIELDS = {
    "slope [mm/s^0.5]": "slope",
    "standard error": "std_error",
    "intercept [mm]": "intercept",
    "r": "correlation",
    "readings": "readings",
    "linear": "linear",
}


def view(result: SorptivityResult) -> View:
    groups = result.groups or (group_rates("", result.specimens),)  # older stored results have no groups
    tables = [_rate_table(result, groups), _uptake_table(result)]
    if len(groups) > 1:
        tables.append(_mixture_table(result, groups))
    caption = "Uptake against √t. The windows are shaded, and each has the mean of the fitted lines."
    if any(group.fills_in for group in groups):
        caption += " A line that ends early runs through the readings before the specimens are full."
    plots = [Plot("sorptivity", caption, partial(_draw, result, groups, np.inf))]
    if len(groups) > 1 or groups[0].fills_in == "initial":
        draw = partial(_draw, result, groups, result.initial_window[1])
        plots.append(Plot("initial_window", "Uptake against √t, in the initial window alone.", draw))
    return View(
        title="Sorptivity",
        headline=_ranking(result, groups) if len(groups) > 1 else _rates_of_one_mixture(result, groups[0]),
        meaning="A rate of absorption, or sorptivity, is the slope of the uptake against the square root of "
        "time. The lower it is, the more slowly the concrete absorbs water.",
        assumptions=_assumptions(result),
        tables=tables,
        facts={
            f"{stage.capitalize()} rate": _mean_rate(mean, _rates(result, groups[0], stage))
            for stage, mean in result.sorptivity
            if mean is not None
        },
        plots=plots,
        uses_model=False,
    )


def _specimens(result: SorptivityResult, group: GroupRates) -> list[SpecimenRates]:
    return [specimen for specimen in result.specimens if specimen.name in group.specimens]


def _rates(result: SorptivityResult, group: GroupRates, stage: str) -> list[Rate]:
    return [rate for specimen in _specimens(result, group) if (rate := getattr(specimen, stage))]


def _is_linear(result: SorptivityResult, group: GroupRates, stage: str) -> bool | None:
    return all(rate.linear for rate in rates) if (rates := _rates(result, group, stage)) else None


def _standard_deviation(rates: Sequence[Rate]) -> float | None:
    return stdev(rate.slope for rate in rates) if len(rates) > 1 else None


def _rates_of_one_mixture(result: SorptivityResult, group: GroupRates) -> str:
    parts = []
    if group.fills_at is not None:
        who = "The specimen seems" if len(group.specimens) == 1 else "Specimens seem"
        parts += [
            f"{who} to be full after {spell_days(group.fills_at)}, within the {group.fills_in} window.",
            "There are too few readings before then for a rate."
            if group.until_full is None
            else f"Up to then the rate is {number(group.until_full, 3)} mm/s^0.5.",
        ]
    for stage in STAGES:
        if (slope := getattr(group, stage)) is None:
            parts.append(f"There are too few readings for the {stage} rate.")
        elif _is_linear(result, group, stage):
            interval = _confidence_interval(slope, _rates(result, group, stage))
            parts.append(f"The {stage} rate is {slope:.2e} mm/s^0.5{interval}.")
        else:
            parts.append(
                f"The {stage} rate cannot be quoted, because uptake is not linear in √t in its window "
                f"(slope {slope:.2g} mm/s^0.5, r < {result.least_correlation:g})."
            )
    return sentences(*parts)


def _confidence_interval(mean: float, rates: Sequence[Rate]) -> str:
    """Of the mean of the specimens. One specimen says nothing of how others would differ, and gets none."""
    if not (deviation := _standard_deviation(rates)):
        return ""
    from scipy.special import stdtrit  # slow to import

    margin = stdtrit(len(rates) - 1, 0.975) * deviation / np.sqrt(len(rates))
    return f" (95% interval {mean - margin:.2e} to {mean + margin:.2e})"


def _ranking(result: SorptivityResult, groups: Sequence[GroupRates]) -> str:
    """The mixtures in order of their rates. One that fills is ranked by its rate until then."""

    def named(mixtures: Sequence[str]) -> str:
        return listed(mixtures) if len(mixtures) <= _MOST_MIXTURES else f"{len(mixtures)} mixtures"

    stage = "initial" if any(group.initial is not None for group in groups) else "secondary"
    filling = {group.name for group in groups if group.fills_in == stage}
    rates = {group.name: getattr(group, "until_full" if group.name in filling else stage) for group in groups}
    ranked = sorted(((rate, name) for name, rate in rates.items() if rate is not None), reverse=True)
    parts = [f"There are {len(groups)} mixtures."]
    if full := [f"{group.name!r} after {spell_days(group.fills_at)}" for group in groups if group.fills_at]:
        parts.append(
            f"Some specimens seem to be full within a window, which lowers its slope: {named(full)}."
        )
    if stated := [f"{number(rate, 3)} for {name!r}" for rate, name in ranked]:
        ranking = listed(stated) if len(stated) <= _MOST_MIXTURES else f"between {stated[0]} and {stated[-1]}"
        parts.append(f"The {stage} rate{' up to then' if filling else ''}, in mm/s^0.5, is {ranking}.")
    unfilled = [group for group in groups if group.name not in filling]
    if curved := [repr(group.name) for group in unfilled if _is_linear(result, group, stage) is False]:
        parts.append(f"Uptake is not linear in √t for {named(curved)}, so do not report that slope.")
    return sentences(*parts)


def _assumptions(result: SorptivityResult) -> dict[str, str]:
    assumptions = {
        "Windows": f"initial from {span(result.initial_window, 'd')}, and secondary from "
        f"{span(result.secondary_window, 'd')}",
        "Method": "A straight line with a free intercept is fitted to each specimen by least squares. This "
        "follows published descriptions of ASTM C1585, and was not checked against the standard itself.",
    }
    if times := sorted({time for specimen in result.specimens for time in specimen.left_out}):
        named = first_few(list(dict.fromkeys(map(spell_days, times))), _MOST_TIMES)
        assumptions["Left out"] = f"the readings at {named}, which are in neither window"
    return assumptions


def _mean_rate(mean: float, rates: Sequence[Rate]) -> str:
    text = f"{number(mean, 3)} mm/s^0.5, or {number(_KG_PER_M2_PER_ROOT_HOUR * mean, 3)} kg/(m²·h^0.5)"
    if (deviation := _standard_deviation(rates)) is not None:
        text += f"; the mean of {len(rates)} specimens, whose standard deviation is {deviation:.2g} mm/s^0.5"
    return text


def _mixture_table(result: SorptivityResult, groups: Sequence[GroupRates]) -> Table:
    columns = columns_of(groups, {"mixture": "name", "w/c": "water_cement_ratio"})
    columns["specimens"] = [len(group.specimens) for group in groups]
    for stage in STAGES:
        columns[f"{stage} [mm/s^0.5]"] = [getattr(group, stage) for group in groups]
        columns[f"{stage} sd"] = [_standard_deviation(_rates(result, group, stage)) for group in groups]
        columns[f"{stage} linear"] = [_is_linear(result, group, stage) for group in groups]
    columns["full after"] = [group.fills_at and spell_days(group.fills_at) for group in groups]
    columns["until full [mm/s^0.5]"] = [group.until_full for group in groups]
    filled = {header: cells for header, cells in columns.items() if any(cell is not None for cell in cells)}
    note = "sd is the standard deviation between the specimens of a mixture."
    return Table("mixtures", "Mean rates of each mixture", filled, "summary", MOST_SERIES, note)


def _rate_table(result: SorptivityResult, groups: Sequence[GroupRates]) -> Table:
    mixture_of = {name: group.name for group in groups for name in group.specimens}
    rates = {
        (specimen.name, window.replace("_", " ")): rate
        for window in (*STAGES, "until_full")
        for specimen in result.specimens
        if (rate := getattr(specimen, window))
    }
    columns = {"mixture": [mixture_of[name] for name, _ in rates]} if len(groups) > 1 else {}
    columns |= {"specimen": [name for name, _ in rates], "window": [window for _, window in rates]}
    return Table(
        "rates",
        "Rates of each specimen",
        columns | columns_of(rates.values(), _RATE_FIELDS),
        "report" if len(groups) > 1 else "summary",
        most_rows=16,
        note=f"Uptake counts as linear if the correlation r is at least {result.least_correlation:g}.",
    )


def _uptake_table(result: SorptivityResult) -> Table:
    data = result.inputs.experiments[0].data
    rows = np.concatenate(list(data.by_specimen("uptake").values()))
    columns: dict[str, Any] = {"mixture": [data.group[row] for row in rows]} if data.group else {}
    columns |= {
        "specimen": [data.specimen[row] for row in rows],
        "time [s]": data.time[rows] * SECONDS_IN_A_DAY,
        "sqrt time [s^0.5]": _root_seconds(data.time[rows]),
        "uptake [mm]": MM_PER_CM * data.value[rows],
    }
    return Table("uptake", "Uptake", columns, "file")


def _root_seconds(days: ArrayLike) -> Floats:
    return np.sqrt(np.multiply(days, SECONDS_IN_A_DAY))


def _draw(result: SorptivityResult, groups: Sequence[GroupRates], until: float, ax: Any) -> None:
    """Unlike other plots, this one holds its data in the standard's units, mm and √s."""
    data = result.inputs.experiments[0].data
    colors = {name: color_of(index) for index, name in enumerate(dict.fromkeys(data.group))}
    last = min(data.time.max(), until)
    draw_specimens(ax, data, "uptake", _root_seconds(data.time), scale=MM_PER_CM)
    for stage, dashes in zip(STAGES, ("-", "--"), strict=True):
        start, end = np.minimum(getattr(result, f"{stage}_window"), last)
        if start == end:
            continue
        ax.axvspan(*_root_seconds([start, end]), color=PALE_GREY, zorder=0)
        for group in groups:
            if not (rates := rates_until_full(_specimens(result, group), stage)):
                continue
            full = group.fills_at if group.fills_in == stage else None
            ends = _root_seconds([start, data.time[data.time < full].max(initial=start) if full else end])
            slope, intercept = np.mean([(rate.slope, rate.intercept) for rate in rates], axis=0)
            label = f"{stage}{', until full' if full else ''}: {slope:.2e} mm/√s"
            label += "" if all(rate.linear for rate in rates) else ", not linear"
            style = {"color": colors[group.name]} if colors else {"color": BLACK, "label": label}
            ax.plot(ends, intercept + slope * ends, dashes, linewidth=1, **style)
    shown = MM_PER_CM * data.value[np.equal(data.kind, "uptake") & (data.time <= 1.05 * last)]
    ax.set(xlabel="√t [√s]", ylabel="uptake [mm]", xlim=(0, 1.03 * _root_seconds(last)))
    ax.set_ylim(1.05 * shown.min(initial=0), 1.08 * shown.max(initial=0) or None)
    add_legend(ax, "mixture" if colors else None)
