"""A problem: the concrete, the measurements and what to do with them."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, model_validator

from rewet_opt.errors import InputError, placed
from rewet_opt.models.catalogue import default_model, model_named, model_of
from rewet_opt.models.parameters import MODEL_KEY, AnyParameters, ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Record, require_table
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.spec import Experiment, FitSpec
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.sensitivity.spec import SensitivitySpec
from rewet_opt.tasks.sweep.spec import SweepSpec

_LISTS_OF_NAMES = (
    ("fit", "estimate"),
    ("design", "vary"),
    ("plan", "estimate"),
    ("sweep", "vary"),
    ("sensitivity", "parameters"),
    ("sensitivity", "vary"),
)


class Problem(Record):
    """What a problem file holds, with its data read and its values in model units.

    A table of `parameters` is of the `model`, and changes the preset `mixture`. An object stands as it is.
    """

    model: str = default_model().name
    mixture: str = default_model().default_mixture
    parameters: AnyParameters = Field(default_factory=default_model().parameters)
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
        parameters = values.get("parameters", {})
        if isinstance(parameters, ModelParameters):
            model = model_of(parameters)
            if model_named(values.get("model", model.name)) is not model:
                raise InputError(
                    f"is {values['model']!r}, but the parameters are of the {model.name} model. Leave it "
                    "out.",
                    ("model",),
                )
        else:
            with placed("parameters"):
                table = require_table(parameters)
            with placed("model"):
                model = model_named(values.get("model", table.get(MODEL_KEY, default_model().name)))
            model.with_recipe(preset := values.get("mixture", model.default_mixture))
            with placed("parameters"):
                values["parameters"] = model.with_recipe(preset, **table)
        if model is not default_model():
            values = {"mixture": model.default_mixture, **values, "model": model.name}
        return values

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        """Each table was read by itself, and knew only that its names are some model's."""
        model = model_of(self.parameters)
        for place, names in self._named_parameters():
            for name in names:
                with placed(*place):
                    model.check_name(name)
        scheduled: list[Any] = [(("experiment", index), each) for index, each in enumerate(self.experiments)]
        for place, part in (*scheduled, (("simulation",), self.simulation), (("design",), self.design)):
            if (phases := getattr(part, "schedule", None)) is not None:
                with placed(*place, "schedule"):
                    model.check_schedule(phases)
        return self

    def _named_parameters(self) -> Iterator[tuple[tuple[str | int, ...], Any]]:
        for index, each in enumerate(self.experiments):
            yield ("experiment", index, "parameters"), each.parameters
            yield ("experiment", index, "estimate"), each.estimate
        for part, key in _LISTS_OF_NAMES:
            yield (part, key), getattr(getattr(self, part), key, None) or ()
        for name, own in self.plan.candidates.items() if self.plan else ():
            yield ("plan", "candidates", name), own

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed. Parameters of another model bring that model along."""
        given = changes.get("parameters")
        if isinstance(given, ModelParameters) and (model := model_of(given)).name != self.model:
            changes = {"model": model.name, "mixture": model.default_mixture, **changes}
        return super().replace(**changes)


def require_problem(given: object, task: str) -> None:
    if not isinstance(given, Problem):
        raise InputError(f"{task} takes a Problem, but got {given!r:.80}. Read a file with load_problem.")


def unused_settings(problem: Problem, task: str, *names: str) -> list[Notice]:
    """A warning for those of `names` that [simulation] sets, though the `task` has no use for them."""
    spec, usual = problem.simulation, SimulationSpec()
    if not (
        unused := [f"simulation.{name}" for name in names if getattr(spec, name) != getattr(usual, name)]
    ):
        return []
    message = f"{task} does not use {' or '.join(unused)}."
    if "simulation.schedule" in unused and problem.experiments:
        message += " If the specimens followed that schedule, put it in their [[experiment]]."
    return [Notice(code="setting_unused", message=message)]
