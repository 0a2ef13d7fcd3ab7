"""The numbers that the paper prints, and its runs, each defined by its changes to the base case."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.models.mixture import BASE_PRESET, PRESETS
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.tasks.sweep.spec import Span

# Printed by Chapwanya, Stockie and Liu, for comparison with our results. data/paper holds their tables.
INITIAL_ALITE = 0.145
INITIAL_BELITE = 0.076
INITIAL_POROSITY = 0.067
LOWEST_POROSITY = 0.13
MOISTURE_SHAPE = 2.66
MOISTURE_SHAPE_RANGE = (2.0, 8.0)
BLENDED_CEMENT_DENSITY = 2.86
BLEND = ((0.7, 3.15), (0.3, 2.08))  # share and density of Portland cement, and of fly ash
LITERATURE_RATES = {"k_alite": 1.01, "k_belite": 0.138, "k_precipitation": 1.464}
MIXTURE_POROSITIES = {"mixture-1": 0.113, "mixture-2": 0.074, "mixture-3": 0.066, "mixture-4": 0.045}
GRID_ERRORS = {25: 0.019, 50: 0.0087, 100: 0.0020, 200: 0.00036, 400: 0.00058}
GRID_RATIOS = {25: 2.12, 50: 4.30, 100: 5.56, 200: 6.27}
FINEST_GRID = 800

# The runs.
DURATION = 28.0
PROFILE_TIMES = np.round(DURATION * np.arange(1, 11) / 10, 12)
# Even steps in √t give smooth curves. The other times are those that the paper's statements mention.
TIMES = np.unique(np.round([*DURATION * np.linspace(0, 1, 81) ** 2, *PROFILE_TIMES, 8 / 24, 1, 3, 7, 14], 12))
MESHES: dict[str, dict[str, Any]] = {
    "graded": {"accuracy": 5e-4},
    "uniform": {"mesh": "uniform", "cells": 100, "tolerance": 1e-6},
}
_SOLUTES = ("alite_diffusivity", "belite_diffusivity", "csh_diffusivity")

CASES: dict[str, dict[str, float]] = {
    "base": {},
    "no reactions": {"rate_scale": 0},
    "no clogging": {"clogging_exponent": 0},
    "relaxed cut-off": {"reaction_floor": 5e-5},
    "large cut-off": {"reaction_floor": 0.03},  # the paper gives no value, only that it is near θ_min
    "literature rates": LITERATURE_RATES,
}
# The cases that are drawn with all their profiles. The others keep only their last.
PROFILED = ("base", "no reactions", "no clogging", "relaxed cut-off")


class Study(NamedTuple):
    """One figure of the paper. `cases` maps each curve's label to its case."""

    title: str
    cases: dict[str, str]


def changes_of(name: str, value: float) -> dict[str, float]:
    """The parameters to set for one value of a study. The three solute diffusivities change together."""
    return dict.fromkeys(_SOLUTES if name == "solute_diffusivity" else (name,), value)


def _study(name: str, unit: str, values: Iterable[float], base: float) -> Study:
    cases = {}
    for value in values:
        case = "base" if value == base else f"{name} {value:g}"
        CASES.setdefault(case, changes_of(name, value))
        cases[f"{value:g}"] = case
    return Study(f"{name} [{unit}]", cases)


STUDIES = {
    "k_alite": _study("k_alite", "1/d", (0, 2.22, 22.2, 222), 22.2),
    "k_belite": _study("k_belite", "1/d", (0, 0.304, 3.04, 30.4), 3.04),
    "k_precipitation": _study("k_precipitation", "1/d", (0, 3.22, 32.2, 322), 32.2),
    "k_dissolution": _study("k_dissolution", "1/d", (0, 1, 10), 0),
    # The text gives no values for this one, only that they span several orders of magnitude.
    "solute_diffusivity": _study("solute_diffusivity", "cm²/d", (0.001, 0.01, 0.1, 1), 0.01),
    "aggregate_density": _study("aggregate_density", "g/cm³", (2.4, 2.6, 2.8), 2.6),
    "mixtures": Study("mixture", {name[-1]: "base" if name == BASE_PRESET else name for name in PRESETS}),
}
CASES.update({name: changes for name, changes in PRESETS.items() if name != BASE_PRESET})

# The ranges of the studies above, on the base mixture. A log scale leaves out the rates of zero.
SOBOL_SPANS = {
    "k_alite": Span(range=(2.22, 222), scale="log"),
    "k_belite": Span(range=(0.304, 30.4), scale="log"),
    "k_precipitation": Span(range=(3.22, 322), scale="log"),
    "k_dissolution": Span(range=(0, 10)),
    "solute_diffusivity": Span(range=(0.001, 1), scale="log"),
    "aggregate_density": Span(range=(2.4, 2.8)),
}
SOBOL_SAMPLES = 256


def simulation_on(mesh: str, **settings: Any) -> SimulationSpec:
    return SimulationSpec(**{"times": TIMES, **MESHES[mesh], **settings})
