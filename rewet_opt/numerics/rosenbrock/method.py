"""The method's coefficients, and the symbolic kernels that a step evaluates on each link.

A step solves (I/(γh) − J) k_i = f(y + Σ a_ij k_j) + Σ c_ij k_j / h for its stages k_i.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.numerics.links import Chain, link_function
from rewet_opt.schema import Floats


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
def kernels(chain: Chain, on_wet_face: bool) -> Kernels:
    rates = link_function(chain, on_wet_face)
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
