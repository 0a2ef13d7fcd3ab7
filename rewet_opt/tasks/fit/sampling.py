"""Parameter values drawn from a fit's uncertainty, for tasks that build on a fit."""

import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.errors import InputError
from rewet_opt.model.parameters import NAMES
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.result import FitResult


def spread_normals(
    normals: Floats, values: ArrayLike, log_scale: ArrayLike, bounds: ArrayLike, covariance: Floats
) -> Floats:
    """Rows of standard normals, as values with a fit's covariance. `bounds` has a low and a high for each."""
    spread = np.sqrt(np.diag(covariance))
    strengths, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root is unique, so that the same normals give the same values on any machine.
    steps = spread * (normals @ (directions * np.sqrt(strengths.clip(0))) @ directions.T)
    drawn = np.where(log_scale, np.multiply(values, np.exp(steps.clip(max=700))), np.add(values, steps))
    return drawn.clip(*np.transpose(bounds))


def draw_estimates(fit: FitResult, count: int, seed: int = 0) -> list[dict[str, float]]:
    """`count` sets of the shared estimates, each for `Parameters.replace(**values)`.

    They are normal with the fit's covariance, in the logarithm where the fit used it, and clipped to its bounds.
    """
    labels = list(fit.estimates)
    names = [label for label in labels if label in NAMES]
    if not names:
        raise InputError("the fit estimated no parameter that its experiments share, so it gives no spread.")
    places = [labels.index(name) for name in names]
    covariance = fit.covariance[np.ix_(places, places)]
    if loose := [name for name, each in zip(names, np.diag(covariance), strict=True) if np.isnan(each)]:
        raise InputError(
            f"the fit does not determine {', '.join(loose)}, so its uncertainty cannot be carried on. "
            "Follow the fit's warnings: hold a parameter, give it a prior, or add data."
        )
    estimates = [fit.estimates[name] for name in names]
    drawn = spread_normals(
        np.random.default_rng(seed).standard_normal((count, len(names))),
        [each.value for each in estimates],
        [each.log_scale for each in estimates],
        [each.bounds for each in estimates],
        covariance,
    )
    return [dict(zip(names, row, strict=True)) for row in drawn.tolist()]
