"""A curve also flattens when the specimen is full, and that is not clogging."""

from collections.abc import Collection, Iterator

import numpy as np

from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import Evidence
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.tasks.fit.result import FittedExperiment
from rewet_opt.units import spell_days

_FLAT = 0.3  # the slope against √t over the last quarter of that axis, as a share of the mean slope
_NEARLY_FULL = 0.8  # of the open pores, whose volume is seldom known well
_FILLED = 0.9  # of the open pores: by then the far end has bent the curve
_AT_AN_END = 0.005  # of the length: a reading so little outside the specimen is at its end


def _capacity(fitted: FittedExperiment) -> float:
    p = fitted.parameters
    return float(model_of(p).balances(p).c.open_porosity * p.length)


def evidence_of(
    fitted: FittedExperiment, data: Measurements, estimated: Collection[str], schedule: Schedule | None
) -> Evidence:
    front = np.interp(data.time.max(), fitted.curve.time, fitted.curve.front_depth)
    uptake = (
        np.interp(data.time.max(), fitted.curve.time, fitted.curve.uptake) - fitted.parameters.uptake_offset
    )
    fills = front > 0.99 * fitted.parameters.length and uptake > _FILLED * _capacity(fitted)
    return Evidence(
        set(data.kind),
        np.unique(data.time[data.time > 0]).tolist(),
        bool(fills),
        estimated,
        is_ever_wet(schedule),
    )


def specimen_full(fitted: FittedExperiment, data: Measurements, where: str) -> Iterator[Notice]:
    p, curve, last = fitted.parameters, fitted.curve, data.time.max()
    capacity, kinds = _capacity(fitted), np.asarray(data.kind)
    before, uptake = np.interp([0.75**2 * last, last], curve.time, curve.uptake)
    through = curve.time[(curve.front_depth >= p.length * (1 - 1e-9)) & (curve.time <= last)]
    if "uptake" in kinds and uptake - before < _FLAT * uptake / 4 and uptake > _NEARLY_FULL * capacity:
        cause = (
            f"The fitted uptake{where} flattens at {10 * uptake:.3g} mm, and the specimen's open pores hold "
            f"about {10 * capacity:.3g} mm. So the specimen is full, which is not clogging."
        )
    elif len(through) and (data.time[kinds == "front_depth"] >= through[0]).any():
        cause = (
            f"The front{where} stops because it reaches the far end by {spell_days(through[0])}, which "
            "is not clogging."
        )
    else:
        return
    remedy = (
        "Readings from then on depend on porosity and length, and say little about the rates: check those "
        "two."
    )
    yield Notice(code="specimen_full", message=f"{cause} {remedy}")


def outside_specimen(fitted: FittedExperiment, data: Measurements, where: str) -> Iterator[Notice]:
    """Positions that count from the edge of an image may lie in the water bath, or past the far end."""
    p = fitted.parameters
    depths = data.position[np.isfinite(data.position)] - p.position_offset
    margin = _AT_AN_END * p.length
    if count := int(((depths < -margin) | (depths > p.length + margin)).sum()):
        message = (
            f"With a position_offset of {10 * p.position_offset:.3g} mm, {count} readings of the profiles"
            f"{where} lie outside the specimen. They are fitted with the value at its nearest end. If they "
            "show the water bath or air, leave them out."
        )
        yield Notice(code="readings_outside_specimen", message=message)
