"""The step in C, through ctypes."""

import ctypes
import threading
from functools import cache, partial

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.c_library import CachedLibrary, Signatures
from rewet_opt.numerics.links import Chain
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.rosenbrock.source import LANES, c_source
from rewet_opt.numerics.rosenbrock.stepper import Stepper
from rewet_opt.schema import Floats

_ARRAYS = ("coefficients", "links", "scale", "state", "trial", "tangent", "seeds", "work")
_SIGNATURES: Signatures = {
    "work_size": (ctypes.c_longlong, [ctypes.c_longlong] * 2),
    "linearise": (None, [ctypes.c_void_p]),
    "attempt": (ctypes.c_double, [ctypes.c_void_p, ctypes.c_double]),
    "differentiate": (None, [ctypes.c_void_p, ctypes.c_double]),
}


_patient = threading.Event()


@cache
def step_library(chain: Chain) -> CachedLibrary:
    return CachedLibrary(partial(c_source, chain), _SIGNATURES)


def compiled_step(chain: Chain) -> ctypes.CDLL | None:
    return step_library(chain).get(wait=_patient.is_set())


def wait_for_compiler() -> None:
    """For jobs of many runs: from now on, a run waits for its one-time build, and does not start without."""
    _patient.set()


class _Chain(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_longlong) for name in ("all_blocks", "directions", "blocks")),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    ]


def _address(array: Floats) -> int:
    """In a third of the time of `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


class CompiledStepper(Stepper):
    """If the `dry_zone_rests`, cells are left out until the water nears them."""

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
        padded = -(-directions // LANES) * LANES
        super().__init__(
            balances, mesh, state, np.zeros((len(state), padded)), np.zeros((len(seeds), padded))
        )
        self.work = np.empty(library.work_size(mesh.cells + 1, padded))
        self._chain = _Chain(
            mesh.cells + 1,
            padded,
            1 if dry_zone_rests else mesh.cells + 1,
            *(_address(getattr(self, name)) for name in _ARRAYS),
        )
        self._address = ctypes.addressof(self._chain)
        self._library = library
        self.tangent, self.seeds = self.tangent[:, :directions], self.seeds[:, :directions]
        self.tangent[:], self.seeds[:] = tangent, seeds

    def _linearise(self) -> None:
        self._library.linearise(self._address)

    def attempt(self, step: float) -> float:
        return float(self._library.attempt(self._address, step))

    def differentiate(self, step: float) -> None:
        self._library.differentiate(self._address, step)
