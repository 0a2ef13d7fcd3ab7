"""The Rosenbrock step, in two forms that give the same numbers.

`CompiledStepper` calls `step.c`. `InterpretedStepper` does the same work without a C compiler, with CasADi's
interpreter for the kernels and LAPACK's banded solver.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.c_library import CachedLibrary, Signatures
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.rosenbrock.method import GAMMA, STAGES, A, C, Stepper, kernels
from rewet_opt.numerics.rosenbrock.source import LANES, c_source, source_key
from rewet_opt.numerics.volumes import bind, chain_function, chain_pattern
from rewet_opt.schema import Floats

_MAX_UNROLLED_CELLS = 150  # unrolling takes about 3 ms a cell
_ARRAYS = ("coefficients", "links", "scale", "state", "trial", "tangent", "seeds", "work")
SIGNATURES: Signatures = {
    "work_size": (ctypes.c_longlong, [ctypes.c_longlong] * 2),
    "linearise": (None, [ctypes.c_void_p]),
    "attempt": (ctypes.c_double, [ctypes.c_void_p, ctypes.c_double]),
    "differentiate": (None, [ctypes.c_void_p, ctypes.c_double]),
}
_runs_wait_for_compiler = threading.Event()


@cache
def step_library(structure: SystemStructure) -> CachedLibrary:
    return CachedLibrary(partial(c_source, structure), SIGNATURES, key=partial(source_key, structure))


def compiled_step(structure: SystemStructure) -> ctypes.CDLL | None:
    return step_library(structure).get(wait=_runs_wait_for_compiler.is_set())


def wait_for_compiler() -> None:
    """From now on, a run waits for its compiled code to be built. Jobs of many runs call this."""
    _runs_wait_for_compiler.set()


def make_stepper(
    balances: Balances,
    mesh: Mesh,
    state: Floats,
    tangent: Floats,
    seeds: Floats,
    dry_zone_rests: bool = False,
) -> Stepper:
    """The compiled step if it is ready, and the interpreted one if not."""
    if (library := compiled_step(SystemStructure.of(balances, mesh))) is not None:
        return CompiledStepper(library, balances, mesh, state, tangent, seeds, dry_zone_rests)
    return InterpretedStepper(balances, mesh, state, tangent, seeds)


def start_building(balances: Balances) -> None:
    """Start to build the step for a fixed mesh, so that the compiler runs while other work is done."""
    step_library(SystemStructure(balances.form, stretches=False))


def prepare_for_many_runs(balances: Balances, mesh: Mesh) -> None:
    """Without compiled code, share subexpressions between the links, which saves a third of each run."""
    structure = SystemStructure.of(balances, mesh)
    if compiled_step(structure) is None and mesh.cells <= _MAX_UNROLLED_CELLS:
        _banded_system(structure, mesh.cells).unroll()


class _StepData(ctypes.Structure):
    """The struct `Chain` of `step.c`."""

    _fields_ = [
        *((name, ctypes.c_longlong) for name in ("all_blocks", "directions", "blocks")),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    ]


def _address(array: Floats) -> int:
    """The same as `array.ctypes.data`, in a third of the time."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


