"""A problem: the concrete, the measurements and what to do with them."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import Field, SerializationInfo, model_serializer, model_validator

from rewet_opt.errors import InputError, placed
from rewet_opt.models.catalogue import MODELS, default_model, model_named, model_of, reading_for
from rewet_opt.models.model import Model, recipe_of
from rewet_opt.models.parameters import (
    DEFAULTS_KEY,
    MODEL_KEY,
    AnyParameters,
    ModelParameters,
    Source,
    sources_of,
    with_sources,
)
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import FOR_COMPARISON, Record, require_table
from rewet_opt.tasks.compare.spec import CompareSpec
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.spec import Experiment, FitSpec
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.sensitivity.spec import SensitivitySpec
from rewet_opt.tasks.sweep.spec import SweepSpec

SOURCES_KEY = "sources"  # of a stored problem: where each parameter that is not a default came from
_LISTS_OF_NAMES = (
    ("fit", "estimate"),
    ("design", "vary"),
    ("plan", "estimate"),
    ("sweep", "vary"),
    ("sensitivity", "parameters"),
    ("sensitivity", "vary"),
)


class Problem(Record):
    """The contents of a problem file, with its data read and its values in cm, g and day.

    Give any of these by keyword. Each table may be a dict with the keys that a problem file has.

    Args:
        model: "published" (the default) or "capillary". A parameters object implies its own model.
        mixture: A preset recipe, "mixture-1" to "mixture-4".
        parameters: A dict of changes to the model's defaults and the preset, or a `Parameters` or
            `CapillaryParameters` object, which is used as it is.
        simulation: The times, the schedule and the solver's settings; see `simulate`.
        experiments: A list of `Experiment`s, each with its measurements.
        fit, compare, design, plan, sweep, sensitivity: The settings of the task with that name.
    """

    model: str = default_model().name
    mixture: str = default_model().default_mixture
    parameters: AnyParameters = Field(default_factory=default_model().parameters)
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    experiments: tuple[Experiment, ...] = Field((), alias="experiment")
    fit: FitSpec | None = None
    compare: CompareSpec | None = None
    design: DesignSpec | None = None
    plan: PlanSpec | None = None
    sweep: SweepSpec | None = None
    sensitivity: SensitivitySpec | None = None

    def __init__(self, /, **values: Any) -> None:
        with reading_for(_named_model(values)):
            super().__init__(**values)

    @model_serializer(mode="wrap")
    def _with_sources(self, serialize: Any, info: SerializationInfo) -> dict[str, Any]:
        if info.context == FOR_COMPARISON:
            return dict(serialize(self))
        sources = {
            name: source.removeprefix("earlier ") for name, source in sources_of(self.parameters).items()
        }
        return {**serialize(self), SOURCES_KEY: sources}

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        values = dict(require_table(given))
        parameters, sources = values.get("parameters", {}), values.pop(SOURCES_KEY, None)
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
            if sources is None:
                chosen = recipe_of(preset).keys() - table.keys() if "mixture" in values else ()
                sources = dict.fromkeys(chosen, Source.PRESET)
            else:
                sources = _stored_sources(sources)
                table = {DEFAULTS_KEY: [name for name in table if name not in sources], **table}
            with placed("parameters"):
                values["parameters"] = with_sources(model.with_recipe(preset, **table), sources)
        if model is not default_model():
            values = {"mixture": model.default_mixture, **values, "model": model.name}
        return values

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        """Check that each table's names belong to this model, which the table alone could not know."""
        model = model_of(self.parameters)
        for place, names in named_parameters(self):
            for name in names:
                with placed(*place):
                    model.check_name(name)
        scheduled: list[Any] = [
            (("experiment", index), experiment) for index, experiment in enumerate(self.experiments)
        ]
        for place, part in (*scheduled, (("simulation",), self.simulation), (("design",), self.design)):
            if (phases := getattr(part, "schedule", None)) is not None:
                with placed(*place, "schedule"):
                    model.check_schedule(phases)
        return self

    def replace(self, **changes: Any) -> Self:
        """A validated copy with the fields in `changes` replaced. New parameters also set the `model`."""
        given = changes.get("parameters")
        if isinstance(given, ModelParameters) and (model := model_of(given)).name != self.model:
            changes = {"model": model.name, "mixture": model.default_mixture, **changes}
        return super().replace(**changes)


def _named_model(values: Mapping[str, Any]) -> Model | None:
    parameters = values.get("parameters")
    if isinstance(parameters, ModelParameters):
        return model_of(parameters)
    in_table = parameters.get(MODEL_KEY) if isinstance(parameters, Mapping) else None
    return MODELS.get(str(values.get("model") or in_table or default_model().name))


def _stored_sources(stored: Any) -> dict[str, Source]:
    try:
        sources = {str(name): Source(source) for name, source in stored.items()}
    except (AttributeError, ValueError):
        raise InputError("is damaged. Remove it.", (SOURCES_KEY,)) from None
    earlier = {Source.COMMAND_LINE: Source.EARLIER_COMMAND_LINE}
    return {name: earlier.get(source, source) for name, source in sources.items()}


def with_recorded_sources(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stored problem with the sources of its values, which are inferred if an old release kept none."""
    table, model = stored.get("parameters"), _named_model(stored)
    if SOURCES_KEY in stored or model is None or not isinstance(table, Mapping):
        return stored
    defaults, recipe = table.get(DEFAULTS_KEY), recipe_of(str(stored.get("mixture")))
    sources = {}
    for name in table.keys() & model.fields.keys() - set(defaults if isinstance(defaults, list) else ()):
        if defaults is None and table[name] == model.fields[name].default:
            sources[name] = Source.UNRECORDED
        else:
            sources[name] = Source.PRESET if table[name] == recipe.get(name) else Source.FILE
    return {**stored, SOURCES_KEY: sources}


def named_parameters(problem: Problem) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """Each table or list that names parameters, other than [parameters], with its place."""
    for index, experiment in enumerate(problem.experiments):
        yield ("experiment", index, "parameters"), experiment.parameters
        yield ("experiment", index, "estimate"), experiment.estimate
    for part, key in _LISTS_OF_NAMES:
        yield (part, key), getattr(getattr(problem, part), key, None) or ()
    for name, own in problem.plan.candidates.items() if problem.plan else ():
        yield ("plan", "candidates", name), own


def require_problem(given: object, task: str) -> None:
    if not isinstance(given, Problem):
        raise InputError(f"{task} takes a Problem, but got {given!r:.80}. Read a file with load_problem.")


def unused_settings(problem: Problem, task: str, *names: str) -> list[Notice]:
    """A warning if [simulation] sets any of `names`, which the `task` ignores."""
    spec, usual = problem.simulation, SimulationSpec()
    if not (
        unused := [f"simulation.{name}" for name in names if getattr(spec, name) != getattr(usual, name)]
    ):
        return []
    message = f"{task} does not use {' or '.join(unused)}."
    if "simulation.schedule" in unused and problem.experiments:
        message += " If the specimens followed that schedule, put it in their [[experiment]]."
    return [Notice(code="setting_unused", message=message)]
