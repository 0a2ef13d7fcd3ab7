"""A view as plain text for a terminal, and a rough plot in characters."""

import shutil
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    lines, label_width = [title], max(map(len, texts), default=0)
    for label, text in texts.items():
        wrapped = _wrap(text, max(width - label_width - 2 * len(_GAP), _NARROWEST // 4))
        lines += [
            f"{_GAP}{left:{label_width}}{_GAP}{right}"
            for left, right in zip_longest([label], wrapped, fillvalue="")
        ]
    return lines if texts else []


def _table(table: Table, width: int) -> list[str]:
    rows, title = sample_rows(table, table.most_rows), table.title
    if len(rows) < len(table):
        title += f" ({len(rows)} of {len(table)} rows; --out writes all)"
    note = [_GAP + line for line in _wrap(table.note, width - len(_GAP))]
    return [
        title,
        *_aligned([list(table.columns), *rows], text_columns(table), width),
        *note,
    ]


def _screen_width(text: str) -> int:
    """Chinese and Japanese characters take two places in a terminal, and combining accents none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _column_widths(rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """Narrow the widest columns until all fit, by wrapping first the headers, then cells, and last words."""

    def longest(texts: Iterable[str]) -> int:
        return max([1, *map(_screen_width, texts)])

    columns = list(zip(*rows, strict=True))
    widths = list(map(longest, columns))
    whole_cells = [longest([*column[0].split(), *column[1:]]) for column in columns]
    whole_words = [longest(" ".join(column).split()) for column in columns]
    for least in (whole_cells, whole_words, [1] * len(columns)):
        while sum(widths) + len(_GAP) * len(widths) > width and widths != least:
            _, widest = max((size, index) for index, size in enumerate(widths) if size > least[index])
            widths[widest] -= 1
    return widths


def _aligned(rows: Sequence[Sequence[str]], is_text: Sequence[bool], width: int) -> Iterator[str]:
    widths = _column_widths(rows, width)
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
