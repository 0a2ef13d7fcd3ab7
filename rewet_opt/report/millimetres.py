"""A view with its lengths in mm, as labs state them. The models and stored results stay in cm."""

import re
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.text import duration
from rewet_opt.report.view import Plot, Table, View

MM_IN_A_CM = 10
_NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# One length or the two ends of a range. An area or a diffusivity, such as cm²/d, is left as it is.
_LENGTHS = re.compile(rf"{_NUMBER}(?: (?:to|±) -?{_NUMBER})? cm(?![\w^/])")
# Tables that give each row's unit in a column. Any other such table is left in cm, and goes on saying so.
_WITH_UNITS_BY_ROW = ("estimates", "all_estimates", "noise", "requirements", "residuals")
_WITHOUT_THE_ROWS_UNIT = ("time [d]", "relative noise", "residual / noise")


def _shifted(number: re.Match[str]) -> str:
    """The decimal point moves and the digits stay, so the text claims no more precision than before."""
    return f"{Decimal(number[0]).scaleb(1):f}"


def text_in_mm(text: str) -> str:
    def converted(lengths: re.Match[str]) -> str:
        return re.sub(_NUMBER, _shifted, lengths[0]).removesuffix("cm") + "mm"

    return _LENGTHS.sub(converted, text).replace("[cm]", "[mm]")


def _cell_in_mm(value: Any) -> Any:
    if isinstance(value, str):
        return "mm" if value == "cm" else re.sub(_NUMBER, _shifted, value) if value[:1].isdigit() else value
    return MM_IN_A_CM * value if isinstance(value, float) else value


def _table_in_mm(table: Table) -> Table:
    columns, units = {}, table.columns.get("unit") if table.name in _WITH_UNITS_BY_ROW else None
    for header, cells in table.columns.items():
        if header.endswith("[cm]"):
            cells = [_cell_in_mm(cell) for cell in cells]
        elif units is not None and header not in _WITHOUT_THE_ROWS_UNIT:
            # Of the columns of text, only these hold lengths. The others hold names.
            holds_lengths = header in ("unit", "usual range")
            cells = [
                _cell_in_mm(cell) if unit == "cm" and (holds_lengths or not isinstance(cell, str)) else cell
                for cell, unit in zip(cells, units, strict=True)
            ]
        columns[text_in_mm(header)] = cells
    return replace(table, columns=columns)


def _draw_in_mm(plot: Plot, axes: Any) -> None:
    from matplotlib.text import Text

    plot.draw(axes)
    for ax in np.ravel(axes):
        for axis in (ax.xaxis, ax.yaxis):
            if "[cm]" in (label := axis.get_label_text()):
                axis.set_major_formatter(lambda value, _: f"{round(MM_IN_A_CM * value, 12) + 0.0:g}")
                axis.set_label_text(re.sub(rf"(?<=±){_NUMBER}$", _shifted, label))
        for text in ax.findobj(Text):
            text.set_text(text_in_mm(text.get_text()))


def in_millimetres(view: View) -> View:
    """It has no slider, whose axis is drawn in cm."""
    return replace(
        view,
        headline=text_in_mm(view.headline),
        facts={label: text_in_mm(text) for label, text in view.facts.items()},
        tables=[_table_in_mm(table) for table in view.tables],
        plots=[
            replace(plot, caption=text_in_mm(plot.caption), draw=partial(_draw_in_mm, plot))
            for plot in view.plots
        ],
        slider=None,
    )


def with_readable_times(table: Table) -> Table:
    """For reading and not for a spreadsheet: "30 min" in place of 0.02083 under "time [d]"."""
    columns = {
        "time" if header == "time [d]" else header: [*map(duration, cells)] if header == "time [d]" else cells
        for header, cells in table.columns.items()
    }
    return replace(table, columns=columns)
