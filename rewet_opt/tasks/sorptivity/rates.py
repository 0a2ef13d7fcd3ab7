"""Slopes of uptake against √t, over the windows that secondary sources give for ASTM C1585."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Window = tuple[float, float]  # days

INITIAL_WINDOW: Window = (1 / 1440, 0.25)
SECONDARY_WINDOW: Window = (1.0, 7.0)
SECONDS_IN_A_DAY = 86_400.0

# The usual times of weighing, in days. A simulation is sampled at these, to compare with a test.
INITIAL_TIMES = np.array([1, 5, 10, 20, 30, 60, 120, 180, 240, 300, 360]) / 1440
SECONDARY_TIMES = np.arange(1.0, 8.0)


class Line(NamedTuple):
    """A least-squares line with a free intercept."""

    slope: float  # mm/s^0.5
    intercept: float  # mm
    correlation: float  # NaN if the uptake does not change
    std_error: float  # of the slope; NaN for two readings
    readings: int


def _slack(end: float) -> float:
    """How far from a window's end a weighing may be, in days, and still be the one meant for that time."""
    if end >= 1:
        return max(0.015 * end, 2.1 / 24)  # daily weighings fit in with the working day
    return max(0.015 * end, min(0.1 * end, 10 / SECONDS_IN_A_DAY))  # 5 min at 6 h, and 6 s at 1 min


def in_window(time: NDArray[np.float64], window: Window) -> NDArray[np.bool_]:
    return (time >= window[0] - _slack(window[0])) & (time <= window[1] + _slack(window[1]))


def absorption_line(time_d: ArrayLike, uptake_cm: ArrayLike, window: Window) -> Line | None:
    """The line through the readings in `window`, or None if they are at fewer than two times."""
    time = np.asarray(time_d, dtype=float)
    inside = in_window(time, window)
    root, uptake = np.sqrt(time[inside] * SECONDS_IN_A_DAY), 10 * np.asarray(uptake_cm, dtype=float)[inside]
    count = len(root)
    if count < 2 or root.min() == root.max():
        return None
    root_mean, uptake_mean = float(root.sum()) / count, float(uptake.sum()) / count
    x, y = root - root_mean, uptake - uptake_mean
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    slope = xy / xx
    flat = yy <= count * (1e-14 * uptake_mean) ** 2
    return Line(
        slope,
        uptake_mean - slope * root_mean,
        math.nan if flat else xy / math.sqrt(xx * yy),
        math.sqrt(max(yy - slope * xy, 0.0) / (count - 2) / xx) if count > 2 else math.nan,
        count,
    )


def absorption_rates(time_d: ArrayLike, uptake_cm: ArrayLike) -> tuple[float | None, float | None]:
    """The initial and the secondary rate in mm/s^0.5; None where a window holds fewer than two times."""
    initial = absorption_line(time_d, uptake_cm, INITIAL_WINDOW)
    secondary = absorption_line(time_d, uptake_cm, SECONDARY_WINDOW)
    return (initial.slope if initial else None, secondary.slope if secondary else None)
