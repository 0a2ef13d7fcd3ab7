"""The area of each specimen's wet face: from the options, or from a column of the file."""

from collections.abc import Collection

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.options import READING_ROLES, ask, quoted
from rewet_opt.measurements.lab_files.table import Column, Table, listed, same_name
from rewet_opt.measurements.weighing import SpecimenSize

_AGREEMENT = 0.01  # areas this close differ by rounding


def is_weighed(column: Column) -> bool:
    """Whether it takes an area to turn the column into uptake."""
    return column.unit is not None and column.unit.dimension in (units.MASS, units.VOLUME)


def specimen_sizes(table: Table, groups: dict[str, np.ndarray]) -> dict[str, SpecimenSize]:
    """Under the names that the readings have. `groups` holds each specimen's places in the table."""
    sizes = {}
    for name, size in table.options.specimens.items():
        if own := [each for each in groups if each == name] or [g for g in groups if same_name(g, name)]:
            sizes[own[0]] = size
        elif not _is_left_out(table, name):
            known = (
                f"Its specimens are {listed(groups)}."
                if any(groups)
                else "It names none: give area or diameter."
            )
            raise InputError(f"specimens names {name!r}, which is not in the file. {known}")
    columns = table.with_role("wet_face")
    if len(columns) == 1 and any(map(is_weighed, table.with_role(*READING_ROLES, "sd"))):
        _take_from_column(table, columns.pop(), groups, sizes)
    for column in columns:
        column.set_aside("not a reading")
    return sizes


def face_areas(table: Table, weighed: Collection[str], sizes: dict[str, SpecimenSize]) -> dict[str, float]:
    """In cm², for the specimens that were weighed. Empty if no size is given at all."""
    areas = {name: _area(table, sizes.get(name)) for name in weighed}
    if (lacking := [name for name, area in areas.items() if area is None]) and len(lacking) < len(areas):
        raise ask(
            f"the wet face has a size for some specimens, but not for {listed(lacking)}.",
            f'specimens.{quoted(lacking[0])}.area = "… cm^2"   # and so on for each',
            'area = "… cm^2"   # for all that have none of their own',
        )
    return {name: area for name, area in areas.items() if area}


def _area(table: Table, size: SpecimenSize | None) -> float | None:
    return (size.face_area() if size else None) or table.options.face_area()


def _is_left_out(table: Table, name: str) -> bool:
    """One list of sizes may serve experiments that each read some of a file's specimens."""
    options = table.options
    if any(same_name(column.heading.label, name) for column in table.columns if column.reason):
        return True
    if not (options.where or options.rows or options.skip_rows):
        return False
    numbers = [column.number for column in table.with_role("specimen")]
    names = {" ".join(cell for n in numbers for cell in row[n - 1 : n]) for row in table.grid.rows}
    return any(same_name(each, name) for each in names)


def _is_diameter(column: Column) -> bool:
    return column.unit is not None and column.unit.dimension == units.LENGTH


def _take_from_column(
    table: Table, column: Column, groups: dict[str, np.ndarray], sizes: dict[str, SpecimenSize]
) -> None:
    try:
        amounts = read_amounts(table, column)
    except InputError:
        amounts = np.full(len(table.rows), np.nan)
    stated = {name: np.unique(amounts[places][amounts[places] > 0]) for name, places in groups.items()}
    if any(len(each) != 1 for each in stated.values()):
        column.set_aside("not one size for each specimen")
        return
    key = "diameter" if _is_diameter(column) else "area"
    for name, (amount,) in stated.items():
        size = sizes.get(name, SpecimenSize())
        own = SpecimenSize(**{key: float(amount)}, length=size.length)
        if (given := _area(table, size)) is None:
            sizes[name] = own
        elif abs((own.face_area() or 0) / given - 1) > _AGREEMENT:
            table.note(f"Used the size of the wet face that was given, though {column} differs from it.")
