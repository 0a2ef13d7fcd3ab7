"""Simulations for repeated use: `Simulator` for Python, and `CasadiModel` for users' own NLPs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.derivatives import coefficient_jacobian, with_symbols
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics import volumes
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.mesh import FixedMesh, is_mobile
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.rosenbrock.steppers import prepare_for_many_runs
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import solve
from rewet_opt.numerics.trajectory import Interpolation, Trajectory, integrate, interpolation_for
from rewet_opt.schema import Floats

_SMOOTH_TOLERANCE = 1e-7  # tight enough that changes in the time steps do not disturb an optimiser
# A CasADi expression does not keep a Python callback alive, so each is kept here for as long as it is in use.
_callbacks: list[tuple[ca.WeakRef, ca.Callback]] = []


class Outputs:
    """Front depth and uptake in cm, at each time. A gradient has a column for each requested parameter."""

    def __init__(self, run: Trajectory, interpolation: Interpolation, seeds: Floats | None) -> None:
        self._run, self._interpolation, self._seeds = run, interpolation, seeds
        self.uptake = interpolation.spread(run.uptake_at_stops)

    @cached_property
    def front_depth(self) -> Floats:
        return self._interpolation.spread(self._run.front_at_stops).clip(0, self._run.length)

    @cached_property
    def deepest_front(self) -> float:
        return max(self._run.peak.depth, float(self.front_depth.max()))

    @cached_property
    def front_depth_gradient(self) -> Floats:
        return self._interpolation.spread(self._slopes("front_depth", self._run))

    @cached_property
    def uptake_gradient(self) -> Floats:
        return self._interpolation.spread(self._slopes("uptake", self._run))

    @cached_property
    def deepest_front_gradient(self) -> Floats:
        """The front is stationary at its peak, so the change in the peak's time does not contribute."""
        run, (steps, weights) = self._run, self._run.around_peak()
        stops = run.times[steps] if run.times[steps].all() else run.stops[-1:]
        return weights @ self._slopes(
            "front_depth", integrate(run.balances, run.mesh, stops, run.tolerance, self._require_seeds())
        )

    def _require_seeds(self) -> Floats:
        if self._seeds is None:
            raise InputError("no gradient was asked for. Call the simulator with gradient=[names].")
        return self._seeds

    def _slopes(self, kind: str, run: Trajectory) -> Floats:
        probes = Probes.of(kind, run.stops)
        return probes.jacobian(run.balances, run.mesh, run.states, run.tangents, self._require_seeds())


class Simulator:
    """Chooses the mesh once, and then simulates other values of the parameters on it.

    The outputs are smooth in the parameters, and cost less than `simulate`. Their accuracy is not checked
    again, so make a new `Simulator` for values that change the front's depth several-fold.

    Args:
        parameters: The `Parameters` or `CapillaryParameters` for which the mesh is chosen.
        times: The times to report, in days or as text such as "6 h".
        **settings: As for `simulate`.

    Attributes:
        time: The times, in days.
        cells: The number of cells.
        estimated_error: The relative error in front depth and uptake, for `parameters`.
    """

    def __init__(self, parameters: ModelParameters, times: Any = None, **settings: Any) -> None:
        self._spec = SimulationSpec(times=times, **settings)
        self.time = self._spec.output_times()
        if not self.time.any():
            raise InputError("needs a time above 0.", ("times",))
        self._schedule = Schedule.of(self._spec.schedule)
        self._interpolation = interpolation_for(self.time, smooth=self._schedule is None)
        solved = solve(self._balances(parameters), self._interpolation.stops, self._spec)
        self._mesh, self._tolerance = solved.run.mesh, solved.run.tolerance
        prepare_for_many_runs(solved.run.balances, self._mesh)
        self.cells = self._mesh.cells
        self.estimated_error = solved.mesh_error + solved.step_error

    def _balances(self, parameters: ModelParameters) -> Balances:
        model_of(parameters).check_schedule(self._spec.schedule)
        return model_of(parameters).balances_for_schedule(parameters, self._schedule)

    def __call__(self, parameters: ModelParameters, gradient: Sequence[str] = ()) -> Outputs:
        """Simulate on the prepared mesh.

        Args:
            parameters: The values to simulate.
            gradient: The names of the parameters in which to compute exact derivatives.

        Returns:
            An object with `front_depth`, `uptake` and `deepest_front` in cm. With `gradient`, it also has
            `front_depth_gradient` and so on, with a column for each name, in cm per unit of the parameter.
        """
        spec, seeds, model = self._spec, None, model_of(parameters)
        if names := [gradient] if isinstance(gradient, str) else list(gradient):
            model.require_used(parameters, names, dries=self._schedule is not None)
            if spec.integrator != "rosenbrock":
                raise InputError(f"{spec.integrator} gives no gradients here. Leave the integrator out.")
            seeds = coefficient_jacobian(model.made_explicit(parameters, names), names, self._schedule)
        balances, stops = self._balances(parameters), self._interpolation.stops
        balances.require_resolvable()
        run = integrate(balances, self._mesh, stops, self._tolerance, seeds, spec.integrator, spec.verbose)
        return Outputs(run, self._interpolation, seeds)


