"""A sheet as a grid, in which each cell is marked with what the reader took it for."""

from collections import defaultdict
from collections.abc import Iterator
from html import escape

from rewet_opt.measurements.lab_files.cells import Grid
from rewet_opt.measurements.lab_files.options import AXES, READINGS, ReadOptions
from rewet_opt.measurements.lab_files.reader import Attempt
from rewet_opt.measurements.lab_files.table import Table, cell_at
from rewet_opt.questions import Question
from rewet_opt.report.text import words

ROWS_SHOWN, COLUMNS_SHOWN = 100, 120
LEGEND = {
    "heading": "heading",
    "axis": "time or position",
    "reading": "reading",
    "label": "specimen, mixture or size",
    "left-out": "left out",
    "asked": "in question",
}
_MARKS = dict.fromkeys(AXES, "axis") | dict.fromkeys(READINGS, "reading")
_LONGEST_CELL = 200


def _marks_of_table(table: Table, rows: range) -> Iterator[tuple[tuple[int, int], str]]:
    places = [place for place, row in enumerate(table.rows) if table.grid.turned or row in rows]
    for heading in table.header_rows:
        for across in range(1, len(table.grid.rows[heading - 1]) + 1):
            yield ((across, heading) if table.grid.turned else (heading, across)), "heading"
    for column in table.columns:
        if column.role and column.number:
            mark = _MARKS.get(column.role, "label")
            yield from ((cell, mark) for cell in table.file_cells(column, places))


def _meanings(table: Table) -> dict[tuple[str, int], str]:
    """What each "row" or "column" of the file was read as, with its unit."""
    meanings: dict[tuple[str, int], str] = {}
    for column in (column for column in table.columns if column.role and column.number):
        unit = f" [{column.unit.text.strip('()[]')}]" if column.unit and column.unit.text else ""
        places = [("row", column.in_row)] if column.in_row else [(column.where.word, n) for n in column.where]
        meanings |= dict.fromkeys(places, words(column.role) + unit)
    return meanings


def _offered_tables(question: Question, grid: Grid) -> dict[int, str]:
    """The number of the table that each row belongs to, as the buttons count them."""
    labels: dict[int, str] = {}
    for number, choice in enumerate(question.choices, 1):
        if choice.options.get("sheet", grid.sheet) == grid.sheet:
            first, last = choice.options.get("rows", (1, len(grid.rows)))
            labels |= dict.fromkeys(range(first, last + 1), f"table {number}")
    return labels


def grid_html(attempt: Attempt, options: ReadOptions, grid: Grid, first_row: int) -> str:
    """Every cell's text is escaped. static/page.js lets the arrow keys move among the cells."""
    rows = range(first_row, min(first_row + ROWS_SHOWN, len(grid.rows) + 1))
    width = max((len(grid.rows[row - 1]) for row in rows), default=0)
    columns = range(1, min(width, COLUMNS_SHOWN) + 1)
    marks: dict[tuple[int, int], str] = defaultdict(str)
    meanings: dict[tuple[str, int], str] = defaultdict(str)
    if attempt.table and attempt.table.grid.sheet == grid.sheet:
        marks.update(_marks_of_table(attempt.table, rows))
        meanings.update(_meanings(attempt.table))
        marks.update(dict.fromkeys(options.skip_cells, "left-out"))
    if isinstance(question := attempt.error, Question) and question.code == "several_tables":
        for row, label in _offered_tables(question, grid).items():
            meanings["row", row] = label
            marks.update({(row, column): "asked" for column in columns if row in rows})
    elif isinstance(question, Question):
        marks.update(
            {(cell.row, cell.column): "asked" for cell in question.cells if cell.sheet == grid.sheet}
        )

    def heading(scope: str, word: str, number: int) -> str:
        return f'<th scope="{scope}">{number} <b>{escape(meanings[word, number])}</b></th>'

    def cell(row: int, column: int) -> str:
        content, mark = escape(cell_at(grid.rows[row - 1], column)[:_LONGEST_CELL]), marks[row, column]
        is_first = (row, column) == (first_row, 1)
        return (
            f'<td class="{mark}" data-cell="{row},{column}" tabindex="{0 if is_first else -1}" '
            f'title="{content}{mark and f" ({LEGEND[mark]})"}">{content}</td>'
        )

    head = "".join(heading("col", "column", column) for column in columns)
    body = "".join(
        f"<tr>{heading('row', 'row', row)}{''.join(cell(row, column) for column in columns)}</tr>"
        for row in rows
    )
    parts = f"<thead><tr><td></td>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<table role="grid" aria-label="The sheet {escape(grid.sheet)}">{parts}</table>'
