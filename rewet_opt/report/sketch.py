"""A rough plot in characters, for a terminal."""

import numpy as np

from rewet_opt.report.text import number
from rewet_opt.schema import Floats

WIDTH, HEIGHT = 64, 10


def sketch(across: Floats, up: Floats, title: str, ends: tuple[str, str]) -> str:
    """Both axes include zero. `ends` label the two ends of the one across."""
    low, high = min(float(up.min()), 0.0), max(float(up.max()), 0.0)
    marks = np.full((HEIGHT, WIDTH), " ")
    rows = np.rint((high - up) / (high - low or 1) * (HEIGHT - 1)).astype(int)
    marks[rows, np.rint(across / (across.max() or 1) * (WIDTH - 1)).astype(int)] = "o"
    scale = [number(high, 3), *[""] * (HEIGHT - 2), number(low, 3)]
    lines = [f"{tick:>10} |{''.join(row)}".rstrip() for tick, row in zip(scale, marks, strict=True)]
    foot = ends[0] + ends[1].rjust(WIDTH - len(ends[0]))
    return "\n".join([f"  {title}", *lines, f"{'':>10} +{'-' * WIDTH}", f"{'':>12}{foot}"])
