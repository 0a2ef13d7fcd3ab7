"""Which specimen each row and each column of readings belongs to, and the size of its wet face."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.weighing import SpecimenSize
from rewet_opt.questions import choice

from . import unit_names as units
from .amounts import read_amounts
from .cells import is_summary, shown
from .groups import filled_down, mixture_of_rows
from .options import READING_ROLES, TIME_ROLES
from .table import Column, Table, as_name, listed, same_name

_CODE = re.compile(r"[A-Z0-9][A-Z0-9.-]*")
_AGREEMENT = 0.01  # areas this close differ by rounding


def column_labels(table: Table) -> dict[Column, str]:
    """The specimen that each column of readings names. Columns with one name are numbered."""
    columns = table.with_role(*READING_ROLES)
    keys = [(column.role, column.heading.label, column.heading.at) for column in columns]
    counts, seen = Counter(keys), Counter[object]()
    per_role, in_long_form = Counter(column.role for column in columns), bool(table.with_role("specimen"))
    labels = {}
    for column, key in zip(columns, keys, strict=True):
        seen[key] += 1
        label = column.heading.label
        if per_role[column.role] == 1 and (in_long_form or not _CODE.fullmatch(label)):
            label = ""  # extra words in the only such column name no specimen: "mass after blotting"
        labels[column] = f"{label} {seen[key]}".strip() if counts[key] > 1 else label
    return labels


def specimen_rows(table: Table) -> dict[str, np.ndarray]:
    """The indices of each specimen's rows. Letter case does not tell specimens apart."""
    columns = table.with_role("specimen")
    names = [
        " ".join(map(as_name, filter(None, parts))) for parts in zip(*map(table.cells, columns), strict=True)
    ]
    if not any(column.named for column in columns) and _numbers_the_rows(table, names):
        for column in columns:
            column.set_aside("numbers the rows")
        names = []
    mixtures = mixture_of_rows(table)
    # A column headed "Mix ID" is part of the specimens' names, even where all are of one mixture.
    ids = [column for column in table.with_role("group") if column.heading.role == "specimen"]
    mixtures = filled_down(table, ids[0]) if ids and not any(mixtures) else mixtures
    groups: dict[tuple[str, str], list[int]] = {}
    spellings: dict[str, str] = {}
    last, carried = "", []
    for index, name in enumerate(names or _block_names(table, mixtures)):
        if last and not name and mixtures[index] == mixtures[index - 1]:
            carried.append(index)
        else:
            last = spellings.setdefault(name.casefold(), name)
        groups.setdefault((mixtures[index], last), []).append(index)
    if means := [key for key in groups if any(map(is_summary, key)) and len(groups) > 2]:
        rows = table.rows_at(index for key in means for index in groups.pop(key))
        said = f"Skipped {rows}: {shown(max(means[0], key=is_summary))} is no specimen."
        table.note("summary_rows", said, rows)
    if rows := table.rows_at(carried):
        said = f"Took the specimen from the row above, where none is named: {rows}."
        table.note("carried_down", said, rows)
    # Replicates that are numbered afresh in each mixture need its name too.
    are_unique = not ids and len({name for _, name in groups if name}) == len(groups)
    return {key[1] if are_unique else " ".join(key).strip(): np.array(own) for key, own in groups.items()}


def _numbers_the_rows(table: Table, names: list[str]) -> bool:
    """Whether the names only number the rows, as a logger's "Sample" does, or specimens read only once."""
    return len(set(names)) == len(table.rows) > 1 and all(name.isdecimal() for name in names)


