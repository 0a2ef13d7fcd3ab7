"""The estimates and their uncertainty, as a result holds them."""

from typing import Any

import numpy as np

from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.result import SpecimenScatter
from rewet_opt.tasks.problem import Problem


def _scatter(linear: Linearised, shown: Mask) -> SpecimenScatter | None:
    scatter, variables = linear.scatter, linear.point.data.variables
    if not scatter.sets:
        return None
    scales = np.array([each.scale for each in variables])
    covariance = scatter.between * np.outer(scales, scales)
    return SpecimenScatter(
        specimens=sum(each.count for each in scatter.sets),
        degrees_of_freedom=scatter.freedom,
        sd={
            each.label: np.sqrt(abs(covariance[i, i])) if shown[i] else None
            for i, each in enumerate(variables)
        },
        covariance=covariance,
    )


def estimates_of(problem: Problem, linear: Linearised, may_be_zero: Mask) -> dict[str, Any]:
    """Some fields of a `FitResult`."""
    point, shown = linear.point, linear.determined & ~may_be_zero
    estimates = linear.estimates(may_be_zero)
    covariance = np.where(np.outer(shown, shown), linear.covariance, np.nan)
    scales = np.array([each.scale for each in point.data.variables])
    shared = {name: estimates[name].value for name in (problem.fit.estimate if problem.fit else ())}
    return {
        "estimates": estimates,
        "n_observations": len(point.sd),
        "chi_square": point.chi_square,
        "degrees_of_freedom": len(point.residuals) - len(point.u),
        "correlation": covariance / np.outer(linear.spread, linear.spread),
        "covariance": covariance * np.outer(scales, scales),
        "parameters": point.data.model.with_estimates(problem.parameters, shared),
        "intervals_hold_for": "material" if linear.scatter.has_replicates else "specimen",
        "scatter": _scatter(linear, shown),
    }
