"""The start, bounds and scale of each parameter to estimate."""

import math

from rewet_opt.errors import InputError
from rewet_opt.models.published import mixture
from rewet_opt.models.published.coefficients import effective_value
from rewet_opt.models.published.parameters import (
    FRACTIONS,
    Parameters,
    allowed_range,
    closing_water_cement_ratio,
)
from rewet_opt.optimise.variables import Variable
from rewet_opt.tasks.fit.spec import Unknown

_WIDE = 1e4  # rates and diffusivities are known only to orders of magnitude
_MARGIN = 0.02  # of the way to a limit at which the model has no open pores
_USUAL_BOUNDS = {
    "moisture_shape": (0.1, 14.0),
    "clogging_exponent": (0.0, 20.0),
    "n_alite": (0.5, 10.0),
    "n_belite": (0.5, 10.0),
}


def _is_rate(name: str) -> bool:
    return (
        name.startswith("k_") or name.endswith("_diffusivity") or name in ("rate_scale", "moisture_prefactor")
    )


def _typical(name: str, p: Parameters) -> float:
    """A size for a parameter that starts at 0."""
    if name in ("initial_aqueous_csh", "initial_gel"):
        return p.gel_density * mixture.open_porosity(p) / 10
    return {"reaction_floor": 1e-4}.get(name) or effective_value(Parameters(), name) or 1.0


def _default_bounds(name: str, start: float, p: Parameters) -> tuple[float, float]:
    room, size = mixture.open_porosity(p), start or _typical(name, p)
    least, most = allowed_range(name)
    if _is_rate(name):
        low, high = start / _WIDE, size * _WIDE
    elif name in _USUAL_BOUNDS:
        low, high = _USUAL_BOUNDS[name]
    elif name == "moisture_exponent":
        low, high = (end / room for end in _USUAL_BOUNDS["moisture_shape"])
    elif name == "porosity":
        low, high = p.residual_water + _MARGIN * room, most
    elif name == "residual_water":
        # A derived porosity falls as the residual water rises.
        low, high = start / 100, p.residual_water + (1 - _MARGIN) * room / (2 if p.porosity is None else 1)
    elif name == "water_cement_ratio" and p.porosity is None:
        closed = closing_water_cement_ratio(p)
        low, high = closed + _MARGIN * (start - closed), 1.0
    elif name in FRACTIONS:
        low, high = 0.0, 1 - sum(getattr(p, other) for other in FRACTIONS if other != name)
    elif name.endswith("_hydrated"):
        low, high = least, most
    else:
        low, high = start / 10, min(size * 10, most * (1 - _MARGIN))
    return min(low, start), max(high, start)


def variable_for(label: str, name: str, unknown: Unknown, p: Parameters) -> Variable:
    """How to estimate the parameter `name` of `p`. Results name it by `label`."""
    start = effective_value(p, name) if unknown.start is None else unknown.start
    if unknown.bounds is not None:
        low, high = unknown.bounds
        least, most = allowed_range(name)
        if not least <= low < high <= most:
            raise InputError(
                f"the bounds [{low:g}, {high:g}] must be a lower and then a higher value, within {least:g} "
                f"and {most:g}."
            )
        if unknown.start is not None and not low <= start <= high:
            raise InputError(f"the start {start:g} is outside the bounds [{low:g}, {high:g}]. Move one.")
        start = start if low <= start <= high else math.sqrt(low * high) or high / 2
    try:
        p = p.replace(**{name: start})
    except InputError as error:
        raise InputError(f"cannot start at {start:g}: {error}") from None
    if unknown.bounds is None:
        if start == 0 and _is_rate(name) and name != "k_dissolution":
            start = _typical(name, p)  # with one rate at 0, the others may have no effect to start from
        low, high = _default_bounds(name, start, p)
    elif low == 0 and _is_rate(name) and name != "k_dissolution":
        start = start or min(_typical(name, p), high / 2)
        low = start / _WIDE**2  # as good as 0, and it keeps the log scale
    return Variable(
        label, start, low, high, log_scale=low > 0, scale=1.0 if low > 0 else start or _typical(name, p)
    )
