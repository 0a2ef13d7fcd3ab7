"""What a plan shows."""

import math
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import UNITS
from rewet_opt.report.style import BLACK, COLORS, GREY, MARKERS, plain
from rewet_opt.report.text import counted, duration, listed, number, unit_text, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.report.views.plan.sheets import ACTIONS, FIT_FILE, fit_file, sheet
from rewet_opt.tasks.plan.result import Course, PlanResult, Reading
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY, MOST_READINGS, WEEKDAYS

_SCHEDULES = {
    "planned": "planned",
    "even": "evenly spaced",
    "standard": "standard",
    "standard_full": "standard, in full",
    "fit": "the fit alone",
}
_NOUNS = {"uptake": "weighing", "front_depth": "image"}
_MOST_PANEL_ROWS = 4
_TICKS = np.array([1 / 1440, 10 / 1440, 1 / 24, 0.25, 1, 7, 28, 180, 1095.75])  # days


def view(result: PlanResult) -> View:
    sheets = [sheet(result, mixture) for mixture in result.mixtures]
    kinds, rows = _measured(result), min(len(result.mixtures), _MOST_PANEL_ROWS)
    plots = [
        Plot(
            "readings",
            "The planned readings, on the expected course of the test.",
            partial(_draw_readings, result),
            (1, len(kinds)),
        ),
        Plot(
            "errors",
            "The expected standard errors of each schedule. Further left is better.",
            partial(_draw_errors, result),
            size=(6.4, 1.8 + 0.6 * len(_errors(result))),
        ),
        Plot(
            "effects",
            "How far a reading moves when one parameter moves by its planned standard error. The ticks are "
            "the planned readings: they sit where the curves are large, and differ from each other.",
            partial(_draw_effects, result),
            (rows, len(kinds)),
        ),
    ]
    tables = [_reading_table(result), _error_table(result), *sheets]
    return View(
        "Test plan",
        _headline(result),
        _facts(result, sheets),
        tables,
        plots,
        files={FIT_FILE: fit_file(result)},
    )


def _measured(result: PlanResult) -> list[str]:
    return list(dict.fromkeys(course.kind for course in result.courses))


def _spread(error: float | None, value: float) -> str:
    return f"±{number(100 * error / value, 2)}%" if error and value else f"±{number(error, 2)}"


def _headline(result: PlanResult) -> str:
    counts = {noun: sum(each.kind == kind for each in result.schedule) for kind, noun in _NOUNS.items()}
    work = listed(counted(count, noun) for noun, count in counts.items() if count)
    planned, goal = result.expected["planned"], result.spec.goal
    if depth := result.depth:
        pinned = [
            f"the designed {words(depth.quantity)} of {number(10 * depth.value, 3)} mm to "
            f"±{number(10 * (planned.depth_std_error or math.nan), 2)} mm"
        ]
    else:
        pinned = [
            f"{name} to {_spread(error, result.values[name])}"
            for name, error in planned.std_error.items()
            if error is not None and (goal == "parameters" or name in goal)
        ]
    return (
        f"{work} of {listed(result.mixtures)} over {duration(result.schedule[-1].time)}"
        f"{', with the earlier fit,' * result.spec.count_fit} should pin {listed(pinned or ['nothing'])} "
        "(standard errors)."
    )


def _facts(result: PlanResult, sheets: list[Table]) -> dict[str, str]:
    facts = {"Planned at": ", ".join(f"{name} = {number(value)}" for name, value in result.values.items())}
    if depth := result.depth:
        recipe = ", ".join(f"{name} = {number(value)}" for name, value in depth.design.items())
        facts["Designed"] = f"{recipe}, for the {words(depth.quantity)} at {duration(depth.time)}"
    if untested := [name for name in result.spec.candidates if name not in result.mixtures]:
        facts["Not tested"] = ", ".join(untested)
    if sizes := [
        f"{name} {100 * sd:.2g}%" for name, sd in (result.spec.scatter or {}).items() if sd >= 0.001
    ]:
        facts["Specimens"] = (
            "the errors are the material's, from one specimen of each mixture; specimens differ in "
            f"{listed(sizes)}"
        )
    facts["Efficiency"] = (
        f"at least {math.floor(1000 * result.efficiency) / 10:g}% of the best within these limits"
    )
    if result.guarded:
        facts["Efficiency"] += f"; the rest goes to ruling out far-off values of {listed(result.guarded)}"
    facts["Compared with"] = (
        "even steps, and the usual times of ASTM C1585 (after secondary sources), on the same mixtures but "
        "with no regard to spacing or working hours"
    )
    names = ", ".join(f"{each.name}.csv" for each in sheets)
    facts["Next"] = f"fill in {names}, which --out writes, and run rewet-opt fit on the {FIT_FILE} there"
    return facts


