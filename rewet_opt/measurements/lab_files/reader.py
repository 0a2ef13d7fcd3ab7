"""Reads a lab's file into measurements, and reports how each part of it was understood."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, cast

from rewet_opt.errors import InputError
from rewet_opt.measurements.readings import ColumnAccount, FileAccount, Measurements
from rewet_opt.paths import similar_file, user_path
from rewet_opt.questions import Question, ask, choice

from .cells import MAX_BYTES, UNSAVED_FORMULA, Grid, shown, too_large
from .layout import find_rows, refuse_disorder, table_under_header
from .options import READING_ROLES, ReadOptions
from .readings import collect_readings
from .roles import assign_roles
from .sections import Section, choose_section, follow_first_choices
from .table import EMPTY, Column, Table, cell_at
from .text_files import read_text
from .workbook import is_workbook, read_workbook

_MOST_NOTES = 12
_MOST_ROWS_TRIED_AGAIN = 5_000


@dataclass
class Attempt:
    """The outcome of trying to read a file: an `account`, or an `error`, which may be a `Question`."""

    grids: list[Grid] = field(default_factory=list)  # the cells of each sheet
    table: Table | None = None  # its sheet, header, rows and columns, as far as they are understood
    account: FileAccount | None = None
    error: InputError | None = None


def read_measurements(path: str | PathLike[str], **options: Any) -> Measurements:
    """Read the CSV, text, xlsx, xls or ods file at `path`. The result is in days and cm.

    `options` are the keys of an [[experiment]] table (see `ReadOptions`). Masses need the wet face's
    `diameter` (cm) or `area` (cm²), and may need `dry_mass` (g) and `liquid_density` (g/cm³). A text such as
    "100 mm" may give another unit. `sheet`, `rows`, `columns` and `units` say where and what the data are.
    A file that can be read in more than one way raises `InputError`, which names the option to add.
    """
    return measurements_of(inspect_file(path, ReadOptions(**options)))


def measurements_of(account: FileAccount) -> Measurements:
    data = account.data
    if not account.lacks_area:
        return data
    choices = [choice("diameter", "100 mm", "change this to that of the wet face", True)]
    choices.append(choice("area", "25 cm^2", is_example=True))
    if len(set(data.specimen)) > 1:
        key = ("specimens", data.specimen[0], "area")
        choices.append(choice(key, "… cm^2", "and so on, if they differ in size", True))
    problem = f"{data.source}: holds masses, and the size of the wet face is needed to turn them into uptake."
    raise ask("area_missing", problem, choices)


def inspect_file(path: str | PathLike[str], options: ReadOptions) -> FileAccount:
    """Read a file, even if it holds masses and the area is not known."""
    attempt = try_reading(path, options)
    if attempt.error:
        raise attempt.error
    return cast(FileAccount, attempt.account)


def try_reading(path: str | PathLike[str], options: ReadOptions) -> Attempt:
    """Like `inspect_file`, but returns a failure together with the cells and what was understood so far."""
    attempt, section, read = Attempt(), None, partial(_read, str(path))
    try:
        attempt.grids = load_grids(user_path(path), options)
        grids = [grid.without(options.skip_cells) for grid in attempt.grids]
        section = choose_section(grids, options, read)
        attempt.account = read(section, options, attempt)
    except Question as asked:
        later = []
        if section and len(section.rows) <= _MOST_ROWS_TRIED_AGAIN:
            later = follow_first_choices(asked, options, partial(read, section))[0]
        attempt.error = ask(asked.code, f"{path}: {asked.cause}", asked.choices, asked.cells, later[1:])
    except InputError as error:
        attempt.error = InputError(f"{path}: {error}")
    return attempt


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


def _read(source: str, section: Section, options: ReadOptions, attempt: Attempt | None = None) -> FileAccount:
    try:
        table = table_under_header(section, options)
        if attempt:
            attempt.table = table
        find_rows(table, section)
        assign_roles(table)
        refuse_disorder(table)
        return _account(source, table)
    except InputError:
        _refuse_formulas(section)  # formulas with no saved value are the likely cause of any error
        raise


def _refuse_formulas(section: Section) -> None:
    grid = section.grid
    for number, row in zip(section.rows, section.cells(section.rows), strict=True):
        if UNSAVED_FORMULA in row:
            column = row.index(UNSAVED_FORMULA) + 1
            name = next((cell_at(header, column) for header in section.cells(section.heads[-1:])), "")
            raise InputError(
                f"{grid.row_list([number])}, {grid.column_list([column])} ({shown(name)}) is a formula with "
                "no saved value. Open the workbook in a spreadsheet program, and save it again."
            )


def _note_hidden(table: Table, used_rows: set[int]) -> None:
    """Warn of hidden rows and columns that were read, since whoever hid them may want them left out."""
    grid, others = table.grid, table.notes
    table.notes = {}  # these go first, so that the limit on notes never cuts them
    used = {number for column in table.with_role(*READING_ROLES) for number in column.where}
    if columns := grid.column_list(used & grid.hidden_columns):
        said = f"Read {columns}, though hidden. To leave those out, use columns.ignore."
        table.note("hidden", said, columns)
    if rows := grid.row_list(used_rows & grid.hidden_rows):
        skip = table.skipping(rows)
        remedy = f"add {skip}" if len(rows) <= 40 else "delete them, or use where or rows"
        said = f"Read {rows}, though hidden."
        table.note("hidden", said, rows, skip, remedy=f"To leave out what is hidden, {remedy}.")
    table.notes |= others


def _column_account(column: Column, readings: int) -> ColumnAccount:
    where = f"row {column.in_row}" if column.in_row else str(column.where)
    return ColumnAccount(
        number=column.number,
        header=f"{where}: {column.name[:60]}".removesuffix(": ") if column.spans else column.name,
        read_as=column.role or None,
        unit=column.unit.text if column.role and column.unit else "",
        readings=readings if column.role in READING_ROLES else 0,
        reason=column.reason,
    )


def _account(source: str, table: Table) -> FileAccount:
    fields, lacks_area = collect_readings(table)
    rows, counts = fields.pop("row"), Counter(fields.pop("column").tolist())
    if cells := sorted(set(table.options.skip_cells)):
        places = "; ".join(f"row {row}, column {column}" for row, column in cells[:_MOST_NOTES])
        rest = f"; … ({len(cells):,} in all)" * (len(cells) > _MOST_NOTES)
        table.note("left_out", f"Left out {places}{rest}, as asked.")
    _note_hidden(table, set(rows.tolist()))
    if more := list(table.notes)[_MOST_NOTES:]:
        table.details += more
        table.notes = dict(list(table.notes.items())[:_MOST_NOTES])
        table.note("more_notes", f"There are {len(more):,} more notes, which check --json gives.")
    columns = [c for c in table.columns if c.number and (c.name or c.reason != EMPTY)]
    return FileAccount(
        form=table.grid.form,
        header_rows=tuple(table.header_rows),
        data_rows=(int(rows.min()), int(rows.max())),
        columns=tuple(_column_account(column, counts[column.number]) for column in columns),
        details=tuple(dict.fromkeys(table.details)),
        lacks_area=lacks_area,
        data=Measurements(**fields, source=source, notes=tuple(table.notes), note_facts=table.notes),
    )
