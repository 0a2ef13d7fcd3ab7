"""A case on one mesh, as the `System` that the transcriptions work on."""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics import volumes
from rewet_opt.numerics.links import SystemStructure, link_function, link_functions
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.rosenbrock.method import Stepper, repeated_steps
from rewet_opt.numerics.rosenbrock.steppers import make_stepper
from rewet_opt.numerics.trajectory import legs, steps_of
from rewet_opt.numerics.volumes import bind, chain_function, chain_pattern
from rewet_opt.optimise.case import Case
from rewet_opt.schema import Floats, Indices

# SUNDIALS' steps change with u, and the resulting noise must stay below the defects that IPOPT allows.
_SUNDIALS_TOLERANCE = 1e-11


@cache
def _slope_kernel(structure: SystemStructure, on_wet_face: bool, unknowns: int) -> ca.Function:
    """A link's Jacobian in its two blocks and in u. Its last input is the coefficients, then their seeds."""
    rates = link_function(structure, on_wet_face)
    pair, geometry, coefficients = inputs = rates.sx_in()
    seeds, added = ca.SX.sym("seeds", coefficients.numel(), unknowns), rates(*inputs)
    slopes = ca.horzcat(ca.jacobian(added, pair), ca.jtimes(added, coefficients, seeds))
    return ca.Function("rate_slopes", [pair, geometry, ca.vertcat(coefficients, ca.vec(seeds))], [slopes])


def _repeated(stepper: Stepper, balances: Balances, steps: Floats) -> Iterator[float]:
    for leg in legs(balances, steps[0], steps[1:]):
        stepper.coefficients[:] = leg.balances.values
        yield from repeated_steps(stepper, np.append(leg.start, leg.goals))


def _observed_entries(balances: Balances) -> list[int]:
    """The entries of a block on which a reading may depend."""
    form, amounts = balances.form, ca.vertsplit(ca.SX.sym("amounts", len(balances.states)))
    read = ca.vertcat(form.wetness(amounts), form.saturation(amounts), form.water_content(amounts))
    return [entry for entry, amount in enumerate(amounts) if ca.depends_on(read, amount)]


class Dynamics:
    """A `System` on a fixed mesh. Its steps are those of the Rosenbrock method at `u` and `tolerance`."""

    def __init__(
        self,
        case: Case,
        probes: Probes,
        mesh: Mesh,
        u: Floats,
        tolerance: float,
        integrator: str = "rosenbrock",
    ) -> None:
        self._case, self._probes, self.mesh, self._integrator = case, probes, mesh, integrator
        self._last: tuple[bytes, Balances, Floats] | None = None
        balances = case.balances(u)
        self._chain, self._unknowns = SystemStructure.of(balances, mesh), len(u)
        self._scale = mesh.scaling(balances)(volumes.initial_state(balances, mesh))
        self.stops, self.output_stops = probes.stops, probes.rows
        start = volumes.initial_state(balances, mesh)
        stepper = make_stepper(
            balances, mesh, start, np.empty((len(start), 0)), np.empty((len(balances.values), 0))
        )
        with np.errstate(all="ignore"):  # trial steps may overflow; they are rejected
            taken = steps_of(balances, mesh, start, 0.0, self.stops, tolerance, stepper)
            self.steps = np.unique([0.0, *(time for time, _ in taken)])
        read = [
            self._chain.block * np.arange(mesh.cells + 1) + entry for entry in _observed_entries(balances)
        ]
        # The water on the wet face may depend on any entry of the face's block.
        self.observed = np.union1d(read, np.arange(self._chain.block))

    @cached_property
    def _kernels(self) -> tuple[ca.Function, ca.Function]:
        face, link = (
            _slope_kernel(self._chain, on_wet_face, self._unknowns) for on_wet_face in (True, False)
        )
        return face, link

    def _at(self, u: Floats) -> tuple[Balances, Floats]:
        if self._last is None or self._last[0] != u.tobytes():
            self._last = (u.tobytes(), self._case.balances(u), self._case.seeds(u))
        return self._last[1:]

    def initial(self, u: Floats) -> tuple[Floats, Floats]:
        balances, seeds = self._at(u)
        tangent = volumes.initial_tangent(balances, self.mesh, seeds)
        return volumes.initial_state(balances, self.mesh) / self._scale, tangent / self._scale[:, None]

    def advance(
        self, u: Floats, start: Floats, steps: Floats, keep: Floats, tangent: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """With SUNDIALS, the states come from it, and Rosenbrock steps propagate the tangent along them.

        That costs a thirtieth of SUNDIALS' own sensitivities to all the states of a node.
        """
        balances, seeds = self._at(u)
        if tangent is None:
            tangent, seeds = np.empty((len(start), 0)), seeds[:, :0]
        seeds, start = np.pad(seeds, ((0, 0), (0, tangent.shape[1] - seeds.shape[1]))), start * self._scale
        stepper = make_stepper(balances, self.mesh, start, tangent * self._scale[:, None], seeds)
        times: Iterable[float] = _repeated(stepper, balances, steps)
        path: dict[float, Floats] = {}
        if self._integrator != "rosenbrock":
            taken = steps_of(
                balances, self.mesh, start, steps[0], steps[1:], _SUNDIALS_TOLERANCE, self._integrator
            )
            path = dict(taken)
            times = times if tangent.size else keep.tolist()
        wanted, kept = set(keep.tolist()), []
        for time in times:
            if path:
                stepper.state[:] = path[time]
            if time in wanted:
                kept.append((stepper.state / self._scale, stepper.tangent / self._scale[:, None]))
        return np.array([state for state, _ in kept]), np.array([slopes for _, slopes in kept])

    def _on_rows(
        self, face: ca.Function, link: ca.Function, u: Floats, times: Floats, states: Floats, more: Any = ()
    ) -> Floats:
        """Evaluate the kernels on all links, for each row of states. `more` follows the coefficients."""
        function = chain_function(face, link, self.mesh.cells)
        results = np.empty((len(states), function.nnz_out(0)))
        columns = np.broadcast_arrays(times, *vars(self._at(u)[0].during(times).c).values(), *more)[1:]
        mapped = function.map(len(states), [False, True, False], [False])
        bind(
            mapped,
            (states * self._scale, self.mesh.links, np.ascontiguousarray(np.transpose(columns))),
            (results,),
        )()
        return results

    def rates(self, u: Floats, times: Floats, states: Floats) -> Floats:
        return self._on_rows(*link_functions(self._chain), u, times, states) / self._scale

    def rate_pattern(self) -> tuple[Indices, Indices]:
        return chain_pattern(*self._kernels, 0, self.mesh.cells)

    @cached_property
    def _slope_scale(self) -> Floats:
        rows, columns = self.rate_pattern()
        return np.append(self._scale, np.ones(self._unknowns))[columns] / self._scale[rows]

    def rate_slopes(self, u: Floats, times: Floats, states: Floats) -> Floats:
        return self._on_rows(*self._kernels, u, times, states, self._at(u)[1].T.ravel()) * self._slope_scale

    def outputs(self, u: Floats, states: Floats) -> Floats:
        return self._probes.values(self._at(u)[0], self.mesh, states * self._scale)

    def output_slopes(self, u: Floats, states: Floats) -> tuple[Floats, Floats]:
        balances, seeds = self._at(u)
        in_states, in_unknowns = self._probes.partials(balances, self.mesh, states * self._scale, seeds)
        return in_states * self._scale, in_unknowns
