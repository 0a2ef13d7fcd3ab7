"""report.html, which needs no other file, and the smaller display for notebooks."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_args

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from rewet_opt.measurements.readings import KIND_UNITS, Measurements
from rewet_opt.models.catalogue import UNITS, model_of
from rewet_opt.models.parameters import is_given, source_of
from rewet_opt.models.schedule import Phase
from rewet_opt.report.facts import schedule_text
from rewet_opt.report.style import color_of, import_matplotlib
from rewet_opt.report.text import (
    first_few,
    number,
    quantity,
    readable,
    sample_rows,
    spread_evenly,
    text_columns,
)
from rewet_opt.report.view import Slider, Table, View
from rewet_opt.schema import Floats, Record
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.result import Result, shown_warnings
from rewet_opt.units import MM_PER_CM, spell_days

_UNITS_BY_KEY = {**KIND_UNITS, "times": "d", "at": "d", "deepest_front": "cm"}
_RANGE_KEYS = ("start", "bounds", "values", "range")  # these take the unit of what they belong to
_MOST_VALUES = 12  # of a list among the settings
_SLIDER_FRAME = {"left": 48, "right": 288, "top": 10, "bottom": 170}  # in a picture of 300 by 210
_SLIDER_POINTS = 250  # about one for each pixel


class Chapter(NamedTuple):
    """One result on a page. `pictures` holds the PNG of each plot to show, by the plot's name."""

    result: Result
    view: View
    pictures: Mapping[str, bytes]


def report_page(title: str, chapters: Sequence[Chapter]) -> bytes:
    page = _templates().get_template("report.html").render(title=title, chapters=chapters)
    return page.encode(errors="replace")


def notebook_card(chapter: Chapter) -> str:
    return _templates().get_template("notebook.html").render(chapter._asdict())


def result_card(chapter: Chapter) -> str:
    """The result as a part of the local web page. All of the user's text in it is escaped."""
    return _templates().get_template("card.html").render(chapter._asdict())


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
        input_tables=_input_tables,
        readable=readable,
        sample_rows=sample_rows,
        shown_warnings=shown_warnings,
        slider_charts=_slider_charts,
        text_columns=text_columns,
    )
    return templates


def _input_tables(problem: Problem, uses_model: bool) -> list[Table]:
    """The problem's settings, and then every parameter, with those that were given first."""
    rows: list[tuple[str, str]] = []
    for name, field in Problem.model_fields.items():
        if name != "parameters" and (uses_model or name == "experiments"):
            rows += _settings(getattr(problem, name), field.alias or name, "")
    tables = [Table.from_rows("settings", "Settings", ("key", "value"), rows)] if rows else []
    return [*tables, _parameter_table(problem)] if uses_model else tables


def _settings(value: Any, key: str, unit: str) -> Iterator[tuple[str, str]]:
    """A row for each setting within `value`, under its dotted key."""
    if isinstance(value, Measurements):
        yield key, f"{len(value)} readings from {value.source or 'arrays'}"
        yield from _settings(value.weighing, key.removesuffix(".data"), "")
    elif isinstance(value, tuple) and value and isinstance(value[0], Phase):
        yield key, schedule_text(value)
    elif isinstance(value, Record) and all(setting is None for _, setting in value):
        yield key, "default settings"
    elif isinstance(value, Record | Mapping):
        fields = type(value).model_fields if isinstance(value, Record) else {}
        for name, setting in dict(value).items():
            field = fields.get(name)
            declared = _declared_unit([field.annotation, *field.metadata]) if field else None
            implied = (UNITS | _UNITS_BY_KEY).get(name, unit if name in _RANGE_KEYS else "")
            yield from _settings(setting, f"{key}.{name}", implied if declared is None else declared)
    elif isinstance(value, str | bool):
        if value:
            yield key, number(value)
    elif hasattr(value, "__len__"):
        if any(isinstance(item, Record | Mapping) for item in value[:1]):
            for index, item in enumerate(value, 1):
                yield from _settings(item, f"{key}[{index}]", unit)
        elif len(value):
            yield key, first_few([_value_text(item, unit) for item in value], _MOST_VALUES)
    elif value is not None:
        yield key, _value_text(value, unit)


def _declared_unit(annotation: Any) -> str | None:
    """The unit that `schema.in_unit` put anywhere in a field's type."""
    if keywords := getattr(getattr(annotation, "func", None), "keywords", None):
        return keywords.get("model_unit")
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return next((unit for part in parts if (unit := _declared_unit(part)) is not None), None)


def _value_text(value: Any, unit: str) -> str:
    if isinstance(value, tuple):
        return ", ".join(_value_text(item, unit) for item in value) or "none"
    return quantity(value, unit, 6) if isinstance(value, int | float) and unit else number(value, 6)


def _parameter_table(problem: Problem) -> Table:
    p, model = problem.parameters, model_of(problem.parameters)
    unused, default = model.unused(p), "preset" if problem.mixture else "default"
    rows = [
        (
            name,
            _value_text(value, UNITS.get(name, "")),
            source_of(p, name).removeprefix("earlier ") if is_given(p, name) else default,
            model.fields[name].description,
        )
        for name, value in p
        if value is not None and name not in unused
    ]
    rows.sort(key=lambda row: row[2] in ("default", "preset"))
    return Table.from_rows("parameters", "Parameters", ("parameter", "value", "from", "meaning"), rows)


def _slider_charts(slider: Slider) -> dict[str, Any]:
    """The geometry of the time slider: a small SVG chart for each panel, with a curve for each time."""
    frame, kept = _SLIDER_FRAME, spread_evenly(len(slider.positions), _SLIDER_POINTS)
    xs, depth_ticks = _to_pixels(MM_PER_CM * slider.positions[kept], frame["left"], frame["right"])
    panels = []
    for index, (label, profiles) in enumerate(slider.panels.items()):
        heights, ticks = _to_pixels(profiles[:, kept], frame["bottom"], frame["top"])
        curves = [" ".join(f"{x:g},{y:g}" for x, y in zip(xs, ys, strict=True)) for ys in heights]
        panels.append({"label": label, "ticks": ticks, "curves": curves, "color": color_of(index)})
    times = [spell_days(time) for time in slider.times]
    return {"frame": frame, "times": times, "depth_ticks": depth_ticks, "panels": panels}


def _to_pixels(values: Floats, start: float, end: float) -> tuple[Any, list[tuple[float, str]]]:
    """`values` as coordinates from `start` to `end`, and the ticks with their labels."""
    low, high = min(float(np.nanmin(values)), 0.0), float(np.nanmax(values))
    high = high + 0.04 * (high - low) if high - low > 1e-12 else 1.0
    locator = import_matplotlib().ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]

    def pixel(value: Any) -> Any:
        return np.round(start + (value - low) / (high - low) * (end - start), 1).tolist()

    return pixel(values), [(pixel(tick), number(tick)) for tick in ticks]
