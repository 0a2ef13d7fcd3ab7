"""The exact derivatives of a model's coefficients with respect to its parameters."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.schedule import Schedule
from rewet_opt.schema import Floats

_functions: dict[Any, ca.Function] = {}


def with_symbols(p: Any, names: Sequence[str], symbols: ca.SX) -> Any:
    """A copy of the parameters `p`, not validated, with a vector of `symbols` standing in for `names`."""
    return p.model_copy(update=dict(zip(names, ca.vertsplit(symbols), strict=True)))


def coefficient_jacobian(p: Any, names: Sequence[str], schedule: Schedule | None = None) -> Floats:
    """The Jacobian of the coefficients (rows) with respect to `names` (columns), which `p` must give."""
    if not names:
        return np.empty((len(model_of(p).balances_for_schedule(p, schedule).values), 0))
    everything = vars(p) | (p.model_extra or {})
    numbers = {name: value for name, value in everything.items() if isinstance(value, float | int)}
    switches = tuple((name, value) for name, value in everything.items() if name not in numbers)
    key = (type(p), model_of(p).equations_key(p), switches, tuple(numbers), tuple(names), schedule is None)
    if key not in _functions:
        given, symbols = list(numbers), ca.SX.sym("parameters", len(numbers))
        slopes = ca.jacobian(
            model_of(p).balances_for_schedule(with_symbols(p, given, symbols), schedule).symbols, symbols
        )
        chosen = ca.densify(slopes[:, [given.index(name) for name in names]])
        _functions[key] = ca.Function("slopes", [symbols], [chosen])
    function, values = _functions[key], np.array(list(numbers.values()), dtype=float)
    transposed = np.empty(function.size_out(0)[::-1])
    buffer, evaluate = function.buffer()  # a tenth of the time of a call with CasADi's conversions
    buffer.set_arg(0, values.data)
    buffer.set_res(0, transposed.data)
    evaluate()
    return transposed.T
