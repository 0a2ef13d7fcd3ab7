"""Finds the best fit: a cheap search on a coarse mesh, and then the chosen method on a fine one."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.notices import Notice
from rewet_opt.numerics.rosenbrock.integrate import start_building
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.summary import NlpSummary
from rewet_opt.optimise.variables import trust_box
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.meshes import MESH_HOLDS, on_fine_meshes
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.replicates import MixedPoint, Scatter, Specimens, fit_specimens
from rewet_opt.tasks.fit.search import SAME_OPTIMUM, is_poor, search, search_widely
from rewet_opt.tasks.fit.trust_region import Point, descend

FINAL_GAIN = 1e-3  # in χ²: about 0.03 standard errors from the optimum
_LAST_BOX = 0.05  # in u, for an NLP that starts at the optimum
MIDDLING_CELLS = 100  # between the coarse mesh, and the hundreds that a steep profile takes
_STEEP = 6.0  # a moisture_shape
_ROUNDS = 4  # of choosing the mesh anew; one or two are usual
_MOST_STEPS = 80  # a long, flat valley takes some dozens
_SHARP = 0.1  # the largest standard error in u at which an NLP's first solve lands on the optimum


class Optimum(NamedTuple):
    """Where specimens differ, `point` holds the readings less each specimen's own departure."""

    point: Point
    method: str
    nlp: NlpSummary
    notices: tuple[Notice, ...] = ()
    scatter: Scatter | None = None

    @property
    def deviance(self) -> float:
        return (self.scatter or self.point).deviance


def polish(
    point: Point,
    spec: SimulationSpec,
    noise: Noise | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    enough: float = FINAL_GAIN,
) -> tuple[Point, list[int]]:
    """Gauss-Newton steps from a point on fine meshes, chosen anew if it moves far. Counts the steps."""
    data, counts = point.data, []
    lower, upper = bounds or (data.variables.lower, data.variables.upper)
    for attempt in range(_ROUNDS):
        first = on_fine_meshes(point, spec) if attempt else point
        point, converged, count = descend(first, lower, upper, enough, _MOST_STEPS, noise, radius=0.5)
        counts.append(count)
        if not converged:
            raise SolveError(f"it had not converged after {sum(counts)} steps")
        if data.distance(first.u, point.u) < MESH_HOLDS and (point.sd > 0.6 * first.sd).all():
            break
    return point, counts


def _past_steep_fronts(point: Point, noise: Noise, spec: SimulationSpec) -> Point:
    """A coarse mesh smears a steep moisture profile, and a fine one is slow. A middling one goes between."""
    steep = any(
        case.balances(point.u).c.shape > _STEEP
        and np.isin(case.readings.kind, PROFILE_KINDS).any()
        and not level.mesh.own_states
        for (case, _), level in zip(point.data.runs, point.levels, strict=True)
    )
    if not steep or spec.cells:
        return point
    middling = spec.replace(cells=MIDDLING_CELLS)
    return polish(on_fine_meshes(point, middling), middling, noise, enough=30 * FINAL_GAIN)[0]


def _is_sharp(point: Point) -> bool:
    strengths = np.linalg.svd(point.jacobian * point.data.sizes(point.u), compute_uv=False)
    return bool(strengths[-1] * _SHARP > np.sqrt(point.dispersion))


def reduced_space(point: Point, counts: list[int], notices: tuple[Notice, ...] = ()) -> Optimum:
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
    return Optimum(point, "single-shooting", summary, notices)


