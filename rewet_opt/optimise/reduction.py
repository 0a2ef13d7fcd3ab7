"""A transcription at fixed unknowns: its own solution, and how its outputs then follow the unknowns."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from rewet_opt.errors import SolveError
from rewet_opt.optimise.system import Transcription
from rewet_opt.schema import Floats

_CLOSED = 1e-9  # in scaled states: a tenth of the defect that IPOPT allows
_MOST_ITERATIONS = 12  # from a simulation, Newton's method takes a few or diverges


class Reduced(NamedTuple):
    variables: Floats
    outputs: Floats
    slopes: Floats


def reduce(transcription: Transcription, u: Floats) -> Reduced:
    """Close the defects by Newton's method, from the transcription's guess."""
    w, unknowns = transcription.guess, len(u)
    size = len(w)
    for _ in range(_MOST_ITERATIONS):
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
        if np.abs(step).max() < _CLOSED:
            slopes -= jacobian[size:, unknowns:] @ solve(jacobian[:size, :unknowns].toarray())
            return Reduced(w, values[size:], slopes)
        w = w - step
    raise SolveError("the discretised equations could not be solved from a simulation")
