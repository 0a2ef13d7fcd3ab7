"""The step without a C compiler: CasADi's interpreter for the kernels, and LAPACK's banded solver."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.links import Chain
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.rosenbrock.method import GAMMA, STAGES, A, C, kernels
from rewet_opt.numerics.rosenbrock.stepper import Stepper
from rewet_opt.numerics.volumes import bind, chain_function, chain_pattern
from rewet_opt.schema import Floats

_MOST_UNROLLED_CELLS = 150  # unrolling takes about 3 ms a cell


class _Plan:
    """What all steppers on a number of cells share."""

    def __init__(self, chain: Chain, cells: int) -> None:
        face, link = self.kernels = kernels(chain, True), kernels(chain, False)
        self.rates = chain_function(face.rates, link.rates, cells)
        self.linearised = chain_function(face.linearised, link.linearised, cells)
        rows, columns = chain_pattern(face.linearised, link.linearised, 1, cells)
        self.below, self.above = int((rows - columns).max()), int((columns - rows).max())
        self.diagonal = self.below + self.above  # LAPACK's band storage, with room for pivoting
        self.height = self.diagonal + self.below + 1
        self.places = columns * self.height + self.diagonal + rows - columns


_plan = lru_cache(maxsize=64)(_Plan)


def unroll(chain: Chain, cells: int) -> None:
    """For a mesh that serves many runs: share subexpressions between its links, which saves a third."""
    plan = _plan(chain, cells)
    if cells <= _MOST_UNROLLED_CELLS and not plan.rates.is_a("SXFunction"):
        plan.rates, plan.linearised = (
            each.expand("unrolled", {"cse": True}) for each in (plan.rates, plan.linearised)
        )


class InterpretedStepper(Stepper):
    def __init__(self, balances: Balances, mesh: Mesh, state: Floats, tangent: Floats, seeds: Floats) -> None:
        super().__init__(balances, mesh, state, tangent, seeds)
        size, self._cells, self._plan = len(state), mesh.cells, _plan(Chain.of(balances, mesh), mesh.cells)
        self._slopes, self._rates = np.empty(len(self._plan.places)), np.empty(size)
        # Rows: the state, the stages, and the rates at a stage point. One product then makes each sum.
        self._terms, self._point = np.zeros((STAGES + 2, size)), np.empty(size)
        self._point_weights = np.hstack([np.ones((STAGES, 1)), A, np.zeros((STAGES, 1))])
        self._stage_weights = np.hstack([np.zeros((STAGES, 1)), C, np.ones((STAGES, 1))])
        self._later_stages = list(
            zip(self._point_weights[1:], self._stage_weights[1:], self._terms[2:-1], strict=True)
        )
        fixed = (self.links, self.coefficients)
        self._differentiate_rates = bind(
            self._plan.linearised, (self.state, *fixed), (self._rates, self._slopes)
        )
        self._evaluate = bind(self._plan.rates, (self._point, *fixed), (self._terms[-1],))

    def _linearise(self) -> None:
        self._differentiate_rates()

    def attempt(self, step: float) -> float:
        plan, terms, point = self._plan, self._terms, self._point
        below, above = plan.below, plan.above
        matrix: Any = np.bincount(plan.places, -self._slopes, len(point) * plan.height)
        matrix[plan.diagonal :: plan.height] += 1 / (GAMMA * step)
        factors, pivots, _ = dgbtrf(matrix.reshape(-1, plan.height).T, below, above, overwrite_ab=True)
        self._factorised = factors, pivots
        self._stage_weights[:, 1:-1] = C / step
        terms[0], terms[1] = self.state, dgbtrs(factors, below, above, self._rates, pivots)[0]
        terms[2:] = 0  # a failed attempt may have left NaN
        for point_weights, stage_weights, stage in self._later_stages:
            point_weights.dot(terms, point)
            self._evaluate()
            stage[:] = dgbtrs(factors, below, above, stage_weights.dot(terms), pivots)[0]
        np.add(point, stage, out=self.trial)
        error = stage / (self.scale + np.abs(self.state))
        return float(error.dot(error)) / len(error)

    @cached_property
    def _stage_slopes(self) -> Callable[[int], sparse.coo_array]:
        face, link = (each.stage_slopes for each in self._plan.kernels)
        rows, columns = chain_pattern(face, link, 0, self._cells, pairs=2)
        size, stage = len(self.state), np.empty_like(self.state)
        matrix = sparse.coo_array((np.zeros(len(rows)), (rows, columns)), (size, 2 * size + len(self.seeds)))
        inputs = (self.state, self.links, self.coefficients, self._point, stage)
        evaluate = bind(chain_function(face, link, self._cells), inputs, (matrix.data,))
        point, weights, terms = self._point, self._point_weights, self._terms

        def at_stage(i: int) -> sparse.coo_array:
            point[:], stage[:] = weights[i] @ terms, terms[i + 1]
            evaluate()
            return matrix

        return at_stage

    def differentiate(self, step: float) -> None:
        size, (factors, pivots) = len(self.state), self._factorised
        directions = np.vstack([self.tangent, self.tangent, self.seeds])
        point = directions[size : 2 * size]
        stages = np.empty((STAGES, self.tangent.size))
        for i in range(STAGES):
            point[:] = self.tangent + (A[i, :i] @ stages[:i]).reshape(point.shape)
            earlier = (C[i, :i] / step @ stages[:i]).reshape(point.shape)
            right_side = self._stage_slopes(i) @ directions + earlier
            stages[i] = dgbtrs(factors, self._plan.below, self._plan.above, right_side, pivots)[0].ravel()
        self.tangent = point + stages[-1].reshape(point.shape)
