"""CVODES on the ODE, and IDAS on the DAE, with exact sparse Jacobians."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics import volumes
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.schema import Floats
from rewet_opt.solver_output import casadi_call

# CasADi fixes an integrator's output times, so each runs over [0, 1] with the duration as a parameter.
_GRID = np.linspace(0.0, 1.0, 9)[1:] ** 2
_LONGEST_LEG = 4.0  # the largest ratio of a leg's end to its start, so that outputs catch the deepest front
# Tried in turn on each leg. QR can meet NaN. CSparse does not reorder, so the algebraic states, which come
# last, make it slow on a large DAE.
_LINEAR_SOLVERS = {"cvodes": ("csparse",), "idas": ("qr", "csparse")}
_FIRST_LEG = 25  # its length, in first steps; by then the water has passed the first few cells


class _IntegratorKey(NamedTuple):
    """Everything that determines a CasADi integrator, as a cache key."""

    name: str
    structure: SystemStructure
    cells: int
    front_edge: int | None
    tolerance: float
    verbose: bool


@lru_cache(maxsize=6)
def _integrator(key: _IntegratorKey, linear_solver: str) -> ca.Function:
    system = volumes.system(key.structure, key.cells, key.front_edge, algebraic=key.name == "idas")
    duration, scale = ca.SX.sym("duration"), ca.SX.sym("scale", system["x"].numel())
    scaled = {**system, "p": ca.vertcat(system["p"], duration, scale)}
    for equations in system.keys() & {"ode", "alg"}:
        scaled[equations] = ca.substitute(system[equations], system["x"], scale * system["x"])
    scaled["ode"] *= duration / scale
    options = {
        "linear_solver": linear_solver,
        "reltol": key.tolerance,
        "abstol": key.tolerance / 10,
        "max_num_steps": 50_000,
        "show_eval_warnings": key.verbose,
        "disable_internal_warnings": not key.verbose,
        "print_stats": key.verbose,
    }
    return ca.integrator(key.name, key.name, scaled, 0.0, _GRID.tolist(), options)


def _leg(key: _IntegratorKey, balances: Balances, mesh: Mesh, state: Floats, duration: float) -> Floats:
    """Integrate for `duration`, and return the states at the fractions `_GRID` of it."""
    scale = mesh.scaling(balances)(state)
    inputs = {
        "x0": state / scale,
        "p": np.concatenate([balances.values, mesh.links.ravel(), [duration], scale]),
    }
    if key.name == "idas" and balances.algebraic:
        inputs["z0"] = getattr(
            balances.local_state(volumes.cell_amounts(balances, mesh, state)), balances.algebraic
        )
    for linear_solver in _LINEAR_SOLVERS[key.name]:
        try:
            with casadi_call(key.verbose):
                states = _integrator(key, linear_solver)(**inputs)["xf"]
            return np.asarray(states.full().T) * scale
        except RuntimeError as error:
            flag = re.search(r"\b(?:CV|IDA)_[A-Z_]+", str(error))
    raise SolveError(f"{key.name.upper()} failed ({flag[0] if flag else 'no reason given'})")


def sundials_steps(
    name: str,
    balances: Balances,
    mesh: Mesh,
    state: Floats,
    stops: Floats,
    tolerance: float,
    verbose: bool = False,
) -> Iterator[tuple[float, Floats]]:
    """From `state` at time 0, yield times and their states, among them every stop."""
    key = _IntegratorKey(
        name, SystemStructure.of(balances, mesh), mesh.cells, mesh.front_edge, tolerance, verbose
    )
    time = 0.0
    for stop in stops.tolist():
        start = time or min(_FIRST_LEG * mesh.first_step(balances), stop / _LONGEST_LEG)
        legs = max(1, math.ceil(math.log(stop / start, _LONGEST_LEG)))
        for end in np.geomspace(start, stop, legs + 1)[int(time > 0) :].tolist():
            states = _leg(key, balances, mesh, state, end - time)
            for at, row in zip(time + (end - time) * _GRID[:-1], states[:-1], strict=True):
                if time < at < end:
                    yield at, row
            time, state = end, states[-1]
            yield time, state
