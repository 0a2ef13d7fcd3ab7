"""The data of a fit: all its readings in one vector, the simulations that predict them, and the priors.

Throughout a fit, `u` is the vector of unknowns as the optimiser sees them. Most are logarithms, so a change
of 1 is a large one.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, unknown_name
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.derivatives import coefficient_jacobian
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.optimise.case import Case, Discretisation, Prediction, Variable, Variables
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.spec import Experiment, Prior

_FEELS_THE_END = 0.9  # once the front is past this share of the length, the far end affects the readings


class ExperimentCase(Case):
    """The simulation of one experiment.

    If `material` is given, its porosity is used however the specimen was conditioned. A model's formula for
    porosity may include the water left in the pores, but drying a specimen opens no new pores. If `drifts` is
    set, the last variable is a steady gain in uptake, in cm a day, such as a leaking seal causes.
    """

    def __init__(
        self,
        parameters: ModelParameters,
        variables: Variables,
        uses: Mapping[str, int],
        readings: Probes,
        schedule: Schedule | None = None,
        material: ModelParameters | None = None,
        drifts: bool = False,
    ) -> None:
        super().__init__(parameters, variables, uses, readings, schedule)
        self._material, self._drifts = material, drifts
        recipe = {name: place for name, place in uses.items() if name not in self.model.fitting.conditions}
        self._pores = None if material is None else Case(material, variables, recipe, Probes.of("uptake", 1))

    def reading(self, readings: Probes) -> "ExperimentCase":
        return ExperimentCase(
            self.parameters, self.variables, self.uses, readings, self.schedule, self._material, self._drifts
        )

    def holding(self, values: Mapping[str, float]) -> "ExperimentCase":
        """A copy in which the parameters in `values` are fixed."""
        uses = {name: place for name, place in self.uses.items() if name not in values}
        parameters = self.parameters.replace(**values)
        return ExperimentCase(
            parameters, self.variables, uses, self.readings, self.schedule, self._material, self._drifts
        )

    def drifting(self, variables: Variables) -> "ExperimentCase":
        """A copy that has a drift, which is the last of `variables`."""
        return ExperimentCase(
            self.parameters, variables, self.uses, self.readings, self.schedule, self._material, True
        )

    def _drift(self) -> Floats:
        """The derivative of each reading with respect to the drift."""
        return self._drifts * self.variables[-1].scale * self.readings.time * (self.readings.kind == "uptake")

    def values(self, u: Floats, discretisation: Discretisation) -> Floats:
        return super().values(u, discretisation) + u[-1] * self._drift()

    def parameters_at(self, u: Floats) -> ModelParameters:
        if self._pores is None:
            return super().parameters_at(u)
        values = self.variables.values(u)
        changes = {name: values[place] for name, place in self.uses.items()}
        porosity = self.model.effective_value(self._pores.parameters_at(u), "porosity")
        try:
            return self.parameters.replace(porosity=porosity, **changes)
        except InputError as error:
            raise SolveError(f"the search left the valid parameters ({error})") from None

    def predict(self, u: Floats, discretisation: Discretisation) -> Prediction:
        prediction = super().predict(u, discretisation)
        if "length" in self.uses:
            # Until water nears the far end, the length changes only the mesh. That is no information.
            run = integrate(
                self.balances(u), discretisation.mesh, self.readings.stops[-1:], discretisation.tolerance
            )
            if run.front.max() < _FEELS_THE_END * run.length:
                prediction.slopes[:, self.uses["length"]] = 0
        drift = self._drift()
        prediction.slopes[:, -1] += drift
        return prediction._replace(values=prediction.values + u[-1] * drift)

    def seeds(self, u: Floats) -> Floats:
        if self._pores is None:
            return super().seeds(u)
        by_porosity = coefficient_jacobian(self.parameters_at(u), ["porosity"], self.schedule)
        pores = self._pores.balances(u).named(self._pores.seeds(u)).open_porosity
        return super().seeds(u) + np.outer(by_porosity, pores)


_DECADE = 10.0  # the factor for one standard deviation of a weak prior, if there is no usual range
_LEAST_USUAL = 0.01  # a usual range that starts at 0 is taken to start at this share of its top


@dataclass(frozen=True)
class Penalty:
    """A normal prior, which enters the fit as one more residual.

    `centre` and `width` describe the variable at index `place`, or its logarithm if `of_log` is set.
    """

    place: int
    variable: Variable
    of_log: bool
    centre: float
    width: float

    @classmethod
    def of(cls, place: int, variable: Variable, prior: Prior) -> "Penalty":
        if prior.sd is not None:
            return cls(place, variable, False, prior.value, prior.sd)
        if not variable.log_scale:
            raise InputError("a prior with a factor needs bounds above 0. Give such bounds, or use sd.")
        return cls(place, variable, True, math.log(prior.value), math.log(prior.factor or 1))

    def residual(self, u: Floats) -> float:
        at = float(u[self.place])
        return ((at if self.of_log else self.variable.value(at)) - self.centre) / self.width

    def slopes(self, u: Floats) -> Floats:
        row = np.zeros(len(u))
        row[self.place] = (1 if self.of_log else self.variable.slope(u[self.place])) / self.width
        return row


def weak_prior(place: int, variable: Variable, name: str, p: ModelParameters) -> Penalty:
    """A wide prior for an unknown that the user gave none.

    The usual range lies within two standard deviations. For a rate constant, which can be much further off,
    it lies within one.
    """
    fitting = model_of(p).fitting
    usual = fitting.usual_ranges(p).get(name)
    if not variable.log_scale:
        low, high = usual or (
            variable.start - 2 * _DECADE * variable.scale,
            variable.start + 2 * _DECADE * variable.scale,
        )
        return Penalty(place, variable, False, (low + high) / 2, (high - low) / 4)
    if usual is None:
        return Penalty(place, variable, True, math.log(variable.start), math.log(_DECADE))
    low, high = math.log(usual[0] or _LEAST_USUAL * usual[1]), math.log(usual[1])
    deviations = 2 if fitting.is_rate(name) else 4
    return Penalty(place, variable, True, (low + high) / 2, (high - low) / deviations)


def codes_of(keys: Sequence[Hashable]) -> Indices:
    """Number the distinct keys from 0, and return each key's number."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


