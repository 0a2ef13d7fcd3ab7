"""From a path to measurements, with an account of how they were read."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.measurements.account import ColumnAccount, FileAccount
from rewet_opt.measurements.lab_files.advice import looking_ahead
from rewet_opt.measurements.lab_files.cells import shown
from rewet_opt.measurements.lab_files.choice import choose_section
from rewet_opt.measurements.lab_files.delimited import read_text
from rewet_opt.measurements.lab_files.grid import MAX_BYTES, UNSAVED_FORMULA, Grid, too_large
from rewet_opt.measurements.lab_files.layout import find_table
from rewet_opt.measurements.lab_files.long_form import refuse_disorder
from rewet_opt.measurements.lab_files.options import READING_ROLES, Question, ReadOptions, ask, quoted
from rewet_opt.measurements.lab_files.readings import Readings, collect_readings
from rewet_opt.measurements.lab_files.roles import assign_roles
from rewet_opt.measurements.lab_files.sections import Section
from rewet_opt.measurements.lab_files.table import Column, Table, cell_at, row_list
from rewet_opt.measurements.lab_files.workbook import is_workbook, read_workbook
from rewet_opt.measurements.readings import Measurements
from rewet_opt.paths import similar_file, user_path

_MOST_NOTES = 12
_MOST_ROWS_TRIED_AGAIN = 5_000


def read_measurements(path: str | PathLike[str], **options: Any) -> Measurements:
    """Read a text file or a workbook. The options are the keys of an [[experiment]] table: see `ReadOptions`.

    A file that can be read in more than one way raises `InputError`, with the option that settles it.
    """
    return measurements_of(inspect_file(path, ReadOptions(**options)))


def measurements_of(account: FileAccount) -> Measurements:
    if account.lacks_area:
        raise ask(
            f"{account.data.source}: holds masses, and the size of the wet face is needed "
            "to turn them into uptake.",
            'diameter = "100 mm"   # change this to that of the wet face',
            'area = "25 cm^2"',
            *(
                f'specimens.{quoted(name)}.area = "… cm^2"   # and so on, if they differ in size'
                for name in account.data.specimen[:1]
                if len(set(account.data.specimen)) > 1
            ),
        )
    return account.data


def inspect_file(path: str | PathLike[str], options: ReadOptions) -> FileAccount:
    """Read a file, even if it holds masses and the area is not known."""
    read = partial(_read, str(path))
    try:
        section, notes = choose_section(load_grids(user_path(path), options), options, read)
        try:
            return read(section, options, notes)
        except Question as question:
            if len(section.rows) > _MOST_ROWS_TRIED_AGAIN:
                raise
            raise InputError(
                f"{question}{looking_ahead(question, options, partial(read, section))}"
            ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(source: str, section: Section, options: ReadOptions, notes: Sequence[str] = ()) -> FileAccount:
    try:
        table = find_table(section, options)
        table.notes += notes
        assign_roles(table)
        refuse_disorder(table)
        return _account(source, table, collect_readings(table))
    except InputError as error:
        _refuse_formulas(section)  # whatever went wrong, they are the likely cause
        error.args = (_as_in_file(section.grid, str(error)),)
        raise


def _refuse_formulas(section: Section) -> None:
    for number, row in zip(section.rows, section.cells(section.rows), strict=True):
        if UNSAVED_FORMULA in row:
            column = row.index(UNSAVED_FORMULA) + 1
            name = next((cell_at(each, column) for each in section.cells(section.heads[-1:])), "")
            problem = (
                f"row {number}, column {column} ({shown(name)}) is a formula with no saved value. Open the "
                "workbook in a spreadsheet program, let it calculate, and save it again."
            )
            raise InputError(_as_in_file(section.grid, problem))


def _as_in_file(grid: Grid, text: str) -> str:
    """The rows of a grid that was turned are the file's columns."""
    swapped = {"row": "column", "column": "row"}
    return re.sub(r"\b(row|column)(?=s? \d)", lambda word: swapped[word[0]], text) if grid.turned else text


def load_grids(path: Path, options: ReadOptions) -> list[Grid]:
    try:
        if not path.exists():
            raise InputError(f"there is no such file. {similar_file(path) or 'Check the path.'}")
        if not path.is_file():
            raise InputError("is not a file.")
        if path.stat().st_size > MAX_BYTES:
            raise too_large(MAX_BYTES // 10**6, "MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}.") from None
    return read_workbook(content, options.sheet) if is_workbook(content) else [read_text(content, options)]


def _note_hidden(table: Table, rows: set[int]) -> None:
    """Who hid a reading may have meant it to be left out."""
    if hidden := sorted(rows & table.grid.hidden_rows):
        skipped = sorted({*hidden, *table.options.skip_rows})
        remedy = f"add skip_rows = {skipped}" if len(skipped) <= 40 else "delete them, or use where or rows"
        table.notes.insert(
            0, f"Read {row_list(hidden)}, though hidden. To leave out what is hidden, {remedy}."
        )
    used = {n for each in table.with_role(*READING_ROLES) for n in each.spans or [each.number]}
    if hidden := sorted(used & table.grid.hidden_columns):
        table.notes.insert(
            0,
            f"Read {row_list(hidden, 'column')}, though hidden. To leave those out, use columns.ignore.",
        )


def _header(column: Column) -> str:
    if not column.spans:
        return column.name
    where = f"row {column.in_row}" if column.in_row else row_list(column.spans, "column")
    return f"{where}: {column.name[:60]}" if column.name else where


def _account(source: str, table: Table, readings: Readings) -> FileAccount:
    fields: dict[str, Any] = readings.fields
    rows, counts = fields.pop("row"), Counter(fields.pop("column").tolist())
    _note_hidden(table, set(rows.tolist()))
    columns = [
        ColumnAccount(
            number=column.number,
            header=_header(column),
            read_as=column.role or None,
            unit=column.unit.text if column.role and column.unit else "",
            readings=counts[column.number] if column.role in READING_ROLES else 0,
            reason=column.reason,
        )
        for column in table.columns
        if column.number and (column.name or column.reason != "empty")
    ]
    notes = table.notes
    if len(notes) > _MOST_NOTES:
        table.details += notes[_MOST_NOTES:]
        notes = [
            *notes[:_MOST_NOTES],
            f"There are {len(notes) - _MOST_NOTES:,} more notes, which check --json gives.",
        ]
    fields |= {key: fields[key].tolist() for key in ("kind", "specimen", "group")}
    return FileAccount(
        form=table.grid.form,
        header_rows=tuple(table.header_rows),
        data_rows=(int(rows.min()), int(rows.max())),
        columns=tuple(columns),
        details=tuple(_as_in_file(table.grid, each) for each in table.details),
        lacks_area=readings.lacks_area,
        data=Measurements(
            **fields,
            group_ratios=readings.group_ratios,
            source=source,
            notes=tuple(_as_in_file(table.grid, each) for each in notes),
            weighing=table.options.weighing(readings.sizes),
        ),
    )