class _OutputsCallback(ca.Callback):
    """Maps p to one vector of the front depths, the uptakes and the deepest front, or to its Jacobian."""

    def __init__(
        self, prepared: Simulator, parameters: ModelParameters, free: Sequence[str], jacobian: bool = False
    ) -> None:
        ca.Callback.__init__(self)
        self._prepared, self._parameters, self._free = prepared, parameters, free
        self._slopes = None if jacobian else _OutputsCallback(prepared, parameters, free, jacobian=True)
        self._shape = (2 * len(prepared.time) + 1, len(free) if jacobian else 1)
        self.construct("slopes" if jacobian else "outputs", {})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(len(self._free))

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shape)

    def eval(self, arguments: Sequence[ca.DM]) -> list[Floats]:
        try:
            parameters = self._parameters.replace(
                **dict(zip(self._free, arguments[0].nonzeros(), strict=True))
            )
            if self._slopes is None:
                out = self._prepared(parameters, self._free)
                return [
                    np.vstack([out.front_depth_gradient, out.uptake_gradient, out.deepest_front_gradient])
                ]
            out = self._prepared(parameters)
            return [np.concatenate([out.front_depth, out.uptake, [out.deepest_front]])]
        except (InputError, SolveError):
            return [np.full(self._shape, np.nan)]

    def has_jacobian(self) -> bool:
        return self._slopes is not None

    def get_jacobian(
        self, name: str, inputs: list[str], outputs: list[str], options: dict[str, Any]
    ) -> ca.Function:
        assert self._slopes is not None
        p, nominal = ca.MX.sym("p", len(self._free)), ca.MX.sym("nominal", ca.Sparsity(*self._shape))
        return ca.Function(name, [p, nominal], [self._slopes(p)], inputs, outputs, options)


class CasadiModel:
    """The model as CasADi objects on a fixed mesh, for use in your own integrator or NLP.

    Args:
        parameters: The `Parameters` or `CapillaryParameters` that give the fixed values and choose the mesh.
        times: The times of the outputs, in days or as text such as "6 h".
        free: The names of the parameters that form the vector p, whose values are in cm, g and day.
        **settings: As for `simulate`.

    Attributes:
        time: The times, in days.
        position: The depth of each cell's centre, in cm.
    """

    def __init__(self, parameters: ModelParameters, times: Any, free: Sequence[str], **settings: Any) -> None:
        model, self.free = model_of(parameters), (free,) if isinstance(free, str) else tuple(free)
        model.require_used(parameters, self.free, dries=settings.get("schedule") is not None)
        if not self.free or len(set(self.free)) < len(self.free):
            raise InputError("must name at least one parameter, and none twice.", ("free",))
        if settings.get("mesh", "auto") == "auto":
            settings["mesh"] = "graded"
        self._parameters = model.made_explicit(parameters, self.free)
        self._prepared = Simulator(self._parameters, times, **{"tolerance": _SMOOTH_TOLERANCE, **settings})
        assert isinstance(self._prepared._mesh, FixedMesh)
        self._mesh, self.time = self._prepared._mesh, self._prepared.time
        c = model.balances(self._parameters).c
        self.position = c.immersion_depth + self._mesh.centres * c.length
        self._p = ca.SX.sym("p", len(self.free))
        self._balances = model.balances(with_symbols(self._parameters, self.free, self._p))

    @cached_property
    def dae(self) -> dict[str, ca.SX]:
        """The DAE for `casadi.integrator`, with time in days. Use the option `linear_solver="csparse"`.

        `x` comes in blocks: the first for the wet face, and then one for each cell. The face's holds the
        uptake, the inflow of each other mobile state, and the value of each immobile one.

        In the published model a cell has θ − θ_min, θ C/C° for alite and for belite, θ C_aqueous and θ C_gel,
        and `z` is the cells' porosity. In the capillary model it has θ and then each mechanism's state, and
        `z` is the cells' saturation.
        """
        if self._prepared._schedule is not None:
            raise InputError("has no switches, so it cannot follow a schedule. Use `simulator`.", ("dae",))
        system = volumes.system(
            SystemStructure.of(self._balances, self._mesh), self._mesh.cells, algebraic=True
        )
        fixed = ca.vertcat(self._balances.symbols, self._mesh.links.ravel())
        equations = {
            key: ca.substitute(system[key], system["p"], fixed) for key in system.keys() & {"ode", "alg"}
        }
        return {**system, **equations, "p": self._p}

    @cached_property
    def initial(self) -> ca.Function:
        """The function from p to the initial values x0 and z0 of `dae`."""
        balances, cells = self._balances, self._mesh.cells
        cell = list(balances.initial_amounts())
        face = [0 if mobile else amount for amount, mobile in zip(cell, is_mobile(balances), strict=True)]
        solved = [getattr(balances.local_state(cell), balances.algebraic)] if balances.algebraic else []
        start = [ca.vertcat(*face, *cell * cells), ca.vertcat(*solved * cells)]
        return ca.Function("initial", [self._p], start, ["p"], ["x0", "z0"])

    @cached_property
    def simulator(self) -> ca.Function:
        """Maps p to front_depth, uptake and deepest_front in cm, with first derivatives; NaN on failure."""
        p, count = ca.MX.sym("p", len(self.free)), len(self.time)
        callback = _OutputsCallback(self._prepared, self._parameters, self.free)
        outputs = ca.vertsplit(callback(p), [0, count, 2 * count, 2 * count + 1])
        names = ["front_depth", "uptake", "deepest_front"]
        function = ca.Function("simulator", [p], outputs, ["p"], names, {"never_inline": True})
        _callbacks[:] = [*(kept for kept in _callbacks if kept[0].alive()), (ca.WeakRef(function), callback)]
        return function
