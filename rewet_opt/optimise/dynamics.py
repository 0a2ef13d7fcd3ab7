"""A case on one mesh, as the `System` that the transcriptions work on."""

from functools import cache, cached_property

import casadi as ca
import numpy as np

from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics import volumes
from rewet_opt.numerics.assembly import bind, chain_function, chain_pattern
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.rosenbrock.integrate import make_stepper, repeated_steps
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.optimise.case import Case
from rewet_opt.schema import Floats, Indices


@cache
def _slope_kernel(on_wet_face: bool, unknowns: int) -> ca.Function:
    """A link's Jacobian in its two blocks and in u. Its coefficients are followed by their slopes in u."""
    rates = volumes.link_function(on_wet_face)
    pair, geometry, coefficients = inputs = rates.sx_in()
    seeds, added = ca.SX.sym("seeds", coefficients.numel(), unknowns), rates(*inputs)
    slopes = ca.horzcat(ca.jacobian(added, pair), ca.jtimes(added, coefficients, seeds))
    return ca.Function("rate_slopes", [pair, geometry, ca.vertcat(coefficients, ca.vec(seeds))], [slopes])


class Dynamics:
    """The steps are those that the integrator takes at `u` with `tolerance`. The scaling is set there."""

    def __init__(self, case: Case, probes: Probes, mesh: Mesh, u: Floats, tolerance: float) -> None:
        self._case, self._probes, self.mesh = case, probes, mesh
        self._kernels = (_slope_kernel(True, len(u)), _slope_kernel(False, len(u)))
        self._last: tuple[bytes, Coefficients, Floats] | None = None
        c = case.coefficients(u)
        self._scale = volumes.state_scale(c, mesh)
        self._unknowns = len(u)
        self.stops, self.output_stops = probes.stops, probes.rows
        self.steps = integrate(c, mesh, self.stops, tolerance).times
        self.observed = np.arange(0, len(self._scale), volumes.BLOCK)

    def _at(self, u: Floats) -> tuple[Coefficients, Floats]:
        if self._last is None or self._last[0] != u.tobytes():
            self._last = (u.tobytes(), self._case.coefficients(u), self._case.seeds(u))
        return self._last[1:]

    def initial(self, u: Floats) -> tuple[Floats, Floats]:
        c, seeds = self._at(u)
        tangent = volumes.initial_tangent(c, self.mesh, seeds)
        return volumes.initial_state(c, self.mesh) / self._scale, tangent / self._scale[:, None]

    def advance(
        self, u: Floats, start: Floats, steps: Floats, keep: Floats, tangent: Floats | None = None
    ) -> tuple[Floats, Floats]:
        c, seeds = self._at(u)
        if tangent is None:
            tangent, seeds = np.empty((len(start), 0)), seeds[:, :0]
        seeds = np.pad(seeds, ((0, 0), (0, tangent.shape[1] - seeds.shape[1])))
        stepper = make_stepper(c, self.mesh, start * self._scale, tangent * self._scale[:, None], seeds)
        wanted = set(keep.tolist())
        kept = [
            (stepper.state / self._scale, stepper.tangent / self._scale[:, None])
            for time in repeated_steps(stepper, steps)
            if time in wanted
        ]
        return np.array([state for state, _ in kept]), np.array([slopes for _, slopes in kept])

    def _on_rows(self, face: ca.Function, link: ca.Function, states: Floats, shared: Floats) -> Floats:
        function = chain_function(face, link, self.mesh.cells)
        results = np.empty((len(states), function.nnz_out(0)))
        mapped = function.map(len(states), [False, True, True], [False])
        bind(mapped, (states * self._scale, self.mesh.links, shared), (results,))()
        return results

    def rates(self, u: Floats, states: Floats) -> Floats:
        face, link = volumes.link_function(True), volumes.link_function(False)
        return self._on_rows(face, link, states, np.array(self._at(u)[0], dtype=float)) / self._scale

    def rate_pattern(self) -> tuple[Indices, Indices]:
        return chain_pattern(*self._kernels, 0, self.mesh.cells)

    @cached_property
    def _slope_scale(self) -> Floats:
        rows, columns = self.rate_pattern()
        return np.append(self._scale, np.ones(self._unknowns))[columns] / self._scale[rows]

    def rate_slopes(self, u: Floats, states: Floats) -> Floats:
        c, seeds = self._at(u)
        return self._on_rows(*self._kernels, states, np.append(c, seeds.T)) * self._slope_scale

    def outputs(self, u: Floats, states: Floats) -> Floats:
        return self._probes.values(states * self._scale, self._at(u)[0], self.mesh)

    def output_slopes(self, u: Floats, states: Floats) -> tuple[Floats, Floats]:
        c, seeds = self._at(u)
        slopes = self._probes.slopes(states * self._scale, c, self.mesh)
        in_states = np.zeros((len(self._probes), len(self._scale)))
        np.add.at(in_states, (np.arange(len(in_states))[:, None], slopes.columns), slopes.in_states)
        return in_states * self._scale, slopes.in_coefficients @ seeds
