"""Which readings a column of standard deviations belongs to, and how many deviations it holds."""

import re

import numpy as np

from rewet_opt.schema import Floats

from . import unit_names as units
from .amounts import read_amounts
from .headings import quantity_of_sd
from .options import FRACTION_ROLES, READING_ROLES, kind_of
from .table import Column, Table, read_as

_MULTIPLE = re.compile(
    r"(?i)(?<![\w.,#-])(1[.,]96|[23]) ?[*×x·]? ?(?:s\.?d|st\.? ?dev|std|standard|sigma|σ|sem?\b)"
    r"|\bk ?= ?([23])\b"
)
# Of the median deviation, and of the readings: less is what a spreadsheet makes of equal replicates.
_NEGLIGIBLE, _ROUNDING = 1e-3, 1e-12
_INTERVAL = re.compile(r"(?i)(?<![\d.,])9[059] ?%|\bci\b|confidence")


def pair_deviations(table: Table) -> dict[Column, Column]:
    """For each column of readings, its standard deviations: those that name it, or else follow it."""
    readings = [column for column in table.columns if (column.role or column.heading.role) in READING_ROLES]
    pairs: dict[Column, Column] = {}
    for column in table.with_role("sd"):
        owners = _owners(column, [each for each in readings if each not in pairs])
        pairs.update(dict.fromkeys(owners, column))
        if not (used := [owner for owner in owners if owner.role]):
            column.set_aside("of no reading that is used")
            if not owners:
                said = f"Skipped {column}: it is the standard deviation of no column that is read."
                table.note("column_skipped", said, column)
        elif not all(_suits(column, owner) for owner in used):
            problem = f"{column} is not in a unit of {used[0]}. A standard deviation must be absolute."
            raise table.ask("relative_deviation", problem, column, read_as("ignore", column))
    return {reading: column for reading, column in pairs.items() if reading.role}


def read_deviations(table: Table, column: Column, reading: Column) -> Floats:
    if column.unit is None and not column.heading.unread:
        column.unit = reading.unit or units.Unit("-", 1.0, units.PURE)
    sd = read_amounts(table, column)
    if (sd < 0).any():
        raise table.bad_cells(column, np.flatnonzero(sd < 0), "is a negative standard deviation")
    return sd / _deviations_spanned(table, column)


def _deviations_spanned(table: Table, column: Column) -> float:
    """2 for "2 sd" or "k = 2", unless that number names a specimen."""
    name = column.name.replace("_", " ")
    labels = {each.heading.label for each in table.with_role(*READING_ROLES)} - {""}
    if (found := _MULTIPLE.search(name)) and column.heading.label not in labels:
        multiple = float((found[1] or found[2]).replace(",", "."))
        said = f"Took {column} as {multiple:g} standard deviations, and divided it by that."
        table.note("sd_divided", said, column)
        return multiple
    if _INTERVAL.search(name):
        said = f"Read {column} as one standard deviation. If it is a confidence interval, convert it first."
        table.note("sd_assumed", said, column)
    return 1.0


def _owners(column: Column, readings: list[Column]) -> list[Column]:
    if quantity := quantity_of_sd(column.name):
        readings = [each for each in readings if kind_of(each.role or each.heading.role) == kind_of(quantity)]
    key = (column.heading.label, column.heading.at)
    if any(key) and (named := [each for each in readings if (each.heading.label, each.heading.at) == key]):
        readings = named
    before = [each for each in readings if each.number < column.number] or readings[:1]
    if not before or before[-1].heading.is_mean:
        return before[-1:]
    last = kind_of(before[-1].role or before[-1].heading.role)
    return [each for each in before if kind_of(each.role or each.heading.role) == last]


def _suits(column: Column, reading: Column) -> bool:
    if column.unit is None:
        return True
    if reading.role in FRACTION_ROLES:
        return column.unit.dimension in (units.PURE, units.DENSITY)
    if reading.role == "front_depth":
        return column.unit.dimension == units.LENGTH
    return column.unit.dimension not in (units.PURE, units.DENSITY)


def fill_deviations(table: Table, readings: dict[str, np.ndarray], deviations: dict[Column, Column]) -> None:
    """A 0 would outweigh every other reading, and so would a gap, whose noise a fit takes from it alone."""
    sd = readings["sd"]
    for column, source in deviations.items():
        own = readings["column"] == column.number
        if (own & (sd > 0)).any():
            rounding = _ROUNDING * np.abs(readings["value"][own]).max()
            sd[own & (sd < max(_NEGLIGIBLE * np.median(sd[own & (sd > 0)]), rounding))] = 0
        given, lacking = own & (sd > 0), own & ~(sd > 0)
        rows = table.grid.row_list(readings["row"][lacking].tolist())
        if given.any() and sd[given].min() > 10 * np.abs(readings["value"][own]).max() > 0:
            said = f"Read {source} as a standard deviation, but it dwarfs its readings."
            table.note("sd_assumed", said, source)
        if given.any() and lacking.any():
            sd[lacking] = np.median(sd[given])
            said = f"{source} gives a deviation of 0, or none, in {rows}. The median of the others is used."
            table.note("sd_filled", said, source, rows)
        elif (sd[lacking] == 0).any():
            sd[lacking] = np.nan
            said = f"A standard deviation of 0 cannot weight a reading, so {source} is not used."
            table.note("column_skipped", said, source)
