"""Drawing a view's plots, on the caller's axes or into files, with no lasting change of settings."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.report.matplotlib_import import import_matplotlib, matplotlib_lock
from rewet_opt.report.style import COLORS
from rewet_opt.report.view import Plot

_STYLE: Any = {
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


@contextmanager
def _our_style() -> Iterator[None]:
    mpl = import_matplotlib()
    with matplotlib_lock, mpl.rc_context({**_STYLE, "axes.prop_cycle": mpl.rcsetup.cycler(color=COLORS)}):
        yield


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


def draw_new(plot: Plot, make_figure: Any) -> Any:
    """Draw on a new figure in our style, and return its axes."""
    rows, columns = plot.grid
    size = plot.size or ((5.6, 3.7) if plot.grid == (1, 1) else (min(4.4 * columns, 10), 0.4 + 2.7 * rows))
    with _our_style():
        return draw_on(plot, make_figure(figsize=size, layout="constrained").subplots(rows, columns))


def render(plot: Plot, formats: Iterable[str] = ("png",)) -> dict[str, bytes]:
    """The content of the plot's file in each format."""
    files = {}
    with _our_style(), warnings.catch_warnings():
        from matplotlib.figure import Figure

        figure = np.ravel(draw_new(plot, Figure))[0].figure
        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' names may be in any script
        for suffix in formats:
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=DOTS_PER_INCH, metadata=_UNDATED[suffix])
            files[suffix] = content.getvalue()
    return files
