"""Which mixture each specimen is of: from a column, from the titles of blocks, or from its name."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.questions import choice

from .cells import rough_number, shown
from .headings import SPECIMEN_WORDS, read_heading, words_of
from .options import READING_ROLES, TIME_ROLES
from .table import Column, Table, as_name, cell_at, is_called, listed

GROUP_ROLES = ("group", "water_cement_ratio", "age")
_MIX = r"mix|mixture|mischung|rezeptur|melange|mezcla|recipe|batch|group"
_HEADINGS = {
    "group": rf"(?:{_MIX}|block|material|paste|mortar|concrete|treatment|binder|cement)"
    r"(?: (?:id|name|no|nr|number|code|type))?|w b(?: ratio)?",
    "water_cement_ratio": r"(?:w ?[cz]|e c|water (?:to )?cement)(?: ratio| wert)?|wasserzementwert",
    "age": r"(?:curing )?age|alter|curing(?: time)?",
}
_RATIO = re.compile(r"(?i)(?<![a-z])w[ /_]?[cz](?: ratio)?\W*([01][.,]\d+)")
NAMES_MIXTURE = re.compile(rf"(?i)\b(?:{_MIX}|age)(?:\W+|(?=\d))\w|{_RATIO.pattern[4:]}")
_NAMES_SPECIMEN = re.compile(rf"(?i)\W*\b(?!series)(?:{SPECIMEN_WORDS})\b\W*[\w.-]*")
_REPLICATE_NUMBER = re.compile(r"(?:[-_ /#]+|(?<=[^\W\d]))\d\d?$|(?:[-_ /]+|(?<=\d))[a-cA-C]$")
_USUAL_RATIOS = (0.1, 2.0)


def group_role(heading: str) -> str:
    """What a heading such as "Mix", "w/c" or "Age [d]" tells of a specimen. Empty for any other."""
    own = read_heading(heading)
    words = words_of(own.label if own.unit else re.sub(r"[\[(].*", "", heading))
    role = next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), "")
    return "" if role == "group" and own.unit else role  # "Mortar [g]" is a specimen's mass


def find_block_titles(table: Table, data_rows: Collection[int], has_specimen_rows: bool) -> None:
    """Give each row the title of its block, if the table is made of blocks with different titles."""
    headers = [table.grid.rows[number - 1] for number in table.header_rows]
    time = next(iter(table.with_role(*TIME_ROLES)), table.columns[0]).number
    blocks: list[tuple[list[int], list[int]]] = []  # the rows of text above each, and its rows of data
    above, first, last = list(table.title_rows), "", 0
    for number in (number for number in table.rows if table.grid.rows[number - 1] not in headers):
        if number not in data_rows:
            above.append(number)
            continue
        cell = cell_at(table.grid.rows[number - 1], time)
        if not blocks:
            blocks, first = [(above, [])], cell
        elif above:
            # Text between two rows may be a remark. A title names a mixture, or is set off like the first.
            is_set_off = number - last - 1 > len(above) or {*blocks[0][0]} - {*table.title_rows}
            starts_again = has_specimen_rows or cell == first or rough_number(cell) <= rough_number(first)
            if (is_set_off and starts_again) or any(NAMES_MIXTURE.match(table.text(n)) for n in above):
                blocks.append((above, []))
        blocks[-1][1].append(number)
        above, last = [], number
    lines = [[table.text(number) for number in rows] for rows, _ in blocks]
    common = set.intersection(*map(set, lines)) if lines else set()
    titles = [_title([line for line in own if line not in common]) for own in lines]
    if all(titles) and len(set(titles)) > 1:
        table.block_titles = {n: title for title, (_, rows) in zip(titles, blocks, strict=True) for n in rows}
        used = {number for rows, _ in blocks for number in rows if table.text(number) in titles}
        table.keep_rows([number for number in table.rows if number not in used])
        for above, rows in blocks[1:]:
            cells = (table.grid.rows[number - 1] for number in above)
            if own := next((row for row in cells if headers and is_like_header(row, headers[0])), None):
                table.block_headers |= dict.fromkeys(rows, own)


def is_like_header(row: list[str], header: list[str]) -> bool:
    """Whether it heads the same quantities in the same units, though perhaps of other or fewer specimens."""
    own, other = ([(h.role, h.unit, h.at) for h in map(read_heading, cells)] for cells in (row, header))
    return len(row) > 1 and bool(own[0][0]) and own == other[: len(own)]


def _title(lines: list[str]) -> str:
    """The lines that name a mixture, or else the nearest one. "Disc 2" names a specimen and is left off."""
    if named := [line for line in lines if NAMES_MIXTURE.match(line) or _RATIO.search(line)]:
        return _NAMES_SPECIMEN.sub("", ", ".join(named)).strip(" ,:")
    own = (line for line in reversed(lines) if read_heading(line).role not in READING_ROLES)
    line = next(own, lines[-1] if lines and NAMES_MIXTURE.search(lines[-1]) else "")
    return "" if _NAMES_SPECIMEN.search(line) and not NAMES_MIXTURE.search(line) else line


def find_group_columns(table: Table) -> None:
    """Give a role to each column that `group_by` names, or whose heading says that it groups specimens."""
    keys = table.options.group_by if isinstance(table.options.group_by, tuple) else ()
    asked = [column for key in keys if not _source(table, key) for column in table.find(key)]
    named = [column for keys in table.options.columns.values() for key in keys for column in table.find(key)]
    for column in table.columns:
        role, cells = group_role(column.name), table.cells(column)
        if column in asked:
            column.role, column.reason, column.groups = role or "group", "", True
        elif role and any(cells) and column not in named and _is_label(table, column, role):
            column.role, column.reason = role, ""


def _source(table: Table, key: str | int) -> str:
    """Whether a value of `group_by` means the specimens' "names" or the blocks' "titles". Else empty."""
    if isinstance(key, int) or any(is_called(column.name, key) for column in table.columns):
        return ""
    in_titles = any(key.casefold() in title.casefold() for title in table.block_titles.values())
    if key in ("title", "titles", "block", "blocks") or in_titles:
        if not table.block_titles:
            raise InputError(f"group_by is {key!r}, but there is no such column, and no blocks with titles.")
        return "titles"
    return "names" if key in ("name", "names") else ""


def _is_label(table: Table, column: Column, role: str) -> bool:
    """Whether the column labels mixtures, unlike a specimen called "Mortar" or an age that keeps rising."""
    cells = table.cells(column)
    if role != "age":
        return role != "group" or len({c for c in cells if rough_number(c) % 1 > 0}) <= len(cells) / 2
    if not (times := table.with_role(*TIME_ROLES)) or table.with_role("position", "depth"):
        return not times and len(set(cells)) < len(cells)
    moments = table.cells(times[0])
    names = table.cells(next(iter(table.with_role("specimen")), times[0]))
    one_for_each = names is not moments and len(set(zip(names, cells, strict=True))) == len(set(names))
    return one_for_each or len(set(zip(moments, cells, strict=True))) > 1.5 * len(set(moments))


def mixture_of_rows(table: Table, only_asked: bool = False) -> list[str]:
    """A name for each row, from as few columns as tell the mixtures apart. All are "" if there is one."""
    columns = [c for role in GROUP_ROLES for c in table.with_role(role) if c.groups or not only_asked]
    sources = [filled_down(table, column) for column in columns]
    if table.block_titles and (not only_asked or _is_asked(table, "titles")):
        sources.insert(0, [table.block_titles.get(number, "") for number in table.rows])
    names = [""] * len(table.rows)
    for cells in sources:
        longer = [f"{name} {cell}".strip() for name, cell in zip(names, cells, strict=True)]
        names = longer if len(set(longer)) > len(set(names)) else names
    return names


def _is_asked(table: Table, source: str) -> bool:
    keys = table.options.group_by
    return isinstance(keys, tuple) and any(_source(table, key) == source for key in keys)


def filled_down(table: Table, column: Column) -> list[str]:
    """Fill empty cells with the value given for the same specimen, or else the one above in its mixture."""
    is_ratio, spellings = column.role == "water_cement_ratio", dict[str | float, str]()
    cells = [as_name(cell) if rough_number(cell) > 0 or not is_ratio else "" for cell in table.cells(column)]
    names = table.cells(next(iter(table.with_role("specimen")), column))
    stated = {(name, cell) for name, cell in zip(names, cells, strict=True) if cell}
    counts = Counter(name for name, _ in stated)
    own = {name: cell for name, cell in stated if name and counts[name] == 1}
    outer = next((other for other in table.with_role("group") if column.role != "group"), None)
    mixtures = filled_down(table, outer) if outer else [""] * len(cells)
    unit = f" {column.heading.unit.text}" if column.role == "age" and column.heading.unit else ""
    last: dict[str, str] = {}
    filled, carried = [], []
    for index, (name, cell, mixture) in enumerate(zip(names, cells, mixtures, strict=True)):
        if cell := cell or ("" if outer else own.get(name, "")):
            key = rough_number(cell) if is_ratio else cell.casefold()  # 0.4 is 0.40
            last[mixture] = spellings.setdefault(key, cell + unit)
        elif last and not outer:
            carried.append(index)
        filled.append(last.get(mixture))
    if rows := table.rows_at(carried):
        said = f"Took the mixture from the row above, where {column} is empty: {rows}."
        table.note("carried_down", said, rows, column)
    return [name or (last.get(mix, "") if outer else "") for name, mix in zip(filled, mixtures, strict=True)]


def group_specimens(table: Table, indices: dict[str, np.ndarray]) -> tuple[dict[str, str], dict[str, float]]:
    """Each specimen's group, and each group's w/c. `indices` holds each specimen's rows in the table."""
    asked = table.options.group_by
    rows = mixture_of_rows(table, only_asked=asked is not None)
    groups = {name: rows[own[0]] for name, own in indices.items()}
    if isinstance(asked, dict):
        groups = _by_pattern(asked, indices)
    elif _is_asked(table, "names"):
        groups = {name: f"{groups[name]} {_stem(name)}".strip() for name in groups}
    elif asked is None:
        groups = _by_name(table, groups)
    are_several = len(set(groups.values())) > 1
    groups = {name: (group or "unnamed") if are_several else "" for name, group in groups.items()}
    for name in table.options.group_ratios.keys() - set(groups.values()):
        known = f"Its mixtures are {listed(sorted(set(groups.values())))}." if are_several else "Remove it."
        raise InputError(f"group_ratios names {name!r}, which is not a mixture in the file. {known}")
    return groups, _ratios(table, groups, indices) | table.options.group_ratios


