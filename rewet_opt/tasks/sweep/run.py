"""Simulate every combination of the values of one or two parameters."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError, placed
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.batch import batch_notices, run_batch
from rewet_opt.tasks.sweep.result import FailedPoint, SweepResult


def sweep(
    subject: Problem | ModelParameters | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    parallel: Parallel | None = None,
) -> SweepResult:
    """Vary one or two parameters: `sweep(Parameters(), {"k_alite": [2.22, 22.2, 222]})`.

    Args:
        subject: A `Problem`, whose [simulation] gives the times, or parameters. By default the paper's case.
        vary: For each parameter, a list of values or `{"range": [low, high], "points": 9, "scale": "log"}`.
            Values are in cm, g and day, or text with units. It replaces the problem's [sweep.vary].
        parallel: Where to run. By default on all cores.
    """
    problem = subject if isinstance(subject, Problem) else Problem(parameters=subject or {})
    if vary is not None:
        problem = problem.replace(sweep={"vary": vary})
    if problem.sweep is None:
        raise InputError(
            "nothing is varied. Add a table [sweep.vary] with, say, water_cement_ratio = [0.35, 0.4]."
        )
    values = problem.sweep.vary
    with placed("sweep", "vary"):
        model_of(problem.parameters).require_used(
            problem.parameters, values, bool(problem.simulation.schedule)
        )
    points = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
    runs = run_batch(problem, points, parallel)
    if not runs.values:
        first = runs.failures[0]
        error = InputError if first.cause == "bad_input" else SolveError
        raise error(f"every run of the sweep failed. The first: {first.message}")

    times = problem.simulation.output_times()
    ineffective = model_of(problem.parameters).ineffective_variable_warnings(problem.parameters, values)
    shape = tuple(map(len, values.values()))

    def gathered(output: str, *time_axis: int) -> Any:
        missing = np.full(time_axis, np.nan)
        rows = [missing if isinstance(run, Failure) else getattr(run, output) for run in runs]
        return np.reshape(rows, shape + time_axis)

    return SweepResult(
        inputs=problem,
        warnings=ineffective + batch_notices(runs),
        values=values,
        time=times,
        front_depth=gathered("front_depth", len(times)),
        uptake=gathered("uptake", len(times)),
        deepest_front=gathered("deepest_front"),
        failures=[FailedPoint(values=points[place], **dict(why)) for place, why in runs.failures.items()],
    )
