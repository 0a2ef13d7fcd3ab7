"""Turns a problem into a `Dataset`: which unknown sets which parameter of which experiment."""

from collections.abc import Collection, Mapping

import numpy as np

from rewet_opt.errors import InputError, placed
from rewet_opt.models.published.coefficients import made_explicit
from rewet_opt.models.published.parameters import Parameters, refuse_twin_unknowns, twins_of
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import as_times
from rewet_opt.optimise.variables import Variable, Variables
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.experiment_case import ExperimentCase
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.spec import Experiment, Unknown
from rewet_opt.tasks.fit.unknowns import variable_for
from rewet_opt.tasks.problem import Problem


def _conditioned(material: Parameters, residual_water: float | None = None) -> Parameters:
    return made_explicit(material, ["porosity"]).replace(
        residual_water=material.residual_water if residual_water is None else residual_water
    )


def with_estimates(p: Parameters, values: Mapping[str, float]) -> Parameters:
    """`p` with other `values`. A change of residual water leaves the porosity as it is."""
    others = {name: value for name, value in values.items() if name != "residual_water"}
    if len(others) == len(values) or "porosity" in values:
        return p.replace(**values)
    return _conditioned(p.replace(**others), values["residual_water"])


class _Unknowns:
    """The variables so far, with the parameter that each sets."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self.names: list[str] = []
        self.priors: list[Penalty] = []

    def add(
        self, table: Mapping[str, Unknown], p: Parameters, suffix: str, *place: str | int
    ) -> dict[str, int]:
        refuse_twin_unknowns(table, place)
        places = {}
        for name, unknown in table.items():
            places[name] = len(self.names)
            low, high = unknown.bounds or (0, np.inf)
            if unknown.prior and unknown.start is None and low < unknown.prior.value < high:
                unknown = unknown.replace(start=unknown.prior.value)
            with placed(*place, name):
                base = _conditioned(p) if name == "residual_water" else p
                self.variables.append(variable_for(name + suffix, name, unknown, base))
                if unknown.prior:
                    self.priors.append(Penalty.of(places[name], self.variables[-1], unknown.prior))
            self.names.append(name)
        return places

    def starts(self, uses: Mapping[str, int]) -> dict[str, float]:
        return {name: self.variables[place].start for name, place in uses.items()}


def _titles(experiments: Collection[Experiment]) -> tuple[str, ...]:
    titles = [each.name or f"experiment {number}" for number, each in enumerate(experiments, 1)]
    for index, title in enumerate(titles):
        if title in titles[:index]:
            raise InputError(f"{title!r} names two experiments. Rename one.", ("experiment", index, "name"))
    return tuple(titles)


def _case(
    experiment: Experiment, shared: Parameters, uses: Mapping[str, int], unknowns: _Unknowns
) -> ExperimentCase:
    data, variables = experiment.data, Variables(unknowns.variables)
    values = {**experiment.own_values, **unknowns.starts(uses)}
    for name in uses:
        for twin in set(twins_of(name)) - {name}:
            values.pop(twin, None)
    parameters = with_estimates(shared, values)
    if not (data.time > 0).any():
        raise InputError(f"{data.source or 'the data'} has no reading after time 0.")
    as_times(data.time)
    if (deepest := np.nan_to_num(data.position).max()) > parameters.length * (1 + 1e-9):
        raise InputError(
            f"a profile reaches {deepest:g} cm, but the specimen's length is {parameters.length:g} cm. "
            "Set length, or check the unit of the positions."
        )
    material = None
    if "residual_water" in values and "porosity" not in values and shared.porosity is None:
        material = parameters.replace(porosity=None, residual_water=shared.residual_water)
    return ExperimentCase(
        parameters, variables, uses, Probes.of(data.kind, data.time, data.position), material
    )


def dataset_for(problem: Problem) -> Dataset:
    experiments, table = problem.experiments, problem.fit.estimate if problem.fit else {}
    if not experiments:
        raise InputError('a fit needs measurements. Add an [[experiment]] table with data = "FILE.csv".')
    if not (table or any(each.estimate for each in experiments)):
        raise InputError(
            "a fit needs something to estimate. Add a [fit.estimate] table, with rate_scale = {}."
        )
    titles, unknowns, uses = _titles(experiments), _Unknowns(), []
    common = unknowns.add(table, problem.parameters, "", "fit", "estimate")
    for index, (each, title) in enumerate(zip(experiments, titles, strict=True)):
        # An experiment's own value or estimate of a parameter holds, even if the others share one.
        own = {*each.own_values, *each.estimate}
        taken = {name: place for name, place in common.items() if own.isdisjoint(twins_of(name))}
        with placed("experiment", index):
            p = with_estimates(problem.parameters, {**unknowns.starts(taken), **each.own_values})
            uses.append(taken | unknowns.add(each.estimate, p, f"[{title}]", "estimate"))
    for name, place in common.items():
        if not any(place in each.values() for each in uses):
            raise InputError(
                f"every experiment sets {name} itself, so there is nothing to estimate.", ("fit", "estimate")
            )
    cases = []
    for index, (each, used) in enumerate(zip(experiments, uses, strict=True)):
        with placed("experiment", index):
            cases.append(_case(each, problem.parameters, used, unknowns))
    count = sum(int((case.readings.time > 0).sum()) for case in cases)
    if count + len(unknowns.priors) < len(unknowns.names):
        raise InputError(
            f"there are fewer observations ({count}) than unknowns ({len(unknowns.names)}). Add readings, or "
            "estimate fewer parameters."
        )
    return Dataset(
        Variables(unknowns.variables),
        tuple(unknowns.names),
        tuple(unknowns.priors),
        experiments,
        titles,
        tuple(cases),
        np.concatenate([each.data.value for each in experiments]),
    )
