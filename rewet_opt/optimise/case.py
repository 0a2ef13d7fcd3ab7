"""The unknowns of an optimisation, and a simulation whose readings depend on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.derivatives import coefficient_jacobian
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.mesh import Family, Mesh
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.refinement import first_grading, mesh_at, regraded, safe_family
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import SUNDIALS_TIGHTER, choose_mesh
from rewet_opt.numerics.trajectory import Interpolation, Trajectory, integrate, interpolation_for
from rewet_opt.numerics.volumes import COMPLEX_STEP, complex_stepped
from rewet_opt.schema import Floats

_COARSE_RESOLUTION = 8  # accurate to a few per cent
_COARSE_TOLERANCE = 4e-3  # keeps the error of the time steps below that of such a mesh
_WORK_BUDGET = 600_000  # cells times steps; low, since an optimiser repeats the run often, with derivatives


@dataclass(frozen=True)
class Variable:
    """An unknown. The optimiser works on u, which is scaled so that a change of 1 is large.

    u is the logarithm of the value if `log_scale`, and otherwise the value divided by `scale`.
    """

    label: str
    start: float
    low: float
    high: float
    log_scale: bool
    scale: float = 1.0

    def to_u(self, value: float) -> float:
        return float(np.log(value)) if self.log_scale else value / self.scale

    def value(self, u: Any) -> Any:
        """The value at `u`, which may be a number or a CasADi symbol."""
        return ca.exp(u) if self.log_scale else u * self.scale

    def slope(self, u: float) -> float:
        return float(np.exp(u)) if self.log_scale else self.scale


class Variables(tuple[Variable, ...]):
    @property
    def start(self) -> Floats:
        return np.array([variable.to_u(variable.start) for variable in self])

    @property
    def lower(self) -> Floats:
        return np.array([variable.to_u(variable.low) for variable in self])

    @property
    def upper(self) -> Floats:
        return np.array([variable.to_u(variable.high) for variable in self])

    def values(self, u: Floats) -> list[float]:
        """The values at `u`, clipped so that rounding never takes one past its bounds."""
        return [
            min(max(variable.value(at), variable.low), variable.high)
            for variable, at in zip(self, u.tolist(), strict=True)
        ]

    def slopes(self, u: Floats) -> Floats:
        return np.array([variable.slope(at) for variable, at in zip(self, u, strict=True)])


def trust_box(u: Floats, radius: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds of a step from `u`."""
    return np.maximum(lower, u - radius), np.minimum(upper, u + radius)


@dataclass(frozen=True)
class Discretisation:
    """How finely a case is solved. `error` estimates each reading's error, where the mesh was chosen.

    That error is subtracted from a predicted front or uptake, which is Richardson extrapolation. It is not
    subtracted from a profile, where it is concentrated at the front, since the front moves with the unknowns.
    """

    family: Family
    mesh: Mesh
    tolerance: float
    grading: Family  # the family of fixed meshes that an NLP uses
    error: Floats | float = 0.0
    uncorrected_error: Floats | float = 0.0  # on a mesh that the user chose, which is not extrapolated
    integrator: str = "rosenbrock"

    def run(self, balances: Balances, stops: Floats) -> Trajectory:
        tolerance = self.tolerance / (1 if self.integrator == "rosenbrock" else SUNDIALS_TIGHTER)
        return integrate(balances, self.mesh, stops, tolerance, None, self.integrator)

    def with_default_integrator(self) -> "Discretisation":
        return replace(self, integrator="rosenbrock")

    def with_cells(self, cells: int) -> "Discretisation":
        return replace(self, mesh=self.family.mesh(cells), error=0.0)


class Prediction(NamedTuple):
    values: Floats
    slopes: Floats  # the Jacobian: a row for each reading, and a column for each entry of u


