"""Sliders for either model, which redraw the front, the uptake and the profiles as they move.

The settings are kept in the page's address. So a reload keeps them, and each tab has its own.
"""

import asyncio
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import tomli_w
from nicegui import background_tasks, ui

import rewet_opt as ro
from rewet_opt.app.study import MODEL, Table
from rewet_opt.app.widgets import box, button, help_text, in_unit, notice, redrawn, select, text
from rewet_opt.failures import classify
from rewet_opt.models.catalogue import MODELS
from rewet_opt.report.style import BLUE, COLORS
from rewet_opt.report.text import number
from rewet_opt.report.view import view_of
from rewet_opt.tasks.result import shown_warnings
from rewet_opt.units import MM_PER_CM, spell_days, time_unit

_STEPS = 100
_PROFILE_TIMES = (1 / 16, 1 / 4, 1)  # as shares of the whole time, which are even in its square root
_simulations = ThreadPoolExecutor(1)  # one at a time, however many tabs there are


class _Slider(NamedTuple):
    label: str
    unit: str
    help: str
    low: float
    high: float
    is_logarithmic: bool = False

    def value_at(self, position: float) -> float:
        share = position / _STEPS
        if self.is_logarithmic:
            return float(f"{self.low * (self.high / self.low) ** share:.3g}")
        return float(f"{self.low + share * (self.high - self.low):.3g}")

    def position_of(self, value: float) -> int:
        return min(range(_STEPS + 1), key=lambda position: abs(self.value_at(position) - value))


# A model gets those that it has as parameters. The time is the one slider that is not a parameter.
_SLIDERS = {
    "time": _Slider("Time", "d", "How long the face is in water.", 0.01, 365, True),
    "water_cement_ratio": _Slider("w/c", "", "More water leaves more pores.", 0.25, 0.75),
    "length": _Slider("Thickness", "mm", "From the wet face to the opposite one.", 10, 210),
    "initial_saturation": _Slider("Initial saturation", "", "0 is oven-dry.", 0, 0.8),
    "reference_diffusivity": _Slider(
        "Diffusivity", "cm²/d", "How fast water moves at w/c 0.5.", 1, 500, True
    ),
    "swelling_factor": _Slider(
        "Swelling factor", "", "How many times swelling slows the flow.", 1, 100, True
    ),
    "swelling_time": _Slider("Swelling time", "d", "How long swelling takes.", 0.01, 10, True),
    "slow_porosity": _Slider("Slow pores", "", "Their share of the volume.", 0, 0.1),
    "hydration_rate": _Slider("Hydration rate", "1/d", "How fast leftover cement reacts.", 0.01, 10, True),
    "moisture_prefactor": _Slider("Diffusivity factor", "cm²/d", "How fast water moves.", 3e-4, 0.03, True),
    "rate_scale": _Slider("Reaction rate", "", "Times the paper's. 0 stops all clogging.", 0, 4),
}


def _chart(title: str) -> ui.echart:
    with box("stack"):
        text("h3", title)
        chart = ui.echart({}, renderer="svg").props("role=img")
        chart.props["aria-label"] = title
    return chart


def _draw(chart: ui.echart, across: str, up: str, curves: Mapping[str, tuple[Any, Any]], end: float) -> None:
    axis = {"type": "value", "nameLocation": "middle"}
    chart.options.clear()
    chart.options.update(
        animation=False,
        color=list(COLORS) if len(curves) > 1 else [BLUE],
        grid={"left": 60, "right": 20, "top": 25, "bottom": 45},
        legend={"show": len(curves) > 1, "top": 0},
        xAxis=axis | {"name": across, "nameGap": 26, "max": float(f"{end:.3g}")},
        yAxis=axis | {"name": up, "nameGap": 42},
        series=[
            {
                "type": "line",
                "name": name,
                "symbol": "none",
                "data": np.column_stack(points).round(6).tolist(),
            }
            for name, points in curves.items()
        ],
    )


