"""The simulation of one experiment."""

from collections.abc import Mapping

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.derivatives import coefficient_jacobian
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.optimise.case import Case, Level, Prediction
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats

_FEELS_THE_END = 0.9  # the front's share of the length


class ExperimentCase(Case):
    """With a `material`, the porosity is that one's, however the specimen was conditioned.

    A formula for porosity may hold the water left in it, but drying a specimen opens no new pores.
    If it `drifts`, the last variable is a steady gain in uptake, in cm a day, as a leaking seal gives.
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
        """With some parameters set, whether they were unknown or not."""
        uses = {name: place for name, place in self.uses.items() if name not in values}
        parameters = self.parameters.replace(**values)
        return ExperimentCase(
            parameters, self.variables, uses, self.readings, self.schedule, self._material, self._drifts
        )

    def drifting(self, variables: Variables) -> "ExperimentCase":
        """With the drift as the last of these `variables`."""
        return ExperimentCase(
            self.parameters, variables, self.uses, self.readings, self.schedule, self._material, True
        )

    def _drift(self) -> Floats:
        """The slope of each reading in the last of u."""
        return self._drifts * self.variables[-1].scale * self.readings.time * (self.readings.kind == "uptake")

    def values(self, u: Floats, level: Level) -> Floats:
        return super().values(u, level) + u[-1] * self._drift()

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

    def predict(self, u: Floats, level: Level) -> Prediction:
        prediction = super().predict(u, level)
        if "length" in self.uses:
            # A length that the water does not reach acts only by stretching the mesh, which tells nothing.
            run = integrate(self.balances(u), level.mesh, self.readings.stops[-1:], level.tolerance)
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
