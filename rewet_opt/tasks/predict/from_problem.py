"""A prediction from a fit, for the member and the exposure that a problem describes."""

from rewet_opt.models.parameters import is_given
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import SimulationResult


def predict_problem(fitted: FitResult | CompareResult, problem: Problem) -> SimulationResult:
    """The parameters that the problem states replace those of the fit. It also sets times and schedule."""
    p, simulation = problem.parameters, problem.simulation
    stated = {name: value for name, value in p if is_given(p, name)}
    return fitted.predict(simulation.output_times(), schedule=simulation.schedule, **stated)
