"""All the readings of a fit in one vector, and the model's prediction of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.model.coefficients import made_explicit
from rewet_opt.model.parameters import TWINS, Parameters
from rewet_opt.numerics.observables import Probes
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.fit.unknowns import variable_for
from rewet_opt.tasks.optimise.case import Case, Level, Prediction
from rewet_opt.tasks.optimise.variables import Variables
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.spec import as_times


@dataclass(frozen=True, eq=False)
class Dataset:
    """The experiments, with a case for each. Their readings follow one another."""

    variables: Variables
    experiments: tuple[Experiment, ...]
    cases: tuple[Case, ...]
    observed: Floats

    @cached_property
    def parts(self) -> list[slice]:
        """Where each experiment's readings are."""
        ends = np.cumsum([0, *(len(case.readings) for case in self.cases)]).tolist()
        return [slice(first, last) for first, last in zip(ends[:-1], ends[1:], strict=True)]

    def predict(self, u: Floats, levels: Sequence[Level]) -> Prediction:
        each = [case.predict(u, level) for case, level in zip(self.cases, levels, strict=True)]
        return Prediction(
            np.concatenate([one.values for one in each]), np.vstack([one.slopes for one in each])
        )


def _twins_of(name: str) -> tuple[str, ...]:
    return next((twins for twins in TWINS if name in twins), (name,))


def _own_parameters(shared: Parameters, experiment: Experiment, index: int) -> Parameters:
    data = experiment.data
    try:
        parameters = shared.replace(**experiment.parameters)
        if not (data.time > 0).any():
            raise InputError(f"{data.source or 'the data'} has no reading after time 0.")
        as_times(data.time)
        if (deepest := np.nan_to_num(data.position).max()) > parameters.length * (1 + 1e-9):
            raise InputError(
                f"a profile reaches {deepest:g} cm, but the specimen's length is {parameters.length:g} cm. "
                "Set length, or check the unit of the positions."
            )
    except InputError as error:
        raise InputError(error.problem, ("experiment", index, *error.place)) from None
    return parameters


def dataset_for(problem: Problem) -> Dataset:
    if not problem.experiments:
        raise InputError('a fit needs measurements. Add an [[experiment]] table with data = "FILE.csv".')
    if problem.fit is None or not problem.fit.estimate:
        raise InputError(
            "a fit needs something to estimate. Add a [fit.estimate] table, with rate_scale = {}."
        )
    names = list(problem.fit.estimate)
    for first, second in TWINS:
        if first in names and second in names:
            raise InputError(f"{first} and {second} are the same thing. Estimate one.", ("fit", "estimate"))
    shared = made_explicit(problem.parameters, names)
    variables = Variables(variable_for(name, name, problem.fit.estimate[name], shared) for name in names)
    starts = dict(zip(names, variables.values(variables.start), strict=True))
    cases = []
    for index, experiment in enumerate(problem.experiments):
        # An experiment's own value of a parameter holds, even if the others estimate it.
        uses = {
            name: i
            for i, name in enumerate(names)
            if experiment.parameters.keys().isdisjoint(_twins_of(name))
        }
        parameters = _own_parameters(shared.replace(**starts), experiment, index)
        data = experiment.data
        cases.append(Case(parameters, variables, uses, Probes.of(data.kind, data.time, data.position)))
    for name in names:
        if not any(name in case.uses for case in cases):
            raise InputError(
                f"every experiment sets {name} itself, so there is nothing to estimate.", ("fit", "estimate")
            )
    observed = np.concatenate([experiment.data.value for experiment in problem.experiments])
    if (count := sum(int((case.readings.time > 0).sum()) for case in cases)) < len(names):
        raise InputError(
            f"there are fewer observations ({count}) than unknowns ({len(names)}). Add readings, or estimate "
            "fewer parameters."
        )
    return Dataset(variables, problem.experiments, tuple(cases), observed)
