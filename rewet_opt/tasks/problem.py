"""A problem: the concrete, the measurements and what to do with them."""

from typing import Any

from pydantic import Field, model_validator

from rewet_opt.errors import InputError, placed
from rewet_opt.models.published.mixture import BASE_PRESET
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Record, require_table
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.spec import Experiment, FitSpec
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.sensitivity.spec import SensitivitySpec
from rewet_opt.tasks.sweep.spec import SweepSpec


class Problem(Record):
    """What a problem file holds, with its data read and its values in model units.

    A table of `parameters` changes the preset `mixture`; a `Parameters` object stands as it is.
    """

    mixture: str = BASE_PRESET
    parameters: Parameters = Field(default_factory=Parameters)
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    experiments: tuple[Experiment, ...] = Field((), alias="experiment")
    fit: FitSpec | None = None
    design: DesignSpec | None = None
    plan: PlanSpec | None = None
    sweep: SweepSpec | None = None
    sensitivity: SensitivitySpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        values = dict(require_table(given))
        name, changes = values.get("mixture", BASE_PRESET), values.get("parameters", {})
        if not isinstance(changes, Parameters):
            Parameters.preset(name)
            with placed("parameters"):
                values["parameters"] = Parameters.preset(name, **require_table(changes))
        return values


def require_problem(given: object, task: str) -> None:
    if not isinstance(given, Problem):
        raise InputError(f"{task} takes a Problem, but got {given!r:.80}. Read a file with load_problem.")
