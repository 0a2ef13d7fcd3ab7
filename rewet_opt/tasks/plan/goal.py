"""What a test is to pin, as slopes in the unknowns."""

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.optimise.variables import Variables
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.plan.result import DesignedDepth
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.problem import Problem

_ACCURACY = 0.001  # that of a design


def goal_of(problem: Problem, spec: PlanSpec, variables: Variables) -> tuple[Floats, DesignedDepth | None]:
    """A row of slopes for each quantity."""
    if spec.goal == "depth":
        return _designed_depth(problem, variables)
    chosen = [spec.goal == "parameters" or each.label in spec.goal for each in variables]
    return np.eye(len(variables))[chosen], None


def _designed_depth(problem: Problem, variables: Variables) -> tuple[Floats, DesignedDepth]:
    """Of several targets and limits, the one that the designed mixture comes closest to."""
    # The design's solvers are slow to import, and other goals do not need them.
    from rewet_opt.tasks.design.forward_map import ForwardMap
    from rewet_opt.tasks.design.measures import Reading
    from rewet_opt.tasks.design.requirements import Scenario, requirements_of
    from rewet_opt.tasks.design.run import design

    place = ("plan", "goal")
    if problem.design is None:
        raise InputError('"depth" is that of a designed mixture. Add a [design] table with a target.', place)
    if both := [each.label for each in variables if each.label in problem.design.vary]:
        raise InputError(f"{both[0]} is both estimated and designed. Take it out of one of them.", place)
    report_progress("Designing the mixture")
    designed = design(problem)
    goals = [
        (each.measure, each.bound)
        for each in requirements_of(designed.inputs.design or problem.design, problem.parameters)
        if isinstance(each.measure, Reading)
    ]
    forward = ForwardMap(designed.parameters, variables, [reading for reading, _ in goals], Scenario())
    u = variables.start
    values, slopes = forward.predict(u, forward.fine_level(u, _ACCURACY, problem.simulation))
    closest = int(np.argmax(values / [bound for _, bound in goals]))
    if not slopes[closest].any():
        raise SolveError("The designed depth does not depend on the estimated parameters. Estimate others.")
    reading = goals[closest][0]
    depth = DesignedDepth(
        design=designed.design, quantity=reading.quantity, time=reading.time, value=values[closest]
    )
    return slopes[[closest]], depth
