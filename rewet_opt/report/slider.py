"""The geometry of the page's time slider: a small SVG chart for each panel, and a curve for each time."""

from typing import Any

import numpy as np

from rewet_opt.report.matplotlib_import import import_matplotlib
from rewet_opt.report.style import COLORS
from rewet_opt.report.text import duration, number
from rewet_opt.report.view import Slider
from rewet_opt.schema import Floats

FRAME = {"left": 48, "right": 288, "top": 10, "bottom": 170}  # in a picture of 300 by 210
MOST_POINTS = 250


def _scale(values: Floats, start: float, end: float) -> tuple[Floats, list[tuple[float, str]]]:
    """`values` as coordinates from `start` to `end`, and the ticks with their labels."""
    low, high = min(float(np.nanmin(values)), 0.0), float(np.nanmax(values))
    high = high + 0.04 * (high - low) if high - low > 1e-12 else 1.0
    locator = import_matplotlib().ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]

    def place(value: Any) -> Any:
        return np.round(start + (value - low) / (high - low) * (end - start), 1)

    return place(values), [(float(place(tick)), number(tick)) for tick in ticks]


def slider_charts(slider: Slider) -> dict[str, Any]:
    count = len(slider.positions)
    kept = np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int)
    across, depth_ticks = _scale(slider.positions[kept], FRAME["left"], FRAME["right"])
    panels = []
    for index, (label, profiles) in enumerate(slider.panels.items()):
        heights, ticks = _scale(profiles[:, kept], FRAME["bottom"], FRAME["top"])
        curves = [" ".join(f"{x:g},{y:g}" for x, y in zip(across, row, strict=True)) for row in heights]
        panels.append(
            {"label": label, "ticks": ticks, "curves": curves, "color": COLORS[index % len(COLORS)]}
        )
    times = [duration(time) for time in slider.times]
    return {"frame": FRAME, "times": times, "depth_ticks": depth_ticks, "panels": panels}
