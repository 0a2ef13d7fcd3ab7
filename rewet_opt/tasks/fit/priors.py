"""A prior is one more residual."""

import math
from dataclasses import dataclass

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.optimise.variables import Variable
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.spec import Prior


@dataclass(frozen=True)
class Penalty:
    """`centre` and `width` are of the variable at `place`: of its logarithm if `of_log`."""

    place: int
    variable: Variable
    of_log: bool
    centre: float
    width: float

    @classmethod
    def of(cls, place: int, variable: Variable, prior: Prior) -> "Penalty":
        if prior.sd is not None:
            return cls(place, variable, False, prior.value, prior.sd)
        if not variable.log_scale:
            raise InputError("a prior with a factor needs bounds above 0. Give such bounds, or use sd.")
        return cls(place, variable, True, math.log(prior.value), math.log(prior.factor or 1))

    def residual(self, u: Floats) -> float:
        at = float(u[self.place])
        return ((at if self.of_log else self.variable.value(at)) - self.centre) / self.width

    def slopes(self, u: Floats) -> Floats:
        row = np.zeros(len(u))
        row[self.place] = (1 if self.of_log else self.variable.slope(u[self.place])) / self.width
        return row
