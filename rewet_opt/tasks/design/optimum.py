"""From a rough answer to the final one: a fine mesh, the full-space NLP, and a fresh simulation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.model.parameters import Parameters
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.conflicts import no_solution
from rewet_opt.tasks.design.descent import NlpProposer, Point, descend
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.requirements import NOMINAL, Requirement
from rewet_opt.tasks.design.search import MEDIUM, search, settle
from rewet_opt.tasks.design.spec import QUANTITIES, DesignSpec
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.result import Notice
from rewet_opt.tasks.simulate.run import simulate
from rewet_opt.tasks.simulate.spec import SimulationSpec

ACCURACY = 1e-3  # of a design, unless [simulation] asks for better
_HOPELESS = 0.25  # a gap that no finer mesh would close
_MOST_CORRECTIONS = 4


class Optimum(NamedTuple):
    """`point` is at the answer. `achieved` holds each quantity at the goals' times, freshly simulated."""

    point: Point
    parameters: Parameters
    achieved: dict[Reading, float]
    notices: list[Notice]


class Optimiser:
    def __init__(self, spec: DesignSpec, simulation: SimulationSpec) -> None:
        self.simulation = simulation.replace(accuracy=min(simulation.accuracy, ACCURACY))
        self.nlp = NlpProposer(spec.method, simulation.verbose)

    def approach(self, program: Program, start: Floats | None = None) -> Point:
        """Reduced-space steps to near the answer on a fine mesh, from `start` or else from a scan."""
        found = None if start is None else settle(program, start, MEDIUM)
        if found is None or not found.feasible:
            found = search(program)
            found = settle(program, found.u, MEDIUM, 0.02)
        if found.violation > _HOPELESS:
            raise no_solution(program)
        report_progress("Refining the mesh")
        accuracy = self.simulation.accuracy
        levels = [gauge.fine_level(found.u, accuracy, self.simulation) for gauge in program.gauges]
        found = descend(Point(program, levels, found.u), 0.01, 2e-3)
        if not found.feasible:
            raise no_solution(program)
        return Point(program, levels, found.u)

    def finish(self, point: Point) -> Optimum:
        """Solve the NLP. If a fresh simulation then misses a goal, aim off by the difference and repeat."""
        wanted = point.program.requirements
        for _ in range(_MOST_CORRECTIONS):
            report_progress("Solving the NLP")
            try:
                found = descend(point, 0.02, 5e-4, self.nlp)
            except SolveError as error:
                raise SolveError(f"the design failed: {error}. Try another method.") from None
            if not found.converged:
                raise SolveError("the design did not settle. Try another method, or narrower bounds.")
            optimum = self._simulated(
                Point(replace(point.program, requirements=wanted), point.levels, found.u)
            )
            factors = [self._correction(each, optimum.achieved) for each in wanted]
            if all(factor == 1 for factor in factors):
                return optimum
            aims = zip(point.program.requirements, factors, strict=True)
            aimed = tuple(replace(each, bound=each.bound * factor) for each, factor in aims)
            point = Point(replace(point.program, requirements=aimed), point.levels, found.u)
        missed = wanted[int(np.abs(np.log(factors)).argmax())]
        raise SolveError(
            f"a fresh simulation does not confirm the {missed}. Leave [simulation] at its defaults."
        )

    def _correction(self, goal: Requirement, achieved: dict[Reading, float]) -> float:
        if not isinstance(goal.measure, Reading) or goal.scenario != NOMINAL:
            return 1.0
        ratio, accuracy = achieved[goal.measure] / goal.bound, self.simulation.accuracy
        if goal.sense == "=":
            return 1.0 if abs(ratio - 1) <= 2 * accuracy else 1 / max(ratio, 0.5)
        return 1.0 if ratio <= 1 else (1 - accuracy / 5) / ratio

    def _simulated(self, point: Point) -> Optimum:
        report_progress("Checking with a fresh simulation")
        program = point.program
        parameters = program.mixture(point.u).replace()
        times = {each.measure.time for each in program.goals if isinstance(each.measure, Reading)}
        runs = {
            time: simulate(Problem(parameters=parameters, simulation=self.simulation), [time])
            for time in sorted(times)
        }
        achieved = {
            Reading(name, time): float(np.ravel(getattr(run, name))[0])
            for time, run in runs.items()
            for name in QUANTITIES
        }
        return Optimum(point, parameters, achieved, list(runs[max(runs)].warnings))
