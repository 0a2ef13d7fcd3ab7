"""Numbers, units and names as people read them."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from rewet_opt.optimise.system import NlpSummary
from rewet_opt.report.view import Table

_TIME_UNITS = (("years", 365.25, 2), ("d", 1.0, 1), ("h", 1 / 24, 1), ("min", 1 / 1440, 1))


def number(value: Any, digits: int = 4) -> str:
    """A cell of a table. What is missing or undetermined is a dash."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    whole = 10**digits <= abs(float(value)) + 0.5 < 1e7
    return f"{float(value):.0f}" if whole else f"{float(value) + 0.0:.{digits}g}"


def unit_text(unit: str) -> str:
    return unit.replace("^2", "²").replace("^3", "³")


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    return f"{number(value, digits)} {unit_text(unit)}".rstrip()


def with_unit(label: str, unit: str) -> str:
    """A header or an axis label. A pure number gets a dash."""
    return f"{label} [{unit_text(unit) or '-'}]"


def words(name: str) -> str:
    return name.replace("_", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(parts: Iterable[str]) -> str:
    """As in a sentence: "a, b and c"."""
    each = list(parts)
    return " and ".join(filter(None, [", ".join(each[:-1]), *each[-1:]]))


def duration(days: float) -> str:
    """A time in the unit that suits it: "30 min", "6 h", "28 d"."""
    for unit, size, least in _TIME_UNITS:
        if days >= least * size * (1 - 1e-9):
            return quantity(days / size, unit, 3)
    return quantity(days * 86400, "s", 3) if days else "0 d"


def nlp_size(nlp: NlpSummary) -> str:
    counts = {"variable": nlp.variables, "constraint": nlp.constraints, "iteration": nlp.iterations}
    sizes = ", ".join(counted(count, thing) for thing, count in counts.items())
    return f"{sizes}, largest defect {nlp.max_defect:.1e}"


def sample_rows(table: Table, most: int) -> list[list[str]]:
    """The rows as text. A longer table gives `most` of them, evenly spread from its first to its last."""
    picked = np.linspace(0, len(table) - 1, min(most, len(table))).round().astype(int)
    return [[number(column[row]) for column in table.columns.values()] for row in picked]


def text_columns(table: Table) -> list[bool]:
    """Which columns hold words, and so align to the left."""
    return [any(isinstance(value, str) for value in column[:100]) for column in table.columns.values()]
