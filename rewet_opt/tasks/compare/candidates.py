"""The problem that each candidate fits. The models say what their variants are."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.models.catalogue import MODELS, model_of
from rewet_opt.models.designing import RECIPE
from rewet_opt.models.fitting import Variant, shows_depth
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.numerics.settings import LONGEST_TIME
from rewet_opt.tasks.fit.groups import porosity_unknown, with_own_unknowns, without
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.problem import Problem

_BEYOND = 4.0  # times the last reading: how far the curves go, unless asked otherwise


class Entry(NamedTuple):
    model: str
    variant: Variant

    @property
    def name(self) -> str:
        if not MODELS[self.model].fitting.mechanisms:
            return f"the {self.model} model"
        law = f" ({self.variant.law} law)" if self.variant.law else ""
        return (" + ".join(self.variant.mechanisms) or "no mechanism") + law

    def named(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "mechanisms": self.variant.mechanisms,
            "law": self.variant.law,
            "name": self.name,
        }


def entries(problem: Problem) -> list[Entry]:
    """The largest first, so that workers finish together."""
    ranks_laws = any(shows_depth(each.data.kind) for each in problem.experiments)
    found = [
        Entry(name, variant)
        for name, model in MODELS.items()
        for variant in model.fitting.variants(problem.parameters, ranks_laws)
    ]
    if problem.compare and problem.compare.candidates is not None:
        with placed("compare", "candidates"):
            found = _chosen(found, problem.compare.candidates)
    return sorted(found, key=lambda each: -len(each.variant.mechanisms))


def _chosen(offered: list[Entry], names: tuple[str, ...]) -> list[Entry]:
    """The entries that the user names.

    A name is a row of the ranking, a model, or mechanisms in any order. Mechanisms are tried with every law.
    """
    found = []
    for name in names:
        words = {word.strip() for word in name.split("+")} - {"none", "no mechanism"}
        matches = [
            each
            for each in offered
            if name == each.name
            or (
                words == set(each.variant.mechanisms)
                if MODELS[each.model].fitting.mechanisms
                else name == each.model
            )
        ]
        if not matches:
            raise InputError(unknown_name(name, [each.name for each in offered], "candidate"))
        found += [each for each in matches if each not in found]
    if len(found) < 2:
        raise InputError('must name two candidates at least, as in ["none", "swelling"].')
    return found


def _restated(p: ModelParameters, entry: Entry) -> ModelParameters:
    model, source = MODELS[entry.model], model_of(p)
    if model is source:
        return p.replace(**entry.variant.switches)
    values = model.fitting.from_common_terms(source.fitting.common_terms(p))
    return model.parameters(**values, **entry.variant.switches)


def _usable(table: Mapping[str, Unknown], p: ModelParameters, source: Model) -> dict[str, Unknown]:
    """Of the user's own unknowns. Only those of the test's set-up mean the same in another model."""
    model = model_of(p)
    return {
        name: unknown
        for name, unknown in table.items()
        if (model is source or name in model.of_the_test) and name not in model.unused(p)
    }


def _experiment(given: Experiment, shared: ModelParameters, p: ModelParameters, entry: Entry) -> Experiment:
    model, source = model_of(p), model_of(shared)
    given = given.replace(estimate=_usable(given.estimate, p, source))
    if model is source:
        return given
    own = _restated(source.with_estimates(shared, given.own_values), entry)
    changed = {name: value for name, value in own if value is not None and value != getattr(p, name, None)}
    return given.replace(mixture=None, parameters=changed)


def _law_unknowns(p: ModelParameters, given: ModelParameters) -> dict[str, Any]:
    """Each law is compared at its best shape, with a weak prior, unless the user holds the shape."""
    fitting, table = model_of(p).fitting, dict[str, Any]()
    for name in (name for name in fitting.law_unknowns(p) if not is_given(given, name)):
        table[name] = {}
        if usual := fitting.usual_ranges(p).get(name):
            table[name] = {"prior": {"value": sum(usual) / 2, "sd": (usual[1] - usual[0]) / 2}}
    return table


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
        is_given(problem.parameters, *source.twins_of("porosity"))
        or not each.own_values.keys().isdisjoint(source.twins_of("porosity"))
        for each in problem.experiments
    ]
    if several and len(porosities) == 1:  # no law carries its values from one mixture to another
        diffusivity = {name: table.pop(name) for name in model.fitting.diffusivities if name in table}
        for index, (each, material) in enumerate(zip(experiments, materials, strict=True)):
            own = diffusivity | ({} if given[index] else porosity_unknown(material))
            experiments[index] = each.replace(estimate=without(own, each.estimate, model) | each.estimate)
    elif not all(given):
        table |= porosity_unknown(materials[given.index(False)], for_any_mixture if several else "porosity")
    schedules = [Schedule.of(each.schedule) for each in experiments]
    if any(schedules):
        table |= {name: {} for name in model.of_drying}
    if not any(map(is_ever_wet, schedules)):
        table = {name: each for name, each in table.items() if name not in model.fitting.diffusivities}
    asked = _usable(spec.estimate, p, source)
    # An immersed part explains the jump at the first weighing, and the readings cannot tell it from a film.
    immersed = "immersion_depth" in asked or any("immersion_depth" in each.estimate for each in experiments)
    if any(map(is_ever_wet, schedules)) and "uptake" in kinds and not (p.uptake_offset or immersed):
        table["uptake_offset"] = {}
    if entry.variant.law:
        table |= _law_unknowns(p, problem.parameters)
    experiments, table = with_own_unknowns(experiments, p, without(table, asked, model) | asked)
    sharing = [
        material
        for each, material in zip(experiments, materials, strict=True)
        if each.estimate.keys().isdisjoint(model.fitting.diffusivities)
    ]
    table |= {name: {} for name in (model.fitting.further_unknowns(table, p, sharing) if sharing else ())}
    for name in list(table):
        if all(not without({name: {}}, each.own_values | each.estimate, model) for each in experiments):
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
        simulation=problem.simulation.replace(verbose=False, schedule=None),
        experiments=experiments,
        fit=fit,
    )
