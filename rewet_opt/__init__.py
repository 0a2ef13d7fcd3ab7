"""Simulate, fit and design the re-wetting of hardened concrete."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rewet_opt.errors import InputError as InputError
    from rewet_opt.errors import SolveError as SolveError
    from rewet_opt.model.parameters import Parameters as Parameters
    from rewet_opt.progress import on_progress as on_progress
    from rewet_opt.tasks.fit.spec import Experiment as Experiment
    from rewet_opt.tasks.measurements import Measurements as Measurements
    from rewet_opt.tasks.problem import Problem as Problem

# Each name is imported on first use, so that `rewet-opt --help` answers at once.
_HOMES = {
    "InputError": "errors",
    "SolveError": "errors",
    "on_progress": "progress",
    "Parameters": "model.parameters",
    "Problem": "tasks.problem",
    "Experiment": "tasks.fit.spec",
    "Measurements": "tasks.measurements",
    "simulate": "tasks.simulate.run",
    "Simulator": "tasks.simulate.simulator",
    "simulate_many": "tasks.simulate.batch",
    "Parallel": "tasks.parallel.options",
    "Failure": "tasks.parallel.outcomes",
    "sweep": "tasks.sweep.run",
    "sensitivity": "tasks.sensitivity.run",
    "sorptivity": "tasks.sorptivity.run",
    "plan": "tasks.plan.run",
    "fit": "tasks.fit.run",
    "design": "tasks.design.run",
    "load_problem": "files.problem_file",
    "load_result": "files.saved_results",
    "read_measurements": "files.measurements",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rewet_opt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"rewet_opt.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
