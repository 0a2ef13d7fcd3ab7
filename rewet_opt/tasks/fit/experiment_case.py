"""The simulation of one experiment."""

from collections.abc import Mapping

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.published.coefficients import Coefficients, coefficient_jacobian, effective_value
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.optimise.case import Case, Level, Prediction
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats

_OPEN_POROSITY = Coefficients._fields.index("open_porosity")
_FEELS_THE_END = 0.9  # the front's share of the length


class ExperimentCase(Case):
    """With a `material`, the porosity is that one's, whatever the experiment's residual water is.

    The mixture's formula for porosity holds the residual water, but drying a specimen opens no new pores.
    """

    def __init__(
        self,
        parameters: Parameters,
        variables: Variables,
        uses: Mapping[str, int],
        readings: Probes,
        material: Parameters | None = None,
    ) -> None:
        super().__init__(parameters, variables, uses, readings)
        self._material = material
        recipe = {name: place for name, place in uses.items() if name != "residual_water"}
        self._pores = None if material is None else Case(material, variables, recipe, Probes.of("uptake", 1))

    def reading(self, readings: Probes) -> "ExperimentCase":
        return ExperimentCase(self.parameters, self.variables, self.uses, readings, self._material)

    def inert(self) -> "ExperimentCase":
        uses = {name: place for name, place in self.uses.items() if name != "rate_scale"}
        parameters = self.parameters.replace(rate_scale=0)
        return ExperimentCase(parameters, self.variables, uses, self.readings, self._material)

    def parameters_at(self, u: Floats) -> Parameters:
        if self._pores is None:
            return super().parameters_at(u)
        values = self.variables.values(u)
        changes = {name: values[place] for name, place in self.uses.items()}
        porosity = effective_value(self._pores.parameters_at(u), "porosity")
        try:
            return self.parameters.replace(porosity=porosity, **changes)
        except InputError as error:
            raise SolveError(f"the search left the valid parameters ({error})") from None

    def predict(self, u: Floats, level: Level) -> Prediction:
        prediction = super().predict(u, level)
        if "length" in self.uses:
            # A length that the water does not reach acts only by stretching the mesh, which tells nothing.
            c = self.coefficients(u)
            run = integrate(c, level.mesh, self.readings.stops[-1:], level.tolerance)
            if run.front.max() < _FEELS_THE_END * c.length:
                prediction.slopes[:, self.uses["length"]] = 0
        return prediction

    def seeds(self, u: Floats) -> Floats:
        if self._pores is None:
            return super().seeds(u)
        by_porosity = coefficient_jacobian(self.parameters_at(u), ["porosity"])
        return super().seeds(u) + np.outer(by_porosity, self._pores.seeds(u)[_OPEN_POROSITY])
