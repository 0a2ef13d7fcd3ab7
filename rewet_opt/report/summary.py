"""The short summary for a terminal."""

import io
import shutil

from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid

from rewet_opt.report.text import sample_rows, text_columns
from rewet_opt.report.view import Table, View

WIDEST = 110


def _grid(table: Table) -> Grid:
    rows = sample_rows(table, table.most_rows)
    caption = f"({len(rows)} of {len(table)} rows; --out writes all)" if len(rows) < len(table) else None
    grid = Grid(box=None, pad_edge=False, caption=caption, caption_justify="left")
    for header, is_text in zip(table.columns, text_columns(table), strict=True):
        grid.add_column(header, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def summarise(view: View) -> str:
    """The headline, the tables that are meant for the summary, and the facts, as plain text."""
    facts = Grid(box=None, pad_edge=False, show_header=False)
    facts.add_column(no_wrap=True)
    facts.add_column(overflow="fold")
    for label, text in view.facts.items():
        facts.add_row(label, text)
    grids = [_grid(table) for table in view.tables if table.shown == "summary"] + [facts]

    page = io.StringIO()
    width = min(max(shutil.get_terminal_size((WIDEST, 0)).columns, 40), WIDEST)
    console = Console(
        file=page,
        width=width,
        markup=False,
        emoji=False,
        highlight=False,
        color_system=None,
        force_jupyter=False,
    )
    console.print(view.headline)
    for grid in grids:
        if grid.row_count:
            console.print(Padding(grid, (1, 0, 0, 2), expand=False))
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())