def _stem(name: str) -> str:
    """A specimen's name without its number among the replicates: "HS" for "HS-2", but not "Mix" alone."""
    stem = _REPLICATE_NUMBER.sub("", name)
    return name if not stem or (NAMES_MIXTURE.search(name) and not NAMES_MIXTURE.search(stem)) else stem


def _by_name(table: Table, groups: dict[str, str]) -> dict[str, str]:
    """Names such as "Mix A", or HS-1, HS-2, LS-1 and LS-2, show the mixtures where nothing else does."""
    stems = {name: _stem(name) for name in groups}
    sizes = Counter(stems.values())
    if any(groups.values()):
        # A column headed "Mix ID", or the titles, may number the replicates too. A plain "Mix" does not.
        may_number = table.block_titles or any(c.heading.role == "specimen" for c in table.with_role("group"))
        numbers = {(stem, name.removeprefix(stem).lstrip("-_ /#0")) for name, stem in stems.items()}
        count_up = all((stem, str(size)) in numbers for stem, size in sizes.items())
        if not (may_number and count_up and all(name == group for name, group in groups.items())):
            return groups
    elif any(map(NAMES_MIXTURE.search, groups)):
        return stems
    if sum(size > 1 for size in sizes.values()) < 2:
        return groups
    yes, no = choice("group_by", "names"), choice("group_by", False)
    said = f"Took the specimens' names to stand for {len(sizes)} mixtures: {listed(sizes)}."
    remedy = f"To confirm, add {yes}. If all are replicates, add {no}."
    table.note("groups_assumed", said, yes, no, remedy=remedy)
    return stems


