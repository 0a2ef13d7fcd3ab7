"""Finds the best fit: a cheap search on a coarse mesh, and then the chosen method on a fine one."""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.descent import Descent, Point, descend
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.result import NlpSummary
from rewet_opt.tasks.simulate.spec import SimulationSpec

MESH_HOLDS = 1.0  # a mesh serves for changes in u up to this
FINAL_GAIN = 1e-3  # in χ²: about 0.03 standard errors from the optimum
_SEARCH_GAIN = 0.5
_ROUNDS = 4
_MOST_STEPS = 80
_SHARP = 0.1  # the largest standard error in u at which an NLP's first solve lands on the optimum
_MESH_ERROR = 0.6  # the length of the vector of errors over noise, before extrapolation takes most of it away
_MESH_ERROR_EACH = 0.02  # of the noise: enough, however many readings there are
_FINEST = 3e-4  # relative error; data with less noise than this are synthetic


class Optimum(NamedTuple):
    point: Point
    nlp: NlpSummary


def search(data: Dataset, u: Floats, sd: Floats, noise: Noise | None = None) -> Point:
    """Near the optimum, on coarse meshes."""
    lower, upper = data.variables.lower, data.variables.upper
    for attempt in range(_ROUNDS):
        start = Point.at(data, [case.coarse_level(u) for case in data.cases], u, sd)
        point = descend(
            start, lower, upper, _SEARCH_GAIN, 25, noise if attempt else None, stage="Searching"
        ).point
        u, sd = point.u, point.sd
        if data.distance(start.u, u) < MESH_HOLDS and (attempt or not (noise and noise.follows_fit)):
            break
    return point


def on_fine_meshes(point: Point, spec: SimulationSpec) -> Point:
    """The same point, on meshes whose error there is well under the noise."""
    report_progress("Choosing the mesh")
    share = max(_MESH_ERROR / np.sqrt(len(point.sd)), _MESH_ERROR_EACH)
    allowed = np.maximum(min(share, 0.15) * point.sd, _FINEST * np.abs(point.prediction.values))
    data = point.data
    levels = [
        case.fine_level(point.u, allowed[part], spec)
        for case, part in zip(data.cases, data.parts, strict=True)
    ]
    return Point.at(data, levels, point.u, point.sd)


def _converged(descent: Descent) -> Descent:
    if not descent.converged:
        raise SolveError(f"it had not converged after {descent.iterations} steps")
    return descent


def polish(
    point: Point,
    spec: SimulationSpec,
    noise: Noise | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    enough: float = FINAL_GAIN,
) -> tuple[Point, list[int]]:
    """Gauss-Newton steps from a point on fine meshes, chosen anew if it moves far. Gives the steps on each."""
    data, counts = point.data, []
    lower, upper = bounds or (data.variables.lower, data.variables.upper)
    for attempt in range(_ROUNDS):
        first = on_fine_meshes(point, spec) if attempt else point
        point, _, count = _converged(descend(first, lower, upper, enough, _MOST_STEPS, noise, radius=0.5))
        counts.append(count)
        if data.distance(first.u, point.u) < MESH_HOLDS and (point.sd > 0.6 * first.sd).all():
            break
    return point, counts


def _is_sharp(point: Point) -> bool:
    strengths = np.linalg.svd(point.jacobian * point.data.sizes(point.u), compute_uv=False)
    return bool(strengths[-1] * _SHARP > np.sqrt(point.dispersion))


def _by_nlp(point: Point, noise: Noise, method: str, spec: SimulationSpec) -> Optimum:
    # SciPy's sparse solvers are slow to import.
    from rewet_opt.tasks.fit.nlp_step import NlpProposer
    from rewet_opt.tasks.optimise.full_space import summarise

    radius, variables = 0.5, point.data.variables
    if noise.follows_fit or not _is_sharp(point):
        # Each new set of weights, and each bend of a flat valley, would cost a whole NLP.
        point, radius = polish(point, spec, noise)[0], 0.05
    proposer = NlpProposer(method, spec.verbose)
    descent = descend(
        point, variables.lower, variables.upper, 3 * FINAL_GAIN, 30, noise, proposer, radius, must_step=True
    )
    return Optimum(_converged(descent).point, summarise(proposer.steps))


def find_optimum(
    data: Dataset, noise: Noise, method: str, spec: SimulationSpec, start: Floats | None = None
) -> Optimum:
    """Single shooting is the fastest `method`. Raises `SolveError` unless it converges."""
    u = data.variables.start if start is None else start
    point = on_fine_meshes(search(data, u, noise.first_guess(), noise), spec)
    if method != "single-shooting":
        return _by_nlp(point, noise, method, spec)
    point, counts = polish(point, spec, noise)
    summary = NlpSummary(
        variables=len(point.u),
        constraints=0,
        iterations=counts[-1],
        max_defect=0.0,
        jacobian_nonzeros=0,
        cells=max(level.mesh.cells for level in point.levels),
        solves=len(counts),
        total_iterations=sum(counts),
    )
    return Optimum(point, summary)
