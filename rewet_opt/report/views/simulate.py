"""What a simulation shows."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Profiles
from rewet_opt.report.inputs import model_facts
from rewet_opt.report.style import VERMILION, linear_time_axis, ordered_colors, time_axis
from rewet_opt.report.text import duration, number, quantity, words
from rewet_opt.report.uncertainty import source_facts, source_tables
from rewet_opt.report.view import Plot, Slider, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.result import SimulationResult

MAIN_PROFILES = 3
MOST_CURVES = 7
MOST_MARKERS = 60
MOST_BARS = 12


def view(result: SimulationResult) -> View:
    curves = {"time [d]": result.time, "front depth [cm]": result.front_depth, "uptake [cm]": result.uptake}
    for kind in ("front_depth", "uptake"):
        if (interval := getattr(result, f"{kind}_interval")) is not None:
            curves[f"{words(kind)} from [cm]"], curves[f"{words(kind)} to [cm]"] = interval.T
    shown = dict(result.profiles)
    labels = {
        name: text
        for name, text in model_of(result.inputs.parameters).profile_labels.items()
        if name in shown
    }
    return View(
        title="Simulation",
        headline=_headline(result),
        facts=source_facts(result.uncertainty, result.inputs.parameters) | _facts(result),
        tables=[
            Table("curves", "Front depth and uptake", curves, "summary"),
            _profile_table(result.profiles, labels),
            *source_tables(result.uncertainty),
        ],
        plots=[
            Plot("front_depth", "Depth of the wetting front.", partial(_draw_front, result)),
            Plot("uptake", "Water taken up through the wet face, per area.", partial(_draw_uptake, result)),
            Plot(
                "profiles",
                "Profiles from the wet face to where they level off.",
                partial(_draw_profiles, result, labels),
                (1, len(labels)) if len(labels) <= 3 else (2, (len(labels) + 1) // 2),
            ),
            *(
                [
                    Plot(
                        "saturation",
                        "Saturation over depth and time, with the front.",
                        partial(_draw_cycles, result),
                    )
                ]
                if result.cycles
                else []
            ),
        ],
        slider=_slider(result.profiles, labels),
    )


def _depth(value: float) -> str:
    """Three figures, which is about the default accuracy."""
    return f"{value:#.3g} cm" if 0 < abs(value) < 99 else quantity(value, "cm", 3)


def _retreated(result: SimulationResult) -> bool:
    return bool(result.deepest_front > 1.005 * result.front_depth[np.argmax(result.time)])


def _interval(intervals: Floats | None, row: Any) -> str:
    if intervals is None or not np.ptp(intervals[row]):
        return ""
    return f" (95% interval {_depth(intervals[row, 0]).removesuffix(' cm')} to {_depth(intervals[row, 1])})"


def _headline(result: SimulationResult) -> str:
    last = np.argmax(result.time)
    length = result.inputs.parameters.length
    if result.front_depth[last] >= length:
        front = f"has passed through the {quantity(length, 'cm')} specimen"
    else:
        front = f"is {_depth(result.front_depth[last])} deep"
    front += _interval(result.front_depth_interval, last)
    sentence = (
        f"After {duration(result.time[last])} the wetting front {front} "
        f"and the {'net ' if result.cycles else ''}uptake is {_depth(result.uptake[last])}"
        f"{_interval(result.uptake_interval, last)}"
    )
    if result.cycles and not result.deepest_front:
        return f"After {duration(result.time[last])} the net uptake is {_depth(result.uptake[last])}."
    if _retreated(result):
        sentence += (
            f"; the front was deepest, at {_depth(result.deepest_front)}, "
            f"after {duration(result.deepest_front_time)}"
        )
    return sentence + "."


def _facts(result: SimulationResult) -> dict[str, str]:
    solver = result.solver
    facts = {
        "Deepest front": f"{quantity(result.deepest_front, 'cm')} at {duration(result.deepest_front_time)}"
    }
    if result.cycles and result.cycles.swing_depth is not None:
        facts["Swing depth"] = (
            f"{_depth(result.cycles.swing_depth)}: the depth to which the water content changes in each cycle"
        )
    rates = [f"{name} {number(rate, 3)}" for name, rate in result.sorptivity if rate is not None]
    if rates:
        facts["Absorption rate"] = f"{', '.join(rates)} mm/s^0.5"
    if "porosity" in result.derived:
        facts["Initial porosity"] = number(result.derived["porosity"])
    facts |= model_facts(result.inputs.parameters, result.inputs.simulation.schedule)
    facts["Solver"] = (
        f"{solver.integrator}, {solver.cells} {solver.mesh} cells, tolerance {solver.tolerance:.2g}"
    )
    if solver.estimated_error is not None:
        facts["Estimated error"] = f"{number(100 * solver.estimated_error, 2)}%"
    facts["Mass balance error"] = f"{result.mass_balance_error:.1e}"
    return facts


def _profile_table(profiles: Profiles, labels: dict[str, str]) -> Table:
    columns = {
        "time [d]": np.repeat(profiles.time, len(profiles.position)),
        "position [cm]": np.tile(profiles.position, len(profiles.time)),
    }
    for name, label in labels.items():
        columns[label.replace("³", "3")] = getattr(profiles, name).ravel()
    return Table("profiles", "Profiles", columns, "file")


def _smoothed(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The solver's steps are long, so straight lines between them would show corners."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    roots, first = np.unique(np.sqrt(times), return_index=True)
    if len(roots) < 2:
        return times, values
    dense = np.union1d(roots, np.linspace(0, roots[-1], 200))
    return dense**2, PchipInterpolator(roots, values[first])(dense)


def _draw_intervals(ax: Any, time: Floats, interval: Floats, color: Any) -> None:
    """A bar at each of a few times, or else a band. Lines mark the ends, so that the axis takes them in."""
    order = np.argsort(time)
    if len(time) <= MOST_BARS:
        ax.vlines(time, *interval.T, color=color, linewidth=1.2, label="95% interval")
        ax.plot(time, interval, "_", color=color, markersize=8)
    else:
        ax.fill_between(
            time[order], *interval[order].T, color=color, alpha=0.2, linewidth=0, label="95% interval"
        )
        ax.plot(time[order], interval[order], color=color, linewidth=0.4)
    ax.legend(loc="upper left")


def _draw_curve(result: SimulationResult, name: str, ax: Any) -> None:
    times, first = np.unique(np.concatenate([result.time, result.history.time]), return_index=True)
    values = np.concatenate([getattr(result, name), getattr(result.history, name)])[first]
    (line,) = ax.plot(times, values, linewidth=1) if result.cycles else ax.plot(*_smoothed(times, values))
    if result.inputs.simulation.times is not None and len(result.time) <= MOST_MARKERS:
        ax.plot(result.time, getattr(result, name), "o", color=line.get_color(), markersize=4)
    if (interval := getattr(result, f"{name}_interval")) is not None:
        _draw_intervals(ax, result.time, interval, line.get_color())
    # The caller's axis may hold other runs already.
    last_time = max(np.max(each.get_xdata(), initial=0) for each in ax.lines)
    time_axis(ax, last_time, result.inputs.simulation.schedule)
    ax.set_ylabel(f"{'net ' if result.cycles and name == 'uptake' else ''}{words(name)} [cm]")
    lowest, highest = (end(end(each.get_ydata()) for each in ax.lines) for end in (min, max))
    ax.set_ylim(min(1.08 * lowest, 0), max(1.08 * highest, 0) or (0 if lowest else 1))


def _draw_front(result: SimulationResult, ax: Any) -> None:
    _draw_curve(result, "front_depth", ax)
    if _retreated(result):
        peak = (result.deepest_front_time, result.deepest_front)
        label = f"deepest: {_depth(result.deepest_front)}"
        ax.annotate(label, peak, (2, 4), textcoords="offset points", fontsize="small")


def _draw_uptake(result: SimulationResult, ax: Any) -> None:
    _draw_curve(result, "uptake", ax)


def _changed_cells(profiles: Profiles, names: Iterable[str]) -> slice:
    """From the wet face to where these profiles level off. The rest may be most of the specimen."""
    changed = np.zeros(len(profiles.position), dtype=bool)
    for values in (getattr(profiles, name) for name in names):
        changed |= (np.abs(values - values[:, -1:]) > 0.01 * np.ptp(values) + 1e-12).any(axis=0)
    return slice(np.flatnonzero(changed)[-1] + 3 if changed.any() else None)


def _drawn_rows(result: SimulationResult) -> Any:
    """The times asked for. Of many, a few that are even in log t, since most happens early."""
    time = result.profiles.time
    rows = np.flatnonzero(np.isin(time, result.time) & (time > 0))
    if len(rows) <= MOST_CURVES:
        return rows if len(rows) else [0]
    logs = np.log(time[rows])
    return rows[np.unique(np.abs(logs - np.linspace(logs[0], logs[-1], MOST_CURVES)[:, None]).argmin(axis=1))]


def _draw_profiles(result: SimulationResult, labels: dict[str, str], axes: Any) -> None:
    profiles, rows, main = result.profiles, _drawn_rows(result), list(labels)[:MAIN_PROFILES]
    axes = np.atleast_1d(axes)
    for ax in axes[len(labels) :]:
        ax.set_axis_off()
    for ax, (name, label) in zip(axes, labels.items(), strict=False):
        cells = _changed_cells(profiles, main if name in main else labels)
        for row, color in zip(rows, ordered_colors(len(rows)), strict=True):
            values = getattr(profiles, name)[row, cells]
            ax.plot(profiles.position[cells], values, color=color, label=duration(profiles.time[row]))
        ax.set(xlabel="depth [cm]", ylabel=label, xlim=(0, None))
    axes[0].legend()


def _draw_cycles(result: SimulationResult, ax: Any) -> None:
    cycles, history = result.cycles, result.history
    assert cycles is not None
    shown = ax.pcolormesh(
        cycles.time,
        cycles.position,
        cycles.saturation.T,
        shading="gouraud",
        cmap="YlGnBu",
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    ax.figure.colorbar(shown, ax=ax, label="saturation")
    if result.deepest_front:
        ax.plot(history.time, history.front_depth, color=VERMILION, linewidth=1.2, label="front")
        ax.legend(loc="lower left", frameon=True)
    changed = cycles.position[np.ptp(cycles.saturation, axis=0) > 0.01].max(initial=result.deepest_front)
    linear_time_axis(ax, cycles.time[-1])
    ax.set(ylabel="depth [cm]", ylim=(min(1.15 * changed or np.inf, cycles.position[-1]), 0))
    ax.grid(False)


def _slider(profiles: Profiles, labels: dict[str, str]) -> Slider:
    main = sorted(
        list(labels)[:MAIN_PROFILES], key=lambda name: name == "porosity"
    )  # it follows from the rest
    cells = _changed_cells(profiles, main)
    panels = {labels[name]: getattr(profiles, name)[:, cells] for name in main}
    return Slider(profiles.time, profiles.position[cells], panels)
