"""CVODES on the ODE, and IDAS on the DAE, with exact sparse Jacobians."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics import volumes
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.schema import Floats
from rewet_opt.solver_output import casadi_call

# CasADi fixes an integrator's output times, so each runs over [0, 1] with the duration as a parameter.
_GRID = np.linspace(0.0, 1.0, 9)[1:] ** 2
_LONGEST_LEG = 4.0  # as a ratio of times; it keeps the outputs dense enough to find the deepest front
# Tried in turn on each leg. QR can meet NaN. CSparse does not reorder, so the porosities, which come last,
# make it slow on a large DAE.
_LINEAR_SOLVERS = {"cvodes": ("csparse",), "idas": ("qr", "csparse")}


@lru_cache(maxsize=4)
def _integrator(name: str, linear_solver: str, cells: int, tolerance: float, verbose: bool) -> ca.Function:
    system = volumes.dae(cells) if name == "idas" else volumes.ode(cells)
    duration, scale = ca.SX.sym("duration"), ca.SX.sym("scale", system["x"].numel())
    scaled = {**system, "p": ca.vertcat(system["p"], duration, scale)}
    for equations in system.keys() & {"ode", "alg"}:
        scaled[equations] = ca.substitute(system[equations], system["x"], scale * system["x"])
    scaled["ode"] *= duration / scale
    options = {
        "linear_solver": linear_solver,
        "reltol": tolerance,
        "abstol": tolerance / 10,
        "max_num_steps": 50_000,
        "show_eval_warnings": verbose,
        "disable_internal_warnings": not verbose,
        "print_stats": verbose,
    }
    return ca.integrator(name, name, scaled, 0.0, _GRID.tolist(), options)


def _leg(name: str, cells: int, tolerance: float, verbose: bool, inputs: dict[str, Floats]) -> Floats:
    """The scaled states on `_GRID`."""
    for linear_solver in _LINEAR_SOLVERS[name]:
        try:
            with casadi_call(verbose):
                states = _integrator(name, linear_solver, cells, tolerance, verbose)(**inputs)["xf"]
            return np.asarray(states.full().T)
        except RuntimeError as error:
            flag = re.search(r"\b(?:CV|IDA)_[A-Z_]+", str(error))
    raise SolveError(f"{name.upper()} failed ({flag[0] if flag else 'no reason given'})")


def sundials_steps(
    name: str, c: Coefficients, mesh: Mesh, stops: Floats, tolerance: float, first_leg: float, verbose: bool
) -> Iterator[tuple[float, Floats]]:
    """Yield times and their states, among them every stop."""
    scale, state, time = volumes.state_scale(c, mesh), volumes.initial_state(c, mesh), 0.0
    fixed = np.concatenate([c, mesh.links.ravel()])
    for stop in stops.tolist():
        start = time or min(first_leg, stop / _LONGEST_LEG)
        legs = max(1, math.ceil(math.log(stop / start, _LONGEST_LEG)))
        for end in np.geomspace(start, stop, legs + 1)[int(time > 0) :].tolist():
            inputs = {"x0": state / scale, "p": np.concatenate([fixed, [end - time], scale])}
            if name == "idas":
                inputs["z0"] = volumes.cell_points(state, c).porosity
            states = _leg(name, mesh.cells, tolerance, verbose, inputs) * scale
            for at, row in zip(time + (end - time) * _GRID[:-1], states[:-1], strict=True):
                if time < at < end:
                    yield at, row
            time, state = end, states[-1]
            yield time, state
