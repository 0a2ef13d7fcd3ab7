"""Drawing a view's plots, on the caller's axes or into files, with no window and no global state."""

import io
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from rewet_opt.errors import InputError
from rewet_opt.report.style import COLORS
from rewet_opt.report.view import Plot

_STYLE: Any = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "#e6e6e6",
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "rewet-opt",
    "text.usetex": False,
}
_UNDATED: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
DOTS_PER_INCH = 150


def draw_on(plot: Plot, axes: Any) -> Any:
    """Draw on one axis, or on as many as the plot has panels."""
    panels = np.ravel(np.asarray(axes, dtype=object))
    if len(panels) != (needed := plot.grid[0] * plot.grid[1]):
        raise InputError(
            f"the plot {plot.name!r} has {needed} panels, but got {len(panels)} axes. "
            f"Give it the axes of plt.subplots{plot.grid}, or none."
        )
    plot.draw(panels[0] if needed == 1 else panels)
    return axes


def draw_new(plot: Plot, make_figure: Any = Figure) -> Any:
    """Draw on a new figure in our style, and return its axes."""
    rows, columns = plot.grid
    size = plot.size or ((5.6, 3.7) if plot.grid == (1, 1) else (min(4.4 * columns, 10), 0.4 + 2.7 * rows))
    with mpl.rc_context(_STYLE):
        return draw_on(plot, make_figure(figsize=size, layout="constrained").subplots(rows, columns))


def render(plot: Plot, formats: Iterable[str] = ("png",)) -> dict[str, bytes]:
    """The content of the plot's file in each format."""
    figure = np.ravel(draw_new(plot))[0].figure
    files = {}
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' names may be in any script
        for suffix in formats:
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=DOTS_PER_INCH, metadata=_UNDATED[suffix])
            files[suffix] = content.getvalue()
    return files
