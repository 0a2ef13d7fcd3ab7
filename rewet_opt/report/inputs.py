"""A problem's resolved inputs as tables, with their units."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from rewet_opt.measurements.readings import KIND_UNITS, Measurements
from rewet_opt.models.catalogue import UNITS, default_model, model_of
from rewet_opt.models.parameters import ModelParameters, is_given, source_of
from rewet_opt.models.schedule import Phase, Schedule
from rewet_opt.report.text import duration, number, unit_text
from rewet_opt.report.view import Table
from rewet_opt.schema import Record
from rewet_opt.tasks.problem import Problem

_UNITS_BY_NAME = {**KIND_UNITS, "times": "d", "at": "d", "deepest_front": "cm"}
_RANGE_KEYS = ("start", "bounds", "values", "range")  # these take the unit of what they belong to
_MOST_VALUES, _MOST_PHASES = 12, 6


def _declared_unit(annotation: Any) -> str | None:
    """The unit that `schema.in_unit` put anywhere in a field's type."""
    if keywords := getattr(getattr(annotation, "func", None), "keywords", None):
        return keywords.get("model_unit")
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return next((unit for part in parts if (unit := _declared_unit(part)) is not None), None)


def _settings(value: Any, key: str, unit: str) -> Iterator[tuple[str, str, str]]:
    if isinstance(value, Measurements):
        yield key, f"{len(value)} readings from {value.source or 'arrays'}", ""
        yield from _settings(value.weighing, key.removesuffix(".data"), "")
    elif isinstance(value, tuple) and value and isinstance(value[0], Phase):
        yield key, schedule_text(value), ""
    elif isinstance(value, Record) and all(each is None for _, each in value):
        yield key, "default settings", ""
    elif isinstance(value, Record | Mapping):
        fields = type(value).model_fields if isinstance(value, Record) else {}
        for name, each in dict(value).items():
            field = fields.get(name)
            declared = _declared_unit([field.annotation, *field.metadata]) if field else None
            own = (UNITS | _UNITS_BY_NAME).get(name, unit if name in _RANGE_KEYS else "")
            yield from _settings(each, f"{key}.{name}", own if declared is None else declared)
    elif isinstance(value, str | bool):
        if value:
            yield key, number(value), ""
    elif hasattr(value, "__len__"):
        if any(isinstance(each, Record | Mapping) for each in value[:1]):
            for index, each in enumerate(value, 1):
                yield from _settings(each, f"{key}[{index}]", unit)
        elif len(value):
            more = f", … ({len(value)} in all)" if len(value) > _MOST_VALUES else ""
            yield key, ", ".join(number(each, 6) for each in value[:_MOST_VALUES]) + more, unit_text(unit)
    elif value is not None:
        yield key, number(value, 6), unit_text(unit)


def input_tables(problem: Problem, uses_model: bool) -> list[Table]:
    """The settings, and then every parameter, with those that were given first."""
    rows: list[tuple[str, str, str]] = []
    for name, field in Problem.model_fields.items():
        if name != "parameters" and (uses_model or name == "experiments"):
            rows += _settings(getattr(problem, name), field.alias or name, "")
    settings = Table.from_rows("settings", "Settings", ("key", "value", "unit"), rows)
    if not uses_model:
        return [settings] if rows else []

    p, model = problem.parameters, model_of(problem.parameters)
    given, unused = dict(p), model.unused(p)
    names = [name for name in given if given[name] is not None and name not in unused]
    sources = {name: _source_text(problem, name) for name in names}
    names.sort(key=lambda name: sources[name] in ("default", "preset"))
    parameters: dict[str, Any] = {
        "parameter": names,
        "value": [_value_text(given[name]) for name in names],
        "unit": [unit_text(UNITS.get(name, "")) for name in names],
        "from": [sources[name] for name in names],
        "meaning": [model.fields[name].description for name in names],
    }
    return [settings, Table("parameters", "Parameters", parameters)]


def _source_text(problem: Problem, name: str) -> str:
    if is_given(problem.parameters, name):
        return source_of(problem.parameters, name).removeprefix("earlier ")
    return "preset" if problem.mixture else "default"


def _value_text(value: Any) -> str:
    return ", ".join(value) or "none" if isinstance(value, tuple) else number(value, 6)


def model_facts(p: ModelParameters, schedule: Sequence[Phase] | None = None) -> dict[str, str]:
    """Which model ran, if not the default, and which of its values are only typical."""
    model = model_of(p)
    facts = {} if model is default_model() else {"Model": model.describe(p)}
    if typical := model.typical_values(p, Schedule.of(schedule) is not None):
        facts["Typical, not measured"] = ", ".join(f"{name} {number(getattr(p, name))}" for name in typical)
    if schedule is not None:
        facts["Schedule"] = schedule_text(schedule)
    return facts


def schedule_text(phases: Sequence[Phase]) -> str:
    parts = [
        f"{each.kind} for {duration(each.duration)}"
        + ("" if each.dry is None else f" at saturation {each.saturation:g}")
        for each in phases[:_MOST_PHASES]
    ]
    more = f", … ({len(phases):,} phases in all)" if len(phases) > _MOST_PHASES else ""
    return f"{', '.join(parts)}{more}; repeated"
