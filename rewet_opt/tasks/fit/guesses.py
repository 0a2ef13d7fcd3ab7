"""Where an experiment's readings point: the early slope gives the diffusivity, and the bend a time."""

from collections.abc import Collection
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS, Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import Sketch
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.numerics.scales import inert_depth, inert_uptake
from rewet_opt.schema import Floats

_BENT = 0.75  # of the early slope against √t, in the mean slope from the start
_FLAT = 0.15  # of the early slope, in the slope from a reading to the last one


class _Curve(NamedTuple):
    """The median reading at each time."""

    kind: str
    time: Floats
    value: Floats

    @property
    def slopes(self) -> Floats:
        return self.value / np.sqrt(self.time)

    @property
    def early_slope(self) -> float:
        """The median over the first readings, so that one wrong reading does not set it."""
        return float(median(self.slopes[: max(len(self.time) // 4, 3)].tolist()))


def _curve(data: Measurements, p: ModelParameters) -> _Curve | None:
    for kind in ("uptake", "front_depth"):
        rows = np.equal(data.kind, kind) & (data.time > 0) & (data.value > 0)
        if rows.any():
            order = np.argsort(data.time[rows], kind="stable")
            time, starts = np.unique(data.time[rows][order], return_index=True)
            kept = np.linspace(0, len(time) - 1, min(len(time), 200)).astype(int)  # of a logger's many
            groups = np.split(data.value[rows][order], starts[1:])
            return _Curve(kind, time[kept], np.array([median(groups[place].tolist()) for place in kept]))
    return _uptake_in_profiles(data, p)


def _uptake_in_profiles(data: Measurements, p: ModelParameters) -> _Curve | None:
    """The area under each profile, above the initial water."""
    balances, times, uptakes = model_of(p).balances(p), [], []
    initial = balances.initial_amounts()
    for kind in PROFILE_KINDS:
        start = getattr(balances, kind)(initial)
        to_water = balances.c.open_porosity / (1 - start) if kind == "saturation" else 1.0
        for time in np.unique(data.time[np.equal(data.kind, kind) & (data.time > 0)]):
            rows = np.flatnonzero(np.equal(data.kind, kind) & (data.time == time))
            rows = rows[np.argsort(data.position[rows])]
            widths = np.diff(np.maximum(data.position[rows] - balances.c.position_offset, 0), prepend=0)
            if (uptake := to_water * (data.value[rows] - start) @ widths) > 0:
                times.append(time)
                uptakes.append(uptake)
        if times:
            return _Curve("uptake", np.array(times), np.array(uptakes))
    return None


def _sketch(curve: _Curve) -> Sketch:
    time, value = curve.time, curve.value
    bend = time[curve.slopes < _BENT * curve.early_slope].min(initial=time[-1])
    roots = np.sqrt(time)
    flat = (value[-1] - value[:-1]) < _FLAT * curve.early_slope * (roots[-1] - roots[:-1])
    # The first reading after which little more happens, but for a slow second stage.
    levelled = flat & (np.diff(value) < _FLAT * curve.early_slope * np.diff(roots))
    plateau = float(value[levelled.argmax()]) if curve.kind == "uptake" and levelled.any() else None
    return Sketch(float(time[0]), float(time[-1]), float(bend), plateau)


def guesses(data: Measurements, p: ModelParameters, names: Collection[str]) -> list[dict[str, float]]:
    """Distinct values for some of `names`, the likeliest first."""
    model, curve = model_of(p), _curve(data, p)
    if curve is None:
        return []
    found: list[dict[str, float]] = []
    for start in model.fitting.starts(p, _sketch(curve)):
        values = {name: value for name, value in start.items() if name in names}
        with suppress(InputError, SolveError):  # such as a plateau that no porosity could hold
            trial = model.made_explicit(
                p.replace(**values), [each for each in names if each in model.fitting.diffusivities]
            )
            (balances := model.balances(trial)).require_resolvable()
            slope = (inert_uptake if curve.kind == "uptake" else inert_depth)(balances, 1.0)
            for name in set(model.fitting.diffusivities) & set(names):
                values[name] = float(getattr(trial, name) * (curve.early_slope / slope) ** 2)
            if values not in found:
                found.append(values)
    return found
