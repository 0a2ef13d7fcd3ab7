"""What a plan shows, and what it takes to the lab: sheets to fill in, and a problem file to fit them."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import tomli_w

from rewet_opt.models.catalogue import UNITS, default_model, model_of
from rewet_opt.models.parameters import Source, is_given, source_of
from rewet_opt.report.facts import assignments, model_assumptions
from rewet_opt.report.plots import (
    add_legend,
    label_axis,
    log_time_axis,
    panel_grid,
    root_time_axis,
    used_panels,
)
from rewet_opt.report.style import BLACK, GREY, LINE_STYLES, color_of, marker_style, plain
from rewet_opt.report.text import counted, listed, number, quantity, spread_evenly, unit_text, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.plan.result import Course, PlanResult, Reading
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, MOST_READINGS, WEEKDAYS
from rewet_opt.units import MM_PER_CM, spell_days, spell_length

_FIT_FILE = "fit.toml"
_FIT_PREAMBLE = f"""\
# Fits the planned readings, once some of them are filled in. Bare numbers are in cm, g and day.
#   rewet-opt fit {_FIT_FILE} --out fitted
# Remove the [[experiment]] of a sheet that is still empty.

"""
_SCHEDULES = {
    "planned": "planned",
    "even": "evenly spaced",
    "standard": "standard",
    "standard_full": "standard, in full",
    "fit": "the fit alone",
}
_ACTIONS = {"uptake": "weigh", "front_depth": "image"}
_NOUNS = {"uptake": "weighing", "front_depth": "image"}
_MOST_PANELS = 8


def view(result: PlanResult) -> View:
    sheets = [_sheet(result, mixture) for mixture in result.mixtures]
    plots = [
        Plot(
            "readings",
            "The planned readings, on the expected course of the test.",
            partial(_draw_readings, result),
            panel_grid(len(_measured_kinds(result))),
        ),
        Plot(
            "errors",
            "The expected standard errors under each schedule. Further left is better, and an estimate that "
            "would be undetermined has no mark.",
            partial(_draw_errors, result),
            height=0.7 + 0.55 * len(_errors(result)),
        ),
        Plot(
            "effects",
            "How far a reading moves when one parameter moves by its planned standard error. The black ticks "
            "are the planned readings, which lie where the curves are large and differ from each other.",
            partial(_draw_effects, result),
            panel_grid(min(len(result.courses), _MOST_PANELS)),
        ),
    ]
    return View(
        title="Test plan",
        headline=_headline(result),
        meaning="Each ± is the standard error that a fit to these readings should have. Its 95% interval "
        "will extend about twice as far.",
        assumptions=_assumptions(result),
        tables=[_reading_table(result), _error_table(result), *sheets],
        facts=_facts(result, sheets),
        plots=plots,
        files={_FIT_FILE: _fit_file(result)},
    )


def _measured_kinds(result: PlanResult) -> list[str]:
    return list(dict.fromkeys(course.kind for course in result.courses))


def _precision(name: str, error: float, value: float) -> str:
    size = f"{number(100 * error / value, 2)}%" if value else quantity(error, UNITS.get(name, ""), 2)
    return f"{name} to ±{size}"


def _headline(result: PlanResult) -> str:
    counts = {noun: sum(reading.kind == kind for reading in result.schedule) for kind, noun in _NOUNS.items()}
    work = listed(counted(count, noun) for noun, count in counts.items() if count)
    planned, goal = result.expected["planned"], result.spec.goal
    if depth := result.depth:
        error = quantity(planned.depth_std_error, "cm", 2)
        precisions = [f"the designed {words(depth.quantity)} of {spell_length(depth.value)} to ±{error}"]
    else:
        precisions = [
            _precision(name, error, result.values[name])
            for name, error in planned.std_error.items()
            if error is not None and (goal == "parameters" or name in goal)
        ]
    mixtures = listed(map(repr, result.mixtures) if result.spec.candidates else result.mixtures)
    with_fit = ", together with the earlier fit," if result.spec.count_fit else ""
    return (
        f"{work} of {mixtures} over {spell_days(result.schedule[-1].time)}{with_fit} should "
        f"determine {listed(precisions) or 'nothing'}."
    )


def _assumptions(result: PlanResult) -> dict[str, str]:
    spec = result.spec
    varied = [*result.values, *(name for recipe in spec.candidates.values() for name in recipe)]
    noises = [
        f"{spell_length(getattr(spec.sigma, kind))} in {words(kind)}" for kind in _measured_kinds(result)
    ]
    assumptions = model_assumptions(result.inputs.parameters, None, varied) | {
        "Expected values": ", ".join(assignments(result.values)),
        "Noise": f"a standard deviation of {listed(noises)}",
    }
    if sizes := [f"{100 * sd:.2g}% in {name}" for name, sd in (spec.scatter or {}).items() if sd >= 0.001]:
        assumptions["Specimens"] = (
            "One specimen of each mixture is tested. The errors allow for specimens that differ by "
            f"{listed(sizes)}."
        )
    return assumptions


def _facts(result: PlanResult, sheets: Sequence[Table]) -> dict[str, str]:
    facts = {}
    if depth := result.depth:
        recipe = ", ".join(assignments(depth.design))
        facts["Designed"] = f"{recipe}, for the {words(depth.quantity)} at {spell_days(depth.time)}"
    if untested := [name for name in result.spec.candidates if name not in result.mixtures]:
        facts["Not tested"] = ", ".join(untested)
    facts["Efficiency"] = (
        f"The plan has at least {math.floor(1000 * result.efficiency) / 10:g}% of the precision of the best "
        "possible one."
    )
    if result.guarded:
        facts["Efficiency"] += (
            f" The rest is given up to rule out far-off values of {listed(result.guarded)}."
        )
    names = listed(f"{sheet.name}.csv" for sheet in sheets)
    facts["Next"] = (
        f"Fill in {names}, which --out writes. Then run rewet-opt fit on the {_FIT_FILE} beside it."
    )
    return facts


def _elapsed(days: float) -> str:
    hours, minutes = divmod(round(days * MINUTES_IN_A_DAY), 60)
    parts = zip((*divmod(hours, 24), minutes), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def _reading_table(result: PlanResult) -> Table:
    rows = [
        (_elapsed(reading.time), reading.mixture, _ACTIONS[reading.kind], MM_PER_CM * reading.expected)
        for reading in result.schedule
    ]
    headers: tuple[str, ...] = ("after wetting", "mixture", "to do", "expected [mm]")
    columns: dict[str, Any] = dict(zip(headers, zip(*rows, strict=True), strict=True))
    if dates := [datetime.fromisoformat(reading.due) for reading in result.schedule if reading.due]:
        columns = {"due": [f"{WEEKDAYS[date.weekday()]} {date:%Y-%m-%d %H:%M}" for date in dates], **columns}
    note = "image: measure the depth of the front" if _ACTIONS["front_depth"] in columns["to do"] else ""
    return Table("readings", "Planned readings", columns, "summary", MOST_READINGS, note)


def _errors(result: PlanResult) -> dict[str, tuple[float, list[float | None]]]:
    """Each quantity's value, and its standard error under each schedule."""
    schedules = result.expected.values()
    errors = {
        name: (value, [schedule.std_error[name] for schedule in schedules])
        for name, value in result.values.items()
    }
    if result.depth:
        errors["designed depth"] = (result.depth.value, [schedule.depth_std_error for schedule in schedules])
    return errors


