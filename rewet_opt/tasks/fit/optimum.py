"""Finds the best fit: a cheap search on a coarse mesh, and then the chosen method on a fine one.

Without a warm start there is no search, and IPOPT takes every step from the problem's own values.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.notices import Notice
from rewet_opt.numerics.rosenbrock.steppers import start_building
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import trust_box
from rewet_opt.optimise.system import NlpSummary
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import Linearised, gain_beyond
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.replicates import MixedIterate, Scatter, Specimens, fit_specimens
from rewet_opt.tasks.fit.search import SAME_OPTIMUM, is_poor, search, search_widely
from rewet_opt.tasks.fit.trust_region import (
    MESH_HOLDS,
    FitIterate,
    Proposer,
    descend,
    gauss_newton,
    on_fine_meshes,
)

if TYPE_CHECKING:
    from rewet_opt.optimise.full_space import FullSpaceSolver

FINAL_GAIN = 1e-3  # in χ²: about 0.03 standard errors from the optimum
_SHORTFALL = 10.0  # if χ² could still fall by this much, the fit has not reached its optimum
_LAST_BOX = 0.05  # the trust radius of an NLP that starts at the optimum
MIDDLING_CELLS = 100  # between the coarse mesh, and the hundreds that a steep profile takes
_STEEP = 6.0  # above this moisture_shape, a coarse mesh smears the profile
_ROUNDS = 4  # the most times that the mesh is chosen; one or two are usual
_RUNS_PER_UNKNOWN = 8  # about so many simulations for each experiment; only the progress shown depends on it
_MOST_STEPS = 80  # a long, flat valley takes some dozens
_SHARP = 0.1  # the largest standard error in u at which an NLP's first solve lands on the optimum


class Optimum(NamedTuple):
    """A converged fit. If the specimens differ, `point` has their deviations subtracted from the readings."""

    point: FitIterate
    method: str
    nlp: NlpSummary
    notices: tuple[Notice, ...] = ()
    scatter: Scatter | None = None

    @property
    def deviance(self) -> float:
        return (self.scatter or self.point).deviance


def polish(
    point: FitIterate,
    spec: SimulationSpec,
    noise: Noise | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    enough: float = FINAL_GAIN,
    propose: Proposer = gauss_newton,
    must_step: bool = False,
) -> tuple[FitIterate, list[int]]:
    """Descend on fine meshes, which are chosen again if u moves far. Also return the steps on each."""
    data, counts = point.data, []
    lower, upper = bounds or (data.variables.lower, data.variables.upper)
    for attempt in range(_ROUNDS):
        first = on_fine_meshes(point, spec) if attempt else point
        point, converged, count = descend(
            first, lower, upper, enough, _MOST_STEPS, noise, propose, 0.5, must_step=must_step
        )
        counts.append(count)
        if not converged:
            raise SolveError(f"it had not converged after {sum(counts)} steps")
        if data.distance(first.u, point.u) < MESH_HOLDS and (point.sd > 0.6 * first.sd).all():
            break
    return point, counts


def _past_steep_fronts(point: FitIterate, noise: Noise, spec: SimulationSpec) -> FitIterate:
    """Fit a steep moisture profile on a medium mesh first: a coarse one smears it, and a fine one is slow."""
    steep = any(
        case.balances(point.u).c.shape > _STEEP
        and np.isin(case.readings.kind, PROFILE_KINDS).any()
        and not discretisation.mesh.own_states
        for (case, _), discretisation in zip(point.data.runs, point.discretisations, strict=True)
    )
    if not steep or spec.cells:
        return point
    middling = spec.replace(cells=MIDDLING_CELLS)
    return polish(on_fine_meshes(point, middling), middling, noise, enough=30 * FINAL_GAIN)[0]


def _is_sharp(point: FitIterate) -> bool:
    """Whether every combination of the unknowns is well determined."""
    strengths = np.linalg.svd(point.jacobian * point.data.sizes(point.u), compute_uv=False)
    return bool(strengths[-1] * _SHARP > np.sqrt(point.dispersion))


def reduced_space(point: FitIterate, counts: list[int], notices: tuple[Notice, ...] = ()) -> Optimum:
    """The optimum as found by single shooting, in which only the unknowns are variables."""
    summary = NlpSummary(
        variables=len(point.u),
        constraints=0,
        iterations=counts[-1],
        max_defect=0.0,
        jacobian_nonzeros=0,
        cells=max(discretisation.mesh.cells for discretisation in point.discretisations),
        integrator=point.discretisations[0].integrator,
        solves=len(counts),
        total_iterations=sum(counts),
    )
    return Optimum(point, "single-shooting", summary, notices)


def _nlp_solver(method: str, spec: SimulationSpec) -> tuple["FullSpaceSolver", Callable[..., Floats]]:
    """A solver, and the function that proposes a step with it."""
    # SciPy's sparse solvers are slow to import.
    from rewet_opt.optimise.full_space import FullSpaceSolver
    from rewet_opt.tasks.fit.nlp_step import nlp_step

    solver = FullSpaceSolver(method, spec)
    return solver, partial(nlp_step, solver)


def _full_space(
    point: FitIterate, noise: Noise, method: str, spec: SimulationSpec, counts: list[int] | None = None
) -> Optimum:
    """Finish the fit with an NLP. If `counts` of earlier steps are given, `point` has already converged."""
    data, (solver, propose) = point.data, _nlp_solver(method, spec)
    lower, upper = data.variables.lower, data.variables.upper
    if not (counts or noise.follows_fit) and _is_sharp(point):
        point, converged, _ = descend(point, lower, upper, FINAL_GAIN, 2, None, propose, 0.5, must_step=True)
        if converged:
            return Optimum(point, method, solver.summary())
    # Each new set of weights, and each bend of a flat valley, would cost a whole NLP. Cheap steps go first.
    if counts is None:
        point, counts = polish(point, spec, noise)
    try:
        return Optimum(_confirmed(point, noise, propose), method, solver.summary())
    except SolveError as error:
        message = f"The {method} NLP was not solved ({error}). This is the converged fit by single shooting."
        return reduced_space(point, counts, (Notice(code="method_changed", message=message),))


def _confirmed(point: FitIterate, noise: Noise, propose: Callable[..., Floats]) -> FitIterate:
    """Solve one NLP from an optimum, holding the unknowns that the readings do not determine."""
    data = point.data
    lower, upper = data.variables.lower, data.variables.upper
    reach = _LAST_BOX * data.sizes(point.u) * ((lower < point.u) & (point.u < upper))
    reach[[place for place, _ in Linearised(point, noise).to_hold()]] = 0
    report_progress("Fitting")
    last = point.moved(propose(point, *trust_box(point.u, reach, lower, upper), at_optimum=True))
    return min(last, point, key=lambda candidate: candidate.cost)


def _by_ipopt_alone(data: Dataset, noise: Noise, method: str, spec: SimulationSpec, start: Floats) -> Optimum:
    """Every step is the solution of an NLP, first on coarse meshes and then on fine ones.

    An NLP keeps its mesh and its time steps, which suit only values near its start. So each one is solved
    within a trust region, and the next is posed where it ends.
    """
    solver, propose = _nlp_solver(method, spec)
    bounds = lower, upper = data.variables.lower, data.variables.upper
    point = search(data, start, noise.first_guess(), noise, propose)
    point = on_fine_meshes(point, spec, is_poor(point, noise))
    specimens = Specimens(data, noise)
    differ = MixedIterate.of(point, specimens).differ()
    if not differ:
        point = polish(point, spec, noise, bounds, propose=propose, must_step=True)[0]
    # A trust region also shrinks to nothing if the NLPs fail, and that is no optimum.
    if gain_beyond(point, lower, upper, np.zeros(len(start), dtype=bool)) > _SHORTFALL * point.dispersion:
        raise SolveError("IPOPT stopped short of the optimum. Leave warm_start out, or start nearer")
    if not differ:
        return Optimum(point, method, solver.summary())
    point, scatter, _ = fit_specimens([point], specimens, spec)
    return Optimum(_confirmed(point, noise, propose), method, solver.summary(), scatter=scatter)


def _best_on_fine_meshes(finalists: list[FitIterate], noise: Noise, spec: SimulationSpec) -> FitIterate:
    polished = []
    for finalist in finalists if len(finalists) > 1 else ():
        with suppress(SolveError):  # the others remain
            start = on_fine_meshes(finalist, spec, is_poor(finalist, noise))
            polished.append(polish(start, spec, noise, enough=30 * FINAL_GAIN)[0])
    return min(polished, key=lambda finalist: finalist.deviance, default=finalists[0])


def _integrators_disagree(point: FitIterate, integrator: str) -> tuple[Notice, ...]:
    """Check SUNDIALS against the default integrator, since the choice of mesh did not test its tolerance."""
    if integrator == "rosenbrock":
        return ()
    other = point.data.predict(
        point.u, [discretisation.with_default_integrator() for discretisation in point.discretisations]
    )
    gap = float(np.abs((other.values - point.prediction.values) / point.sd).max())
    message = (
        f"{integrator.upper()} and the default integrator differ by up to {gap:.2g} times the noise. "
        "Lower simulation.tolerance."
    )
    return (Notice(code="loose_tolerance", message=message),) if gap > np.sqrt(point.dispersion) else ()


def _after_a_search(
    data: Dataset, noise: Noise, method: str, spec: SimulationSpec, start: Floats | None
) -> Optimum:
    finalists = (
        search_widely(data, noise) if start is None else [search(data, start, noise.first_guess(), noise)]
    )
    quick = spec.with_default_integrator()
    near = _past_steep_fronts(_best_on_fine_meshes(finalists, noise, quick), noise, quick)
    point = on_fine_meshes(near, spec, is_poor(near, noise))
    specimens, scatter, counts = Specimens(data, noise), None, None
    if MixedIterate.of(point, specimens).differ():
        starts = [point]
        for other in (other for other in finalists if data.distance(other.u, point.u) > SAME_OPTIMUM):
            with suppress(SolveError):
                starts.append(on_fine_meshes(other, spec))
        point, scatter, counts = fit_specimens(starts, specimens, spec)
    if method == "single-shooting":
        optimum = reduced_space(point, counts) if counts else reduced_space(*polish(point, spec, noise))
    else:
        optimum = _full_space(point, noise, method, spec, counts)
    return optimum._replace(scatter=scatter)


def find_optimum(
    data: Dataset,
    noise: Noise,
    method: str,
    spec: SimulationSpec,
    start: Floats | None = None,
    warm_start: bool = True,
) -> Optimum:
    """Find the best fit by `method`, or raise `SolveError`. If `start` is given, no other is tried."""
    if method != "single-shooting":
        start_building(data.model.balances_for_schedule(data.cases[0].parameters, data.cases[0].schedule))
    specimens = int(data.specimen_numbers.max()) + 1
    with part(0.8, runs=_RUNS_PER_UNKNOWN * len(data.names) * (len(data.runs) + specimens / 2)):
        if warm_start:
            optimum = _after_a_search(data, noise, method, spec, start)
        else:
            start = data.variables.start if start is None else start
            optimum = _by_ipopt_alone(data, noise, method, spec, start)
    notices = (*optimum.notices, *_integrators_disagree(optimum.point, spec.integrator))
    return optimum._replace(notices=notices)