class CompiledStepper(Stepper):
    """With `dry_zone_rests`, dry cells are taken not to change, and are skipped until the water is near."""

    def __init__(
        self,
        library: ctypes.CDLL,
        balances: Balances,
        mesh: Mesh,
        state: Floats,
        tangent: Floats,
        seeds: Floats,
        dry_zone_rests: bool,
    ) -> None:
        directions = seeds.shape[1]
        padded = -(-directions // LANES) * LANES  # the C code takes the directions in whole vectors
        super().__init__(
            balances, mesh, state, np.zeros((len(state), padded)), np.zeros((len(seeds), padded))
        )
        self.work = np.empty(library.work_size(mesh.cells + 1, padded))
        self._data = _StepData(
            mesh.cells + 1,
            padded,
            1 if dry_zone_rests else mesh.cells + 1,
            *(_address(getattr(self, name)) for name in _ARRAYS),
        )
        self._address = ctypes.addressof(self._data)
        self._library = library
        self.tangent, self.seeds = self.tangent[:, :directions], self.seeds[:, :directions]
        self.tangent[:], self.seeds[:] = tangent, seeds

    def _linearise(self) -> None:
        self._library.linearise(self._address)

    def attempt(self, step: float) -> float:
        return float(self._library.attempt(self._address, step))

    def differentiate(self, step: float) -> None:
        self._library.differentiate(self._address, step)


class _BandedSystem:
    """The functions and the band structure that all interpreted steppers on a number of cells share."""

    def __init__(self, structure: SystemStructure, cells: int) -> None:
        face, link = self.kernels = kernels(structure, True), kernels(structure, False)
        self.rates = chain_function(face.rates, link.rates, cells)
        self.linearised = chain_function(face.linearised, link.linearised, cells)
        rows, columns = chain_pattern(face.linearised, link.linearised, 1, cells)
        self.below, self.above = int((rows - columns).max()), int((columns - rows).max())
        self.diagonal = self.below + self.above  # LAPACK's band storage, with room for pivoting
        self.height = self.diagonal + self.below + 1
        self.places = columns * self.height + self.diagonal + rows - columns

    def unroll(self) -> None:
        if not self.rates.is_a("SXFunction"):
            self.rates = self.rates.expand("unrolled", {"cse": True})
            self.linearised = self.linearised.expand("unrolled", {"cse": True})


_banded_system = lru_cache(maxsize=64)(_BandedSystem)


class InterpretedStepper(Stepper):
    def __init__(self, balances: Balances, mesh: Mesh, state: Floats, tangent: Floats, seeds: Floats) -> None:
        from scipy.linalg import lapack  # SciPy is slow to import, and compiled runs do not need it

        super().__init__(balances, mesh, state, tangent, seeds)
        size, self._cells = len(state), mesh.cells
        self._system = _banded_system(SystemStructure.of(balances, mesh), mesh.cells)
        self._factorise, self._solve = lapack.dgbtrf, lapack.dgbtrs
        self._slopes, self._rates = np.empty(len(self._system.places)), np.empty(size)
        # Rows: the state, the stages, and the rates at a stage point. One product then makes each sum.
        self._terms, self._point = np.zeros((STAGES + 2, size)), np.empty(size)
        self._point_weights = np.hstack([np.ones((STAGES, 1)), A, np.zeros((STAGES, 1))])
        self._stage_weights = np.hstack([np.zeros((STAGES, 1)), C, np.ones((STAGES, 1))])
        self._later_stages = list(
            zip(self._point_weights[1:], self._stage_weights[1:], self._terms[2:-1], strict=True)
        )
        fixed = (self.links, self.coefficients)
        self._differentiate_rates = bind(
            self._system.linearised, (self.state, *fixed), (self._rates, self._slopes)
        )
        self._evaluate = bind(self._system.rates, (self._point, *fixed), (self._terms[-1],))

    def _linearise(self) -> None:
        self._differentiate_rates()

    def attempt(self, step: float) -> float:
        system, terms, point = self._system, self._terms, self._point
        below, above = system.below, system.above
        matrix: Any = np.bincount(system.places, -self._slopes, len(point) * system.height)
        matrix[system.diagonal :: system.height] += 1 / (GAMMA * step)
        factors, pivots, _ = self._factorise(
            matrix.reshape(-1, system.height).T, below, above, overwrite_ab=True
        )
        self._factorised = factors, pivots
        self._stage_weights[:, 1:-1] = C / step
        terms[0], terms[1] = self.state, self._solve(factors, below, above, self._rates, pivots)[0]
        terms[2:] = 0  # a failed attempt may have left NaN
        for point_weights, stage_weights, stage in self._later_stages:
            point_weights.dot(terms, point)
            self._evaluate()
            stage[:] = self._solve(factors, below, above, stage_weights.dot(terms), pivots)[0]
        np.add(point, stage, out=self.trial)
        error = stage / (self.scale + np.abs(self.state))
        return float(error.dot(error)) / len(error)

    @cached_property
    def _stage_slopes(self) -> Callable[[int], Any]:
        """Gives the sparse Jacobian of a stage's right side in the state, its point and the coefficients."""
        from scipy import sparse

        face, link = (link_kernels.stage_slopes for link_kernels in self._system.kernels)
        rows, columns = chain_pattern(face, link, 0, self._cells, pairs=2)
        size, stage = len(self.state), np.empty_like(self.state)
        matrix = sparse.coo_array((np.zeros(len(rows)), (rows, columns)), (size, 2 * size + len(self.seeds)))
        inputs = (self.state, self.links, self.coefficients, self._point, stage)
        evaluate = bind(chain_function(face, link, self._cells), inputs, (matrix.data,))
        point, weights, terms = self._point, self._point_weights, self._terms

        def at_stage(i: int) -> Any:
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
            stages[i] = self._solve(factors, self._system.below, self._system.above, right_side, pivots)[
                0
            ].ravel()
        self.tangent = point + stages[-1].reshape(point.shape)
