"""What a simulation shows, also when it is a prediction from a fit."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Profiles
from rewet_opt.report.facts import (
    FRONT_DEFINITION,
    UPTAKE_DEFINITION,
    interval_assumptions,
    model_assumptions,
    source_facts,
    source_tables,
)
from rewet_opt.report.plots import (
    add_legend,
    label_axis,
    linear_time_axis,
    panel_grid,
    time_axis,
    used_panels,
)
from rewet_opt.report.style import VERMILION, ordered_colors
from rewet_opt.report.text import listed, number, sentences, with_interval, words
from rewet_opt.report.view import Plot, Slider, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.result import Cycles, SimulationResult
from rewet_opt.units import spell_days, spell_length

_MAIN_PROFILES = 3  # the first of a model's profiles, which the slider shows
_MOST_CURVES = 7  # in a plot of profiles
_MOST_MARKERS = 60
_MOST_BARS = 12  # more intervals are drawn as a band
_RETREAT = 1.005  # a deepest front within the default accuracy of the last one is no retreat


def view(result: SimulationResult) -> View:
    p, stored = result.inputs.parameters, dict(result.profiles)
    labels = {name: label for name, label in model_of(p).profile_labels.items() if name in stored}
    plots = [
        Plot("front_depth", "The depth of the wetting front.", partial(_draw_front, result)),
        Plot(
            "uptake", "The water absorbed per area of the wet face.", partial(_draw_curve, result, "uptake")
        ),
        Plot(
            "profiles",
            "Profiles from the wet face to where they level off.",
            partial(_draw_profiles, result, labels),
            panel_grid(len(labels)),
        ),
    ]
    if result.cycles:
        caption = "The saturation over depth and time, with the wetting front."
        plots.append(Plot("saturation", caption, partial(_draw_cycles, result, result.cycles)))
    return View(
        title="Simulation" if result.uptake_interval is None else "Prediction",
        headline=_headline(result),
        meaning=f"{FRONT_DEFINITION} {UPTAKE_DEFINITION}",
        assumptions=model_assumptions(p, result.inputs.simulation.schedule)
        | interval_assumptions(result.uncertainty, p),
        tables=[
            _curve_table(result),
            _profile_table(result.profiles, labels),
            *source_tables(result.uncertainty),
        ],
        facts=source_facts(result.uncertainty) | _facts(result),
        solver_details=_solver_details(result),
        plots=plots,
        slider=_slider(result.profiles, labels),
    )


def _has_retreated(result: SimulationResult) -> bool:
    return bool(result.deepest_front > _RETREAT * result.front_depth[np.argmax(result.time)])


def _headline(result: SimulationResult) -> str:
    last, length = np.argmax(result.time), result.inputs.parameters.length

    def stated(name: str) -> str:
        intervals = getattr(result, f"{name}_interval")
        return with_interval(
            getattr(result, name)[last], None if intervals is None else intervals[last], "cm"
        )

    opening = f"After {spell_days(result.time[last])}"
    uptake = f"the {'net uptake' if result.cycles else 'uptake'} is {stated('uptake')}"
    if result.cycles and not result.deepest_front:  # the specimen only dried
        return f"{opening} {uptake}."
    place = "has reached the far end, at" if result.front_depth[last] >= length else "is at a depth of"
    retreat = (
        f"The front reached {spell_length(result.deepest_front)} after "
        f"{spell_days(result.deepest_front_time, 2)}, and then retreated."
    )
    return sentences(
        f"{opening} the wetting front {place} {stated('front_depth')}, and {uptake}.",
        retreat if _has_retreated(result) else "",
    )


def _facts(result: SimulationResult) -> dict[str, str]:
    facts = {
        "Deepest front": f"{spell_length(result.deepest_front)}, at {spell_days(result.deepest_front_time)}"
    }
    if result.cycles and result.cycles.swing_depth is not None:
        facts["Swing depth"] = (
            f"{spell_length(result.cycles.swing_depth)}, the depth to which the moisture content changes in "
            "each cycle"
        )
    if rates := [
        f"{number(rate, 3)} mm/s^0.5 {stage}" for stage, rate in result.sorptivity if rate is not None
    ]:
        facts["Absorption rate"] = listed(rates)
    if "porosity" in result.derived:
        facts["Initial porosity"] = number(result.derived["porosity"], 3)
    return facts


def _solver_details(result: SimulationResult) -> dict[str, str]:
    solver = result.solver
    details = {
        "Method": f"{solver.integrator}, {solver.cells} {solver.mesh} cells, tolerance {solver.tolerance:.2g}"
    }
    if solver.estimated_error is not None:
        details["Estimated error"] = f"{number(100 * solver.estimated_error, 2)}%"
    return details | {"Mass balance error": f"{result.mass_balance_error:.1e}"}


def _curve_table(result: SimulationResult) -> Table:
    columns = {"time [d]": result.time, "front depth [cm]": result.front_depth, "uptake [cm]": result.uptake}
    for name in ("front_depth", "uptake"):
        if (intervals := getattr(result, f"{name}_interval")) is not None:
            columns[f"{words(name)} from [cm]"], columns[f"{words(name)} to [cm]"] = intervals.T
    title = "Front depth and uptake" + ("" if result.uptake_interval is None else ", with 95% intervals")
    return Table("curves", title, columns, "summary", most_rows=15)


def _profile_table(profiles: Profiles, labels: dict[str, str]) -> Table:
    columns = {
        "time [d]": np.repeat(profiles.time, len(profiles.position)),
        "position [cm]": np.tile(profiles.position, len(profiles.time)),
    }
    for name, label in labels.items():
        columns[label.replace("³", "3")] = getattr(profiles, name).ravel()
    return Table("profiles", "Profiles", columns, "file")


def _smoothed(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A smooth curve through the solver's steps, which are so long that straight lines would show corners.

    It is a monotone cubic in √t (Fritsch and Butland). SciPy has one, but takes longer to import than a
    simulation takes to run.
    """
    roots, first = np.unique(np.sqrt(times), return_index=True)
    if len(roots) < 3:
        return times, values
    knots, widths = values[first], np.diff(roots)
    secants = np.diff(knots) / widths
    before, after = secants[:-1], secants[1:]
    slopes = np.concatenate([secants[:1], np.zeros(len(before)), secants[-1:]])
    # The harmonic mean of the two secants, and zero at a peak, keeps the cubic from overshooting.
    np.divide(2 * before * after, before + after, out=slopes[1:-1], where=before * after > 0)
    dense = np.union1d(roots, np.linspace(roots[0], roots[-1], 200))
    step = np.minimum(np.searchsorted(roots, dense, side="right"), len(widths)) - 1
    share = (dense - roots[step]) / widths[step]
    bend = (1 - share) * (slopes[step] - secants[step]) - share * (slopes[step + 1] - secants[step])
    return dense**2, knots[step] + widths[step] * share * (secants[step] + (1 - share) * bend)


