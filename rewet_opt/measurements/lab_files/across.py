"""Recognise a header whose cells are the times or the positions of the readings under them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from . import unit_names as units
from .cells import Grid, counts_up, is_clock, is_date, is_dry, is_value, rough_number, split_number
from .groups import group_role
from .headings import read_heading
from .options import AXES, PROFILE_ROLES, READINGS, TIME_ROLES, ReadOptions
from .table import cell_at, is_called
from .unit_names import add_up_parts, is_unit_of_time, parse_unit

POSITIONS = ("position", "depth")
_MOST_LEADING = 30  # columns before the readings
_NEAR_ROWS = 4  # that are looked at above and below a header
_IN_WORDS = re.compile(
    r"(.*?)(?:\b(?:[txz]|time) ?= ?)?(?<![\d.,^])(\d+(?:[.,]\d+)?) ?([^\W\d]+)\b(.*)", re.I
)
_UNIT_FIRST = re.compile(r"(day|tag|jour|week|hour) ?(\d+)", re.IGNORECASE)
_BETWEEN_AXES = re.compile(
    r"[/\\|\n;,]| [-–] |\b(?:vs\b\.?|versus\b|by\b)|(?<=[\])↓→])(?= *[^\W\d]| *[↓→])", re.I
)
_TIME_IN_TITLE = re.compile(r"(?i)\b(?:time|t|zeit|temps) ?[\[(]\w+[\])]")
_SIZE = re.compile(r"(?i)\b(diameter|area|height|length|thickness|width|age)\b")


class Across(NamedTuple):
    """A table with a row for each specimen, or a matrix of time by position."""

    row: int
    columns: range  # those that hold the readings
    labels: list[str]  # the time or position of each, without the words around it
    names: list[str]  # of the columns on their left
    axis: str  # the heading of the labels, if they have one
    words: str  # the text of each label apart from its number, as in "mass 5 min [g]"
    titles: list[int]  # rows above, the nearest first
    under: int  # a row of units under the header, or 0
    side: int = 0  # in a matrix, the column of the other axis; else 0
    may_be_swapped: bool = False  # the corner names both axes, and does not say which runs which way


def find_across(
    grid: Grid, options: ReadOptions, filled: Sequence[int], index: int, follows_data: bool
) -> Across | None:
    """The layout if row `filled[index]` is such a header. It needs evidence, as data rows look similar."""
    number = filled[index]
    row = grid.rows[number - 1]
    if len(row) < 3 or is_value(row[0]) or options.header_row == 0 or number < (options.header_row or 0):
        return None
    if follows_data and not any(map(_names_rows, row[:3])) and not _has_unit(row[-1]):
        return None
    start, read = _labels(row)
    labels, words = [label for label, _ in read], {rest for _, rest in read} - {""}
    block = slice(start, start + len(labels))
    below = [n for n in filled[index + 1 : index + 1 + _NEAR_ROWS] if any(grid.rows[n - 1][block])]
    if not below or len(words) > 1:
        return None
    of_units = all(parse_unit(cell) and cell != "1" for cell in grid.rows[below[0] - 1][block])
    under = below.pop(0) if of_units and below[1:] else 0
    first = grid.rows[below[0] - 1]
    titles = list(reversed(filled[max(index - _NEAR_ROWS, 0) : index]))
    over = [grid.rows[title - 1][block] for title in titles[:2]]
    if not _are_readings(first[block]) or _names_quantities(first[:start], options):
        return None
    if any(_heads_columns(cells, len(labels)) for cells in over):
        return None
    upper = grid.rows[number - 2] if titles[:1] == [number - 1] else []
    found = Across(
        row=number,
        columns=range(start + 1, block.stop + 1),
        labels=labels,
        names=_leading_names(upper, row, grid.rows[under - 1] if under else [], start),
        axis=_axis([grid.rows[title - 1] for title in titles[:2]], block),
        words=max(words, default=""),
        titles=titles,
        under=under,
    )
    if (found := _with_corner(found, first)).side:
        return found
    sides = [n for n, name in enumerate(found.names, 1) if _is_axis(name) and is_value(cell_at(first, n))]
    quantities = {_role(cell) for title in titles for cell in grid.rows[title - 1][: block.stop]}
    quantities = {*quantities, _role(found.words)} & set(READINGS)
    if sides and (len(sides) == sum(map(bool, found.names)) or quantities & set(PROFILE_ROLES)):
        return found._replace(side=sides[0]) if _is_matrix(found, sides, options, quantities) else None
    is_header = options.header_row == number or _has_specimen_rows(found, row, upper, first, follows_data)
    return found if is_header else None


def _labels(row: list[str]) -> tuple[int, list[tuple[str, str]]]:
    """How many cells come before the times or positions, and what `_label` makes of each of those."""
    start = next((n for n, cell in enumerate(row[:_MOST_LEADING]) if n and _label(cell)[0]), len(row))
    read = [_label(cell) for cell in row[start:]]
    end = start + max((n for n, (label, _) in enumerate(read, 1) if label), default=0)
    if sum(bool(label) for label, _ in read) < max(2, (end - start) / 2):
        return 0, []
    # A neighbour such as "1 month" is a time too, which is not understood and must be asked about.
    while start > 1 and row[start - 1][:1].isdigit():
        start -= 1
    # The same goes for any cell between the corner of a matrix and the first label that is understood.
    start = next((n for n, cell in enumerate(row[:start], 1) if _is_corner_of_matrix(cell)), start)
    while end < len(row) and row[end][:1].isdigit():
        end += 1
    return start, [(_label(cell)[0] or cell, _label(cell)[1]) for cell in row[start:end]]


def _is_corner_of_matrix(cell: str) -> bool:
    return (axes := _both_axes(cell)) is not None and _is_axis(axes[0])


def _axis(titles: list[list[str]], block: slice) -> str:
    """What the titles say of the labels: "Time (min)" over them, or the end of "Mass at time (min)"."""
    over = (cell for row in titles for cell in row[block] if _is_axis(cell) or is_unit_of_time(cell))
    ends = (_TIME_IN_TITLE.search(cell) for row in titles for cell in row if _role(cell) in READINGS)
    return next(over, "") or next((match[0] for match in ends if match), "")


def _with_corner(found: Across, first: list[str]) -> Across:
    """Read the corner cell, which may name the labels' axis as well as, or in place of, its own column."""
    corner = max((n for n, name in enumerate(found.names) if name), default=0)
    name, names = found.names[corner], list(found.names)
    quantity, colon, rest = name.partition(":")
    if colon and _role(quantity) in READINGS and _both_axes(rest):
        found, name = found._replace(words=quantity), rest
    has_values = is_value(cell_at(first, corner + 1))
    if axes := _both_axes(name):
        names[corner], axis, may_be_swapped = axes
        side = corner + 1 if has_values and _is_axis(names[corner]) else 0
        return found._replace(names=names, axis=axis, side=side, may_be_swapped=may_be_swapped)
    if _role(name) in ("time", "sqrt_time") and not has_values:
        names[corner] = ""
        return found._replace(names=names, axis=name)
    return found


