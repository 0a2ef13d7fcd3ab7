"""What a simulation shows."""

from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.style import ordered_colors, root_time_axis
from rewet_opt.report.text import duration, number, quantity
from rewet_opt.report.view import Plot, Slider, Table, View
from rewet_opt.tasks.simulate.result import Profiles, SimulationResult

PROFILE_LABELS = {
    "water_content": "water content [cm³/cm³]",
    "porosity": "porosity [cm³/cm³]",
    "gel": "C-S-H gel [g/cm³]",
    "alite": "alite [g/cm³]",
    "belite": "belite [g/cm³]",
    "aqueous_csh": "aqueous C-S-H [g/cm³]",
}
MOST_CURVES = 6
MOST_MARKERS = 60


def view(result: SimulationResult) -> View:
    curves = {"time [d]": result.time, "front depth [cm]": result.front_depth, "uptake [cm]": result.uptake}
    return View(
        title="Simulation",
        headline=_headline(result),
        facts=_facts(result),
        tables=[
            Table("curves", "Front depth and uptake", curves, "summary"),
            _profile_table(result.profiles),
        ],
        plots=[
            Plot("front_depth", "Depth of the wetting front.", partial(_draw_front, result)),
            Plot("uptake", "Water taken up through the wet face, per area.", partial(_draw_uptake, result)),
            Plot("profiles", "Profiles through the wetted zone.", partial(_draw_profiles, result), (2, 3)),
        ],
        slider=_slider(result),
    )


def _retreated(result: SimulationResult) -> bool:
    return bool(result.deepest_front > 1.005 * result.front_depth[np.argmax(result.time)])


def _headline(result: SimulationResult) -> str:
    last = np.argmax(result.time)
    length = result.inputs.parameters.length
    if result.front_depth[last] >= length:
        front = f"has passed through the {quantity(length, 'cm')} specimen"
    else:
        front = f"is {quantity(result.front_depth[last], 'cm', 3)} deep"
    sentence = (
        f"After {duration(result.time[last])} the wetting front {front} "
        f"and the uptake is {quantity(result.uptake[last], 'cm', 3)}"
    )
    if _retreated(result):
        sentence += (
            f"; the front was deepest, at {quantity(result.deepest_front, 'cm', 3)}, "
            f"after {duration(result.deepest_front_time)}"
        )
    return sentence + "."


def _facts(result: SimulationResult) -> dict[str, str]:
    solver = result.solver
    facts = {
        "Deepest front": f"{quantity(result.deepest_front, 'cm')} at {duration(result.deepest_front_time)}"
    }
    rates = [f"{name} {number(rate, 3)}" for name, rate in result.sorptivity if rate is not None]
    if rates:
        facts["Absorption rate"] = f"{', '.join(rates)} mm/s^0.5"
    if "porosity" in result.derived:
        facts["Initial porosity"] = number(result.derived["porosity"])
    facts["Solver"] = (
        f"{solver.integrator}, {solver.cells} {solver.mesh} cells, tolerance {solver.tolerance:.2g}"
    )
    if solver.estimated_error is not None:
        facts["Estimated error"] = f"{number(100 * solver.estimated_error, 2)}%"
    facts["Mass balance error"] = f"{result.mass_balance_error:.1e}"
    return facts


def _profile_table(profiles: Profiles) -> Table:
    columns = {
        "time [d]": np.repeat(profiles.time, len(profiles.position)),
        "position [cm]": np.tile(profiles.position, len(profiles.time)),
    }
    for name, label in PROFILE_LABELS.items():
        columns[label.replace("³", "3")] = getattr(profiles, name).ravel()
    return Table("profiles", "Profiles", columns, "file")


def _draw_curve(result: SimulationResult, name: str, ax: Any) -> None:
    times, first = np.unique(np.concatenate([result.time, result.history.time]), return_index=True)
    values = np.concatenate([getattr(result, name), getattr(result.history, name)])[first]
    (line,) = ax.plot(times, values)
    if result.inputs.simulation.times is not None and len(result.time) <= MOST_MARKERS:
        ax.plot(result.time, getattr(result, name), "o", color=line.get_color(), markersize=4)
    # The caller's axis may hold other runs already.
    root_time_axis(ax, max(np.max(each.get_xdata(), initial=0) for each in ax.lines))
    ax.set_ylabel(f"{name.replace('_', ' ')} [cm]")
    ax.set_ylim(0, 1.08 * ax.dataLim.y1 or 1)


def _draw_front(result: SimulationResult, ax: Any) -> None:
    _draw_curve(result, "front_depth", ax)
    if _retreated(result):
        peak = (result.deepest_front_time, result.deepest_front)
        label = f"deepest: {quantity(result.deepest_front, 'cm', 3)}"
        ax.annotate(label, peak, (0, 4), textcoords="offset points", ha="center", fontsize="small")


def _draw_uptake(result: SimulationResult, ax: Any) -> None:
    _draw_curve(result, "uptake", ax)


def _wetted_cells(result: SimulationResult) -> slice:
    """Beyond the deepest front nothing happens, and it may be most of the specimen."""
    reach = 1.25 * result.deepest_front or np.inf
    return slice(max(int(np.searchsorted(result.profiles.position, reach)) + 1, 2))


def _draw_profiles(result: SimulationResult, axes: Any) -> None:
    profiles, cells = result.profiles, _wetted_cells(result)
    # Most happens early, so the times are spread evenly in log t.
    rows = np.flatnonzero(profiles.time > 0) if profiles.time.any() else np.array([0])
    if len(rows) > MOST_CURVES:
        logs = np.log(profiles.time[rows])
        rows = rows[
            np.unique(np.abs(logs - np.linspace(logs[0], logs[-1], MOST_CURVES)[:, None]).argmin(axis=1))
        ]
    for ax, (name, label) in zip(axes, PROFILE_LABELS.items(), strict=True):
        for row, color in zip(rows, ordered_colors(len(rows)), strict=True):
            values = getattr(profiles, name)[row, cells]
            ax.plot(profiles.position[cells], values, color=color, label=duration(profiles.time[row]))
        ax.set(xlabel="depth [cm]", ylabel=label, xlim=(0, None))
    axes[0].legend()


def _slider(result: SimulationResult) -> Slider:
    profiles, cells = result.profiles, _wetted_cells(result)
    names = ("water_content", "gel", "porosity")
    panels = {PROFILE_LABELS[name]: getattr(profiles, name)[:, cells] for name in names}
    return Slider(profiles.time, profiles.position[cells], panels)
