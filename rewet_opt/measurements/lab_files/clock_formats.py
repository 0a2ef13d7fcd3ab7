"""Times in the format that their heading states, such as dd:hh:mm, spelled again as h:mm:ss."""

import re

from rewet_opt.measurements.lab_files.cells import has_digit, is_clock, is_date, rough_number, shown
from rewet_opt.measurements.lab_files.grid import StoredNumber, StoredTime, spell_clock
from rewet_opt.measurements.lab_files.options import ask
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.measurements.lab_files.unit_names import PART_SECONDS, clock_parts

_IN_PARTS = re.compile(r"\d+(?::\d+)+(?:[.,]\d+)?")


def respell_clocks(table: Table, column: Column) -> None:
    cells = table.cells(column)
    stated = column.unit.text if column.unit else ""
    parts = clock_parts(stated)
    if parts and ":" not in stated:
        cells[:] = [_with_colons(cell, len(parts), "." in stated) for cell in cells]
    if not table.mostly(column, is_clock) or table.mostly(column, is_date):
        return
    first = next(filter(is_clock, cells))
    if not parts and column.unit and column.unit.factor == 1 / 1440:
        parts = "ms" if first.count(":") == 1 else ""
    elif not parts and not isinstance(first, StoredTime) and _states_another_unit(column):
        raise ask(
            f"{column} holds times such as {shown(first)}, and its heading does not name their parts.",
            *(f'units.time = "{each}"' for each in ("h:mm:ss", "d:hh:mm", "mm:ss")),
        )
    if parts and parts[0] != "h":
        _refuse_stored_as_hours(table, column, stated)
        respelled = [_respelled(cell, parts) for cell in cells]
        if wrong := [index for index, cell in enumerate(respelled) if cell is None]:
            raise table.bad_cells(column, wrong, f"is not written as {stated}")
        cells[:] = [cell or "" for cell in respelled]


def _with_colons(cell: str, count: int, dotted: bool) -> str:
    """From h.mm, where a spreadsheet drops the 0 of 1.30; or from hhmm, where it drops that of 0130."""
    if dotted:
        return re.sub(r"[.,]", ":", f"{rough_number(cell):.2f}" if isinstance(cell, StoredNumber) else cell)
    return (
        re.sub(rf"(?<=\d)(?=(\d\d){{1,{count - 1}}}$)", ":", cell.zfill(2 * count))
        if cell.isdecimal()
        else cell
    )


def _states_another_unit(column: Column) -> bool:
    return column.unit.factor != 1 / 24 if column.unit else ":" in column.heading.unread


def _refuse_stored_as_hours(table: Table, column: Column, stated: str) -> None:
    """A spreadsheet takes a typed 1:30 as hours and minutes, whatever the heading says."""
    stored = (cell for cell in table.cells(column) if isinstance(cell, StoredTime) and cell.strip("0:."))
    if "time" not in table.options.units and (cell := next((c for c in stored if c.first_part == "h"), None)):
        raise ask(
            f"{column} does not start with hours, but the workbook holds {cell} there as hours and minutes.",
            f'units.time = "{stated}"   # the times were typed as the heading says',
            'units.time = "h:mm:ss"   # the workbook is right',
        )


def _respelled(cell: str, parts: str) -> str | None:
    if (
        not has_digit(cell)
        or not cell.strip("0:.")
        or (isinstance(cell, StoredTime) and cell.first_part != "h")
    ):
        return cell
    numbers = [float(each) for each in cell.replace(",", ".").split(":")] if _IN_PARTS.fullmatch(cell) else []
    if isinstance(cell, StoredTime):
        numbers = numbers[: len(parts)]
    elif parts == "ms" and len(numbers) == 3:  # past the first hour
        parts = "hms"
    if len(numbers) != len(parts):
        return None
    return spell_clock(sum(each * PART_SECONDS[part] for each, part in zip(numbers, parts, strict=True)))
