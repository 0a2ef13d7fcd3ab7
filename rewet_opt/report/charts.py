"""A simulation as small SVG charts, which take a millisecond where a plot takes a fifth of a second."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.report.millimetres import MM_IN_A_CM
from rewet_opt.report.style import BLUE, GREEN, GREY, VERMILION, root_time_ticks
from rewet_opt.report.text import duration, number
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.result import SimulationResult

FRAME = {"left": 52, "right": 388, "top": 10, "bottom": 200}  # in a picture of 400 by 240
_PROFILE_TIMES = (1 / 16, 1 / 4, 1)  # as shares of the whole run
_MAIN_PROFILES = 2

Ticks = list[tuple[float, str]]


class Curve(NamedTuple):
    label: str
    color: str
    x: Floats
    y: Floats


class Chart(NamedTuple):
    """Its ticks and the points of its lines are in the coordinates of the picture."""

    title: str
    x_label: str
    x_ticks: Ticks
    y_ticks: Ticks
    lines: list[tuple[str, str, str]]  # label, colour and points


def chart_times(end: float) -> Floats:
    """The times that a simulation should report: even in √t, and with those of the profiles among them."""
    return end * np.linspace(0, 1, 33)[1:] ** 2


def _round_ticks(highest: float) -> Ticks:
    """The axis ends on 1, 2 or 5 times a power of ten, so it holds still while a curve changes a little."""
    decade = 10 ** np.floor(np.log10(highest)) if highest > 0 else 1.0
    end = next(step for step in (1, 2, 5, 10) if step * decade >= highest * (1 - 1e-6))
    return [(tick, number(tick)) for tick in np.linspace(0, end * decade, 5 if end == 2 else 6).tolist()]


def _chart(title: str, x_label: str, x_ticks: Ticks, curves: Sequence[Curve]) -> Chart:
    y_ticks = _round_ticks(max(curve.y.max() for curve in curves))

    def across(x: float) -> float:
        return round(FRAME["left"] + x / x_ticks[-1][0] * (FRAME["right"] - FRAME["left"]), 1)

    def down(y: float) -> float:
        return round(FRAME["bottom"] + y / y_ticks[-1][0] * (FRAME["top"] - FRAME["bottom"]), 1)

    lines = []
    for label, color, xs, ys in curves:
        points = (f"{across(x)},{down(y)}" for x, y in zip(xs, ys, strict=True) if x <= x_ticks[-1][0])
        lines.append((label, color, " ".join(points)))
    return Chart(
        title,
        x_label,
        [(across(x), text) for x, text in x_ticks],
        [(down(y), text) for y, text in y_ticks],
        lines,
    )


def simulation_charts(result: SimulationResult, reference: SimulationResult) -> list[Chart]:
    """The front, the uptake and the main profiles in mm. The `reference` is drawn in grey, for comparison."""
    end = float(result.time.max())
    time_label, ticks = root_time_ticks(end)
    time_ticks = sorted((float(np.sqrt(time)), text) for time, text in ticks)
    charts = []
    for name, title in (("front_depth", "Depth of the wetting front [mm]"), ("uptake", "Uptake [mm]")):
        curves = [
            Curve(label, color, np.sqrt([0, *run.time]), MM_IN_A_CM * np.append(0, getattr(run, name)))
            for label, color, run in (("default values", GREY, reference), ("your values", BLUE, result))
        ]
        charts.append(_chart(title, time_label, time_ticks, curves))

    profiles, labels = dict(result.profiles), model_of(result.inputs.parameters).profile_labels
    rows = [np.abs(profiles["time"] - share * end).argmin() for share in _PROFILE_TIMES]
    depth_ticks = _round_ticks(MM_IN_A_CM * max(result.deepest_front, reference.deepest_front))
    for name in [name for name in labels if name in profiles][:_MAIN_PROFILES]:
        curves = [
            Curve(
                duration(profiles["time"][row]), color, MM_IN_A_CM * profiles["position"], profiles[name][row]
            )
            for row, color in zip(rows, (GREEN, VERMILION, BLUE), strict=True)
        ]
        charts.append(_chart(f"Profile of {labels[name]}", "depth [mm]", depth_ticks, curves))
    return charts
