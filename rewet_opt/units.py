"""Numbers with units. The model works in cm, g and day."""

import math
import re
from functools import cache
from numbers import Real
from typing import Any

from rewet_opt.errors import InputError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("⁻¹²³−·", "-123-*")
_FACTOR = r"\(?\s*(?:[^\W\d]+|%|1)(?:\s*(?:\^|\*\*)?\s*-?\d(?:\.\d)?)?\s*\)?"
_UNIT = re.compile(rf"/?\s*{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR}){{0,4}}")
_LONGEST_UNIT = 40


@cache
def _registry() -> Any:
    import pint  # slow to import, and bare numbers do not need it

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("@alias year = y", "@alias week = wk", "@alias hour = hrs", "@alias minute = mins"):
        registry.define(definition)
    return registry


@cache
def conversion_factor(unit: str, model_unit: str) -> float:
    """What to multiply a number in `unit` by, to have it in `model_unit` ("" for a pure number)."""
    import pint

    if unit == model_unit:
        return 1.0
    spelled = unit.translate(_SUPERSCRIPTS).strip()
    wanted = f"a unit like {model_unit}" if model_unit else "a bare number"
    unreadable = InputError(f"cannot read the unit {unit!r}. Use {wanted}.")
    # Pint evaluates arithmetic, so only text in the shape of a unit reaches it.
    if (
        len(spelled) > _LONGEST_UNIT
        or not _UNIT.fullmatch(spelled)
        or spelled.count("(") != spelled.count(")")
    ):
        raise unreadable
    spelled = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", spelled)
    try:
        return float(_registry().Quantity(1.0, re.sub(r"^/", "1/", spelled)).to(model_unit).magnitude)
    except pint.DimensionalityError:
        raise InputError(f"the unit {unit!r} is of the wrong kind. Use {wanted}.") from None
    except (pint.PintError, ValueError, TypeError, AssertionError):
        raise unreadable from None


def is_like(value: object, model_unit: str) -> bool:
    """Whether `value` is text with a unit of the same kind as `model_unit`."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    try:
        return bool(match and match[2] and conversion_factor(match[2], model_unit))
    except InputError:
        return False


def to_model_units(value: object, model_unit: str) -> float:
    """A bare number is in model units already; a string such as "100 mm" carries its own unit."""
    example = f'a number, or text such as "2.5 {model_unit}"' if model_unit else "a number"
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        if match[2].startswith(","):
            raise InputError(f"{value!r} has a comma in its number. Write a decimal point, and one number.")
        number = float(match[1]) * (conversion_factor(match[2], model_unit) if match[2] else 1.0)
    else:
        raise InputError(f"{value!r} is not a finite number. Give {example}.")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number. Give {example}.")
    return number
