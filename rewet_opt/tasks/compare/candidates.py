"""The candidates of a comparison: the problem that each one poses, and its fit and score."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, placed, unknown_name
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.models.catalogue import MODELS, model_of
from rewet_opt.models.designing import RECIPE
from rewet_opt.models.fitting import Variant, shows_depth
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.numerics.settings import LONGEST_TIME, SimulationSpec
from rewet_opt.optimise.case import Variable, Variables
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset, Penalty
from rewet_opt.tasks.fit.groups import porosity_unknown, with_own_unknowns, without
from rewet_opt.tasks.fit.likelihood import LEAST_NOISE, basic_unknowns, likelihood_at
from rewet_opt.tasks.fit.linearised import Mask
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import Optimum, find_optimum
from rewet_opt.tasks.fit.replicates import MixedIterate, Specimens, descend_mixed, on_own_meshes
from rewet_opt.tasks.fit.review import Review
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.problem import Problem

_BEYOND = 4.0  # by default, curves run to this multiple of the last reading's time


class Entry(NamedTuple):
    """A candidate before it is fitted: a model, with one choice of law and mechanisms."""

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


def offered_entries(p: ModelParameters, ranks_laws: bool = False) -> list[Entry]:
    return [
        Entry(name, variant)
        for name, model in MODELS.items()
        for variant in model.fitting.variants(p, ranks_laws)
    ]


def entries(problem: Problem) -> list[Entry]:
    """The candidates to fit. The slowest come first, so that workers finish together."""
    ranks_laws = any(shows_depth(experiment.data.kind) for experiment in problem.experiments)
    found = offered_entries(problem.parameters, ranks_laws)
    if problem.compare and problem.compare.candidates is not None:
        with placed("compare", "candidates"):
            found = _chosen(found, problem.compare.candidates)
            if len(found) < 2:
                raise InputError('must name two candidates at least, as in ["none", "swelling"].')
    return sorted(found, key=lambda entry: -len(entry.variant.mechanisms))


def _chosen(offered: list[Entry], names: tuple[str, ...]) -> list[Entry]:
    """The entries that the user names.

    A name is a row of the ranking, a model, or mechanisms in any order. Mechanisms are tried with every law.
    """
    found = []
    for name in names:
        words = {word.strip() for word in name.split("+")} - {"none", "no mechanism"}
        matches = [
            entry
            for entry in offered
            if name == entry.name
            or (
                words == set(entry.variant.mechanisms)
                if MODELS[entry.model].fitting.mechanisms
                else name == entry.model
            )
        ]
        if not matches:
            raise InputError(unknown_name(name, [entry.name for entry in offered], "candidate"))
        found += [match for match in matches if match not in found]
    return found


def problem_of_candidate(problem: Problem, name: str) -> Problem:
    """What a comparison would fit for one candidate, under the problem's own law of the diffusivity."""
    with placed("fit", "candidate"):
        if not problem.experiments:
            raise InputError('needs measurements. Add an [[experiment]] table with data = "FILE.csv".')
        (entry,) = _chosen(offered_entries(problem.parameters), (name,))
        try:
            return candidate_problem(problem, entry)
        except InputError as error:
            raise InputError(f"{entry.name} does not suit these specimens: {error}") from None


def _restated(p: ModelParameters, entry: Entry) -> ModelParameters:
    model, source = MODELS[entry.model], model_of(p)
    if model is source:
        return p.replace(**entry.variant.switches)
    values = model.fitting.from_common_terms(source.fitting.common_terms(p))
    return model.parameters(**values, **entry.variant.switches)