def _by_pattern(patterns: dict[str, tuple[str, ...]], specimens: Collection[str]) -> dict[str, str]:
    groups = {}
    for name in specimens:
        found = [group for group, keys in patterns.items() if name in keys] or [
            group for group, keys in patterns.items() if any(is_called(name, key) for key in keys)
        ]
        if len(found) != 1:
            raise InputError(
                f"group_by puts specimen {shown(name)} in {len(found)} groups, and must put each in one. The "
                f"specimens are {listed(specimens)}."
            )
        groups[name] = found[0]
    return groups


def _ratios(table: Table, groups: dict[str, str], indices: dict[str, np.ndarray]) -> dict[str, float]:
    """Each group's w/c, from its column or else from words such as "w/c 0.45" in a title or a name."""
    column = next(iter(table.with_role("water_cement_ratio")), None)
    cells = filled_down(table, column) if column else []
    stated: dict[str, set[float]] = {}
    for name, group in groups.items():
        in_words = _RATIO.search(f"{table.block_titles.get(table.rows[indices[name][0]], '')} {group} {name}")
        cell = cells[indices[name][0]] if column else in_words[1] if in_words else ""
        ratio = rough_number(cell) / (100 if "%" in cell + (column.name if column else "") else 1)
        if _USUAL_RATIOS[0] <= ratio <= _USUAL_RATIOS[1]:
            stated.setdefault(group, set()).add(ratio)
        elif cell:
            table.note("not_a_ratio", f"Did not use {shown(cell)} as a w/c, which is a number such as 0.45.")
    for group in (group for group, ratios in stated.items() if len(ratios) > 1):
        whose = f"The specimens of {group!r}" if group else "The specimens"
        table.note("ratios_differ", f"{whose} differ in w/c, but are taken as replicates.")
    return {group: min(ratios) for group, ratios in stated.items() if len(ratios) == 1}
