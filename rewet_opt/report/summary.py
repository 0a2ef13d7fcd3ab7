"""A view as plain text for a terminal, and a rough plot in characters."""

import shutil
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

import numpy as np

from rewet_opt.report.text import number, readable, sample_rows, text_columns
from rewet_opt.report.view import Table, View
from rewet_opt.schema import Floats

_NARROWEST, _WIDEST = 40, 110  # characters in a line
_GAP = "  "  # before each column
_PLOT_WIDTH, _PLOT_HEIGHT = 64, 10  # characters


def summarise(view: View, brief: bool = False) -> str:
    """The answer and what it assumes, then the tables and other findings, and last the solver's details.

    A `brief` summary has only the answer and what it means.
    """
    width = min(max(shutil.get_terminal_size((_WIDEST, 0)).columns, _NARROWEST), _WIDEST)
    blocks = [
        _wrap(view.headline, width),
        _wrap(view.meaning, width),
        _labelled("Assumptions", view.assumptions, width),
        *(_table(readable(table), width) for table in view.tables if table.shown == "summary" and len(table)),
        _labelled("Details", view.facts, width),
        _labelled("Solver", view.solver_details, width),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks[: 2 if brief else None] if lines)


def _wrap(text: str, width: int) -> list[str]:
    # Names such as slow-pores and --out stay whole.
    return [part for line in text.splitlines() for part in textwrap.wrap(line, width, break_on_hyphens=False)]


def _labelled(title: str, texts: Mapping[str, str], width: int) -> list[str]:
    return [title, *_aligned(list(texts.items()), [True, True], width)] if texts else []


def _table(table: Table, width: int) -> list[str]:
    rows, title = sample_rows(table, table.most_rows), table.title
    if len(rows) < len(table):
        title += f" ({len(rows)} of {len(table)} rows; --out writes all)"
    note = [_GAP + line for line in _wrap(table.note, width - len(_GAP))]
    return [title, *_aligned([list(table.columns), *rows], text_columns(table), width), *note]


def _screen_width(text: str) -> int:
    """Chinese and Japanese characters take two places in a terminal, and combining accents none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _aligned(rows: Sequence[Sequence[str]], is_text: Sequence[bool], width: int) -> Iterator[str]:
    """The rows in columns. The widest columns are narrowed, and their cells wrapped, until they fit."""
    widths = [max(1, *map(_screen_width, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + len(_GAP) * len(widths) > width and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    for row in rows:
        for parts in zip_longest(*map(_wrap, row, widths), fillvalue=""):
            line = ""
            for part, column_width, aligns_left in zip(parts, widths, is_text, strict=True):
                padding = " " * (column_width - _screen_width(part))
                line += _GAP + (part + padding if aligns_left else padding + part)
            yield line.rstrip()


def text_plot(x: Floats, y: Floats, title: str, last_x: str) -> str:
    """A scatter plot in characters. Both axes include zero, and `last_x` labels the end of the x axis."""
    low, high = min(float(y.min()), 0.0), max(float(y.max()), 0.0)
    marks = np.full((_PLOT_HEIGHT, _PLOT_WIDTH), " ")
    rows = np.rint((high - y) / (high - low or 1) * (_PLOT_HEIGHT - 1)).astype(int)
    marks[rows, np.rint(x / (x.max() or 1) * (_PLOT_WIDTH - 1)).astype(int)] = "o"
    ticks = [number(high, 3), *[""] * (_PLOT_HEIGHT - 2), number(low, 3)]
    lines = [f"{tick:>10} |{''.join(row)}".rstrip() for tick, row in zip(ticks, marks, strict=True)]
    x_axis = [f"{'':>10} +{'-' * _PLOT_WIDTH}", f"{'':>12}0{last_x:>{_PLOT_WIDTH - 1}}"]
    return "\n".join([f"  {title}", *lines, *x_axis])
