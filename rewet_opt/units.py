"""Numbers with units. The model works in cm, g and day."""

import math
import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from rewet_opt.errors import InputError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("⁻¹²³−·", "-123-*")
_FACTOR = r"\(?\s*(?:[^\W\d]+|%|1)(?:\s*(?:\^|\*\*)?\s*-?\d(?:\.\d)?)?\s*\)?"
_UNIT = re.compile(rf"/?\s*{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR}){{0,4}}")
_LONGEST_UNIT = 40
# Pint finds a unit in nearly any few letters: "hs" is 100 s, "gr" a grain, and "Mm" 1000 km. So a short word
# must be one of these, and any other unit must be spelled out.
_SHORT_WORD = re.compile(r"(?<![^\W\d])[^\W\d]{1,4}(?![^\W\d])")
_USUAL_SYMBOLS = (
    "ns us µs μs ms msec s sec secs min mins h hr hrs hour d day days wk wks week a y yr yrs year Hz",
    "nm um µm μm mm mms cm cms dm m km in inch ft foot feet yd yard mile",
    "ug µg μg mg g gram kg kgs Mg t oz lb lbs µl μl µL μL ml mL cc cl cL dl dL l L",
    "mmol mol mole kmol ppm Pa kPa MPa GPa N kN MN kgf lbf bar psi ksi",
)
_SYMBOLS = frozenset(" ".join(_USUAL_SYMBOLS).split())
MM_PER_CM = 10
_MODEL_UNITS = {"[length]": "cm", "[mass]": "g", "[time]": "d", "[substance]": "mol"}

# Pint takes half a second to load, so the units of nearly every problem are known without it. Each has its
# model unit, and its size in that.
_EVERYDAY = {
    **{unit: ("cm", size) for unit, size in {"mm": 0.1, "cm": 1.0, "m": 100.0}.items()},
    **{unit: ("d", size) for unit, size in {"s": 1 / 86_400, "min": 1 / 1440, "h": 1 / 24, "d": 1.0}.items()},
    **{unit: ("g", size) for unit, size in {"mg": 0.001, "g": 1.0, "kg": 1000.0}.items()},
    "kg/m^3": ("g/cm^3", 0.001),
    "%": ("", 0.01),
}


@cache
def _registry() -> Any:
    import pint  # slow to import, and bare numbers do not need it

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("@alias year = y", "@alias week = wk", "@alias hour = hrs", "@alias minute = mins"):
        registry.define(definition)
    return registry


def _wanted(model_unit: str) -> str:
    return f"a unit like {model_unit}" if model_unit else "a bare number"


@cache
def _parse(unit: str) -> Any:
    """One of `unit` as a pint quantity, or None if it is no unit."""
    import pint

    spelled = unit.translate(_SUPERSCRIPTS).strip()
    # Pint evaluates arithmetic, so only text in the shape of a unit reaches it.
    if (
        len(spelled) > _LONGEST_UNIT
        or not _UNIT.fullmatch(spelled)
        or spelled.count("(") != spelled.count(")")
    ):
        return None
    spelled = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", spelled)
    try:
        one = _registry().Quantity(1.0, re.sub(r"^/", "1/", spelled))
        one.to_base_units()  # some faults show only on use
    except (pint.PintError, ValueError, TypeError, AssertionError, LookupError, ArithmeticError):
        return None
    return one


def _factor(unit: str, model_unit: str) -> float:
    if unit in _EVERYDAY and _EVERYDAY[unit][0] == model_unit:
        return _EVERYDAY[unit][1]
    if (one := _parse(unit)) is None:
        raise InputError(f"cannot read the unit {unit!r}. Use {_wanted(model_unit)}.")
    return _quantity_factor(one, model_unit, unit)


def _quantity_factor(quantity: Any, model_unit: str, typed: str = "") -> float:
    """By the quantity's own library and registry: pint's, astropy's or unyt's."""
    unit = quantity.units if hasattr(quantity, "units") else quantity.unit
    try:
        converted = (1.0 * unit).to(model_unit)
        return float(converted.magnitude if hasattr(converted, "magnitude") else converted.value)
    except Exception:  # noqa: BLE001 - each library has errors of its own
        raise InputError(
            f"the unit {typed or str(unit)!r} is of the wrong kind. Use {_wanted(model_unit)}."
        ) from None


@cache
def conversion_factor(unit: str, model_unit: str) -> float:
    """What to multiply a number in `unit` by, to have it in `model_unit` ("" for a pure number)."""
    if unit == model_unit:
        return 1.0
    factor = _factor(unit, model_unit)
    for word in _SHORT_WORD.findall(unit.translate(_SUPERSCRIPTS)):
        if word not in _SYMBOLS:
            raise InputError(
                f"the unit {word!r} can be read in more than one way. Spell it out, as in hours, grams or "
                f"tonnes, or use {_wanted(model_unit)}."
            )
    return factor


def is_model_unit(unit: str) -> bool:
    """Whether a number means the same with this unit as bare. Text that is no unit changes nothing."""
    if unit in _EVERYDAY:
        return _EVERYDAY[unit][1] == 1
    if (one := _parse(unit)) is None or one.dimensionality.keys() - _MODEL_UNITS.keys():
        return True
    ours = " * ".join(f"{_MODEL_UNITS[name]}^{power}" for name, power in one.dimensionality.items())
    return math.isclose(_quantity_factor(one, ours), 1)


