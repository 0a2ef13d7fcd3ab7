"""Parameter values drawn from a fit's uncertainty, for tasks that build on a fit."""

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.schema import Floats


def spread_normals(
    normals: Floats, values: ArrayLike, log_scale: ArrayLike, bounds: ArrayLike, covariance: Floats
) -> Floats:
    """Rows of standard normals, as values with a fit's covariance. `bounds` has a low and a high for each."""
    spread = np.sqrt(np.diag(covariance).clip(1e-30))
    strengths, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root is unique, so that the same normals give the same values on any machine.
    steps = spread * (normals @ (directions * np.sqrt(strengths.clip(0))) @ directions.T)
    drawn = np.where(log_scale, np.multiply(values, np.exp(steps.clip(max=700))), np.add(values, steps))
    return drawn.clip(*np.transpose(bounds))
