"""A prior is one more residual."""

import math
from dataclasses import dataclass

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.optimise.variables import Variable
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.spec import Prior

_DECADE = 10.0  # one standard deviation of a weak prior where the model knows no usual range
_LEAST_USUAL = 0.01  # of the top of a usual range that starts at 0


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


def weak_prior(place: int, variable: Variable, name: str, p: ModelParameters) -> Penalty:
    """The usual range lies within two standard deviations, or within one for a rate, which may be far off."""
    fitting = model_of(p).fitting
    usual = fitting.usual_ranges(p).get(name)
    if not variable.log_scale:
        low, high = usual or (
            variable.start - 2 * _DECADE * variable.scale,
            variable.start + 2 * _DECADE * variable.scale,
        )
        return Penalty(place, variable, False, (low + high) / 2, (high - low) / 4)
    if usual is None:
        return Penalty(place, variable, True, math.log(variable.start), math.log(_DECADE))
    low, high = math.log(usual[0] or _LEAST_USUAL * usual[1]), math.log(usual[1])
    deviations = 2 if fitting.is_rate(name) else 4
    return Penalty(place, variable, True, (low + high) / 2, (high - low) / deviations)