def _block_names(table: Table, mixtures: list[str]) -> list[str]:
    """A specimen name for each row, where stacked blocks that restart at the first time are specimens."""
    times = [table.cells(column) for column in table.with_role(*TIME_ROLES)]
    rows = table.rows
    starts = {
        index
        for index in range(1, len(rows))
        if rows[index] - rows[index - 1] > 1
        and all(cells[index] == cells[0] != cells[index - 1] for cells in times)
        and mixtures.index(mixtures[index]) < index
    }
    if not times or not starts or table.with_role("position"):
        return [""] * len(rows)
    where = table.rows_at(starts)
    table.details.append(f"The times start again after a gap, at {where}: each block is a specimen.")
    counts, names = Counter[str](), []
    for index, mixture in enumerate(mixtures):
        counts[mixture] += index in starts
        names.append(str(1 + counts[mixture]))
    return names


def is_weighed(column: Column) -> bool:
    """Whether it takes an area to turn the column into uptake."""
    return column.unit is not None and column.unit.dimension in (units.MASS, units.VOLUME)


def specimen_sizes(table: Table, groups: dict[str, np.ndarray]) -> dict[str, SpecimenSize]:
    """The size of each specimen, by the name that its readings have. `groups` holds its row indices."""
    sizes = {}
    for name, size in table.options.specimens.items():
        if own := [group for group in groups if group == name] or [g for g in groups if same_name(g, name)]:
            sizes[own[0]] = size
        elif not _is_left_out(table, name):
            known = f"Its specimens are {listed(groups)}." if any(groups) else "It names none: give area."
            raise InputError(f"specimens names {name!r}, which is not in the file. {known}")
    columns = table.with_role("wet_face")
    if len(columns) == 1 and any(map(is_weighed, table.with_role(*READING_ROLES, "sd"))):
        _take_from_column(table, columns.pop(), groups, sizes)
    for column in columns:
        column.set_aside("not a reading")
    return sizes


def face_areas(table: Table, weighed: Collection[str], sizes: dict[str, SpecimenSize]) -> dict[str, float]:
    """In cm², for the specimens that were weighed. Empty if no size is given at all."""
    shared = table.options.face_area()
    areas = {name: sizes.get(name, SpecimenSize()).face_area() or shared for name in weighed}
    if (lacking := [name for name, area in areas.items() if area is None]) and len(lacking) < len(areas):
        raise table.ask(
            "area_missing",
            f"the wet face has a size for some specimens, but not for {listed(lacking)}.",
            choice(("specimens", lacking[0], "area"), "… cm^2", "and so on for each", is_example=True),
            choice("area", "… cm^2", "for all that have none of their own", is_example=True),
        )
    return {name: area for name, area in areas.items() if area}


def _is_left_out(table: Table, name: str) -> bool:
    """Whether the file has this specimen but it is not read. Several experiments may share one size list."""
    options = table.options
    if any(same_name(column.heading.label, name) for column in table.columns if column.reason):
        return True
    if not (options.where or options.rows or options.skip_rows or options.skip_cells):
        return False
    numbers = [column.number for column in table.with_role("specimen")]
    names = {" ".join(cell for n in numbers for cell in row[n - 1 : n]) for row in table.grid.rows}
    return any(same_name(listed_name, name) for listed_name in names)


def _take_from_column(
    table: Table, column: Column, groups: dict[str, np.ndarray], sizes: dict[str, SpecimenSize]
) -> None:
    try:
        amounts = read_amounts(table, column)
    except InputError:
        amounts = np.full(len(table.rows), np.nan)
    stated = {name: np.unique(amounts[indices][amounts[indices] > 0]) for name, indices in groups.items()}
    if any(len(values) != 1 for values in stated.values()):
        column.set_aside("not one size for each specimen")
        return
    key = "diameter" if column.unit and column.unit.dimension == units.LENGTH else "area"
    for name, (amount,) in stated.items():
        size = sizes.get(name, SpecimenSize())
        own = SpecimenSize(**{key: float(amount)}, length=size.length)
        if (given := size.face_area() or table.options.face_area()) is None:
            sizes[name] = own
        elif abs((own.face_area() or 0) / given - 1) > _AGREEMENT:
            table.note("size_overridden", f"Used the size that was given, though {column} differs.", column)