def _heads_columns(cells: list[str], width: int) -> bool:
    """Whether these cells give most columns a name of their own, so that the row under them is data."""
    names = {cell for cell in cells if cell and not parse_unit(cell)}
    return len(names) > 1 and len(names) > width / 2 and not any(map(is_value, names))


def _leading_names(upper: list[str], row: list[str], under: list[str], count: int) -> list[str]:
    """The names of the columns left of the readings. A name may be in the row above the header."""
    names = []
    for number, own in enumerate(row[:count], 1):
        above = cell_at(upper, number) if any(upper[count:]) and (not own or parse_unit(own)) else ""
        names.append(" ".join(filter(None, (above, own, cell_at(under, number)))))
    return names


def _label(cell: str) -> tuple[str, str]:
    """The time or position that a cell states, and its other words."""
    if number := split_number(cell):
        unit = parse_unit(number[1])
        return (cell if not number[1] or (unit and unit.dimension in (units.TIME, units.LENGTH)) else ""), ""
    if is_clock(cell) or is_date(cell):
        return cell, ""
    if (is_dry(cell) or cell in ("m0", "m₀", "M0")) and cell[-1] not in "])" and not _is_axis(cell):
        return ("dry" if _role(cell) in ("", "dry_mass") else ""), ""
    if (whole := add_up_parts(cell)) != cell:
        return whole, ""
    if match := _UNIT_FIRST.fullmatch(cell):
        return f"{match[2]} {match[1]}", ""
    if (match := _IN_WORDS.fullmatch(cell.replace("_", " ")[:80])) and is_unit_of_time(match[3]):
        words = f"{match[1]} {match[4]}".replace("( )", "").strip()
        if words in ("", "t", "after") or _role(words) in READINGS or words in ("m", "m [g]", "m (g)"):
            return f"{match[2]} {match[3]}", "" if words in ("t", "after") else words
    return "", ""


def _role(text: str) -> str:
    return read_heading(text).role if text and not is_value(text) else ""


def _is_axis(text: str) -> bool:
    return _role(text) in AXES