def _error_table(result: PlanResult) -> Table:
    schedules = result.expected.values()
    rows = [
        ("readings", *(schedule.readings for schedule in schedules), ""),
        *(
            (f"± {name}", *errors, unit_text(UNITS.get(name, "cm")))
            for name, (_, errors) in _errors(result).items()
        ),
        ("size of the confidence region", *(schedule.region for schedule in schedules), ""),
    ]
    headers = ("expected", *(_SCHEDULES[name] for name in result.expected), "unit")
    note = (
        "The other schedules test the same mixtures, but ignore working hours and spacing. The standard one "
        "uses the times of ASTM C1585, from published descriptions of it. The size of the joint confidence "
        "region is relative to that of the plan, and smaller is better."
    )
    return Table.from_rows("errors", "Expected standard errors", headers, rows, "summary", note=note)


def _readings_on(result: PlanResult, course: Course) -> list[Reading]:
    return [
        reading
        for reading in result.schedule
        if (reading.mixture, reading.kind) == (course.mixture, course.kind)
    ]


def _draw_readings(result: PlanResult, axes: Any) -> None:
    kinds = _measured_kinds(result)
    for ax, kind in zip(used_panels(axes, len(kinds)), kinds, strict=True):
        for course in (course for course in result.courses if course.kind == kind):
            index, readings = result.mixtures.index(course.mixture), _readings_on(result, course)
            ax.plot(course.time, course.expected, color=color_of(index), linewidth=1)
            times, values = [reading.time for reading in readings], [reading.expected for reading in readings]
            label = f"{plain(course.mixture)}: {counted(len(readings), _NOUNS[kind])}"
            ax.plot(times, values, label=label, markersize=5, **marker_style(index))
        root_time_axis(ax, result.spec.duration)
        label_axis(ax.yaxis, words(kind))
        ax.set_ylim(0, 1.06 * ax.get_ylim()[1])
        add_legend(ax)


def _draw_errors(result: PlanResult, ax: Any) -> None:
    errors = _errors(result)
    offsets = np.linspace(-0.3, 0.3, len(result.expected))
    for index, (name, schedule) in enumerate(result.expected.items()):
        percents = [100 * (sizes[index] or np.nan) / (value or np.nan) for value, sizes in errors.values()]
        label = _SCHEDULES[name] + (f" ({schedule.readings})" if schedule.readings else "")
        style = marker_style(index) | {"markerfacecolor": color_of(index), "markersize": 5}
        ax.plot(percents, np.arange(len(errors)) + offsets[index], label=label, **style)
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    ticks = np.outer(decades, (1, 2, 5) if high < 100 * low else (1,)).ravel()
    ticks = ticks[(np.searchsorted(ticks, low, side="right") - 1) : np.searchsorted(ticks, high) + 1]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    names = [name if value else f"{name}\n(0; see the table)" for name, (value, _) in errors.items()]
    ax.set_yticks(range(len(errors)), names)
    ax.set(xlabel="standard error [% of the value]", ylim=(len(errors) - 0.5, -0.5))
    ax.grid(False, axis="y")
    for between in np.arange(len(errors) - 1) + 0.5:
        ax.axhline(between, color=GREY, linewidth=0.5)
    add_legend(ax, "schedule (readings)")


