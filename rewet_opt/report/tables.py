"""Tables as CSV, in which users' text stays text."""

import csv
import io
import math
import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from rewet_opt.report.view import Table

# A spreadsheet that splits at semicolons or tabs starts a new cell after each, quoted or not.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, Integral)):
        return f"{float(value):.12g}" if math.isfinite(value) else ""
    return str(value) if isinstance(value, Integral) else _FORMULA_START.sub(r"\1'", str(value))


def to_csv(table: Table) -> bytes:
    """UTF-8. A byte-order mark, which Excel needs to see that, leads only a table that is not ASCII."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, table.columns))
    writer.writerows(zip(*(map(_cell, column) for column in table.columns.values()), strict=True))
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", errors="replace")
