"""A prepared simulation: one mesh, for many sets of parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.published.coefficients import coefficient_jacobian, derive, made_explicit
from rewet_opt.models.published.parameters import Parameters, check_name
from rewet_opt.numerics.knots import Knots, knots_for
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.refinement import inert_depth
from rewet_opt.numerics.rosenbrock.integrate import prepare_for_many_runs
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import solve
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats


class Outputs:
    """Front depth and uptake in cm, by time. A gradient has a column for each name that was asked for."""

    def __init__(self, run: Trajectory, knots: Knots, seeds: Floats | None) -> None:
        self._run, self._knots, self._seeds = run, knots, seeds
        self.front_depth = knots.spread(run.front[run.at_stops]).clip(0, run.c.length)
        self.uptake = knots.spread(run.uptake[run.at_stops])

    @cached_property
    def deepest_front(self) -> float:
        return max(self._run.deepest().depth, float(self.front_depth.max()))

    @cached_property
    def front_depth_gradient(self) -> Floats:
        return self._knots.spread(self._front_slopes(self._run))

    @cached_property
    def uptake_gradient(self) -> Floats:
        self._require_seeds()
        return self._knots.spread(self._run.tangents[:, 0])

    @cached_property
    def deepest_front_gradient(self) -> Floats:
        """At its peak the front stands still, so a shift of that time does not count."""
        run, (steps, weights) = self._run, self._run.around_peak()
        stops = run.times[steps] if run.times[steps].all() else run.stops[-1:]
        return weights @ self._front_slopes(
            integrate(run.c, run.mesh, stops, run.tolerance, self._require_seeds())
        )

    def _require_seeds(self) -> Floats:
        if self._seeds is None:
            raise InputError("no gradient was asked for. Call the simulator with gradient=[names].")
        return self._seeds

    def _front_slopes(self, run: Trajectory) -> Floats:
        probes = Probes.of("front_depth", run.stops)
        return probes.jacobian(run.states, run.tangents, self._require_seeds(), run.c, run.mesh)


class Simulator:
    """Chooses the mesh once, for `parameters`, and then simulates other values on it.

    The outputs are smooth in the parameters, and cost less than `simulate`. Their accuracy is not checked
    again, so prepare anew for values that move the front several-fold. `settings` are those of `simulate`.
    """

    def __init__(self, parameters: Parameters, times: Any = None, **settings: Any) -> None:
        self._spec = SimulationSpec(times=times, **settings)
        self.time = self._spec.output_times()
        if not self.time.any():
            raise InputError("needs a time above 0.", ("times",))
        self._knots = knots_for(self.time)
        solved = solve(derive(parameters), self._knots.stops, self._spec)
        self._mesh, self._tolerance = solved.run.mesh, solved.run.tolerance
        prepare_for_many_runs(self._mesh)
        self.cells = self._mesh.cells
        self.estimated_error = solved.mesh_error + solved.step_error

    def __call__(self, parameters: Parameters, gradient: Sequence[str] = ()) -> Outputs:
        """Simulate, with exact derivatives in the parameters that `gradient` names."""
        spec, seeds = self._spec, None
        if names := [check_name(name) for name in ([gradient] if isinstance(gradient, str) else gradient)]:
            if spec.integrator != "rosenbrock":
                raise InputError(f"{spec.integrator} gives no gradients here. Leave the integrator out.")
            seeds = coefficient_jacobian(made_explicit(parameters, names), names)
        c = derive(parameters)
        inert_depth(c, 1.0)  # refuses a diffusivity that would overflow
        run = integrate(
            c, self._mesh, self._knots.stops, self._tolerance, seeds, spec.integrator, spec.verbose
        )
        return Outputs(run, self._knots, seeds)
