"""A curve also flattens when the specimen is full, and that is not clogging."""

from collections.abc import Iterator

import numpy as np

from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.published.mixture import open_porosity
from rewet_opt.notices import Notice
from rewet_opt.tasks.fit.result import FittedExperiment

_FLAT = 0.3  # the slope against √t over the last quarter of that axis, as a share of the mean slope
_NEARLY_FULL = 0.8  # of the open pores, whose volume is seldom known well


def specimen_full(fitted: FittedExperiment, data: Measurements, where: str) -> Iterator[Notice]:
    p, curve, last = fitted.parameters, fitted.curve, data.time.max()
    capacity, kinds = open_porosity(p) * p.length, np.asarray(data.kind)
    before, uptake = np.interp([0.75**2 * last, last], curve.time, curve.uptake)
    through = curve.time[(curve.front_depth >= p.length * (1 - 1e-9)) & (curve.time <= last)]
    if "uptake" in kinds and uptake - before < _FLAT * uptake / 4 and uptake > _NEARLY_FULL * capacity:
        cause = (
            f"The uptake{where} flattens at {10 * uptake:.3g} mm, and the open pores of the specimen hold "
            f"about {10 * capacity:.3g} mm. So the specimen is full, which is not clogging."
        )
    elif len(through) and (data.time[kinds == "front_depth"] >= through[0]).any():
        cause = (
            f"The front{where} stops because it reaches the far end by {through[0]:.3g} d, which is not "
            "clogging."
        )
    else:
        return
    remedy = (
        "Readings from then on depend on porosity and length, and say little about the rates: check those "
        "two."
    )
    yield Notice(code="specimen_full", message=f"{cause} {remedy}")