def _usable(table: Mapping[str, Unknown], p: ModelParameters, source: Model) -> dict[str, Unknown]:
    """The user's unknowns that apply to `p`. In another model, only those of the test's set-up do."""
    model = model_of(p)
    return {
        name: unknown
        for name, unknown in table.items()
        if (model is source or name in model.setup_parameters) and name not in model.unused(p)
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
    """The law's own parameters, with weak priors, so that each law is compared at its best shape."""
    fitting, table = model_of(p).fitting, dict[str, Any]()
    for name in (name for name in fitting.law_unknowns(p) if not is_given(given, name)):
        table[name] = {}
        if usual := fitting.usual_ranges(p).get(name):
            table[name] = {"prior": {"value": sum(usual) / 2, "sd": (usual[1] - usual[0]) / 2}}
    return table


def _materials(p: ModelParameters, experiments: tuple[Experiment, ...]) -> Iterator[ModelParameters]:
    return (model_of(p).with_estimates(p, experiment.own_values) for experiment in experiments)


def candidate_problem(problem: Problem, entry: Entry) -> Problem:
    """The fit that a candidate poses. Raises `InputError` if it cannot describe the specimens."""
    model, source, spec = MODELS[entry.model], model_of(problem.parameters), problem.fit or FitSpec()
    for experiment in problem.experiments:
        model.check_schedule(experiment.schedule)
    p = _restated(problem.parameters, entry)
    experiments = [
        _experiment(experiment, problem.parameters, p, entry) for experiment in problem.experiments
    ]
    materials = list(_materials(p, tuple(experiments)))
    several = len({tuple(getattr(material, name, None) for name in RECIPE) for material in materials}) > 1
    kinds = {kind for experiment in experiments for kind in experiment.data.kind}

    table: dict[str, Any] = {name: {} for name in model.fitting.usual_unknowns(p, kinds)}
    for_any_mixture, *_ = porosities = model.alternative_names("porosity")
    given = [
        is_given(problem.parameters, *source.alternative_names("porosity"))
        or not experiment.own_values.keys().isdisjoint(source.alternative_names("porosity"))
        for experiment in problem.experiments
    ]
    if several and len(porosities) == 1:  # this model has no law in w/c, so each mixture gets its own values
        diffusivity = {name: table.pop(name) for name in model.fitting.diffusivities if name in table}
        for index, (experiment, material) in enumerate(zip(experiments, materials, strict=True)):
            own = diffusivity | ({} if given[index] else porosity_unknown(material))
            experiments[index] = experiment.replace(
                estimate=without(own, experiment.estimate, model) | experiment.estimate
            )
    elif not all(given):
        table |= porosity_unknown(materials[given.index(False)], for_any_mixture if several else "porosity")
    schedules = [Schedule.of(experiment.schedule) for experiment in experiments]
    if any(schedules):
        table |= {name: {} for name in model.drying_parameters}
    if not any(map(is_ever_wet, schedules)):
        table = {name: unknown for name, unknown in table.items() if name not in model.fitting.diffusivities}
    asked = _usable(spec.estimate, p, source)
    # An immersed part explains the jump at the first weighing, and the readings cannot tell it from a film.
    immersed = "immersion_depth" in asked or any(
        "immersion_depth" in experiment.estimate for experiment in experiments
    )
    if any(map(is_ever_wet, schedules)) and "uptake" in kinds and not (p.uptake_offset or immersed):
        table["uptake_offset"] = {}
    if entry.variant.law:
        table |= _law_unknowns(p, problem.parameters)
    experiments, table = with_own_unknowns(experiments, p, without(table, asked, model) | asked)
    sharing = [
        material
        for experiment, material in zip(experiments, materials, strict=True)
        if experiment.estimate.keys().isdisjoint(model.fitting.diffusivities)
    ]
    table |= {name: {} for name in (model.fitting.further_unknowns(table, p, sharing) if sharing else ())}
    for name in list(table):
        if all(
            not without({name: {}}, experiment.own_values | experiment.estimate, model)
            for experiment in experiments
        ):
            del table[name]
    last = max(float(experiment.data.time.max()) for experiment in experiments)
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


# Fitting one candidate as `fit` would, scoring it, and testing it on held-out readings.

_HELD_OUT = 0.15  # the share of an experiment's times, at its end, that is held out
_IGNORED = 1e6  # a reading is held out by multiplying its noise by this
# The refit starts from the full fit. A weak prior of this width makes it forget what only the held-out
# readings determined.
_FORGETTING = np.log(30)
# A candidate does not fit if its misfit is _TIMES_NOISE times a given noise, or a _GROSS share of the
# readings, or a _VISIBLE share with a correlation above _SMOOTH between neighbours.
_TIMES_NOISE, _GROSS, _VISIBLE, _SMOOTH = 3.0, 0.15, 0.02, 0.5
_VISIBLE_IN_A_PROFILE = 0.08  # images blur the front, and their own errors are smooth too


def prepared(problem: Problem) -> Dataset:
    """Raises `InputError` if the candidate cannot be fitted to such readings."""
    data = dataset_for(problem)
    if (count := int((data.readings.time > 0).sum())) < len(data.names) + 2:
        raise InputError(f"{count} readings cannot test its {len(data.names)} unknowns. Add readings.")
    return data


def _rmse(data: Dataset, misfit: Floats, among: Mask) -> dict[str, float]:
    kinds = data.readings.kind
    return {
        kind: float(np.sqrt(np.mean(misfit[among & (kinds == kind)] ** 2)))
        for kind in dict.fromkeys(kinds[among].tolist())
    }


def _held_out_rmse(point: MixedIterate, spec: SimulationSpec) -> dict[str, float]:
    data = point.data
    last = np.zeros(len(data.observed), dtype=bool)
    for case, part in zip(data.cases, data.parts, strict=True):
        if len(times := case.readings.stops) > 1:
            last[part] = case.readings.time >= times[-max(round(_HELD_OUT * len(times)), 1)]
    if not last.any() or (~last).sum() <= len(point.u):
        return {}
    pulls = [
        Penalty(place, variable, True, variable.to_u(variable.start), _FORGETTING)
        for place, (variable, is_basic) in enumerate(zip(data.variables, basic_unknowns(data), strict=True))
        if variable.log_scale and not is_basic
    ]
    with suppress(SolveError):
        early = replace(
            point,
            data=replace(data, priors=(*data.priors, *pulls)),
            widening=np.where(last, _IGNORED, 1) * point.widening,
        )
        refitted = descend_mixed(early, 0.25, held=point.variances)[0]
        return _rmse(data, on_own_meshes(replace(refitted, widening=point.widening), spec)[0].misfit, last)
    return {}


def _fits(point: MixedIterate) -> bool:
    misfit, (after, before) = point.misfit / point.widening, point.data.neighbours
    for group in point.specimens.noise.groups:
        size, pairs = np.sqrt(np.mean(misfit[group.rows] ** 2)), np.isin(after, group.rows)
        if group.estimated:
            smooth = misfit[after[pairs]] @ misfit[before[pairs]] > _SMOOTH * size**2 * pairs.sum()
            visible = _VISIBLE_IN_A_PROFILE if group.kind in PROFILE_KINDS else _VISIBLE
            missed = size > (visible if smooth else _GROSS) * group.size
        else:
            sd = np.maximum(point.pattern[group.rows], LEAST_NOISE * group.size)
            missed = np.mean((misfit[group.rows] / sd) ** 2) > _TIMES_NOISE**2
        if missed:
            return False
    return True


def _best_fit(problem: Problem, data: Dataset, start: Floats | None = None) -> tuple[Optimum, MixedIterate]:
    wait_for_compiler()  # a resumed job must end on the same last bits
    noise = Noise(data, (problem.fit or FitSpec()).robust)
    optimum = find_optimum(data, noise, "single-shooting", problem.simulation, start)
    if optimum.scatter:
        return optimum, optimum.scatter.fitted
    return optimum, MixedIterate.of(optimum.point, Specimens(data, noise))


def _score(point: MixedIterate) -> dict[str, Any]:
    data, likely = point.data, likelihood_at(point)
    return {
        "deviance": likely.deviance,
        "design_effect": likely.design_effect,
        "shared": np.delete(data.labels, basic_unknowns(data)).tolist(),
        "serial_correlation": likely.correlation,
        "fits": _fits(point),
    }


def trial(problem: Problem) -> dict[str, Any]:
    """Fit and score a candidate. The result is plain data, so that a checkpoint can hold it."""
    optimum, point = _best_fit(problem, prepared(problem))
    return _score(point) | {
        "rmse": _rmse(point.data, point.misfit, np.ones(len(point.misfit), dtype=bool)),
        "held_out_rmse": _held_out_rmse(point, problem.simulation),
        "residuals": (-point.misfit).tolist(),
        "fit": Review(problem, optimum, point.specimens.noise, test_of_clogging=False).result().to_dict(),
    }


class Recheck(NamedTuple):
    """A candidate to fit again. Without a `start` for its estimates, it gets a full search."""

    problem: Problem
    start: dict[str, float] | None = None
    drifts: bool = False  # whether its uptake gains a term that is linear in time


def _with_drift(data: Dataset) -> Dataset:
    """Add a drift, in cm a day, as the last unknown. It is scaled so that 1 would double the last reading."""
    scale = (
        float(np.abs(data.observed[data.readings.kind == "uptake"]).max() / data.readings.time.max()) or 1.0
    )
    variables = Variables([*data.variables, Variable("drift", 0.0, -3 * scale, 3 * scale, False, scale)])
    return replace(
        data,
        variables=variables,
        names=(*data.names, "drift"),
        cases=tuple(case.drifting(variables) for case in data.cases),
        runs=tuple(run._replace(case=run.case.drifting(variables)) for run in data.runs),
    )


def recheck(task: Recheck) -> dict[str, Any]:
    """Fit a candidate again, and return only its score."""
    data, start = prepared(task.problem), None
    data = _with_drift(data) if task.drifts else data
    if task.start is not None:
        values = [
            np.clip(task.start.get(variable.label, variable.start), variable.low, variable.high)
            for variable in data.variables
        ]
        start = np.array(
            [variable.to_u(value) for variable, value in zip(data.variables, values, strict=True)]
        )
    point = _best_fit(task.problem, data, start)[1]
    return _score(point) | ({"drift": data.variables.values(point.u)[-1]} if task.drifts else {})
