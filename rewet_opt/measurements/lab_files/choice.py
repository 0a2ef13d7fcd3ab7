"""Pick the table to read, or list all that there are."""

from collections.abc import Callable
from dataclasses import replace

from rewet_opt.errors import InputError
from rewet_opt.measurements.account import FileAccount
from rewet_opt.measurements.lab_files.advice import can_be_tried, with_line
from rewet_opt.measurements.lab_files.cells import shown
from rewet_opt.measurements.lab_files.grid import Grid
from rewet_opt.measurements.lab_files.header import holds_table
from rewet_opt.measurements.lab_files.layout import upright
from rewet_opt.measurements.lab_files.options import MOST_LINES, Question, ReadOptions, ask, quoted
from rewet_opt.measurements.lab_files.sections import Section, cut_into_sections, has_readings
from rewet_opt.measurements.lab_files.table import row_list
from rewet_opt.measurements.lab_files.unit_names import spell_days

Read = Callable[[Section, ReadOptions], FileAccount]

_LONGEST_REASON = 110
_MOST_MORE = 40
_GUESSED = ("units.time", "columns.time", "columns.position")  # there is evidence for these


def choose_section(grids: list[Grid], options: ReadOptions, read: Read) -> tuple[Section, list[str]]:
    """The table, and a note on any numbers under it that are not read."""
    sheets = [_sections(grid, options) for grid in grids]
    found = [each for sheet in sheets for each in sheet if has_readings(each, options)]
    if not found:  # no name is known, so whatever has numbers may be it
        every = [each for sheet in sheets for each in sheet]
        found = [each for each in every if holds_table(each.grid, options, each.rows)]
        found = found or [_joined(sheet, sheet[0]) for sheet in sheets if sheet]
    if not found:
        raise InputError("is empty. It needs a column of times and a column of readings.")
    if options.rows:
        first, last = options.rows
        inside = [each for sheet in sheets for each in sheet if _overlaps(each, first, last)]
        found = [each for each in found if _overlaps(each, first, last)] or inside or found[:1]
    elif options.header_row:
        found = [each for sheet in sheets for each in sheet if options.header_row in each.rows] or found[:1]
    if len(found) > 1:
        raise _listing(found, options, read)
    chosen = found[0]
    sheet = next(each for each in sheets if each and each[0].grid is chosen.grid)
    above = [each for each in sheet if each.rows[-1] < chosen.rows[0]]
    # What stands above is titles, and may hold the dry masses. Another table must not lend its header.
    if held := [
        n for n, each in enumerate(above) if each.across or holds_table(each.grid, options, each.rows)
    ]:
        above = above[held[-1] + 1 :]
    rows = _joined([*above, chosen], chosen).rows
    if any(options.header_row in each.rows for each in sheet):
        rows = sorted({*rows, options.header_row or 0})
    others = [number for each in sheet for number in each.data if not rows[0] <= number <= rows[-1]]
    asked = options.rows or options.header_row
    notes = [f"Skipped {row_list(others)}, as another table."] if others and not asked else []
    return replace(chosen, rows=rows), notes


def _sections(grid: Grid, options: ReadOptions) -> list[Section]:
    sections = cut_into_sections(grid, options)
    if any(each.across for each in sections) or (turned := upright(grid, options)) is grid:
        return sections
    return cut_into_sections(turned, options)


def _joined(sections: list[Section], main: Section) -> Section:
    return replace(main, rows=[number for each in sections for number in each.rows])


def _overlaps(section: Section, first: int, last: int) -> bool:
    return any(first <= number <= last for number in section.data)


def _listing(found: list[Section], options: ReadOptions, read: Read) -> Question:
    names = list(dict.fromkeys(each.grid.sheet for each in found))
    lines = []
    for section in found[:MOST_LINES]:
        keys = [f"sheet = {quoted(section.grid.sheet)}"] if len(names) > 1 else []
        if sum(each.grid is section.grid for each in found) > 1:
            keys.append(f"rows = [{section.data[0]}, {section.data[-1]}]")
        lines.append(_line(section, keys, options, read))
    second = found[1]
    where = (
        f"on sheet {second.grid.sheet!r}"
        if second.grid is not found[0].grid
        else f"from row {second.rows[0]}"
    )
    problem = f"holds {len(found)} tables, and an experiment reads one. The second table is {where}."
    if rest := found[MOST_LINES : MOST_LINES + _MOST_MORE]:
        places = (repr(e.grid.sheet) if len(names) > 1 else f"rows {e.data[0]}-{e.data[-1]}" for e in rest)
        more = ", …" * (len(found) > MOST_LINES + _MOST_MORE)
        problem += f" Those after the first {MOST_LINES} are in {', '.join(dict.fromkeys(places))}{more}."
    return ask(problem, *lines)


def _line(section: Section, keys: list[str], options: ReadOptions, read: Read) -> str:
    """All that it takes to read the table, and what it then holds."""
    options = options.replace(rows=None, header_row=None)
    guesses: list[str] = []
    needs: list[str] = []
    while True:
        try:
            holds = _summary(read(section, options))
        except Question as question:
            key, _, why = question.lines[0].partition("   # ")
            if section.across and key.startswith(_GUESSED) and key not in keys:
                keys.append(key)
                guesses.append(f"check that {why.replace(' then', '')}" if why else f"check {key}")
            elif key not in needs:
                needs.append(key)
            else:
                break
            if not can_be_tried(key):
                break
            options = with_line(options, key)
            continue
        except InputError as error:
            holds, guesses, needs = f"cannot be used: {str(error).split('. ')[0][:_LONGEST_REASON]}", [], []
        break
    if needs:
        holds = f"{_title(section)}; it also needs a line such as {', and '.join(needs)}"
    line = keys[0] if len(keys) == 1 else f"table = {{ {', '.join(keys)} }}"
    return f"{line}   # {'; '.join([holds, *guesses])}"


def _title(section: Section) -> str:
    first = next((cell for row in section.cells(section.heads[:1]) for cell in row if cell), "")
    return f"{row_list(section.data)} under {shown(first)}"


def _summary(account: FileAccount) -> str:
    data = account.data
    kinds = [c.read_as.replace("_", " ") for c in account.columns if c.read_as and c.readings]
    specimens = len(set(data.specimen))
    whose = f" of {specimens} specimens" if specimens > 1 else " profiles" if data.position[0] >= 0 else ""
    times = " to ".join(dict.fromkeys(map(spell_days, (data.time.min(), data.time.max()))))
    return f"{' and '.join(dict.fromkeys(kinds))}{whose}, {times}"
