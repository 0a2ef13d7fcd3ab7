"""From a path to measurements, with an account of how they were read."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.account import ColumnAccount, FileAccount
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.delimited import read_text
from rewet_opt.measurements.lab_files.grid import MAX_BYTES, Grid, too_large
from rewet_opt.measurements.lab_files.header import holds_table
from rewet_opt.measurements.lab_files.layout import find_table
from rewet_opt.measurements.lab_files.options import ReadOptions, ask, quoted
from rewet_opt.measurements.lab_files.readings import collect_readings
from rewet_opt.measurements.lab_files.roles import assign_roles
from rewet_opt.measurements.lab_files.table import Table
from rewet_opt.measurements.lab_files.workbook import read_workbook
from rewet_opt.measurements.readings import Measurements
from rewet_opt.paths import similar_file, user_path

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_measurements(path: str | PathLike[str], **options: Any) -> Measurements:
    """Read a CSV, text or xlsx file. The options are the keys of an [[experiment]] table: see `ReadOptions`.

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
        )
    return account.data


def inspect_file(path: str | PathLike[str], options: ReadOptions) -> FileAccount:
    """Read a file, even if it holds masses and the area is not known."""
    try:
        table = find_table(_load(user_path(path), options), options)
        area = options.face_area()
        assign_roles(table, has_area=area is not None)
        return _account(str(path), table, collect_readings(table, area or 1.0))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load(path: Path, options: ReadOptions) -> Grid:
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
    if content.startswith(_OLD_OFFICE):
        raise InputError("is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if not content.startswith(b"PK\x03\x04"):
        return read_text(content, options)
    sheets = read_workbook(content, options.sheet)
    tables = [grid for grid in sheets if holds_table(grid, options)] or [g for g in sheets if any(g.rows)]
    if len(tables) > 1:
        raise ask(
            "has several sheets that may hold the readings.", *(f"sheet = {quoted(g.sheet)}" for g in tables)
        )
    return tables[0] if tables else Grid([], "")


def _account(source: str, table: Table, readings: dict[str, np.ndarray]) -> FileAccount:
    rows, numbers = readings.pop("row"), readings.pop("column")
    columns = [
        ColumnAccount(
            number=column.number,
            header=column.name,
            read_as=column.role or None,
            unit=column.unit.text if column.role and column.unit else "",
            readings=int((numbers == column.number).sum()),
            reason=column.reason,
        )
        for column in table.columns
        if column.name or column.reason != "empty"
    ]
    weighed = any(
        column.unit and column.unit.dimension in (units.MASS, units.VOLUME)
        for column in table.with_role("mass", "mass_gain", "uptake", "sd")
    )
    fields: dict[str, Any] = readings | {key: readings[key].tolist() for key in ("kind", "specimen")}
    return FileAccount(
        form=table.grid.form,
        header_rows=tuple(table.header_rows),
        data_rows=(int(rows.min()), int(rows.max())),
        columns=tuple(columns),
        details=tuple(table.details),
        lacks_area=weighed and table.options.face_area() is None,
        data=Measurements(
            **fields, source=source, notes=tuple(table.notes), weighing=table.options.weighing()
        ),
    )