class _Explorer:
    def __init__(self, settings: Mapping[str, str]) -> None:
        self.model = MODELS.get(settings.get("model", ""), MODELS[MODEL])
        self.is_busy = self.has_moved = False
        self.values = {
            name: self._start(name, settings) for name in _SLIDERS if name in ("time", *self.model.fields)
        }
        self.sliders: dict[str, ui.element] = {}
        with box("explorer"):
            with box("card"):
                names = {name: f"The {name} model" for name in MODELS}
                choice = select("Model", "Its other values are the defaults.", names, self.model.name)
                choice.on_value_change(
                    lambda: ui.run_javascript(f"location.search = '?model={choice.value}'")
                )
                usual = (
                    ",".join(self.model.fields["mechanisms"].default) if self.model.fitting.mechanisms else ""
                )
                with box("ticks").props("role=group aria-label=Mechanisms"):
                    chosen = settings.get("mechanisms", usual).split(",")
                    self.mechanisms = {
                        name: ui.checkbox(name, value=name in chosen, on_change=self._moved).props("dense")
                        for name in self.model.fitting.mechanisms
                    }
                for name in self.values:
                    self._add_slider(name)
                button("Problem file", self._download).props("icon=download")
            with box("card"):
                self.headline = text("p", "Simulating…").classes("headline").props("role=status")
                with box("charts") as self.charts:
                    self.front, self.uptake = _chart("Depth of the wetting front"), _chart("Uptake")
                    self.profiles = _chart("Moisture profiles")
                    self.warnings = box("stack")
        self._moved()

    def _start(self, name: str, settings: Mapping[str, str]) -> float:
        slider = _SLIDERS[name]
        with suppress(KeyError, ValueError):
            if math.isfinite(value := float(settings[name])):
                return min(max(value, slider.low), slider.high)
        return 7.0 if name == "time" else in_unit(self.model.fields[name].default, slider.unit)

    def _add_slider(self, name: str) -> None:
        slider = _SLIDERS[name]

        def show_value() -> None:
            value = self.values[name]
            shown.text = spell_days(value) if name == "time" else f"{number(value)} {slider.unit}".strip()
            control.props["aria-valuetext"] = shown.text

        def move(event: Any) -> None:
            self.values[name] = slider.value_at(event.value)
            show_value()
            self._moved()

        with box("slider") as self.sliders[name]:
            with box("title-row"):
                text("strong", slider.label)
                shown = text("span", "")
            control = ui.slider(
                min=0, max=_STEPS, value=slider.position_of(self.values[name]), on_change=move
            )
            control.props("dense").props["aria-label"] = slider.label
            help_text(slider.help)
        show_value()

    def _problem(self) -> Table:
        parameters: Table = {
            name: f"{value:g} {_SLIDERS[name].unit}".strip() for name, value in self.values.items()
        }
        time = parameters.pop("time")
        switches = {"mechanisms": [name for name, tick in self.mechanisms.items() if tick.value]}
        switches = switches if self.mechanisms else {}
        for name in self.model.unused(self.model.parameters(**switches)):
            parameters.pop(name, None)
        return {
            "model": self.model.name,
            "parameters": switches | parameters,
            "simulation": {"duration": time},
        }

    def _download(self) -> None:
        heading = "# To run this on the command line: rewet-opt simulate explore.toml --out explored\n\n"
        ui.download.content(heading + tomli_w.dumps(self._problem()), "explore.toml")

    def _moved(self) -> None:
        """Moves that come during a simulation are joined into one, so that the curves never lag behind."""
        self.has_moved = True
        if not self.is_busy:
            self.is_busy = True
            background_tasks.create(self._keep_up())

    async def _keep_up(self) -> None:
        try:
            while self.has_moved and not self.headline.is_deleted:
                self.has_moved, problem = False, self._problem()
                simulate = partial(lambda table: ro.simulate(ro.Problem(**table)), problem)
                outcome: Any
                try:
                    outcome = await asyncio.get_running_loop().run_in_executor(_simulations, simulate)
                except (ro.InputError, ro.SolveError) as error:
                    outcome = error
                if not self.headline.is_deleted:
                    with self.charts:
                        self._show(problem, outcome)
        finally:
            self.is_busy = False

    def _show(self, problem: Table, result: Any) -> None:
        for name, slider in self.sliders.items():
            slider.visible = name in ("time", *problem["parameters"])
        ticked = ",".join(problem["parameters"].get("mechanisms", ()))
        ui.navigate.history.replace(
            "?" + urlencode({"model": self.model.name, "mechanisms": ticked, **self.values})
        )
        has_failed = isinstance(result, Exception)
        self.charts.classes(**{"add" if has_failed else "remove": "failed"})
        self.headline.text = classify(result).message if has_failed else view_of(result).headline
        with redrawn(self.warnings):
            for warning in [] if has_failed else shown_warnings(result):
                notice(warning.message)
        if not has_failed:
            self._draw_curves(result)

    def _draw_curves(self, result: Any) -> None:
        end, profiles = result.time.max(), result.profiles
        unit, size = time_unit(end)
        for chart, label, values in (
            (self.front, "depth", result.front_depth),
            (self.uptake, "uptake", result.uptake),
        ):
            _draw(
                chart,
                f"time [{unit}]",
                f"{label} [mm]",
                {label: (result.time / size, MM_PER_CM * values)},
                end / size,
            )
        rows = [np.abs(profiles.time - share * end).argmin() for share in _PROFILE_TIMES]
        depth = MM_PER_CM * profiles.position
        curves = {spell_days(profiles.time[row]): (depth, profiles.water_content[row]) for row in rows}
        deepest = min(max(1.25 * MM_PER_CM * result.deepest_front, 1), self.values["length"])
        _draw(
            self.profiles,
            "depth [mm]",
            self.model.profile_labels["water_content"],
            curves,
            math.ceil(deepest),
        )


def show(settings: Mapping[str, str]) -> None:
    help_text("Move a slider to see what it does. No data are needed: the values are typical, not measured.")
    _Explorer(settings)