def _has_unit(cell: str) -> bool:
    """Whether the cell is unmistakably a time or a position, and not a bare number."""
    return (label := _label(cell)[0]) not in ("", "dry") and (split_number(label) or "??")[1] != ""


def _names_rows(cell: str) -> bool:
    return len(cell) > 1 and (_role(cell) in ("specimen", *AXES) or group_role(cell) == "group")


def _are_readings(cells: Sequence[str]) -> bool:
    times = (is_clock(c) or is_date(c) or is_unit_of_time((split_number(c) or "  ")[1]) for c in cells)
    return any(map(split_number, cells)) and not any(times)


def _both_axes(corner: str) -> tuple[str, str, bool] | None:
    """The names of the vertical and horizontal axes in a corner cell, and whether they may be swapped."""
    pairs = []
    for cut in _BETWEEN_AXES.finditer(corner[:120]) if _role(corner) != "boltzmann" else ():
        parts = [corner[: cut.start()].strip(), corner[cut.end() :].strip()]
        if any("↓" in part and "→" in part for part in parts):
            continue
        if marked := [n for n, part in enumerate(parts) if re.search(r"(?i)→|\b(across|columns)\b", part)]:
            parts = parts[::-1] if marked == [0] else parts
        down, across = (re.sub(r"[↓→]", "", part).strip() for part in parts)
        roles = _role(down), _role(across)
        if (roles[0] in TIME_ROLES) == (roles[1] in TIME_ROLES):
            continue
        if roles[0] in TIME_ROLES and roles[1] == "specimen":
            pairs.append((across, down, False))
        elif set(roles) & {*POSITIONS, "specimen"}:
            pairs.append((down, across, "specimen" not in roles and len(marked) != 1))
    return max(pairs, key=lambda pair: sum(bool(read_heading(part).unit) for part in pair[:2]), default=None)


def _names_quantities(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether rows start with a quantity such as "Mass [g]", which means that the table is transposed."""
    keys = [key for keys in options.columns.values() for key in keys if isinstance(key, str) and key != "*"]
    for cell in (cell for cell in cells if len(cell) > 1 and not is_value(cell)):
        heading = read_heading(cell)
        if (heading.unit and cell[-1] in "])") or _SIZE.search(cell) or any(is_called(cell, k) for k in keys):
            return True
        if heading.role in (*READINGS, "dry_mass") or (heading.role in TIME_ROLES and not heading.unit):
            return True
    return any(cell in keys for cell in cells if not is_value(cell))


def _is_matrix(found: Across, sides: list[int], options: ReadOptions, quantities: set[str]) -> bool:
    """Whether it is a matrix of time by position. Numbers across the header could also name specimens."""
    if len(sides) > 1 or all(map(_has_unit, found.labels)):  # each column then says what it is
        return False
    down_is_time = _role(found.names[sides[0] - 1]) in TIME_ROLES
    if found.axis:
        return (_role(found.axis) in POSITIONS) == down_is_time
    if down_is_time:
        if quantities:
            return bool(quantities & set(PROFILE_ROLES)) and not counts_up(found.labels)
        return _rises(found.labels) and rough_number(found.labels[0]) < 1  # no specimen has such a number
    return options.time is None and _rises(found.labels) and _role(found.names[sides[0] - 1]) in POSITIONS


def _has_specimen_rows(
    found: Across, row: list[str], upper: list[str], first: list[str], later: bool
) -> bool:
    labels, start = found.labels, found.columns[0] - 1
    if _role(found.axis) in POSITIONS or (counts_up(labels) and not found.axis):
        return False
    if any(_role(cell) in TIME_ROLES for cell in upper[:start] if not any(row[:start])):
        return False  # the row above is the header
    shows_times = bool(found.axis or found.under) or _has_unit(labels[-1])
    own = [name for name, cell in zip(row[:start], first, strict=False) if name != cell]
    if any(map(_names_rows, own)) or (not any(row[:start]) and any(map(_names_rows, found.names))):
        return shows_times or len(labels) > 2
    # Nothing names the rows, so the labels alone must show that they are times.
    if len(labels) < 3 or not any(first[:start]):
        return False
    if later:
        return sum(map(_has_unit, labels)) > 1 or (shows_times and _rises(labels))
    from_zero = is_dry(labels[0]) or not labels[0].strip("0.,")
    return _has_unit(labels[-1]) or (_rises(labels) and (shows_times or (from_zero and len(labels) > 3)))


def _rises(labels: list[str]) -> bool:
    """Whether the bare numbers among the labels increase."""
    bare = [rough_number(label) for label in labels if split_number(label) == (label, "")]
    return all(one < other for one, other in pairwise(bare))
