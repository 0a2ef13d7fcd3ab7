"""Solves transcribed problems with IPOPT, and finds their feasible starting points by Newton's method.

The variables are the unknowns u, each transcription's own w, and the outputs z. The objective and any further
constraints are CasADi expressions in u and z. Their Hessian is exact, and that of the dynamics is left out:
for least squares, this is the Gauss-Newton method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse.linalg import splu

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import SolveError
from rewet_opt.optimise.system import Transcription
from rewet_opt.progress import stop_if_cancelled
from rewet_opt.schema import Floats
from rewet_opt.solver_output import casadi_call

_OPTIONS = {
    "tol": 1e-6,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-3,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 3,
    "max_iter": 40,
    # The start is nearly optimal, so the barrier must not push it away.
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "sb": "yes",
    "option_file_name": "",  # otherwise IPOPT reads any ipopt.opt in the working folder
}
_NEWTON_TOLERANCE = 1e-9  # in scaled states: a tenth of the defect that IPOPT allows
_NEWTON_ITERATIONS = 12  # started from a simulation, Newton's method either needs a few or diverges


class Goal(NamedTuple):
    """Minimise `objective`, with each of `equalities` at 0 and each of `inequalities` at or below 0."""

    objective: Any
    equalities: Sequence[Any] = ()
    inequalities: Sequence[Any] = ()


@dataclass(frozen=True)
class Solution:
    unknowns: Floats
    outputs: Floats
    variables: int
    constraints: int
    jacobian_nonzeros: int
    iterations: int
    max_defect: float


class Equations:
    """The equality constraints: each transcription's defects, and its outputs minus z."""

    def __init__(self, transcriptions: Sequence[Transcription], unknowns: int) -> None:
        self._unknowns = unknowns
        sizes = np.cumsum([0, *(len(transcription.guess) for transcription in transcriptions)])
        counts = np.cumsum([0, *(len(transcription.system.output_stops) for transcription in transcriptions)])
        self.defects, self.size = int(sizes[-1]), int(sizes[-1] + counts[-1])
        self._parts = [
            (transcription, slice(sizes[i], sizes[i + 1])) for i, transcription in enumerate(transcriptions)
        ]
        rows, columns = [], []
        for i, transcription in enumerate(transcriptions):
            size = len(transcription.guess)
            offsets = np.where(transcription.rows < size, sizes[i], sizes[-1] + counts[i] - size)
            rows.append(transcription.rows + offsets)
            columns.append(transcription.columns + sizes[i] * (transcription.columns >= unknowns))
        own = np.arange(self.defects, self.size)
        keys = np.concatenate([*columns, unknowns + own]) * self.size + np.concatenate([*rows, own])
        distinct, self._places = np.unique(keys, return_inverse=True)
        self._rows = distinct % self.size
        self._starts = np.searchsorted(distinct // self.size, np.arange(unknowns + self.size + 1))

    def sparsity(self) -> ca.Sparsity:
        return ca.Sparsity(self.size, self._unknowns + self.size, self._starts.tolist(), self._rows.tolist())

    def values(self, variables: Floats) -> Floats:
        u, rest = np.split(variables, [self._unknowns])
        parts = [
            np.split(transcription.values(u, rest[own]), [len(transcription.guess)])
            for transcription, own in self._parts
        ]
        outputs = np.concatenate([outputs for _, outputs in parts]) - rest[self.defects :]
        return np.concatenate([*(defects for defects, _ in parts), outputs])

    def nonzeros(self, variables: Floats) -> Floats:
        u, rest = np.split(variables, [self._unknowns])
        parts = [
            *(transcription.nonzeros(u, rest[own]) for transcription, own in self._parts),
            -np.ones(self.size - self.defects),
        ]
        return np.bincount(self._places, np.concatenate(parts), len(self._rows)).astype(float)


class _Callback(ca.Callback):
    """Wraps a NumPy function for CasADi. A failed solve returns NaN, which makes IPOPT shorten its step.

    CasADi would swallow any other exception, so it is kept in `raised`, and all later calls fail at once.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Floats], Floats],
        size: int,
        result: ca.Sparsity,
        raised: list[BaseException],
    ) -> None:
        ca.Callback.__init__(self)
        self._function, self._size, self._result, self._raised = function, size, result, raised
        self._last: tuple[bytes, Floats | float] = (b"", np.nan)
        self.construct(name, {})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._result

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        key = bytes(arguments[0])
        if self._raised or key != self._last[0]:
            self._last = (key, np.nan)
            try:
                if not self._raised:
                    stop_if_cancelled()
                    with np.errstate(all="ignore"):
                        self._last = (key, self._function(np.frombuffer(key)))
            except SolveError:
                pass
            except BaseException as error:  # noqa: BLE001 - raised again once IPOPT has stopped
                self._raised.append(error)
        if results[0] is not None:
            np.frombuffer(results[0])[:] = self._last[1]
        return 0


def solve(
    equations: Equations,
    goal: Callable[[Any, Any], Goal],
    start: Floats,
    lower: Floats,
    upper: Floats,
    verbose: bool = False,
) -> Solution:
    """Minimise `goal(u, z)` from `start`, which holds u, w and z. `lower` and `upper` bound u."""
    unknowns, size = len(lower), len(start)
    symbols = ca.SX.sym("variables", size)
    objective, equalities, inequalities = goal(symbols[:unknowns], symbols[unknowns + equations.defects :])
    equal, unequal = ca.SX(ca.vertcat(*equalities)), ca.SX(ca.vertcat(*inequalities))
    further = ca.vertcat(equal, unequal)
    factor, weights = ca.SX.sym("factor"), ca.SX.sym("multipliers", equations.size + further.numel())
    lagrangian = factor * objective + ca.sum1(
        ca.vertcat(0, *(weights[equations.size + i] * further[i] for i in range(further.numel())))
    )
    hessian = ca.Function(
        "hess_lag", [symbols, ca.SX(0, 1), factor, weights], [ca.triu(ca.hessian(lagrangian, symbols)[0])]
    )
    symbolic = ca.Function("goal", [symbols], [ca.densify(objective), ca.densify(further)])
    further_slopes = ca.Function("goal_slopes", [symbols], [ca.jacobian(further, symbols)])

    with casadi_call(verbose) as raised:
        values = _Callback("equations", equations.values, size, ca.Sparsity.dense(equations.size), raised)
        slopes = _Callback("slopes", equations.nonzeros, size, equations.sparsity(), raised)
        x = ca.MX.sym("variables", size)
        f, g = symbolic(x)
        g, jacobian = ca.vertcat(values(x), g), ca.vertcat(slopes(x), further_slopes(x))
        options = {
            "jac_g": ca.Function("jac_g", [x, ca.MX(0, 1)], [g, jacobian]),
            "hess_lag": hessian,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": verbose,
            "show_eval_warnings": verbose,
            "ipopt": {**_OPTIONS, "print_level": 5 * verbose},
        }
        solver = ca.nlpsol("nlp", "ipopt", {"x": x, "f": f, "g": g}, options)
        free = np.full(equations.size, np.inf)
        least = np.append(np.zeros(equations.size + equal.numel()), np.full(unequal.numel(), -np.inf))
        # More threads gain nothing here, and would make the last bits depend on their number.
        with one_blas_thread():
            answer = solver(
                x0=start, lbx=np.append(lower, -free), ubx=np.append(upper, free), lbg=least, ubg=0
            )
    statistics = solver.stats()
    if not statistics["success"]:
        raise SolveError(f"IPOPT stopped with {statistics['return_status']}")
    best, gaps = answer["x"].full().ravel(), answer["g"].full().ravel()
    return Solution(
        unknowns=best[:unknowns],
        outputs=best[unknowns + equations.defects :],
        variables=size,
        constraints=len(gaps),
        jacobian_nonzeros=jacobian.nnz(),
        iterations=statistics["iter_count"],
        max_defect=float(np.abs(gaps[: equations.defects]).max(initial=0.0)),
    )


class Reduced(NamedTuple):
    """A transcription solved at fixed u: its variables w, its outputs, and their total derivatives in u."""

    variables: Floats
    outputs: Floats
    slopes: Floats


def reduce(transcription: Transcription, u: Floats) -> Reduced:
    """Drive the defects to 0 at fixed `u` by Newton's method, starting from the transcription's guess."""
    w, unknowns = transcription.guess, len(u)
    size = len(w)
    for _ in range(_NEWTON_ITERATIONS):
        values, jacobian = transcription.values(u, w), transcription.jacobian(u, w)
        slopes = jacobian[size:, :unknowns].toarray()
        if not size:
            return Reduced(w, values, slopes)
        if not (np.isfinite(values).all() and np.isfinite(jacobian.data).all()):
            break
        try:
            solve = splu(jacobian[:size, unknowns:]).solve
        except RuntimeError:  # singular
            break
        step = solve(values[:size])
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            slopes -= jacobian[size:, unknowns:] @ solve(jacobian[:size, :unknowns].toarray())
            return Reduced(w, values[size:], slopes)
        w = w - step
    raise SolveError("the discretised equations could not be solved from a simulation")
