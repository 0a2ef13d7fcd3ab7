"""Many simulations in one call."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

from pydantic import Field

from rewet_opt.errors import InputError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.parallel.outcomes import Outcomes
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.schema import Array, Record, require_table
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.run import simulate

_MAX_RUNS = 200_000
_MAX_READINGS = 10_000_000  # runs × times
_SECONDS_PER_RUN = 0.005  # a first guess, used to size the first chunks of work


class Run(Record):
    """One simulation of a batch: what `simulate` gives, without the bulk of its profiles."""

    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")
    deepest_front: float = Field(alias="deepest_front_cm")
    warnings: tuple[Notice, ...]


def simulate_many(
    parameter_sets: Iterable[ModelParameters | Mapping[str, Any]],
    times: Any = None,
    *,
    base: ModelParameters | None = None,
    parallel: Parallel | None = None,
    **settings: Any,
) -> Outcomes[Run]:
    """Simulate many sets of parameters in parallel.

    Args:
        parameter_sets: Each is a `Parameters` or `CapillaryParameters`, or a dict of changes to `base`.
        times: The times to report, in days or as text such as "6 h".
        base: The parameters that the dicts change. By default the paper's base case.
        parallel: Where to run. By default on all cores.
        **settings: As for `simulate`.

    Returns:
        A list with an entry for each set, in order. It is a `Failure` if the run failed, and otherwise has
        `front_depth`, `uptake` and `deepest_front` in cm, and `warnings`.
    """
    if isinstance(parameter_sets, ModelParameters | Mapping | str) or not isinstance(
        parameter_sets, Iterable
    ):
        raise InputError("must be a list of parameter sets, or of dictionaries.", ("parameter_sets",))
    sets, spec = list(islice(parameter_sets, _MAX_RUNS + 1)), SimulationSpec(times=times, **settings)
    whole = [parameters for parameters in sets if isinstance(parameters, ModelParameters)]
    if base is None and whole and len(whole) == len(sets):
        base = whole[0]  # so that the settings are checked against its model
    return run_batch(Problem(parameters=base or {}, simulation=spec), sets, parallel)


def run_batch(
    problem: Problem, sets: list[Any], parallel: Parallel | None, stage: str = "Simulating"
) -> Outcomes[Run]:
    _check_batch_size(len(sets), len(problem.simulation.output_times()))
    function = partial(_simulate_one, problem.parameters, problem.simulation)
    return run_tasks(
        function, sets, stage=stage, seconds_each=_SECONDS_PER_RUN, parallel=parallel, returns=Run
    )


def _check_batch_size(runs: int, times: int) -> None:
    if runs > _MAX_RUNS:
        raise InputError(f"a batch holds at most {_MAX_RUNS:,} runs, and this one has more. Split it.")
    if runs * times > _MAX_READINGS:
        raise InputError(
            f"{runs:,} runs at {times:,} times give over {_MAX_READINGS:,} readings. Ask for fewer of either."
        )


def batch_notices(runs: Outcomes[Run]) -> list[Notice]:
    """The failures, and each kind of warning once, with the number of runs that gave it."""
    messages = defaultdict(list)
    for run in runs.values:
        for notice in run.warnings:
            messages[notice.code].append(notice.message)
    return runs.notices() + [
        Notice(code=code, message=f"In {len(texts)} of {len(runs)} runs. The first: {texts[0]}")
        for code, texts in messages.items()
    ]


def _simulate_one(base: ModelParameters, spec: SimulationSpec, given: Any) -> Run:
    if not isinstance(given, ModelParameters):
        given = base.replace(**{str(name): value for name, value in require_table(given).items()})
    run = simulate(Problem(parameters=given, simulation=spec))
    return Run(
        front_depth=run.front_depth, uptake=run.uptake, deepest_front=run.deepest_front, warnings=run.warnings
    )
