"""What the time loop needs of a step, whether it runs in C or in NumPy."""

from abc import ABC, abstractmethod

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.schema import Floats


class Stepper(ABC):
    """Holds a `state`, and its derivative `tangent` along `seeds`: columns of changes in the coefficients."""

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
