"""Plots of measured readings."""

from typing import Any

import numpy as np

from rewet_opt.measurements.readings import Measurements
from rewet_opt.report.style import COLORS, MARKERS, plain
from rewet_opt.tasks.fit.spec import Experiment

MOST_IN_LEGEND = 8
MOST_GROUPS_IN_LEGEND = 48
MANY_READINGS = 500


def group_style(order: int) -> dict[str, Any]:
    """There are 7 colours and 8 markers, so the first 56 pairs all differ."""
    return {"color": COLORS[order % len(COLORS)], "marker": MARKERS[order % len(MARKERS)]}


def draw_specimens(ax: Any, data: Measurements, kind: str, across: np.ndarray, scale: float = 1) -> None:
    """One colour and marker for each mixture, or else for each specimen until there are too many."""
    groups = data.by_specimen(kind)
    if data.group:
        own, names = np.asarray(data.kind) == kind, np.asarray(data.group)
        groups = {name: np.flatnonzero(own & (names == name)) for name in dict.fromkeys(data.group)}
    elif len(groups) > 5 * MOST_IN_LEGEND:
        groups = {"": np.concatenate(list(groups.values()))}
    for order, (name, rows) in enumerate(groups.items()):
        style = dots(order, len(rows)) | group_style(order) | {"label": plain(name) if len(rows) else ""}
        ax.plot(across[rows], scale * data.value[rows], **style)
        if len(rows) <= MANY_READINGS and np.isfinite(data.sd[rows]).any():
            ax.errorbar(
                across[rows],
                scale * data.value[rows],
                scale * data.sd[rows],
                fmt="none",
                color=style["color"],
            )


def draw_held_out(ax: Any, experiment: Experiment, kind: str, color: Any) -> float:
    """The readings after the experiment's `until`. Gives the largest of them, or 0."""
    if not (data := experiment.held_out) or not (rows := np.equal(data.kind, kind)).any():
        return 0.0
    label = None if "held out" in ax.get_legend_handles_labels()[1] else "held out"
    style = {**dots(0, int(rows.sum())), "marker": "+", "zorder": 4}
    ax.plot(data.time[rows], data.value[rows], color=color, label=label, **style)
    return float(np.abs(data.value[rows]).max())


def dots(order: int, count: int) -> dict[str, Any]:
    style = {"linestyle": "", "marker": MARKERS[order % len(MARKERS)], "markerfacecolor": "none"}
    return style | ({"markersize": 1, "rasterized": True} if count > MANY_READINGS else {})


def legend_of_groups(ax: Any) -> None:
    """Beside the plot, where even many mixtures hide no readings."""
    if (count := len(ax.get_legend_handles_labels()[1])) <= MOST_GROUPS_IN_LEGEND:
        columns = 1 + (count - 1) // (MOST_GROUPS_IN_LEGEND // 3)
        ax.legend(title="mixture", loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize="small")


def legend_if_short(ax: Any) -> None:
    if 0 < len(ax.get_legend_handles_labels()[1]) <= MOST_IN_LEGEND:
        # In a box, or its markers would pass for readings.
        ax.legend(frameon=True, framealpha=0.7)
