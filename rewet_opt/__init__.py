"""Simulate, fit and design the re-wetting of hardened concrete."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each name is imported on first use, so that `rewet-opt --help` answers at once.
_HOMES = {
    "Parameters": "models.published.parameters",
    "CapillaryParameters": "models.capillary.parameters",
    "Problem": "tasks.problem",
    "Experiment": "tasks.fit.spec",
    "Measurements": "measurements.readings",
    "simulate": "tasks.simulate.run",
    "fit": "tasks.fit.run",
    "compare": "tasks.compare.run",
    "design": "tasks.design.run",
    "plan": "tasks.plan.run",
    "sweep": "tasks.sweep.run",
    "sensitivity": "tasks.sensitivity.run",
    "sorptivity": "tasks.sorptivity.run",
    "simulate_many": "tasks.simulate.batch",
    "Simulator": "tasks.simulate.simulator",
    "CasadiModel": "tasks.simulate.simulator",
    "load_problem": "files.problem_file",
    "load_result": "files.saved_results",
    "read_measurements": "measurements.lab_files",
    "DiffusivityLaw": "models.capillary.law",
    "Mechanism": "models.capillary.mechanism",
    "parameter": "models.capillary.component",
    "register": "models.plugins",
    "Parallel": "parallel.runner",
    "Failure": "parallel.outcomes",
    "on_progress": "progress",
    "Job": "progress",
    "Cancelled": "errors",
    "InputError": "errors",
    "SolveError": "errors",
}

if TYPE_CHECKING:
    from rewet_opt.errors import Cancelled as Cancelled
    from rewet_opt.errors import InputError as InputError
    from rewet_opt.errors import SolveError as SolveError
    from rewet_opt.files.problem_file import load_problem as load_problem
    from rewet_opt.files.saved_results import load_result as load_result
    from rewet_opt.measurements.lab_files import read_measurements as read_measurements
    from rewet_opt.measurements.readings import Measurements as Measurements
    from rewet_opt.models.capillary.component import parameter as parameter
    from rewet_opt.models.capillary.law import DiffusivityLaw as DiffusivityLaw
    from rewet_opt.models.capillary.mechanism import Mechanism as Mechanism
    from rewet_opt.models.capillary.parameters import CapillaryParameters as CapillaryParameters
    from rewet_opt.models.plugins import register as register
    from rewet_opt.models.published.parameters import Parameters as Parameters
    from rewet_opt.parallel.outcomes import Failure as Failure
    from rewet_opt.parallel.runner import Parallel as Parallel
    from rewet_opt.progress import Job as Job
    from rewet_opt.progress import on_progress as on_progress
    from rewet_opt.tasks.compare.run import compare as compare
    from rewet_opt.tasks.design.run import design as design
    from rewet_opt.tasks.fit.run import fit as fit
    from rewet_opt.tasks.fit.spec import Experiment as Experiment
    from rewet_opt.tasks.plan.run import plan as plan
    from rewet_opt.tasks.problem import Problem as Problem
    from rewet_opt.tasks.sensitivity.run import sensitivity as sensitivity
    from rewet_opt.tasks.simulate.batch import simulate_many as simulate_many
    from rewet_opt.tasks.simulate.run import simulate as simulate
    from rewet_opt.tasks.simulate.simulator import CasadiModel as CasadiModel
    from rewet_opt.tasks.simulate.simulator import Simulator as Simulator
    from rewet_opt.tasks.sorptivity.run import sorptivity as sorptivity
    from rewet_opt.tasks.sweep.run import sweep as sweep
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'rewet_opt' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"rewet_opt.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
