"""Whether the mesh's error is small beside the noise."""

import numpy as np

from rewet_opt.notices import Notice
from rewet_opt.tasks.fit.trust_region import Point

_TYPICAL, _LARGEST = 0.5, 2.0  # errors that are allowed, in units of the noise or of a larger misfit


def check_mesh(point: Point) -> tuple[list[Notice], float]:
    """A warning if it is due, and the largest error of a reading in units of its noise."""
    errors = [
        (level.error + level.uncorrected_error) / point.sd[run.rows]
        for run, level in zip(point.data.runs, point.levels, strict=True)
    ]
    relative = np.abs(np.concatenate(errors))
    largest, typical = float(relative.max()), np.sqrt(np.mean(relative**2))
    if max(typical / _TYPICAL, largest / _LARGEST) < np.sqrt(point.dispersion):
        return [], largest
    message = (
        f"On {max(level.mesh.cells for level in point.levels)} cells the mesh's error is up to "
        f"{largest:.2g} times the noise. It can pass for lack of fit, and move the estimates by more than "
        "their errors. Give more simulation.cells, or a larger sigma."
    )
    return [Notice(code="coarse_mesh", message=message)], largest
