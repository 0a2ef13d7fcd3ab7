"""The Rosenbrock method: its coefficients, the kernels that a step evaluates on each link, and the time loop.

A step solves (I/(γh) − J) k_i = f(y + Σ a_ij k_j) + Σ c_ij k_j / h for its stages k_i.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics.links import SystemStructure, link_function
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.progress import stop_if_cancelled
from rewet_opt.schema import Floats

# The step size controller is Hairer and Wanner's. The limits are on the ratio of one step to the last.
_SAFETY, _MAX_GROWTH, _MIN_GROWTH = 0.9, 6.0, 0.2
_STARTING_STEP_SHARE = 1e-7  # of the first real step, for the step that only sets a moving mesh going
_MAX_REPEATED_ERROR = 0.5  # relative to the states; a step with a larger error is meaningless


def _below_diagonal(*rows: list[float]) -> Floats:
    return np.array([[*row, *[0.0] * (len(rows) + 1 - len(row))] for row in ([], *rows)])


# RODAS, of Hairer and Wanner (Solving Ordinary Differential Equations II): L-stable and of order 4. It is
# stiffly accurate, so its last stage point is the embedded solution, and its last stage the error.
STAGES = 6
ORDER = 4
GAMMA = 0.25
_FIFTH_POINT = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A = _below_diagonal(
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH_POINT,
    [*_FIFTH_POINT, 1.0],
)
C = _below_diagonal(
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
)


class Kernels(NamedTuple):
    """Functions of one link. Each takes (two blocks, geometry, coefficients) first."""

    rates: ca.Function
    linearised: ca.Function  # → the rates, and their sparse Jacobian J in the two blocks
    # (..., stage point Y, stage k) → the sparse Jacobian of f(Y) + J(y) k in (y, Y, coefficients)
    stage_slopes: ca.Function


@cache
def kernels(structure: SystemStructure, on_wet_face: bool) -> Kernels:
    rates = link_function(structure, on_wet_face)
    prefix = "face" if on_wet_face else "link"
    pair, geometry, coefficients = inputs = rates.sx_in()
    added = rates(*inputs)
    stage_point, stage = ca.SX.sym("point", pair.numel()), ca.SX.sym("stage", pair.numel())
    stage_rates = rates(stage_point, geometry, coefficients) + ca.jtimes(added, pair, stage)
    slopes = ca.jacobian(stage_rates, ca.vertcat(pair, stage_point, coefficients))
    options = {"cse": True}
    return Kernels(
        rates,
        ca.Function(f"{prefix}_linearised", inputs, [added, ca.jacobian(added, pair)], options),
        ca.Function(f"{prefix}_stage_slopes", [*inputs, stage_point, stage], [slopes], options),
    )


class Stepper(ABC):
    """What the time loop needs of a step, whether that runs in C or in NumPy.

    Each column of `seeds` is a change in the coefficients. The same column of `tangent` is the derivative of
    `state` in that direction.
    """

    def __init__(self, balances: Balances, mesh: Mesh, state: Floats, tangent: Floats, seeds: Floats) -> None:
        self.coefficients = balances.values.copy()  # a schedule changes them in place
        self.links = mesh.links
        self.state = np.array(state, dtype=float)
        self._scaling, self.mesh_moves = mesh.scaling(balances), mesh.front_edge is not None
        self.scale = self._scaling(self.state)
        self.trial = self.state.copy()
        self.tangent, self.seeds = tangent, seeds

    def linearise(self) -> None:
        """Prepare for steps from `state`."""
        if self.mesh_moves:
            self.scale[:] = self._scaling(self.state)
        self._linearise()

    @abstractmethod
    def _linearise(self) -> None:
        """Evaluate the rates and their Jacobian at `state`."""

    @abstractmethod
    def attempt(self, step: float) -> float:
        """Step from `state` to `trial`. Returns the mean square of the scaled error."""

    @abstractmethod
    def differentiate(self, step: float) -> None:
        """Carry `tangent` over the step last attempted."""

    def accept(self, step: float) -> None:
        """Move on to the end of the step last attempted."""
        if self.tangent.size:
            self.differentiate(step)
        self.state[:] = self.trial


def adaptive_steps(
    stepper: Stepper, stops: list[float], tolerance: float, first_step: float, most_steps: int
) -> Iterator[float]:
    """Advance `stepper` from time 0, and yield the time after each step. It lands exactly on every stop."""
    time, wanted, attempts, growth = 0.0, first_step, 0, _MAX_GROWTH
    stepper.linearise()
    if stepper.mesh_moves:  # a negligible step gives the mesh its speed, without which the first ones fail
        stepper.attempt(_STARTING_STEP_SHARE * first_step)
        stepper.accept(_STARTING_STEP_SHARE * first_step)
        stepper.linearise()
    for stop in stops:
        while time < stop:
            stop_if_cancelled()
            attempts += 1
            if attempts > most_steps or not time + wanted * 1e-2 > time:
                cause = f"took more than {most_steps:,} steps" if attempts > most_steps else "could not go on"
                raise SolveError(f"the integrator {cause}, at {time:.4g} d of {stops[-1]:.4g} d")
            steps_left = (stop - time) / (1.05 * wanted)
            # Near a stop, stretch the step a little or halve what is left, so that no tiny step remains.
            step = stop - time if steps_left <= 1 else (stop - time) / 2 if steps_left <= 2 else wanted
            error = stepper.attempt(step) / tolerance**2
            factor = _SAFETY * (error + 1e-30) ** (-0.5 / ORDER) if math.isfinite(error) else 0.0
            if error <= 1:
                stepper.accept(step)
                stepper.linearise()
                if stepper.mesh_moves and time:
                    # On such a mesh little changes but the scale, so the steps can grow with the time.
                    factor *= min(1 + step / time, 2.0) ** 0.5
                time = stop if steps_left <= 1 else time + step
                # A step that a stop cut short says little about the next one.
                wanted = max(step * min(factor, growth), wanted if step < wanted / 2 and factor > 1 else 0.0)
                growth = _MAX_GROWTH
                yield time
            else:
                wanted, growth = step * max(factor, _MIN_GROWTH), 1.0


def repeated_steps(stepper: Stepper, times: Floats) -> Iterator[float]:
    """Step through `times`, starting at the first. With fixed steps, the result is smooth in every input."""
    for time, step in zip(times[1:].tolist(), np.diff(times).tolist(), strict=True):
        stop_if_cancelled()
        stepper.linearise()
        if not stepper.attempt(step) < _MAX_REPEATED_ERROR**2:
            raise SolveError(f"the fixed step to {time:.4g} d is too long for these values")
        stepper.accept(step)
        yield time