def _elapsed(days: float) -> str:
    hours, minutes = divmod(round(days * MINUTES_IN_A_DAY), 60)
    parts = zip((*divmod(hours, 24), minutes), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def _reading_table(result: PlanResult) -> Table:
    schedule, columns = result.schedule, dict[str, Any]()
    if dues := [datetime.fromisoformat(each.due) for each in schedule if each.due]:
        columns["due"] = [f"{WEEKDAYS[due.weekday()]} {due:%Y-%m-%d %H:%M}" for due in dues]
    columns |= {
        "after wetting": [_elapsed(each.time) for each in schedule],
        "mixture": [each.mixture for each in schedule],
        "to do": [ACTIONS[each.kind] for each in schedule],
        "expected [mm]": [10 * each.expected for each in schedule],
    }
    return Table("readings", "Planned readings", columns, "summary", most_rows=MOST_READINGS)


def _errors(result: PlanResult) -> dict[str, tuple[float, list[float | None]]]:
    """Each quantity's value, and its standard error under each schedule."""
    expected = result.expected.values()
    errors = {
        name: (value, [each.std_error[name] for each in expected]) for name, value in result.values.items()
    }
    if result.depth:
        errors["designed depth"] = (result.depth.value, [each.depth_std_error for each in expected])
    return errors


def _error_table(result: PlanResult) -> Table:
    expected = result.expected.values()
    rows: list[tuple[Any, ...]] = [("readings", *(each.readings for each in expected))]
    for name, (_, errors) in _errors(result).items():
        unit = unit_text(UNITS.get(name, "cm"))
        rows.append((f"± {name}{unit and f' [{unit}]'}", *errors))
    rows.append(("size of the confidence region", *(each.region for each in expected)))
    headers = ("expected", *(_SCHEDULES[name] for name in result.expected))
    return Table.from_rows("errors", "Expected standard errors", headers, rows, "summary")


def _on(result: PlanResult, course: Course) -> list[Reading]:
    return [each for each in result.schedule if (each.mixture, each.kind) == (course.mixture, course.kind)]


def _time_axis(ax: Any, last: float) -> None:
    """Logarithmic, since the best times are often hours apart in a test of weeks."""
    ticks = [*(tick for tick in _TICKS if tick < last / (3.5 if last < 100 else 8)), last]
    ticks = ticks[::-2][::-1] if len(ticks) > 7 else ticks
    ax.set_xscale("log")
    ax.set_xticks(ticks, [duration(tick) for tick in ticks])
    ax.minorticks_off()
    ax.set_xlabel("time after wetting")


def _draw_readings(result: PlanResult, axes: Any) -> None:
    for ax, kind in zip(np.ravel(axes), _measured(result), strict=True):
        for place, course in enumerate(each for each in result.courses if each.kind == kind):
            color, readings = COLORS[place % len(COLORS)], _on(result, course)
            ax.plot(course.time, 10 * course.expected, color=color, linewidth=1)
            ax.plot(
                [each.time for each in readings],
                [10 * each.expected for each in readings],
                MARKERS[place % len(MARKERS)],
                color=color,
                markersize=7,
                markerfacecolor="none",
                label=f"{plain(course.mixture)}: {len(readings)}",
            )
        _time_axis(ax, result.spec.duration)
        ax.set_ylabel(f"{words(kind)} [mm]")
        ax.set_ylim(0, 1.06 * ax.get_ylim()[1])
        ax.legend(title=f"{_NOUNS[kind]}s", title_fontsize="small")


def _draw_errors(result: PlanResult, ax: Any) -> None:
    errors = _errors(result)
    labels = [name if value else f"{name} (0; see the table)" for name, (value, _) in errors.items()]
    offsets = np.linspace(-0.25, 0.25, len(result.expected))
    for place, (name, expected) in enumerate(result.expected.items()):
        shares = [100 * (each[place] or np.nan) / (value or np.nan) for value, each in errors.values()]
        ax.plot(
            shares,
            np.arange(len(errors)) + offsets[place],
            MARKERS[place],
            color=COLORS[place],
            markersize=7,
            label=_SCHEDULES[name] + (f" (n = {expected.readings})" if expected.readings else ""),
        )
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1), steps).ravel()
    ticks = ticks[(np.searchsorted(ticks, low, side="right") - 1) : np.searchsorted(ticks, high) + 1]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.set_yticks(range(len(errors)), labels)
    ax.set_ylim(len(errors) - 0.5, -0.5)
    ax.grid(False, axis="y")
    for between in np.arange(len(errors) - 1) + 0.5:
        ax.axhline(between, color=GREY, linewidth=0.5)
    ax.set_xlabel("standard error [% of the value]; no mark where undetermined")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _draw_effects(result: PlanResult, axes: Any) -> None:
    """Only the first few mixtures have a panel."""
    for ax, course in zip(np.ravel(axes), result.courses, strict=False):
        for place, (name, effect) in enumerate(zip(result.values, course.effects.T, strict=True)):
            if np.isfinite(effect).all():
                ax.plot(course.time, effect, linestyle=("-", "--", "-.", ":")[place % 4], label=name)
        times = [each.time for each in _on(result, course)]
        ax.plot(times, np.zeros(len(times)), "|", color=BLACK, markersize=12)
        _time_axis(ax, result.spec.duration)
        ax.set_title(f"{plain(course.mixture)}, {words(course.kind)}")
        ax.set_ylabel("change over noise")
    if (first := np.ravel(axes)[0]).get_legend_handles_labels()[0]:
        first.legend()
