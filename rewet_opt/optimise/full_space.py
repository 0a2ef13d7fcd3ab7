"""Solves one NLP over the unknowns and the states, for a fit or a design.

A fine mesh would fill the NLP with dense blocks. So the NLP runs on a coarse, fixed one, and each output is
corrected to match the fine mesh in value and slope at the start. If a solve then stays at its start, that
point is the optimum on the fine mesh. Callers repeat the solve until it does.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.refinement import cells_for
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise import ipopt
from rewet_opt.optimise.case import Case, Discretisation, Prediction
from rewet_opt.optimise.collocation import Collocation, halved
from rewet_opt.optimise.dynamics import Dynamics
from rewet_opt.optimise.ipopt import Equations, Goal, Reduced, Solution, reduce
from rewet_opt.optimise.shooting import Shooting
from rewet_opt.optimise.system import NlpSummary, Transcription
from rewet_opt.schema import Floats

_INTERVALS = {"multiple-shooting": 4, "single-shooting": 1}  # each further node adds a dense block
_RESOLUTION, _FEWEST_CELLS = 9, 16  # enough for the curve's shape; the correction gives the accuracy
# With so many cells, each method spends about a second on linear algebra.
_MOST_CELLS = {"multiple-shooting": 28, "single-shooting": 48, "collocation": 18}
_TOLERANCE = 2e-3  # keeps the error of the time steps below that of such a mesh
_COLLOCATION_AGREEMENT = 5e-3  # with the integrator, relative to the largest reading of a kind
_MOST_HALVINGS = 3  # each doubles the NLP


class FineMeshReference(NamedTuple):
    """Distinct readings of a case, all after time 0, and their prediction on a fine mesh at the start."""

    case: Case
    discretisation: Discretisation
    probes: Probes
    fine: Prediction


def _coarse_dynamics(method: str, reference: FineMeshReference, u: Floats, integrator: str) -> Dynamics:
    grading, mesh = reference.discretisation.grading, reference.discretisation.mesh
    if mesh.cells > _MOST_CELLS[method] or mesh.own_states:
        mesh = grading.mesh(min(max(cells_for(grading, _RESOLUTION), _FEWEST_CELLS), _MOST_CELLS[method]))
    return Dynamics(reference.case, reference.probes, mesh, u, _TOLERANCE, integrator)


def _transcribe(method: str, system: Dynamics, u: Floats, halvings: int) -> Transcription:
    if method != "collocation":
        return Shooting(system, u, _INTERVALS[method])
    edges = system.steps
    for _ in range(halvings):
        edges = halved(edges)
    return Collocation(system, u, edges)


def _agrees_with_integrator(
    reference: FineMeshReference, system: Dynamics, u: Floats, outputs: Floats
) -> bool:
    integrated = system.outputs(
        u, system.advance(u, system.initial(u)[0], halved(system.steps), system.stops)[0]
    )
    return all(
        np.abs(outputs - integrated)[alike].max()
        <= _COLLOCATION_AGREEMENT * np.abs(integrated[alike]).max() + 1e-12
        for alike in (reference.probes.kind == kind for kind in set(reference.probes.kind))
    )


class FullSpaceSolver:
    """Solves a sequence of NLPs by one method, and records their statistics."""

    def __init__(self, method: str, spec: SimulationSpec) -> None:
        self._method, self._spec, self._cells = method, spec, 0
        self._solutions: list[Solution] = []

    def solve(
        self,
        references: Sequence[FineMeshReference],
        goal: Callable[[Any, list[Any]], Goal],
        u: Floats,
        lower: Floats,
        upper: Floats,
    ) -> Floats:
        """Minimise `goal(u, readings)` from `u`, within bounds. `readings` has a vector for each reference.

        The goal should be scaled so that a change of 1e-6 does not matter. Collocation is checked against
        the integrator at its answer, and its time elements are halved until the two agree.
        """
        method, spec = self._method, self._spec
        systems = [_coarse_dynamics(method, reference, u, spec.integrator) for reference in references]
        cuts = np.cumsum([0, *(len(reference.probes) for reference in references)]).tolist()

        def corrected_goal(coarse: list[Reduced]) -> Callable[[Any, Any], Goal]:
            def corrected(unknowns: Any, outputs: Any) -> Goal:
                parts = zip(ca.vertsplit(outputs, cuts), references, coarse, strict=True)
                readings = [
                    part
                    + ca.DM(fine.values - own.outputs)
                    + ca.DM(fine.slopes - own.slopes) @ (unknowns - ca.DM(u))
                    for part, (*_, fine), own in parts
                ]
                return goal(unknowns, readings)

            return corrected

        for halvings in range(_MOST_HALVINGS + 1):
            transcriptions = [_transcribe(method, system, u, halvings) for system in systems]
            try:
                coarse = [reduce(transcription, u) for transcription in transcriptions]
            except SolveError:
                if method != "collocation":
                    raise
                continue
            start = np.concatenate(
                [u, *(solution.variables for solution in coarse), *(solution.outputs for solution in coarse)]
            )
            solution = ipopt.solve(
                Equations(transcriptions, len(u)), corrected_goal(coarse), start, lower, upper, spec.verbose
            )
            if method != "collocation" or all(
                _agrees_with_integrator(reference, system, solution.unknowns, outputs)
                for reference, system, outputs in zip(
                    references, systems, np.split(solution.outputs, cuts[1:-1]), strict=True
                )
            ):
                self._solutions.append(solution)
                self._cells = max(system.mesh.cells for system in systems)
                return solution.unknowns.clip(lower, upper)
        raise SolveError("collocation does not agree with the integrator, even on much shorter time elements")

    def summary(self) -> NlpSummary:
        last = self._solutions[-1]
        return NlpSummary(
            variables=last.variables,
            constraints=last.constraints,
            iterations=last.iterations,
            max_defect=last.max_defect,
            jacobian_nonzeros=last.jacobian_nonzeros,
            cells=self._cells,
            integrator=self._spec.integrator,
            solves=len(self._solutions),
            total_iterations=sum(solution.iterations for solution in self._solutions),
        )
