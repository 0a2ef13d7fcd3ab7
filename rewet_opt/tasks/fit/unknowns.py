"""The start, bounds and scale of each parameter to estimate."""

import math
from collections.abc import Sequence

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import MARGIN, WIDE, rate_bounds
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.optimise.variables import Variable
from rewet_opt.tasks.fit.spec import Unknown

_USUAL_OFFSET = 0.01  # cm: a film of water on the face


def _typical(name: str, p: ModelParameters) -> float:
    """A size for a parameter that starts at 0."""
    model = model_of(p)
    if name == "uptake_offset":
        return _USUAL_OFFSET
    if name == "position_offset":
        return float(p.length / 10)
    return model.fitting.typical(name, p) or model.effective_value(model.parameters(), name) or 1.0


def _default_bounds(name: str, start: float, p: ModelParameters) -> tuple[float, float]:
    model = model_of(p)
    if name == "uptake_offset":
        return 0.0, max(p.length, start)
    if name == "position_offset":
        return start - p.length, start + p.length
    if (stated := model.fitting.bounds(name, start, p)) is not None:
        low, high = stated
    elif model.fitting.is_rate(name):
        low, high = rate_bounds(start)
    elif start < 0:
        low, high = max(10 * start, model.allowed_range(name)[0]), start / 10
    else:
        low, high = (
            start / 10,
            min((start or _typical(name, p)) * 10, model.allowed_range(name)[1] * (1 - MARGIN)),
        )
    return min(low, start), max(high, start)


def variable_for(
    label: str, name: str, unknown: Unknown, p: ModelParameters, guesses: Sequence[float] = ()
) -> Variable:
    """How to estimate the parameter `name` of `p`. Results name it by `label`.

    `guesses` are where the readings point, the likeliest first. The default bounds of a rate take them in.
    """
    model = model_of(p)
    is_rate = model.fitting.is_rate(name)
    start = model.effective_value(p, name) if unknown.start is None else unknown.start
    given = unknown.start is not None or is_given(p, *model.twins_of(name))
    if guesses and model.fitting.starts_from_data and not given:
        low, high = (0, math.inf) if is_rate else _default_bounds(name, start, p)
        start = min(max(guesses[0], low), high)
    if unknown.bounds is not None:
        low, high = unknown.bounds
        least, most = model.allowed_range(name)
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
        if start == 0 and is_rate:
            start = _typical(name, p)  # with one rate at 0, the others may have no effect to start from
        low, high = _default_bounds(name, start, p)
        if is_rate and guesses:
            low, high = min(low, min(guesses) / math.sqrt(WIDE)), max(high, max(guesses) * math.sqrt(WIDE))
    elif low == 0 and is_rate:
        start = start or min(_typical(name, p), high / 2)
        low = start / WIDE**2  # as good as 0, and it keeps the log scale
    if name in ("uptake_offset", *model.of_the_test):  # these may be 0, whatever their start
        scale = max(abs(start), _typical(name, p))
    else:
        scale = abs(start) or _typical(name, p)
    return Variable(label, start, low, high, log_scale=low > 0, scale=1.0 if low > 0 else scale)
