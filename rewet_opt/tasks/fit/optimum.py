"""Finds the best fit: a cheap search on a coarse mesh, and then the chosen method on a fine one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.descent import Point, descend, gauss_newton
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.optimise.case import Level
from rewet_opt.tasks.result import NlpSummary
from rewet_opt.tasks.simulate.spec import SimulationSpec

_SEARCH_GAIN = 0.5
_FINAL_GAIN = 1e-3  # in χ²: about 0.03 standard errors from the optimum
_SEARCH_ROUNDS = 4
_MESH_HOLDS = 1.0  # a mesh serves for changes in u up to this
_MESH_ERROR = 0.6  # the length of the vector of errors over noise, before extrapolation takes most of it away
_MESH_ERROR_EACH = 0.02  # of the noise: enough, however many readings there are
_FINEST = 3e-4  # relative error; data with less noise than this are synthetic


class Optimum(NamedTuple):
    point: Point
    nlp: NlpSummary


def _search(data: Dataset, noise: Noise, u: Floats, lower: Floats, upper: Floats) -> Point:
    sd = noise.first_guess()
    for attempt in range(_SEARCH_ROUNDS):
        levels = [case.coarse_level(u) for case in data.cases]
        start = Point(data, levels, u, data.predict(u, levels), sd)
        point = descend(
            start, lower, upper, _SEARCH_GAIN, 25, noise if attempt else None, stage="Searching"
        ).point
        u, sd = point.u, point.sd
        if np.abs(u - start.u).max() < _MESH_HOLDS and (attempt or not noise.estimated):
            break
    return point


def fine_levels(point: Point, spec: SimulationSpec) -> list[Level]:
    """Meshes whose error at `point` is well under the noise."""
    share = max(_MESH_ERROR / np.sqrt(len(point.sd)), _MESH_ERROR_EACH)
    allowed = np.maximum(min(share, 0.15) * point.sd, _FINEST * np.abs(point.prediction.values))
    data = point.data
    return [
        case.fine_level(point.u, allowed[part], spec)
        for case, part in zip(data.cases, data.parts, strict=True)
    ]


def find_optimum(
    data: Dataset,
    noise: Noise,
    method: str,
    spec: SimulationSpec,
    start: Floats | None = None,
    bounds: tuple[Floats, Floats] | None = None,
) -> Optimum:
    """Single shooting is the fastest `method`. Raises `SolveError` unless it converges."""
    lower, upper = bounds or (data.variables.lower, data.variables.upper)
    point = _search(data, noise, data.variables.start if start is None else start, lower, upper)
    proposer = None
    if method != "single-shooting":
        from rewet_opt.tasks.fit.nlp_step import NlpProposer  # SciPy's sparse solvers are slow to import

        proposer = NlpProposer(method, spec.verbose)
    iterations = []
    for _ in range(_SEARCH_ROUNDS):
        report_progress("Choosing the mesh")
        levels = fine_levels(point, spec)
        first = replace(point, levels=levels, prediction=data.predict(point.u, levels))
        point, converged, count = descend(
            first,
            lower,
            upper,
            _FINAL_GAIN,
            60,
            noise,
            proposer or gauss_newton,
            0.5,
            must_step=proposer is not None,
        )
        iterations.append(count)
        if not converged:
            raise SolveError(f"it had not converged after {sum(iterations)} steps")
        # The mesh was chosen for the first point and its noise.
        if np.abs(point.u - first.u).max() < _MESH_HOLDS and (point.sd > 0.6 * first.sd).all():
            break
    if proposer is not None:
        from rewet_opt.tasks.optimise.full_space import summarise

        return Optimum(point, summarise(proposer.steps))
    summary = NlpSummary(
        variables=len(point.u),
        constraints=0,
        iterations=iterations[-1],
        max_defect=0.0,
        jacobian_nonzeros=0,
        cells=max(level.mesh.cells for level in point.levels),
        solves=len(iterations),
        total_iterations=sum(iterations),
    )
    return Optimum(point, summary)
