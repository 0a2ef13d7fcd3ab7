"""The pictures of a design."""

from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from rewet_opt.report.text import quantity, unit_text, words
from rewet_opt.report.view import Plot
from rewet_opt.tasks.design.requirements import properties
from rewet_opt.tasks.design.result import DesignResult, Region
from rewet_opt.tasks.design.spec import DesignSpec

_LINE_COLORS = (VERMILION, BLUE, PURPLE, ORANGE, SKY, BLACK)
_LINE_STYLES = ("solid", "dashed", "dashdot", "dotted")
_ANSWER = {"marker": "o", "linestyle": "", "color": BLACK, "markersize": 7, "zorder": 5, "clip_on": False}
_SHADING_STEPS = 16  # between two points of the region's grid


def plots_of(result: DesignResult, spec: DesignSpec) -> list[Plot]:
    curve = result.response
    goal = result.requirements[curve.requirement].label
    others = ", with the other variables as designed" if len(result.design) > 1 else ""
    plots = [Plot("design", f"The {goal} against {curve.variable}{others}.", partial(_response, result))]
    if curve.low is not None:
        plots.append(Plot("close_up", "The same, close to the design.", partial(_close_up, result)))
    if result.region is not None:
        caption = "Mixtures that meet every limit are shaded, and a target is met on its line."
        caption += " The other variables are as designed." * (len(result.design) > 2)
        plots.append(Plot("region", caption, partial(_region, result, result.region), size=(6.4, 5.4)))
    if len(result.tradeoff.bound) > 1:
        caption = f"The best design for other values of the {goal}."
        plots.append(Plot("tradeoff", caption, partial(_tradeoff, result, spec)))
    return plots


def _axis_name(variable: str) -> str:
    return {
        "water_cement_ratio": "water-to-cement ratio",
        "aggregate_cement_ratio": "aggregate-to-cement ratio",
    }.get(variable, words(variable))


def _response(result: DesignResult, ax: Any) -> None:
    curve = result.response
    goal, answer = result.requirements[curve.requirement], result.design[curve.variable]
    ax.plot(curve.at, curve.value, color=BLUE, label="model")
    if curve.low is not None:
        ax.fill_between(curve.at, curve.low, curve.high, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
    ax.axhline(goal.bound, color=VERMILION, linestyle="--", label="target" if goal.sense == "=" else "limit")
    ax.plot(answer, goal.value, label=f"design, {answer:.4g}", **_ANSWER)
    if np.nanmax(curve.value) == result.parameters.length:
        ax.axhline(result.parameters.length, color=GREY, linestyle=":", label="specimen's length")
    ax.set(xlabel=_axis_name(curve.variable), ylabel=f"{goal.label} [cm]")
    ax.set_ylim(bottom=0)
    ax.legend()


def _close_up(result: DesignResult, ax: Any) -> None:
    _response(result, ax)
    curve = result.response
    assert curve.low is not None and curve.high is not None
    middle = int(np.abs(curve.at - result.design[curve.variable]).argmin())
    near = slice(max(middle - 2, 0), middle + 3)
    shown = np.concatenate(
        [curve.low[near], curve.high[near], [result.requirements[curve.requirement].bound]]
    )
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.05 * (high - low) + 1e-3 * high
    ax.set(xlim=curve.at[near][[0, -1]], ylim=(low - margin, high + margin))
    ax.locator_params(axis="x", nbins=6)
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(handles[:4], labels[:4])


def _finer(table: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis."""
    count = table.shape[-1]
    places = np.linspace(0, count - 1, _SHADING_STEPS * (count - 1) + 1)
    return np.apply_along_axis(lambda row: np.interp(places, np.arange(count), row), -1, table)


def _region(result: DesignResult, region: Region, ax: Any) -> None:
    statuses = result.requirements[: len(region.gaps)]
    limits = region.gaps[[each.sense != "=" for each in statuses]]
    if len(limits):
        # Each gap is smooth, and their maximum is not: interpolating first keeps the corners sharp.
        worst = _finer(_finer(limits).swapaxes(1, 2)).max(axis=0).T
        ax.contourf(_finer(region.x), _finer(region.y), worst, [-10, 0], colors=[GREEN], alpha=0.25)
        ax.fill_between([], [], color=GREEN, alpha=0.25, linewidth=0, label="within all limits")
    if result.objective is not None and result.objective.label != "w/c" and np.ptp(region.objective) > 0:
        lines = ax.contour(region.x, region.y, region.objective, 7, colors=GREY, linewidths=0.5)
        ax.clabel(lines, fontsize="x-small")
        ax.plot(
            [],
            color=GREY,
            linewidth=0.5,
            label=f"{result.objective.label} [{unit_text(result.objective.unit)}]",
        )
    crossing = [
        (each, gap)
        for each, gap in zip(statuses, region.gaps, strict=True)
        if (gap < 0).any() and (gap > 0).any()
    ]
    for index, (each, gap) in enumerate(crossing):
        color, style = _LINE_COLORS[index % len(_LINE_COLORS)], _LINE_STYLES[index % len(_LINE_STYLES)]
        ax.contour(region.x, region.y, gap, [0], colors=color, linestyles=style)
        label = (
            "the pores close"
            if each.key == "open_pores"
            else f"{each.label}: {quantity(each.bound, each.unit)}"
        )
        ax.plot([], color=color, linestyle=style, label=label + " (target)" * (each.sense == "="))
    ax.plot(*(result.design[name] for name in region.variables), label="design", **_ANSWER)
    ax.set(xlabel=_axis_name(region.variables[0]), ylabel=_axis_name(region.variables[1]))
    ax.set(xlim=region.x[[0, -1]], ylim=region.y[[0, -1]])
    ax.grid(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)


def _tradeoff(result: DesignResult, spec: DesignSpec, ax: Any) -> None:
    trade, goal = result.tradeoff, result.requirements[result.response.requirement]
    values, label = trade.cement, "cement [kg/m³]"
    for key, each in properties(spec).items():
        if result.objective is not None and each.label == result.objective.label:
            values, label = trade.properties[key], f"{each.label} [{unit_text(each.unit)}]"
    ax.plot(trade.bound, values, "o-", color=BLUE, label="best design")
    ax.plot(goal.bound, np.interp(goal.bound, trade.bound, values), label="this design", **_ANSWER)
    ax.set(xlabel=f"{'target' if goal.sense == '=' else 'limit'} on the {goal.label} [cm]", ylabel=label)
    ax.ticklabel_format(useOffset=False)
    ax.legend()
