"""The model as CasADi objects, for users' own integrators and NLPs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.published import balances
from rewet_opt.models.published.coefficients import Coefficients, coefficient_expression, made_explicit
from rewet_opt.models.published.parameters import Parameters, check_name
from rewet_opt.numerics import volumes
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.simulator import Simulator

_SMOOTH = 1e-7  # a tolerance at which changes in the steps do not trouble an optimiser
# A CasADi expression does not keep a Python callback alive, and calling a collected one would crash.
_callbacks: list[ca.Callback] = []


class _Outputs(ca.Callback):
    """p → the front depths, the uptakes and the deepest front in one vector; or their Jacobian."""

    def __init__(self, name: str, model: "CasadiModel", jacobian: bool = False) -> None:
        ca.Callback.__init__(self)
        self._model, self._jacobian = model, jacobian
        self._shape = (2 * len(model.time) + 1, len(model.free) if jacobian else 1)
        self.construct(name, {})
        _callbacks.append(self)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(len(self._model.free))

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shape)

    def eval(self, arguments: Sequence[ca.DM]) -> list[Floats]:
        model = self._model
        try:
            values = dict(zip(model.free, arguments[0].nonzeros(), strict=True))
            out = model._prepared(model._parameters.replace(**values), model.free if self._jacobian else ())
            if self._jacobian:
                return [
                    np.vstack([out.front_depth_gradient, out.uptake_gradient, out.deepest_front_gradient])
                ]
            return [np.concatenate([out.front_depth, out.uptake, [out.deepest_front]])]
        except (InputError, SolveError):
            return [np.full(self._shape, np.nan)]

    def has_jacobian(self) -> bool:
        return not self._jacobian

    def get_jacobian(
        self, name: str, inputs: list[str], outputs: list[str], options: dict[str, Any]
    ) -> ca.Function:
        p, nominal = ca.MX.sym("p", len(self._model.free)), ca.MX.sym("nominal", ca.Sparsity(*self._shape))
        slopes = _Outputs("slopes", self._model, jacobian=True)
        return ca.Function(name, [p, nominal], [slopes(p)], inputs, outputs, options)


class CasadiModel:
    """The model with the parameters in `free` as the vector p, on a mesh for `parameters` and `times`.

    `settings` are those of `simulate`.
    """

    def __init__(self, parameters: Parameters, times: Any, free: Sequence[str], **settings: Any) -> None:
        self.free = tuple(check_name(name) for name in ([free] if isinstance(free, str) else free))
        if not self.free or len(set(self.free)) < len(self.free):
            raise InputError("must name at least one parameter, and none twice.", ("free",))
        self._parameters = made_explicit(parameters, self.free)
        self._prepared = Simulator(self._parameters, times, **{"tolerance": _SMOOTH, **settings})
        self.time = self._prepared.time
        self.position = self._prepared._mesh.centres * parameters.length
        self._p = ca.SX.sym("p", len(self.free))
        self._c = coefficient_expression(dict(self._parameters), self.free, self._p)

    @cached_property
    def dae(self) -> dict[str, ca.SX]:
        """For `casadi.integrator`, with `linear_solver="csparse"`. `z` is the porosity of each cell.

        `x` comes in fives. The first five are the uptake, the inflows of the three solutes, and the gel on
        the wet face. Then each cell has θ − θ_min, θ C/C° for alite and for belite, θ C_aqueous and θ C_gel.
        """
        mesh = self._prepared._mesh
        system, fixed = volumes.dae(mesh.cells), ca.vertcat(self._c, mesh.links.ravel())
        equations = {key: ca.substitute(system[key], system["p"], fixed) for key in ("ode", "alg")}
        return {**system, **equations, "p": self._p}

    @cached_property
    def initial(self) -> ca.Function:
        """p → x0, z0."""
        c, cells = Coefficients(*ca.vertsplit(self._c)), self._prepared.cells
        ledger, cell = volumes.initial_blocks(c)
        start = [ca.vertcat(*ledger, *cell * cells), ca.repmat(balances.point(cell, c).porosity, cells)]
        return ca.Function("initial", [self._p], start, ["p"], ["x0", "z0"])

    @cached_property
    def simulator(self) -> ca.Function:
        """p → front_depth, uptake, deepest_front, with first derivatives. A failed run gives NaN."""
        p, count = ca.MX.sym("p", len(self.free)), len(self.time)
        outputs = ca.vertsplit(_Outputs("outputs", self)(p), [0, count, 2 * count, 2 * count + 1])
        return ca.Function("simulator", [p], outputs, ["p"], ["front_depth", "uptake", "deepest_front"])
