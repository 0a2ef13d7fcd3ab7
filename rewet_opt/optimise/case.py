"""One simulation whose readings depend on the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.published.coefficients import Coefficients, coefficient_jacobian, derive, made_explicit
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.numerics import refinement
from rewet_opt.numerics.knots import Knots, knots_for
from rewet_opt.numerics.mesh import Grading, Mesh, uniform_mesh
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import PAPER_CELLS
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats

_COARSE_RESOLUTION = 8
_COARSE_TOLERANCE = 4e-3
_WORK_BUDGET = 600_000  # cells times steps: an optimiser repeats the run many times, with derivatives


@dataclass(frozen=True)
class Level:
    """How finely a case is solved. `error` is that of each reading, as estimated where the level was chosen.

    It is subtracted from the prediction of a front or an uptake, which is Richardson's extrapolation. In a
    profile it is not: there it belongs to the place where the front was, and the front moves.
    """

    grading: Grading
    mesh: Mesh
    tolerance: float
    error: Floats | float = 0.0


class Prediction(NamedTuple):
    values: Floats
    slopes: Floats  # a row for each reading, and a column for each of u


class Case:
    """`parameters`, with those in `uses` set by the variables at those places, and the `readings` to predict.

    Readings may repeat, come in any order and be very many. Some may be at time 0.
    """

    def __init__(
        self, parameters: Parameters, variables: Variables, uses: Mapping[str, int], readings: Probes
    ) -> None:
        self.parameters = made_explicit(parameters, list(uses))
        self.variables, self.uses, self.readings = variables, dict(uses), readings
        stops, rows, weights = knots_for(readings.time)
        kinds, kind_codes = np.unique(readings.kind, return_inverse=True)
        positions, position_codes = np.unique(readings.position, return_inverse=True)
        shape = (len(kinds), len(positions), len(stops))
        keys = np.ravel_multi_index((kind_codes[:, None], position_codes[:, None], rows), shape)
        distinct, places = np.unique(keys, return_inverse=True)
        kind, position, stop = np.unravel_index(distinct, shape)
        self._probes = Probes(kinds[kind], stops[stop], positions[position])
        self._knots = Knots(self._probes.stops, places.reshape(rows.shape), weights)
        self._extrapolated = np.isin(readings.kind, ("front_depth", "uptake"))
        self._still_dry = (readings.time == 0) & (readings.kind == "water_content")

    def parameters_at(self, u: Floats) -> Parameters:
        values = self.variables.values(u)
        try:
            return self.parameters.replace(**{name: values[place] for name, place in self.uses.items()})
        except InputError as error:
            raise SolveError(f"the search left the valid parameters ({error})") from None

    def coefficients(self, u: Floats) -> Coefficients:
        c = derive(self.parameters_at(u))
        refinement.inert_depth(c, 1.0)  # refuses a diffusivity that would overflow
        return c

    def seeds(self, u: Floats) -> Floats:
        """The derivative of the coefficients in u."""
        seeds, places = np.zeros((len(Coefficients._fields), len(u))), list(self.uses.values())
        if places:
            slopes = coefficient_jacobian(self.parameters_at(u), list(self.uses))
            seeds[:, places] = slopes * self.variables.slopes(u)[places]
        return seeds

    def read(self, run: Trajectory) -> Floats:
        values = self._knots.spread(self._probes.values(run.states, run.c, run.mesh))
        return values + self._still_dry * run.c.residual_water

    def values(self, u: Floats, level: Level) -> Floats:
        return (
            self.read(integrate(self.coefficients(u), level.mesh, self._knots.stops, level.tolerance))
            - level.error * self._extrapolated
        )

    def predict(self, u: Floats, level: Level) -> Prediction:
        """The readings, and their exact derivatives."""
        c, seeds = self.coefficients(u), self.seeds(u)
        run = integrate(c, level.mesh, self._knots.stops, level.tolerance, seeds)
        slopes = self._knots.spread(self._probes.jacobian(run.states, run.tangents, seeds, c, level.mesh))
        slopes[self._still_dry] = Coefficients(*seeds).residual_water
        return Prediction(self.read(run) - level.error * self._extrapolated, slopes)

    def coarse_level(self, u: Floats) -> Level:
        """A cheap mesh, within a few per cent. It reaches as far as water could, so it suits a search."""
        grading = refinement.first_grading(self.coefficients(u), self._knots.stops)
        return Level(
            grading, grading.mesh(refinement.cells_for(grading, _COARSE_RESOLUTION)), _COARSE_TOLERANCE
        )

    def fine_level(self, u: Floats, allowed: Floats, spec: SimulationSpec | None = None) -> Level:
        """A mesh on which the root mean square of each reading's error over its `allowed` one is below 1.

        If `spec` gives cells or the uniform mesh, that mesh is used as it is.
        """
        c, stops, spec = self.coefficients(u), self._knots.stops, spec or SimulationSpec()
        coarse = self.coarse_level(u)
        pilot = integrate(c, coarse.mesh, stops, coarse.tolerance)
        grading = refinement.regraded(coarse.grading, pilot)
        if spec.cells or spec.mesh == "uniform":
            family = uniform_mesh if spec.mesh == "uniform" else grading.mesh
            mesh = family(spec.cells or PAPER_CELLS)
            return Level(
                grading, mesh, spec.tolerance or refinement.default_tolerance(c, spec.accuracy, mesh.cells)
            )

        def size(errors: Floats) -> float:
            return float(np.sqrt(np.mean((errors / allowed) ** 2)))

        accuracy = float(np.clip(1 / max(size(self.read(pilot)), 1.0), 1e-4, 0.02))
        refined = refinement.refine(
            c,
            stops,
            accuracy,
            lambda one, other: size(self.read(one) - self.read(other)),
            spec.tolerance,
            grading,
            _WORK_BUDGET,
        )
        error = (self.read(refined.previous) - self.read(refined.run)) * refined.error_per_difference
        return replace(
            coarse,
            grading=refined.grading,
            mesh=refined.run.mesh,
            tolerance=refined.run.tolerance,
            error=error,
        )
