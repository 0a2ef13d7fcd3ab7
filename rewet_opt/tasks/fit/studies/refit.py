"""The optimum as plain data, so that a worker can start from it and a checkpoint can recognise it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rewet_opt.optimise.case import Level, Prediction
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.fit.trust_region import Point
from rewet_opt.tasks.problem import Problem


def essentials(problem: Problem) -> Problem:
    """Only what a refit depends on. A job that asks for more runs then reuses the checkpoint."""
    spec = problem.fit or FitSpec()
    return Problem(
        parameters=problem.parameters,
        simulation=problem.simulation.replace(verbose=False, integrator="rosenbrock"),
        experiments=problem.experiments,
        fit=FitSpec(estimate=spec.estimate, robust=spec.robust, warm_start=spec.warm_start),
    )


@dataclass(frozen=True, eq=False)
class Origin:
    problem: Problem
    levels: Sequence[Level]
    u: Floats
    prediction: Prediction
    sd: Floats
    observed: Floats

    @classmethod
    def of(cls, problem: Problem, point: Point) -> "Origin":
        levels = [level.with_default_integrator() for level in point.levels]
        return cls(essentials(problem), levels, point.u, point.prediction, point.sd, point.data.observed)

    @cached_property
    def point(self) -> Point:
        data = replace(dataset_for(self.problem), observed=self.observed)
        return Point(data, self.levels, self.u, self.prediction, self.sd)
