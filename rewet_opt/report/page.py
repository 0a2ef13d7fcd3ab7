"""report.html, which needs no other file, and the smaller display for notebooks."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from rewet_opt.report.inputs import input_tables
from rewet_opt.report.slider import slider_charts
from rewet_opt.report.text import sample_rows, text_columns
from rewet_opt.report.view import View
from rewet_opt.tasks.result import Result, shown_warnings


class Chapter(NamedTuple):
    """One result on a page. `pictures` holds the PNG of each plot to show, by the plot's name."""

    result: Result
    view: View
    pictures: Mapping[str, bytes]


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("rewet_opt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    templates.globals.update(
        input_tables=input_tables,
        sample_rows=sample_rows,
        shown_warnings=shown_warnings,
        slider_charts=slider_charts,
        text_columns=text_columns,
    )
    return templates


def report_page(title: str, chapters: Sequence[Chapter]) -> bytes:
    page = _templates().get_template("report.html").render(title=title, chapters=chapters)
    return page.encode(errors="replace")


def notebook_card(chapter: Chapter) -> str:
    return _templates().get_template("notebook.html").render(chapter._asdict())
