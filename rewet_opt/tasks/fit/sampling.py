"""Parameter values drawn from a fit's uncertainty, for tasks that build on a fit."""

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.model.parameters import NAMES
from rewet_opt.tasks.fit.result import FitResult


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
    spread = np.sqrt(np.diag(covariance))
    strengths, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root is unique, so that a seed gives the same draws on any machine.
    root = (directions * np.sqrt(strengths.clip(0))) @ directions.T
    steps = spread * (np.random.default_rng(seed).standard_normal((count, len(names))) @ root)
    columns = []
    for name, step in zip(names, steps.T, strict=True):
        each = fit.estimates[name]
        columns.append(
            (each.value * np.exp(step) if each.log_scale else each.value + step).clip(*each.bounds)
        )
    return [dict(zip(names, row, strict=True)) for row in np.transpose(columns).tolist()]
