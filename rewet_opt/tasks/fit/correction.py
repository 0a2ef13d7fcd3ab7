"""Defect correction: a coarse mesh, less the error that it has at one point."""

from dataclasses import replace

import numpy as np

from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.optimise.case import Case, Level
from rewet_opt.schema import Floats

_RESOLUTION = 10  # coarse, as only the change in its error from u matters
_TOLERANCE = 1.5e-3  # looser steps in time would make the readings jump as u moves


def corrected_level(case: Case, u: Floats, fine: Level) -> Level:
    """It gives the `fine` level's readings at `u`, for far less work. A profile's error moves with u."""
    coarse = replace(case.coarse_level(u, _RESOLUTION), tolerance=_TOLERANCE)
    if np.isin(case.readings.kind, PROFILE_KINDS).any() or coarse.mesh.cells >= fine.mesh.cells:
        return fine
    return replace(coarse, error=case.values(u, coarse) - case.values(u, fine))