def _draw_effects(result: PlanResult, axes: Any) -> None:
    """The time axis is logarithmic, since the best times are often hours apart in a test of weeks."""
    courses = result.courses[:_MOST_PANELS]
    panels = used_panels(axes, len(courses))
    for ax, course in zip(panels, courses, strict=True):
        for index, (name, effect) in enumerate(zip(result.values, course.effects.T, strict=True)):
            if np.isfinite(effect).all():
                style = LINE_STYLES[index % len(LINE_STYLES)]
                ax.plot(course.time, effect, color=color_of(index), linestyle=style, label=name)
        times = [reading.time for reading in _readings_on(result, course)]
        ax.plot(times, np.zeros(len(times)), "|", color=BLACK, markersize=9)
        log_time_axis(ax, course.time[course.time > 0].min(), result.spec.duration)
        ax.set(title=f"{plain(course.mixture)}, {words(course.kind)}", ylabel="change / noise")
        if len(courses) > 3:  # two panels share the width
            ax.set(xticks=ax.get_xticks()[spread_evenly(len(ax.get_xticks()), 3)], xlabel="time")
    add_legend(panels[0])


def _sheet_name(result: PlanResult, mixture: str) -> str:
    return f"schedule-{mixture}" if result.spec.candidates else "schedule"


def _kinds(result: PlanResult, mixture: str) -> list[str]:
    planned = {reading.kind for reading in result.schedule if reading.mixture == mixture}
    return [kind for kind in _ACTIONS if kind in planned]


def _sheet(result: PlanResult, mixture: str) -> Table:
    """A sheet to fill in. Expected values are left out, since they could sway whoever takes the readings."""
    spec, kinds = result.spec, _kinds(result, mixture)
    by_mass = "uptake" in kinds and spec.diameter is not None
    rows = [(spec.start, 0, "weigh dry, then wet" if by_mass else "wet")] + [
        (reading.due, round(reading.time * MINUTES_IN_A_DAY), _ACTIONS[reading.kind])
        for reading in result.schedule
        if reading.mixture == mixture
    ]
    columns: dict[str, Any] = dict(zip(("due", "time [min]", "to do"), zip(*rows, strict=True), strict=True))
    if spec.start is None:
        del columns["due"]
    headers = {"uptake": "mass [g]" if by_mass else "uptake [mm]", "front_depth": "front depth [mm]"}
    columns |= {headers[kind]: [None] * len(rows) for kind in kinds}
    return Table(_sheet_name(result, mixture), f"Sheet for {mixture}", columns, "file")


def _planned_experiment(result: PlanResult, mixture: str) -> dict[str, Any]:
    spec, kinds = result.spec, _kinds(result, mixture)
    entry: dict[str, Any] = {"name": mixture, "data": f"{_sheet_name(result, mixture)}.csv"}
    if "uptake" in kinds and spec.diameter is not None:
        entry["diameter"] = spell_length(spec.diameter, 6)
    entry["sigma"] = {kind: spell_length(getattr(spec.sigma, kind), 6) for kind in kinds}
    if recipe := spec.candidates.get(mixture):
        entry["parameters"] = recipe
    return entry


def _earlier_experiment(experiment: Experiment) -> dict[str, Any]:
    """The readings are written into the file, so that it does not depend on where they were saved."""
    fields = experiment.data.model_dump(exclude_none=True, exclude={"notes"})
    data = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields.items()}
    return {**experiment.model_dump(exclude_defaults=True, exclude_none=True, exclude={"data"}), "data": data}


def _fit_file(result: PlanResult) -> bytes:
    """A problem file that fits the sheets, once they are filled in."""
    problem = result.inputs
    p, model = problem.parameters, model_of(problem.parameters)
    parameters = {
        name: value for name, value in p if is_given(p, name) and source_of(p, name) != Source.PRESET
    }
    experiments = [_planned_experiment(result, mixture) for mixture in result.mixtures]
    if result.spec.count_fit:
        experiments += map(_earlier_experiment, problem.experiments)
    table = {
        **({} if model is default_model() else {"model": model.name}),
        **({"mixture": problem.mixture} if problem.mixture else {}),
        "parameters": parameters,
        "fit": problem.fit.model_dump(exclude_defaults=True, exclude_none=True) if problem.fit else {},
        "experiment": experiments,
    }
    return (_FIT_PREAMBLE + tomli_w.dumps(table)).encode(errors="replace")
