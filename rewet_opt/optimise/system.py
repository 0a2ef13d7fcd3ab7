"""The interfaces between dynamic systems, transcriptions and the solver, and the summary of an NLP."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from scipy import sparse

from rewet_opt.schema import Floats, Indices, Record


class NlpSummary(Record):
    """The size of the last NLP solved. `max_defect` is its largest continuity error, in scaled states."""

    variables: int
    constraints: int
    iterations: int
    max_defect: float
    jacobian_nonzeros: int
    cells: int
    solves: int  # how many NLPs were solved in all
    total_iterations: int
    integrator: str = "rosenbrock"  # of the shooting intervals; for collocation, of its start and its check


class System(Protocol):
    """dx/dt = f(t, x, u) from time 0, with outputs at some times. States are scaled to order one.

    A method raises `SolveError` where it cannot be evaluated.
    """

    steps: Floats  # times from 0, including the stops, that are close enough for accurate steps
    stops: Floats  # the distinct times of the outputs
    output_stops: Indices  # the stop of each output
    observed: Indices  # the states that an output may depend on

    def initial(self, u: Floats) -> tuple[Floats, Floats]:
        """The state at time 0, and its derivative in u."""

    def advance(
        self, u: Floats, start: Floats, steps: Floats, keep: Floats, tangent: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """From `start` at `steps[0]`, the states and tangents at the times `keep` among the later steps.

        The tangent's first columns are derivatives in u. Any others are derivatives in the start only.
        """

    def rates(self, u: Floats, times: Floats, states: Floats) -> Floats:
        """f for each row of states. It may jump just after one of the `steps`."""

    def rate_pattern(self) -> tuple[Indices, Indices]:
        """The rows and columns of the nonzeros in the Jacobian of f in (x, u). Duplicates are summed."""

    def rate_slopes(self, u: Floats, times: Floats, states: Floats) -> Floats:
        """Those nonzeros, for each row of states."""

    def outputs(self, u: Floats, states: Floats) -> Floats:
        """The outputs, from the state at each stop."""

    def output_slopes(self, u: Floats, states: Floats) -> tuple[Floats, Floats]:
        """Each output's derivative in the state at its stop, and in u."""


class Transcription(ABC):
    """A system as algebraic equations in the unknowns u and its own variables w.

    Its values are the defects, one for each entry of w, which must vanish, followed by the outputs.
    """

    system: System
    guess: Floats  # w along a simulation
    rows: Indices  # of the Jacobian's nonzeros; duplicates are summed
    columns: Indices  # u comes first, then w

    @abstractmethod
    def values(self, u: Floats, w: Floats) -> Floats: ...

    @abstractmethod
    def nonzeros(self, u: Floats, w: Floats) -> Floats: ...

    def jacobian(self, u: Floats, w: Floats) -> sparse.csc_array:
        shape = (len(w) + len(self.system.output_stops), len(u) + len(w))
        return sparse.csc_array((self.nonzeros(u, w), (self.rows, self.columns)), shape=shape)


def dense_pattern(rows: Indices, columns: Indices) -> Indices:
    """The rows and the columns of a full block, row by row."""
    return np.array([np.repeat(rows, len(columns)), np.tile(columns, len(rows))], dtype=np.intp)
