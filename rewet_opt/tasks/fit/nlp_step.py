"""Proposes a fit's next point by multiple shooting or collocation."""

from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.optimise.case import Prediction
from rewet_opt.optimise.full_space import FineMeshReference, FullSpaceSolver
from rewet_opt.optimise.ipopt import Goal
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.trust_region import DAMPING, FitIterate

# The most that an NLP takes from one experiment. The other readings enter it in linearised form, which does
# not move the optimum.
_MOST_TIMES, _MOST_READINGS = 40, 160


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def nlp_step(
    solver: FullSpaceSolver, point: FitIterate, lower: Floats, upper: Floats, at_optimum: bool = False
) -> Floats:
    """Solve an NLP from `point`, and return its u.

    The Gauss-Newton Hessian leaves out a term that grows with the misfit, and that can stop the NLP from
    converging. `at_optimum` adds damping of that size, which shortens the steps but does not move the
    optimum.
    """
    references, weights, targets = [], [], []
    linearised = np.ones(len(point.residuals), dtype=bool)  # the priors stay so
    for (case, part), discretisation in zip(point.data.runs, point.discretisations, strict=True):
        readings = case.readings
        times = readings.stops[readings.stops > 0]
        rows = np.flatnonzero(np.isin(readings.time, times[_evenly(len(times), _MOST_TIMES)]))
        # Replicates share one output, with their weighted mean as its target.
        keys = np.rec.fromarrays([readings.time[rows], readings.kind[rows], readings.position[rows]])
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        chosen = _evenly(len(first), _MOST_READINGS)
        precision = point.sd[part][rows] ** -2
        total = np.bincount(which, precision)
        weights.append(np.sqrt(total[chosen]))
        targets.append((np.bincount(which, precision * point.data.observed[part][rows]) / total)[chosen])
        linearised[part[rows[np.isin(which, chosen)]]] = False
        picked = rows[first[chosen]]
        fine = Prediction(*(array[part][picked] for array in point.prediction))
        references.append(FineMeshReference(case, discretisation, readings.take(picked), fine))
    rest = point.jacobian[linearised]
    sizes = point.data.sizes(point.u)
    damping = DAMPING + at_optimum * np.sqrt(point.cost) * np.linalg.norm(point.jacobian * sizes)
    curvature = ca.DM(rest.T @ rest + np.diag(damping / sizes**2))
    gradient = ca.DM(2 * rest.T @ point.residuals[linearised])
    # IPOPT's tolerance applies to the gradient, so the steepest direction sets the scale.
    scale = max(1.0, float(np.abs(point.jacobian).max()))

    def goal(u: Any, outputs: list[Any]) -> Goal:
        step = u - ca.DM(point.u)
        misfit = ca.DM(np.concatenate(weights)) * (ca.vertcat(*outputs) - ca.DM(np.concatenate(targets)))
        return Goal((ca.sumsqr(misfit) + ca.dot(step, gradient + curvature @ step)) / scale)

    return solver.solve(references, goal, point.u, lower, upper)