class Case:
    """A simulation that predicts `readings`. `uses` maps a parameter's name to the index of its variable.

    Readings may repeat, come in any order and be very many. Some may be at time 0.
    """

    def __init__(
        self,
        parameters: ModelParameters,
        variables: Variables,
        uses: Mapping[str, int],
        readings: Probes,
        schedule: Schedule | None = None,
    ) -> None:
        self.model = model_of(parameters)
        self.parameters = self.model.made_explicit(parameters, list(uses))
        self.variables, self.uses, self.readings = variables, dict(uses), readings
        self.schedule = schedule
        self._last: tuple[bytes, ModelParameters, Balances] | None = None
        stops, rows, weights = interpolation_for(readings.time, smooth=schedule is None)
        kinds, kind_codes = np.unique(readings.kind, return_inverse=True)
        positions, position_codes = np.unique(readings.position, return_inverse=True)
        shape = (len(kinds), len(positions), len(stops))
        keys = np.ravel_multi_index((kind_codes[:, None], position_codes[:, None], rows), shape)
        distinct, places = np.unique(keys, return_inverse=True)
        kind, position, stop = np.unravel_index(distinct, shape)
        self._probes = Probes(kinds[kind], stops[stop], positions[position])
        self._interpolation = Interpolation(self._probes.stops, places.reshape(rows.shape), weights)
        self._extrapolated = np.isin(readings.kind, ("front_depth", "uptake", "mean_saturation"))
        self._at_time_zero = np.flatnonzero(
            (readings.time == 0) & ~np.isin(readings.kind, ("front_depth", "uptake"))
        )

    def parameters_at(self, u: Floats) -> ModelParameters:
        values = self.variables.values(u)
        try:
            return self.parameters.replace(**{name: values[place] for name, place in self.uses.items()})
        except InputError as error:
            raise SolveError(f"the search left the valid parameters ({error})") from None

    def _at(self, u: Floats) -> tuple[ModelParameters, Balances]:
        """Cached, since a run, its derivatives and its mesh all need the same point."""
        if self._last is None or self._last[0] != u.tobytes():
            balances = self.model.balances_for_schedule(parameters := self.parameters_at(u), self.schedule)
            balances.require_resolvable()
            self._last = (u.tobytes(), parameters, balances)
        return self._last[1:]

    def balances(self, u: Floats) -> Balances:
        return self._at(u)[1]

    def seeds(self, u: Floats) -> Floats:
        """The Jacobian of the coefficients with respect to u."""
        places = list(self.uses.values())
        slopes = coefficient_jacobian(self._at(u)[0], list(self.uses), self.schedule)
        seeds = np.zeros((len(slopes), len(u)))
        seeds[:, places] = slopes * self.variables.slopes(u)[places]
        return seeds

    def _before_wetting(self, balances: Balances) -> list[Floats]:
        """The readings at time 0 that are not 0."""
        initial = balances.initial_amounts()
        return [
            getattr(balances, kind.removeprefix("mean_"))(initial)
            for kind in self.readings.kind[self._at_time_zero]
        ]

    def read(self, run: Trajectory) -> Floats:
        values = self._interpolation.spread(self._probes.values(run.balances, run.mesh, run.states))
        values[self._at_time_zero] = self._before_wetting(run.balances)
        return values

    def values(self, u: Floats, discretisation: Discretisation) -> Floats:
        return (
            self.read(discretisation.run(self.balances(u), self._interpolation.stops))
            - discretisation.error * self._extrapolated
        )

    def predict(self, u: Floats, discretisation: Discretisation) -> Prediction:
        """The readings by the discretisation's integrator, and their derivatives.

        The derivatives always come from the Rosenbrock steps, which is far cheaper than SUNDIALS' own. They
        only guide the optimiser's steps; the readings decide where it converges.
        """
        balances, seeds = self.balances(u), self.seeds(u)
        run = integrate(
            balances, discretisation.mesh, self._interpolation.stops, discretisation.tolerance, seeds
        )
        slopes = self._interpolation.spread(
            self._probes.jacobian(balances, discretisation.mesh, run.states, run.tangents, seeds)
        )
        if len(self._at_time_zero):
            slopes[self._at_time_zero] = (
                np.imag(self._before_wetting(complex_stepped(balances, seeds))) / COMPLEX_STEP
            )
        if discretisation.integrator != "rosenbrock":
            run = discretisation.run(balances, self._interpolation.stops)
        return Prediction(self.read(run) - discretisation.error * self._extrapolated, slopes)

    def coarse_discretisation(self, u: Floats, resolution: float = _COARSE_RESOLUTION) -> Discretisation:
        """A cheap mesh for a search. It is accurate to a few per cent, as deep as the water could go."""
        balances, stops = self.balances(u), self._interpolation.stops
        family, tolerance = safe_family(balances, stops), _COARSE_TOLERANCE * min(12 / resolution, 1)
        return Discretisation(family, mesh_at(family, resolution), tolerance, first_grading(balances, stops))

    def fine_discretisation(
        self, u: Floats, allowed: Floats, spec: SimulationSpec | None = None
    ) -> Discretisation:
        """A mesh on which the readings' errors, each divided by `allowed`, have a root mean square below 1.

        If `spec` gives cells or the uniform mesh, that mesh is used as it is. Its integrator is always used.
        """
        balances, stops, spec = self.balances(u), self._interpolation.stops, spec or SimulationSpec()
        coarse = self.coarse_discretisation(u)
        pilot = integrate(balances, coarse.mesh, stops, coarse.tolerance)
        grading = regraded(coarse.grading, pilot)

        def size(errors: Floats) -> float:
            return float(np.sqrt(np.mean((errors / allowed) ** 2)))

        if not spec.gives_mesh:
            # The relative error to which `allowed` roughly corresponds, clipped to a practical range.
            accuracy = float(np.clip(1 / max(size(self.read(pilot)), 1.0), 1e-4, 0.02))
            spec = spec.model_copy(update={"accuracy": accuracy})
        run, other, family, _, share = choose_mesh(
            balances,
            stops,
            spec,
            lambda one, other: size(self.read(one) - self.read(other)),
            grading,
            _WORK_BUDGET,
        )
        error = (self.read(other) - self.read(run)) * share
        discretisation = Discretisation(family, run.mesh, run.tolerance, grading, integrator=spec.integrator)
        if spec.gives_mesh:
            return replace(discretisation, tolerance=spec.tolerance or run.tolerance, uncorrected_error=error)
        return replace(discretisation, grading=grading if run.mesh.own_states else family, error=error)