def has_model_time_and_length(unit: str) -> bool:
    """Whether every time in `unit` is in days, and every length in cm, as in "cm^2/d" or "mol/L"."""
    for word in re.findall(r"[^\W\d]+", unit.translate(_SUPERSCRIPTS)):
        if word not in ("d", "cm", "g") and (one := _parse(word)) is not None:
            is_time_or_length = dict(one.dimensionality) in ({"[time]": 1}, {"[time]": -1}, {"[length]": 1})
            if is_time_or_length and not is_model_unit(word):
                return False
    return True


def split_text(text: str) -> tuple[float, str] | None:
    """The number and the unit, which may be "", of text such as "100 mm"."""
    return (float(match[1]), match[2]) if (match := _QUANTITY.fullmatch(text)) else None


def split_unit(given: Any, model_unit: str) -> tuple[Any, float]:
    """A duration or a quantity, or an array of them, as bare numbers and their factor to `model_unit`.

    Anything else comes back as it is, with the factor 1.
    """
    dtype = getattr(given, "dtype", None)
    if isinstance(given, timedelta) or (hasattr(given, "__array__") and _is_duration(given, dtype)):
        if model_unit != "d":
            raise InputError(f"a duration is of the wrong kind. Use {_wanted(model_unit)}.")
        return _days(given), 1.0
    if hasattr(dtype, "units"):  # a column of pint-pandas
        given = getattr(given, "array", given).quantity
    elif hasattr(given, "dims") and hasattr(given.data, "units"):  # xarray around a quantity
        given = given.data
    if hasattr(given, "magnitude") and hasattr(given, "to"):
        return given.magnitude, _quantity_factor(given, model_unit)
    if isinstance(given, np.ndarray) and getattr(given, "unit", getattr(given, "units", None)) is not None:
        return np.asarray(given), _quantity_factor(given, model_unit)
    stated = getattr(given, "attrs", {}).get("units")  # the convention of netCDF and xarray
    return given, conversion_factor(str(stated), model_unit) if stated else 1.0


def _is_duration(array: Any, dtype: Any) -> bool:
    if hasattr(dtype, "kind") or hasattr(array, "magnitude"):
        return getattr(dtype, "kind", "") == "m"
    return np.asarray(array).dtype.kind == "m"


def _days(duration: Any) -> Any:
    if isinstance(duration, timedelta):
        return duration / timedelta(days=1)
    values = np.asarray(duration)
    if values.dtype.kind != "m":
        return values  # of timedelta objects
    if np.datetime_data(values.dtype)[0] in ("M", "Y"):
        values = values.astype("timedelta64[s]")  # of average length
    return values / np.timedelta64(1, "D")


def is_like(value: object, model_unit: str) -> bool:
    """Whether `value` has a unit of the same kind as `model_unit`."""
    try:
        if not isinstance(value, str):
            return split_unit(value, model_unit)[0] is not value
        _, unit = split_text(value) or (0.0, "")
        return bool(unit and _factor(unit, model_unit))
    except InputError:
        return False


def to_model_units(value: object, model_unit: str) -> float:
    """A bare number is in model units. Text such as "100 mm", a duration or a quantity has its own."""
    number = math.nan
    if isinstance(value, str):
        number, unit = split_text(value) or (number, "")
        if unit.startswith(","):
            raise InputError(f"{value!r} has a comma in its number. Write a decimal point, and one number.")
        number *= conversion_factor(unit, model_unit) if unit else 1.0
    else:
        bare, factor = (value, 1.0) if type(value) in (float, int) else split_unit(value, model_unit)
        if isinstance(bare, np.ndarray) and bare.ndim == 0 and bare.dtype.kind in "fiu":
            bare = bare[()]
        if isinstance(bare, Real | Decimal) and not isinstance(bare, bool):
            with suppress(OverflowError, ValueError):
                number = float(bare) * factor
    if not math.isfinite(number):
        if isinstance(value, date) and model_unit == "d":
            raise InputError(f"{value} is a date. Give the time since the start of wetting.")
        example = f'a number, or text such as "2.5 {model_unit}"' if model_unit else "a number"
        raise InputError(f"{value!r:.80} is not a finite number. Give {example}.")
    return number


def time_unit(days: float) -> tuple[str, float]:
    """The unit in which a time reads best, and its length in days."""
    for unit, size, fewest in (("years", 365.25, 2), ("d", 1.0, 1), ("h", 1 / 24, 1), ("min", 1 / 1440, 1)):
        if days >= fewest * size * (1 - 1e-9):
            return unit, size
    return ("s", 1 / 86_400) if days else ("d", 1.0)


def _rounded(value: float, digits: int) -> str:
    """To so many significant digits, with no exponent for a large value."""
    return f"{float(f'{value:.{digits}g}') + 0.0:g}"


def spell_days(days: float, digits: int = 3) -> str:
    """A time for people to read: "52 min", "6 h", "28 d"."""
    unit, size = time_unit(days)
    return f"{_rounded(days / size, digits)} {unit}"


def spell_length(cm: float, digits: int = 3) -> str:
    """A depth or an uptake for people to read, which is in mm."""
    return f"{_rounded(MM_PER_CM * cm, digits)} mm"
