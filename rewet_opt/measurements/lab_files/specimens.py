"""Which specimen each row and each column of readings belongs to."""

import re
from collections import Counter

import numpy as np

from rewet_opt.measurements.lab_files.cells import is_summary, shown
from rewet_opt.measurements.lab_files.groups import filled_down, mixture_of_rows
from rewet_opt.measurements.lab_files.options import READING_ROLES, TIME_ROLES
from rewet_opt.measurements.lab_files.table import Column, Table, row_list

_CODE = re.compile(r"[A-Z0-9][A-Z0-9.-]*")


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
            label = ""  # the spare words of a lone column, as in "mass after blotting"
        labels[column] = f"{label} {seen[key]}".strip() if counts[key] > 1 else label
    return labels


def row_groups(table: Table) -> dict[str, np.ndarray]:
    """The places of each specimen's rows. Letter case does not tell specimens apart."""
    columns = table.with_role("specimen")
    names = [" ".join(filter(None, parts)) for parts in zip(*map(table.cells, columns), strict=True)]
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
            carried.append(table.rows[index])
        else:
            last = spellings.setdefault(name.casefold(), name)
        groups.setdefault((mixtures[index], last), []).append(index)
    if means := [key for key in groups if any(map(is_summary, key)) and len(groups) > 2]:
        rows = [table.rows[index] for key in means for index in groups.pop(key)]
        table.note(f"Skipped {row_list(rows)}: {shown(max(means[0], key=is_summary))} is no specimen.")
    if carried:
        table.notes.append(f"Took the specimen from the row above, where none is named: {row_list(carried)}.")
    # Replicates that are numbered afresh in each mixture need its name too.
    are_unique = not ids and len({name for _, name in groups if name}) == len(groups)
    return {key[1] if are_unique else " ".join(key).strip(): np.array(own) for key, own in groups.items()}


def _numbers_the_rows(table: Table, names: list[str]) -> bool:
    """A logger's "Sample" counts the readings. Specimens that are split open have one reading each too."""
    return len(set(names)) == len(table.rows) > 1 and all(name.isdecimal() for name in names)


def _block_names(table: Table, mixtures: list[str]) -> list[str]:
    """Tables under one another, each from the same first time, are those of different specimens."""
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
    where = row_list([rows[index] for index in starts])
    table.details.append(f"The times start again after a gap, at {where}: each block is a specimen.")
    counts, names = Counter[str](), []
    for index, mixture in enumerate(mixtures):
        counts[mixture] += index in starts
        names.append(str(1 + counts[mixture]))
    return names
