"""What the time loop needs of a step, whether it runs in C or in NumPy."""

from abc import ABC, abstractmethod

import numpy as np

from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.volumes import state_scale
from rewet_opt.schema import Floats


class Stepper(ABC):
    """Holds a `state`, and its derivative `tangent` along `seeds`: columns of changes in the coefficients."""

    def __init__(self, c: Coefficients, mesh: Mesh, state: Floats, tangent: Floats, seeds: Floats) -> None:
        self.coefficients = np.array(c, dtype=float)
        self.links = mesh.links
        self.scale = state_scale(c, mesh)
        self.state = np.array(state, dtype=float)
        self.trial = self.state.copy()
        self.tangent, self.seeds = tangent, seeds

    @abstractmethod
    def linearise(self) -> None:
        """Evaluate the rates and their Jacobian at `state`."""

    @abstractmethod
    def attempt(self, step: float) -> float:
        """Step from `state` to `trial`. Returns the mean square of the scaled error."""

    @abstractmethod
    def differentiate(self, step: float) -> None:
        """Carry `tangent` over the step last attempted."""
