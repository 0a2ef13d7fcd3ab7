"""Where a fit starts: guesses from the readings, and the start, bounds and scale of each unknown."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS, Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import MARGIN, WIDE, CurveFeatures, rate_bounds
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.numerics.mesh import inert_depth, inert_uptake
from rewet_opt.optimise.case import Variable
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.spec import Unknown

# Slopes against √t, as shares of the early slope. A curve has bent when its mean slope from the start is
# below the first, and is flat when its slope up to the last reading is below the second.
_BENT, _FLAT = 0.75, 0.15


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
            kept = np.linspace(0, len(time) - 1, min(len(time), 200)).astype(
                int
            )  # a logger can give thousands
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


def _features(curve: _Curve) -> CurveFeatures:
    time, value = curve.time, curve.value
    bend = time[curve.slopes < _BENT * curve.early_slope].min(initial=time[-1])
    roots = np.sqrt(time)
    flat = (value[-1] - value[:-1]) < _FLAT * curve.early_slope * (roots[-1] - roots[:-1])
    # The plateau is the first reading after which the curve stays flat, apart from a slow second stage.
    levelled = flat & (np.diff(value) < _FLAT * curve.early_slope * np.diff(roots))
    plateau = float(value[levelled.argmax()]) if curve.kind == "uptake" and levelled.any() else None
    return CurveFeatures(float(time[0]), float(time[-1]), float(bend), plateau)


def guesses(data: Measurements, p: ModelParameters, names: Collection[str]) -> list[dict[str, float]]:
    """Sets of starting values for some of `names`, with the likeliest first.

    The early slope of the readings gives the diffusivity, and their bend gives a mechanism's time.
    """
    model, curve = model_of(p), _curve(data, p)
    if curve is None:
        return []
    found: list[dict[str, float]] = []
    for start in model.fitting.starts(p, _features(curve)):
        values = {name: value for name, value in start.items() if name in names}
        with suppress(InputError, SolveError):  # such as a plateau that no porosity could hold
            trial = model.made_explicit(
                p.replace(**values), [name for name in names if name in model.fitting.diffusivities]
            )
            (balances := model.balances(trial)).require_resolvable()
            slope = (inert_uptake if curve.kind == "uptake" else inert_depth)(balances, 1.0)
            for name in set(model.fitting.diffusivities) & set(names):
                values[name] = float(getattr(trial, name) * (curve.early_slope / slope) ** 2)
            if values not in found:
                found.append(values)
    return found


_USUAL_OFFSET = 0.01  # cm: a film of water on the face


def _typical(name: str, p: ModelParameters) -> float:
    """A size for a parameter that starts at 0."""
    model = model_of(p)
    if name == "uptake_offset":
        return _USUAL_OFFSET
    if name == "position_offset":
        return float(p.length / 10)
    return model.fitting.typical(name, p) or model.effective_value(model.parameters(), name) or 1.0


def _default_bounds(name: str, start: float, p: ModelParameters) -> tuple[float, float]:
    model = model_of(p)
    if name == "uptake_offset":
        return 0.0, max(p.length, start)
    if name == "position_offset":
        return start - p.length, start + p.length
    if (stated := model.fitting.bounds(name, start, p)) is not None:
        low, high = stated
    elif model.fitting.is_rate(name):
        low, high = rate_bounds(start)
    elif start < 0:
        low, high = max(10 * start, model.allowed_range(name)[0]), start / 10
    else:
        low, high = (
            start / 10,
            min((start or _typical(name, p)) * 10, model.allowed_range(name)[1] * (1 - MARGIN)),
        )
    return min(low, start), max(high, start)


def variable_for(
    label: str, name: str, unknown: Unknown, p: ModelParameters, guesses: Sequence[float] = ()
) -> Variable:
    """Choose the start, bounds and scale for estimating the parameter `name`. Results call it `label`.

    `guesses` come from the readings, with the likeliest first. A rate's default bounds include them all.
    """
    model = model_of(p)
    is_rate = model.fitting.is_rate(name)
    start = model.effective_value(p, name) if unknown.start is None else unknown.start
    given = unknown.start is not None or is_given(p, *model.alternative_names(name))
    if guesses and model.fitting.starts_from_data and not given:
        low, high = (0, math.inf) if is_rate else _default_bounds(name, start, p)
        start = min(max(guesses[0], low), high)
    if unknown.bounds is not None:
        low, high = unknown.bounds
        least, most = model.allowed_range(name)
        if not least <= low < high <= most:
            raise InputError(
                f"the bounds [{low:g}, {high:g}] must be a lower and then a higher value, within {least:g} "
                f"and {most:g}."
            )
        if unknown.start is not None and not low <= start <= high:
            raise InputError(f"the start {start:g} is outside the bounds [{low:g}, {high:g}]. Move one.")
        start = start if low <= start <= high else math.sqrt(low * high) or high / 2
    try:
        p = p.replace(**{name: start})
    except InputError as error:
        raise InputError(f"cannot start at {start:g}: {error}") from None
    if unknown.bounds is None:
        if start == 0 and is_rate:
            start = _typical(name, p)  # with one rate at 0, the others may have no effect to start from
        low, high = _default_bounds(name, start, p)
        if is_rate and guesses:
            low, high = min(low, min(guesses) / math.sqrt(WIDE)), max(high, max(guesses) * math.sqrt(WIDE))
    elif low == 0 and is_rate:
        start = start or min(_typical(name, p), high / 2)
        low = start / WIDE**2  # this is practically 0, and still has a logarithm
    if name in ("uptake_offset", *model.setup_parameters):  # these may be 0, whatever their start
        scale = max(abs(start), _typical(name, p))
    else:
        scale = abs(start) or _typical(name, p)
    return Variable(label, start, low, high, log_scale=low > 0, scale=1.0 if low > 0 else scale)
