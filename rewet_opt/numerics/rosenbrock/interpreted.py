"""The step without a C compiler: CasADi's interpreter for the kernels, and LAPACK's banded solver."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs

from rewet_opt.model.coefficients import Coefficients
from rewet_opt.numerics.assembly import bind, chain_function, chain_pattern
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.rosenbrock.method import GAMMA, STAGES, A, C, kernels
from rewet_opt.numerics.rosenbrock.stepper import Stepper
from rewet_opt.schema import Floats


class InterpretedStepper(Stepper):
    def __init__(self, c: Coefficients, mesh: Mesh, state: Floats, tangent: Floats, seeds: Floats) -> None:
        super().__init__(c, mesh, state, tangent, seeds)
        size, self._cells = len(state), mesh.cells
        face, link = kernels(True), kernels(False)
        rows, columns = chain_pattern(face.linearised, link.linearised, 1, mesh.cells)
        self._below, self._above = int((rows - columns).max()), int((columns - rows).max())
        self._diagonal = self._below + self._above
        self._band_shape = (size, self._diagonal + self._below + 1)
        self._band_places = columns * self._band_shape[1] + self._diagonal + rows - columns

        self._slopes, self._rates = np.empty(len(rows)), np.empty(size)
        # Rows: the state, the stages, and the rates at a stage point. One product then makes each sum.
        self._terms = np.zeros((STAGES + 2, size))
        self._points = np.empty((STAGES, size))
        self._point_weights = np.hstack([np.ones((STAGES, 1)), A, np.zeros((STAGES, 1))])
        self._stage_weights = np.hstack([np.zeros((STAGES, 1)), C, np.ones((STAGES, 1))])
        self._point = np.empty(size)
        fixed = (self.links, self.coefficients)
        linearised = chain_function(face.linearised, link.linearised, mesh.cells)
        self._linearise = bind(linearised, (self.state, *fixed), (self._rates, self._slopes))
        rates = chain_function(face.rates, link.rates, mesh.cells)
        self._evaluate = bind(rates, (self._point, *fixed), (self._terms[-1],))

    def linearise(self) -> None:
        self._linearise()
        entries = np.bincount(self._band_places, self._slopes, self._band_shape[0] * self._band_shape[1])
        self._jacobian = entries.reshape(self._band_shape).T

    def _solve(self, right_side: Floats) -> Floats:
        return dgbtrs(self._factors, self._below, self._above, right_side, self._pivots)[0]

    def attempt(self, step: float) -> float:
        matrix = -self._jacobian
        matrix[self._diagonal] += 1 / (GAMMA * step)
        self._factors, self._pivots, _ = dgbtrf(matrix, self._below, self._above, overwrite_ab=True)
        terms, point = self._terms, self._point
        self._stage_weights[:, 1:-1] = C / step
        terms[0] = self._points[0] = self.state
        terms[1] = self._solve(self._rates)
        terms[2:] = 0  # a failed attempt may have left NaN
        for i in range(1, STAGES):
            self._points[i] = np.dot(self._point_weights[i], terms, out=point)
            self._evaluate()
            terms[i + 1] = self._solve(self._stage_weights[i].dot(terms))
        np.add(point, terms[STAGES], out=self.trial)
        error = terms[STAGES] / (self.scale + np.abs(self.state))
        return float(error.dot(error)) / len(error)

    @cached_property
    def _stage_slopes(self) -> Callable[[int], sparse.coo_array]:
        face, link = kernels(True).stage_slopes, kernels(False).stage_slopes
        rows, columns = chain_pattern(face, link, 0, self._cells, pairs=2)
        size, stage = len(self.state), np.empty_like(self.state)
        matrix = sparse.coo_array((np.zeros(len(rows)), (rows, columns)), (size, 2 * size + len(self.seeds)))
        inputs = (self.state, self.links, self.coefficients, self._point, stage)
        evaluate = bind(chain_function(face, link, self._cells), inputs, (matrix.data,))
        point, points, terms = self._point, self._points, self._terms

        def at_stage(i: int) -> sparse.coo_array:
            point[:], stage[:] = points[i], terms[i + 1]
            evaluate()
            return matrix

        return at_stage

    def differentiate(self, step: float) -> None:
        size = len(self.state)
        directions = np.vstack([self.tangent, self.tangent, self.seeds])
        point = directions[size : 2 * size]
        stages = np.empty((STAGES, self.tangent.size))
        for i in range(STAGES):
            point[:] = self.tangent + (A[i, :i] @ stages[:i]).reshape(point.shape)
            earlier = (C[i, :i] / step @ stages[:i]).reshape(point.shape)
            stages[i] = self._solve(self._stage_slopes(i) @ directions + earlier).ravel()
        self.tangent = point + stages[-1].reshape(point.shape)
