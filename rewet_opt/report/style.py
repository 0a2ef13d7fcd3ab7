"""The look that all plots share, and access to matplotlib. Importing this does not import matplotlib."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY, PALE_GREY = "#666666", "#f0f0f0"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINE_STYLES = ("-", "--", "-.", ":")
MANY_READINGS = 500  # more are drawn as small dots, and as an image within a vector file

# Figures are drawn at the width of a journal's column, so that their text keeps its size in print.
COLUMN_WIDTH = 3.5  # inches
_SETTINGS: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.titlesize": 8,
    "font.size": 8,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.columnspacing": 1.0,
    "legend.fontsize": 7,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "legend.title_fontsize": 7,
    "lines.linewidth": 1.2,
    "lines.markeredgewidth": 0.7,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "rewet-opt",  # the same plot gives the same file
    "text.usetex": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
}
# Matplotlib's settings belong to the whole process, so threads take turns with it.
_matplotlib_lock = threading.RLock()


def import_matplotlib() -> Any:
    """Import it whatever MPLBACKEND says, since drawing into files needs no backend.

    Jupyter passes its backend on to other environments, in which a plain import then fails.
    """
    with _matplotlib_lock:
        if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", "")):
            return import_module("matplotlib")
        try:
            matplotlib = import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
        return matplotlib


@contextmanager
def plot_style() -> Iterator[None]:
    """Our settings for matplotlib, with no lasting change to the caller's."""
    matplotlib = import_matplotlib()
    cycle = matplotlib.rcsetup.cycler(color=COLORS)
    with _matplotlib_lock, matplotlib.rc_context({**_SETTINGS, "axes.prop_cycle": cycle}):
        yield


def plain(text: str) -> str:
    """Users' text as a label: not a formula between $ signs, and not hidden by a leading underscore."""
    shortened = text if len(text) <= 44 else f"{text[:22]}…{text[-21:]}"
    shown = "".join(letter if letter.isprintable() else " " for letter in shortened).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def color_of(index: int) -> str:
    return COLORS[index % len(COLORS)]


def ordered_colors(count: int) -> Any:
    """Colours for curves that have an order, such as times: dark to light, also in grey print."""
    return import_matplotlib().colormaps["viridis"](np.linspace(0, 0.85, count))


def marker_style(index: int, readings: int = 1) -> dict[str, Any]:
    """Open markers for a series of readings. With 7 colours and 8 markers, the first 56 series all differ."""
    style = {
        "color": color_of(index),
        "linestyle": "",
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "none",
    }
    return style | ({"markersize": 1, "rasterized": True} if readings > MANY_READINGS else {})