def _draw_intervals(ax: Any, time: Floats, intervals: Floats, color: Any) -> None:
    """A bar at each of a few times, or else a band. Lines mark the ends, so that the axis includes them."""
    if len(time) <= _MOST_BARS:
        ax.vlines(time, *intervals.T, color=color, linewidth=1, label="95% interval")
        ax.plot(time, intervals, "_", color=color, markersize=6)
    else:
        order = np.argsort(time)
        ax.fill_between(
            time[order], *intervals[order].T, color=color, alpha=0.2, linewidth=0, label="95% interval"
        )
        ax.plot(time[order], intervals[order], color=color, linewidth=0.4)
    add_legend(ax)


def _draw_curve(result: SimulationResult, name: str, ax: Any) -> None:
    times, first = np.unique(np.concatenate([result.time, result.history.time]), return_index=True)
    values = np.concatenate([getattr(result, name), getattr(result.history, name)])[first]
    (line,) = ax.plot(times, values, linewidth=1) if result.cycles else ax.plot(*_smoothed(times, values))
    if result.inputs.simulation.times is not None and len(result.time) <= _MOST_MARKERS:
        ax.plot(result.time, getattr(result, name), "o", color=line.get_color())
    if (intervals := getattr(result, f"{name}_interval")) is not None:
        _draw_intervals(ax, result.time, intervals, line.get_color())
    # The caller's axis may hold other runs already, so the limits cover every line on it.
    xs, ys = np.concatenate([drawn.get_xydata() for drawn in ax.lines]).T
    time_axis(ax, xs.max(), result.inputs.simulation.schedule)
    label_axis(ax.yaxis, "net uptake" if result.cycles and name == "uptake" else words(name))
    ax.set_ylim(min(1.1 * ys.min(), 0), max(1.1 * ys.max(), 0) or (0 if ys.min() else 1))


