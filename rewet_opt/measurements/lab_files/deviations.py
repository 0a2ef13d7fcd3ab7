"""Which readings a column of standard deviations belongs to, and how many deviations it holds."""

import re

from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.headings import quantity_of_sd
from rewet_opt.measurements.lab_files.options import FRACTION_ROLES, READING_ROLES, UPTAKE_ROLES, ask
from rewet_opt.measurements.lab_files.table import Column, Table

_MULTIPLE = re.compile(
    r"(?i)(?<![\w.,#-])(1[.,]96|[23]) ?[*×x·]? ?(?:s\.?d|st\.? ?dev|std|standard|sigma|σ|sem?\b)"
    r"|\bk ?= ?([23])\b"
)
_INTERVAL = re.compile(r"(?i)(?<![\d.,])9[059] ?%|\bci\b|confidence")


def pair_deviations(table: Table) -> dict[Column, Column]:
    """For each column of readings, its standard deviations: those that name it, or else follow it."""
    readings = [
        column
        for column in table.columns
        if column.role in READING_ROLES or (column.heading.role in READING_ROLES and not column.role)
    ]
    pairs: dict[Column, Column] = {}
    for column in table.with_role("sd"):
        owners = _owners(column, [each for each in readings if each not in pairs])
        pairs.update(dict.fromkeys(owners, column))
        if not (used := [owner for owner in owners if owner.role]):
            column.set_aside("of no reading that is used")
            if not owners:
                table.notes.append(
                    f"Skipped {column}: it is the standard deviation of no column that is read."
                )
        elif not all(_suits(column, owner) for owner in used):
            raise ask(
                f"{column} is not in a unit of {used[0]}. A standard deviation must be absolute.",
                column.line("ignore"),
            )
    return {reading: column for reading, column in pairs.items() if reading.role}


def deviations_spanned(table: Table, column: Column) -> float:
    """2 for "2 sd" or "k = 2", unless that number names a specimen."""
    name = column.name.replace("_", " ")
    labels = {each.heading.label for each in table.with_role(*READING_ROLES)} - {""}
    if (found := _MULTIPLE.search(name)) and column.heading.label not in labels:
        multiple = float((found[1] or found[2]).replace(",", "."))
        table.note(f"Took {column} as {multiple:g} standard deviations, and divided it by that.")
        return multiple
    if _INTERVAL.search(name):
        table.note(
            f"Read {column} as one standard deviation. If it is a confidence interval, convert it first."
        )
    return 1.0


def _kind(role: str) -> str:
    return "uptake" if role in UPTAKE_ROLES else role


def _owners(column: Column, readings: list[Column]) -> list[Column]:
    if quantity := quantity_of_sd(column.name):
        readings = [each for each in readings if _kind(each.role or each.heading.role) == _kind(quantity)]
    key = (column.heading.label, column.heading.at)
    if any(key) and (named := [each for each in readings if (each.heading.label, each.heading.at) == key]):
        readings = named
    before = [each for each in readings if each.number < column.number] or readings[:1]
    if not before or before[-1].heading.is_mean:
        return before[-1:]
    last = _kind(before[-1].role or before[-1].heading.role)
    return [each for each in before if _kind(each.role or each.heading.role) == last]


def _suits(column: Column, reading: Column) -> bool:
    if column.unit is None:
        return True
    if reading.role in FRACTION_ROLES:
        return column.unit.dimension in (units.PURE, units.DENSITY)
    if reading.role == "front_depth":
        return column.unit.dimension == units.LENGTH
    return column.unit.dimension not in (units.PURE, units.DENSITY)
