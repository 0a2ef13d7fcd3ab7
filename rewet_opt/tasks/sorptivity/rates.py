"""Slopes of uptake against √t, over the windows that secondary sources give for ASTM C1585."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Window = tuple[float, float]  # days

INITIAL_WINDOW: Window = (1 / 1440, 0.25)
SECONDARY_WINDOW: Window = (1.0, 7.0)
SECONDS_IN_A_DAY = 86_400.0
_LEVEL = 0.1  # a full specimen's slope is under this share of its slope before
_MOST_SPLITS = 200  # the most break points to try, since a logger gives very many readings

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
    """How far outside a window's `end` a weighing may fall and still count as inside, in days."""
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


def filling_time(time: NDArray[np.float64], uptake: NDArray[np.float64], window: Window) -> float | None:
    """The first reading in `window` at which the specimen is full, in days. The times must be in order.

    Uptake rises as a line against √t until the front reaches the far face, and then all but stops. So the
    readings are split into the two lines that fit best, and the second must be nearly level.
    """
    inside = np.flatnonzero(in_window(time, window) & (time > 0))
    if len(inside) < 3:
        return None
    # One reading past the window can confirm a plateau that starts late in it.
    used = np.arange(inside[0], min(inside[-1] + 2, len(time)))
    root, uptake = np.sqrt(time[used]), uptake[used]
    # The specimen may fill so soon that no rising line comes before the plateau.
    for first in (0, 1) if not time[: inside[0]].any() else ():
        if root[-1] > 3 * root[first] and 0 < uptake[first:].max() < (1 + _LEVEL) * uptake[first]:
            return float(time[used[first]])
    if len(used) < 4:
        return None
    splits = np.unique(np.linspace(2, len(used) - 2, _MOST_SPLITS).astype(int)).tolist()
    fits = {n: (_fit(root[:n], uptake[:n]), _fit(root[n:], uptake[n:])) for n in splits}
    split = min(fits, key=lambda n: fits[n][0][2] + fits[n][1][2])
    (rising, intercept, misfit), (level, _, level_misfit) = fits[split]
    noise = math.sqrt((misfit + level_misfit) / max(len(used) - 4, 1))
    shortfall = intercept + rising * root[-1] - uptake[-1]  # of the last reading, below the first line
    is_full = level < _LEVEL * rising > 0 and shortfall > max(8 * noise, _LEVEL * uptake.max())
    return float(time[used[split]]) if is_full and used[split] < inside[-1] else None


def _fit(x: NDArray[np.float64], y: NDArray[np.float64]) -> tuple[float, float, float]:
    """The slope, the intercept and the sum of squared residuals of a line."""
    spread = float(np.sum((x - x.mean()) ** 2))
    slope = float((x - x.mean()) @ y) / spread if spread else 0.0
    intercept = float(y.mean() - slope * x.mean())
    return slope, intercept, float(np.sum((y - intercept - slope * x) ** 2))


def absorption_rates(time_d: ArrayLike, uptake_cm: ArrayLike) -> tuple[float | None, float | None]:
    """The initial and the secondary rate in mm/s^0.5; None where a window holds fewer than two times."""
    initial = absorption_line(time_d, uptake_cm, INITIAL_WINDOW)
    secondary = absorption_line(time_d, uptake_cm, SECONDARY_WINDOW)
    return (initial.slope if initial else None, secondary.slope if secondary else None)