def _draw_front(result: SimulationResult, ax: Any) -> None:
    _draw_curve(result, "front_depth", ax)
    if _has_retreated(result):
        peak = (result.deepest_front_time, result.deepest_front)
        is_early = np.sqrt(peak[0] / result.time.max()) < 0.6  # so the label has room to its right
        label, side = f"deepest: {spell_length(peak[1])}", "left" if is_early else "right"
        ax.annotate(label, peak, (0, 4), textcoords="offset points", ha=side, fontsize=7)


def _changed_cells(profiles: Profiles, names: Iterable[str]) -> slice:
    """From the wet face to where these profiles level off. The rest may be most of the specimen."""
    changed = np.zeros(len(profiles.position), dtype=bool)
    for values in (getattr(profiles, name) for name in names):
        changed |= (np.abs(values - values[:, -1:]) > 0.01 * np.ptp(values) + 1e-12).any(axis=0)
    return slice(np.flatnonzero(changed)[-1] + 3 if changed.any() else None)


def _drawn_rows(result: SimulationResult) -> Any:
    """The times asked for. Of many, a few that are evenly spaced in log t, since most happens early."""
    time = result.profiles.time
    rows = np.flatnonzero(np.isin(time, result.time) & (time > 0))
    if len(rows) <= _MOST_CURVES:
        return rows if len(rows) else [0]
    logs = np.log(time[rows])
    wanted = np.linspace(logs[0], logs[-1], _MOST_CURVES)
    return rows[np.unique(np.abs(logs - wanted[:, None]).argmin(axis=1))]


def _draw_profiles(result: SimulationResult, labels: dict[str, str], axes: Any) -> None:
    profiles, rows, main = result.profiles, _drawn_rows(result), list(labels)[:_MAIN_PROFILES]
    panels = used_panels(axes, len(labels))
    for ax, (name, label) in zip(panels, labels.items(), strict=True):
        cells = _changed_cells(profiles, main if name in main else labels)
        for row, color in zip(rows, ordered_colors(len(rows)), strict=True):
            values = getattr(profiles, name)[row, cells]
            ax.plot(profiles.position[cells], values, color=color, label=spell_days(profiles.time[row]))
        label_axis(ax.xaxis, "depth")
        ax.set(ylabel=label.replace(" [", "\n["), xlim=(0, None))
    add_legend(panels[0])


def _draw_cycles(result: SimulationResult, cycles: Cycles, ax: Any) -> None:
    style = {"shading": "gouraud", "cmap": "YlGnBu", "vmin": 0, "vmax": 1, "rasterized": True}
    image = ax.pcolormesh(cycles.time, cycles.position, cycles.saturation.T, **style)
    ax.figure.colorbar(image, ax=ax, label="saturation")
    if result.deepest_front:
        ax.plot(result.history.time, result.history.front_depth, color=VERMILION, label="wetting front")
        add_legend(ax)
    changed = cycles.position[np.ptp(cycles.saturation, axis=0) > 0.01].max(initial=result.deepest_front)
    linear_time_axis(ax, cycles.time[-1])
    label_axis(ax.yaxis, "depth")
    ax.set_ylim(min(1.15 * changed or np.inf, cycles.position[-1]), 0)
    ax.grid(False)


def _slider(profiles: Profiles, labels: dict[str, str]) -> Slider:
    # The porosity comes last, since it follows from the others.
    main = sorted(list(labels)[:_MAIN_PROFILES], key=lambda name: name == "porosity")
    cells = _changed_cells(profiles, main)
    panels = {labels[name]: getattr(profiles, name)[:, cells] for name in main}
    return Slider(profiles.time, profiles.position[cells], panels)