class Run(NamedTuple):
    """One simulation, and the indices of its readings in the dataset."""

    case: ExperimentCase
    rows: Indices


@dataclass(frozen=True, eq=False)
class Dataset:
    """The experiments of a fit, with a simulation case for each. Their readings are joined in one vector.

    An experiment has one entry in `runs`, or one for each length if its specimens differ in length.
    """

    variables: Variables
    names: tuple[str, ...]  # the parameter that each variable sets
    priors: tuple[Penalty, ...]
    experiments: tuple[Experiment, ...]
    titles: tuple[str, ...]  # of the experiments
    cases: tuple[ExperimentCase, ...]
    runs: tuple[Run, ...]
    observed: Floats
    guesses: tuple[Floats, ...] = ()  # starting values of u that were guessed from the readings

    @property
    def model(self) -> Model:
        return self.cases[0].model

    def first_run(self, experiment: int) -> int:
        return next(
            place for place, run in enumerate(self.runs) if run.rows[0] >= self.parts[experiment].start
        )

    def coarse_discretisations(self, u: Floats) -> list[Discretisation]:
        return [run.case.coarse_discretisation(u) for run in self.runs]

    def fine_discretisations(self, u: Floats, allowed: Floats, spec: SimulationSpec) -> list[Discretisation]:
        return [case.fine_discretisation(u, allowed[rows], spec) for case, rows in self.runs]

    @cached_property
    def labels(self) -> list[str]:
        return [variable.label for variable in self.variables]

    @cached_property
    def readings(self) -> Probes:
        """The kind, time and position of every reading."""
        columns = (
            [getattr(case.readings, name) for case in self.cases] for name in ("kind", "time", "position")
        )
        return Probes(*map(np.concatenate, columns))

    @cached_property
    def specimen_numbers(self) -> Indices:
        """The number of each reading's specimen. Different experiments never share a specimen."""
        experiments = enumerate(self.experiments)
        return codes_of(
            [(index, name) for index, experiment in experiments for name in experiment.data.specimen]
        )

    @cached_property
    def cells(self) -> Indices:
        """A number for each reading, shared by those of the same simulation, kind, time and position."""
        runs, readings = np.empty(len(self.observed), dtype=int), self.readings
        for number, (_, rows) in enumerate(self.runs):
            runs[rows] = number
        keys = np.rec.fromarrays([runs, readings.kind, readings.time, readings.position])
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """Pairs of consecutive readings of one specimen, as the later indices and the earlier ones.

        Readings follow each other in time, or in depth within a profile.
        """
        specimen, kind, time = self.specimen_numbers, self.readings.kind, self.readings.time
        order = np.lexsort((self.readings.position, time, kind, specimen))
        before, after = order[:-1], order[1:]
        follows = (specimen[before] == specimen[after]) & (kind[before] == kind[after])
        follows &= ~np.isin(kind[after], PROFILE_KINDS) | (time[before] == time[after])
        return after[follows], before[follows]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each experiment's readings are."""
        ends = np.cumsum([0, *(len(case.readings) for case in self.cases)]).tolist()
        return [slice(first, last) for first, last in zip(ends[:-1], ends[1:], strict=True)]

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The physically possible range of u. Bounds inside it only limit the search."""
        with np.errstate(divide="ignore"):
            ends = [
                [variable.to_u(end) for end in self.model.allowed_range(name)]
                for variable, name in zip(self.variables, self.names, strict=True)
            ]
        lower, upper = np.transpose(ends)
        return lower, upper

    def places(self, profiled: bool | tuple[str, ...]) -> list[int]:
        """The indices of the variables that `fit.profile` names. A name covers every experiment's own."""
        asked = (self.labels if profiled else ()) if isinstance(profiled, bool) else profiled
        for name in asked:
            if name not in (*self.labels, *self.names):
                raise InputError(unknown_name(name, self.labels, "estimate"), ("fit", "profile"))
        return [i for i, label in enumerate(self.labels) if label in asked or self.names[i] in asked]

    def sizes(self, u: Floats) -> Floats:
        """The size of a large change in each element of u."""
        return np.where([variable.log_scale for variable in self.variables], 1.0, np.maximum(np.abs(u), 1.0))

    def distance(self, u: Floats, other: Floats) -> float:
        return float(np.abs((other - u) / self.sizes(u)).max())

    def where(self, index: int) -> str:
        """The words " in NAME" for a message, or nothing if there is only one experiment."""
        return f" in {self.titles[index]}" if len(self.cases) > 1 else ""

    def predict(self, u: Floats, discretisations: Sequence[Discretisation]) -> Prediction:
        values, slopes = np.empty(len(self.observed)), np.empty((len(self.observed), len(u)))
        for (case, rows), discretisation in zip(self.runs, discretisations, strict=True):
            values[rows], slopes[rows] = case.predict(u, discretisation)
        return Prediction(values, slopes)
