"""A prepared simulation: one mesh, for many sets of parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.balances import Balances
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.derivatives import coefficient_jacobian
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.knots import Knots, knots_for
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.rosenbrock.integrate import prepare_for_many_runs
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import solve
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats


class Outputs:
    """Front depth and uptake in cm, by time. A gradient has a column for each name that was asked for."""

    def __init__(self, run: Trajectory, knots: Knots, seeds: Floats | None) -> None:
        self._run, self._knots, self._seeds = run, knots, seeds
        self.uptake = knots.spread(run.uptake_at_stops)

    @cached_property
    def front_depth(self) -> Floats:
        return self._knots.spread(self._run.front_at_stops).clip(0, self._run.length)

    @cached_property
    def deepest_front(self) -> float:
        return max(self._run.peak.depth, float(self.front_depth.max()))

    @cached_property
    def front_depth_gradient(self) -> Floats:
        return self._knots.spread(self._slopes("front_depth", self._run))

    @cached_property
    def uptake_gradient(self) -> Floats:
        return self._knots.spread(self._slopes("uptake", self._run))

    @cached_property
    def deepest_front_gradient(self) -> Floats:
        """At its peak the front stands still, so a shift of that time does not count."""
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
    """Chooses the mesh once, for `parameters`, and then simulates other values on it.

    The outputs are smooth in the parameters, and cost less than `simulate`. Their accuracy is not checked
    again, so prepare anew for values that move the front several-fold. `settings` are those of `simulate`.
    """

    def __init__(self, parameters: ModelParameters, times: Any = None, **settings: Any) -> None:
        self._spec = SimulationSpec(times=times, **settings)
        self.time = self._spec.output_times()
        if not self.time.any():
            raise InputError("needs a time above 0.", ("times",))
        self._schedule = Schedule.of(self._spec.schedule)
        self._knots = knots_for(self.time, smooth=self._schedule is None)
        solved = solve(self._balances(parameters), self._knots.stops, self._spec)
        self._mesh, self._tolerance = solved.run.mesh, solved.run.tolerance
        prepare_for_many_runs(solved.run.balances, self._mesh)
        self.cells = self._mesh.cells
        self.estimated_error = solved.mesh_error + solved.step_error

    def _balances(self, parameters: ModelParameters) -> Balances:
        model_of(parameters).check_schedule(self._spec.schedule)
        return model_of(parameters).exposed(parameters, self._schedule)

    def __call__(self, parameters: ModelParameters, gradient: Sequence[str] = ()) -> Outputs:
        """Simulate, with exact derivatives in the parameters that `gradient` names."""
        spec, seeds, model = self._spec, None, model_of(parameters)
        if names := [gradient] if isinstance(gradient, str) else list(gradient):
            model.require_used(parameters, names, dries=self._schedule is not None)
            if spec.integrator != "rosenbrock":
                raise InputError(f"{spec.integrator} gives no gradients here. Leave the integrator out.")
            seeds = coefficient_jacobian(model.made_explicit(parameters, names), names, self._schedule)
        balances, stops = self._balances(parameters), self._knots.stops
        balances.require_resolvable()
        run = integrate(balances, self._mesh, stops, self._tolerance, seeds, spec.integrator, spec.verbose)
        return Outputs(run, self._knots, seeds)