def _full_space(
    point: Point, noise: Noise, method: str, spec: SimulationSpec, counts: list[int] | None = None
) -> Optimum:
    """With the `counts` of its steps, `point` is already the optimum, and keeps its weights."""
    # SciPy's sparse solvers are slow to import.
    from rewet_opt.optimise.full_space import FullSpaceSolver
    from rewet_opt.tasks.fit.nlp_step import nlp_step

    data, solver = point.data, FullSpaceSolver(method, spec)
    propose = partial(nlp_step, solver)
    lower, upper = data.variables.lower, data.variables.upper
    if not (counts or noise.follows_fit) and _is_sharp(point):
        point, converged, _ = descend(point, lower, upper, FINAL_GAIN, 2, None, propose, 0.5, must_step=True)
        if converged:
            return Optimum(point, method, solver.summary())
    # Each new set of weights, and each bend of a flat valley, would cost a whole NLP. Cheap steps go first.
    if counts is None:
        point, counts = polish(point, spec, noise)
    reach = _LAST_BOX * data.sizes(point.u) * ((lower < point.u) & (point.u < upper))
    reach[[place for place, _ in Linearised(point, noise).to_hold()]] = 0
    report_progress("Fitting")
    try:
        last = point.moved(propose(point, *trust_box(point.u, reach, lower, upper), at_optimum=True))
    except SolveError as error:
        message = f"The {method} NLP was not solved ({error}). This is the converged fit by single shooting."
        return reduced_space(point, counts, (Notice(code="method_changed", message=message),))
    return Optimum(min(last, point, key=lambda each: each.cost), method, solver.summary())


def _best_on_fine_meshes(finalists: list[Point], noise: Noise, spec: SimulationSpec) -> Point:
    polished = []
    for each in finalists if len(finalists) > 1 else ():
        with suppress(SolveError):  # the others remain
            start = on_fine_meshes(each, spec, is_poor(each, noise))
            polished.append(polish(start, spec, noise, enough=30 * FINAL_GAIN)[0])
    return min(polished, key=lambda each: each.deviance, default=finalists[0])


def _checked_by(integrator: str, optimum: Optimum) -> Optimum:
    """The readings as that integrator gives them on the fine meshes. They are what the fit reports."""
    report_progress(f"Checking with {integrator.upper()}")
    point, values = optimum.point, optimum.point.prediction.values.copy()
    for (case, rows), level in zip(point.data.runs, point.levels, strict=True):
        values[rows] = case.values(point.u, level, integrator)
    checked, notices = replace(point, prediction=point.prediction._replace(values=values)), optimum.notices
    if (gap := float(np.abs((values - point.prediction.values) / point.sd).max())) > np.sqrt(
        point.dispersion
    ):
        message = (
            f"{integrator.upper()} and the default integrator differ by up to {gap:.2g} times the noise. "
            "Lower simulation.tolerance."
        )
        notices += (Notice(code="loose_tolerance", message=message),)
    return optimum._replace(point=checked, notices=notices)


def _with_specimens_that_differ(
    point: Point, others: list[Point], noise: Noise, spec: SimulationSpec
) -> tuple[Point, Scatter, list[int]] | None:
    """None if they differ by no more than their noise. The `others` are further starts, on coarse meshes."""
    specimens = Specimens(point.data, noise)
    if not MixedPoint.of(point, specimens).differ():
        return None
    found, failure = [], None
    for start in (point, *others):
        try:
            start = start if start is point else on_fine_meshes(start, spec)
            found.append(fit_specimens(start, specimens, spec))
        except SolveError as error:
            failure = error
    if failure and not found:
        raise failure
    return min(found, key=lambda each: each[1].deviance)


def find_optimum(
    data: Dataset, noise: Noise, method: str, spec: SimulationSpec, start: Floats | None = None
) -> Optimum:
    """Single shooting is the fastest `method`. A given `start` is the only one tried.

    Raises `SolveError` unless it converges.
    """
    if method != "single-shooting":
        start_building(data.model.exposed(data.cases[0].parameters, data.cases[0].schedule))
    finalists = (
        search_widely(data, noise) if start is None else [search(data, start, noise.first_guess(), noise)]
    )
    near = _past_steep_fronts(_best_on_fine_meshes(finalists, noise, spec), noise, spec)
    point = on_fine_meshes(near, spec, is_poor(near, noise))
    others = [each for each in finalists if data.distance(each.u, point.u) > SAME_OPTIMUM]
    mixed = _with_specimens_that_differ(point, others, noise, spec)
    point, scatter, counts = mixed or (point, None, None)
    if method == "single-shooting" and spec.integrator == "rosenbrock":
        optimum = reduced_space(point, counts) if counts else reduced_space(*polish(point, spec, noise))
    else:
        optimum = _full_space(point, noise, method, spec, counts)
    optimum = optimum._replace(scatter=scatter)
    return optimum if spec.integrator == "rosenbrock" else _checked_by(spec.integrator, optimum)
