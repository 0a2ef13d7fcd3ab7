"""The problem that each candidate fits. The models say what their variants are."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import MODELS, model_of
from rewet_opt.models.designing import RECIPE
from rewet_opt.models.fitting import Variant
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.numerics.settings import LONGEST_TIME
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.problem import Problem

# About the recipe's. It only holds a porosity that the readings leave open, as when no specimen fills.
POROSITY_FACTOR = 1.5
_BEYOND = 4.0  # times the last reading: how far the curves go, unless asked otherwise


class Entry(NamedTuple):
    model: str
    variant: Variant

    @property
    def name(self) -> str:
        if not MODELS[self.model].fitting.mechanisms:
            return f"the {self.model} model"
        return " + ".join(self.variant.mechanisms) or "no mechanism"

    def named(self) -> dict[str, Any]:
        return {"model": self.model, "mechanisms": self.variant.mechanisms, "name": self.name}


def entries() -> list[Entry]:
    """The largest first, so that workers finish together."""
    found = [Entry(name, each) for name, model in MODELS.items() for each in model.fitting.variants()]
    return sorted(found, key=lambda each: -len(each.variant.mechanisms))


def _restated(p: ModelParameters, entry: Entry) -> ModelParameters:
    model, source = MODELS[entry.model], model_of(p)
    if model is source:
        return p.replace(**entry.variant.switches)
    values = model.fitting.from_common_terms(source.fitting.common_terms(p))
    return model.parameters(**values, **entry.variant.switches)


def _usable(table: Mapping[str, Unknown], p: ModelParameters, source: Model) -> dict[str, Unknown]:
    """Of the user's own unknowns. A name may mean something else in another model."""
    model = model_of(p)
    return {name: each for name, each in table.items() if model is source and name not in model.unused(p)}


def _experiment(given: Experiment, shared: ModelParameters, p: ModelParameters, entry: Entry) -> Experiment:
    model, source = model_of(p), model_of(shared)
    given = given.replace(estimate=_usable(given.estimate, p, source))
    if model is source:
        return given
    own = _restated(source.with_estimates(shared, given.own_values), entry)
    changed = {name: value for name, value in own if value is not None and value != getattr(p, name)}
    return given.replace(mixture=None, parameters=changed)


def _gives_porosity(p: ModelParameters) -> bool:
    return any(getattr(p, name) for name in p.model_fields_set & set(model_of(p).twins_of("porosity")))


def _porosity(p: ModelParameters, name: str) -> dict[str, Any]:
    return {name: {"prior": {"value": model_of(p).effective_value(p, name), "factor": POROSITY_FACTOR}}}


def _without(table: Mapping[str, Any], own: Mapping[str, Any], model: Model) -> dict[str, Any]:
    return {name: each for name, each in table.items() if own.keys().isdisjoint(model.twins_of(name))}


def _materials(p: ModelParameters, experiments: tuple[Experiment, ...]) -> Iterator[ModelParameters]:
    return (model_of(p).with_estimates(p, each.own_values) for each in experiments)


def candidate_problem(problem: Problem, entry: Entry) -> Problem:
    """Raises `InputError` if this candidate cannot describe the specimens."""
    model, source, spec = MODELS[entry.model], model_of(problem.parameters), problem.fit or FitSpec()
    for each in problem.experiments:
        model.check_schedule(each.schedule)
    p = _restated(problem.parameters, entry)
    experiments = [_experiment(each, problem.parameters, p, entry) for each in problem.experiments]
    materials = list(_materials(p, tuple(experiments)))
    several = len({tuple(getattr(each, name, None) for name in RECIPE) for each in materials}) > 1
    kinds = {kind for each in experiments for kind in each.data.kind}

    table: dict[str, Any] = {name: {} for name in model.fitting.usual_unknowns(p, kinds)}
    for_any_mixture, *_ = porosities = model.twins_of("porosity")
    given = [
        _gives_porosity(problem.parameters)
        or not each.own_values.keys().isdisjoint(source.twins_of("porosity"))
        for each in problem.experiments
    ]
    if several and len(porosities) == 1:  # no law carries its values from one mixture to another
        diffusivity = {name: table.pop(name) for name in model.fitting.diffusivities if name in table}
        for index, (each, material) in enumerate(zip(experiments, materials, strict=True)):
            own = diffusivity | ({} if given[index] else _porosity(material, "porosity"))
            experiments[index] = each.replace(estimate=_without(own, each.estimate, model) | each.estimate)
    elif not all(given):
        table |= _porosity(materials[given.index(False)], for_any_mixture if several else "porosity")
    schedules = [Schedule.of(each.schedule) for each in experiments]
    if any(schedules):
        table |= {name: {} for name in model.of_drying}
    if not any(map(is_ever_wet, schedules)):
        table = {name: each for name, each in table.items() if name not in model.fitting.diffusivities}
    elif "uptake" in kinds and not p.uptake_offset:
        table["uptake_offset"] = {}
    asked = _usable(spec.estimate, p, source)
    table = _without(table, asked, model) | asked
    table |= {name: {} for name in model.fitting.further_unknowns(table, p, materials)}
    for name in list(table):
        if all(not _without({name: {}}, each.own_values | each.estimate, model) for each in experiments):
            del table[name]
    last = max(float(each.data.time.max()) for each in experiments)
    if not last:
        raise InputError("the data have no reading after time 0.")
    fit = FitSpec(
        estimate=table,
        method="single-shooting",
        robust=spec.robust,
        predict_until=spec.predict_until or min(_BEYOND * last, LONGEST_TIME),
    )
    return Problem(
        **({"mixture": problem.mixture} if model is source else {}),
        parameters=p,
        simulation=problem.simulation.replace(verbose=False, integrator="rosenbrock", schedule=None),
        experiments=experiments,
        fit=fit,
    )
