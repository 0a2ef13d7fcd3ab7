"""Finds numbers without a unit that were probably meant to have one, like the 1 and 6 in "1, 6, 24 h"."""

import re
from datetime import timedelta
from numbers import Real
from typing import Any

from rewet_opt.units import is_model_unit, split_text

_MOST_SHOWN = 5
# The end of a column's name, as in "time [h]" or "depth_mm".
_NAMED_UNIT = re.compile(
    r"(?:^|[\[(_/ ])(s|sec|min|hr?|hrs|(?:second|minute|hour|week|year)s?|[mµμu]m|m|%)[\])]?$", re.IGNORECASE
)


def unit_warning(given: Any) -> str | None:
    """A warning, if `given` is a list or a column whose bare numbers were probably meant to have a unit."""
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    if isinstance(given, list | tuple) or (kind in ("O", "U") and getattr(given, "ndim", 0) == 1):
        return _unit_comes_later(given)
    if hasattr(given, "iloc") and given.shape[1:] == (1,):
        return unit_warning(given.iloc[:, 0])
    return _unit_in_name(given) if kind in ("f", "i", "u") else None


def _unit_comes_later(items: Any) -> str | None:
    if all(issubclass(kind, int | float) for kind in set(map(type, items))):
        return None
    bare: list[float] = []
    for item in items:
        if isinstance(item, timedelta):
            item = f"{item / timedelta(hours=1):g} h"
        elif not isinstance(item, str | Real) and not hasattr(item, "magnitude"):
            return None  # a list of tables or arrays
        if (parts := split_text(str(item))) is None and isinstance(item, str):
            return None  # a list of names
        number, unit = parts or (0.0, "")
        if unit and bare and not is_model_unit(unit):
            listed = ", ".join(f"{value:g}" for value in bare[:_MOST_SHOWN]) + ", …" * (
                len(bare) > _MOST_SHOWN
            )
            return (
                f'the unit in "{number:g} {unit}" does not apply to the {listed} before it. A bare number is '
                f'in cm, g and days. If you meant {unit}, give each its own unit, as in "{bare[0]:g} {unit}".'
            )
        if unit:
            bare = []
        elif number:  # zero is zero in any unit
            bare.append(number)
    return None


def _unit_in_name(column: Any) -> str | None:
    # This is a warning and not an error, since a column keeps its name after the user converts it.
    name = getattr(column, "name", None)
    if not isinstance(name, str) or not (match := _NAMED_UNIT.search(name)):
        return None
    return (
        f"the column is named {name!r}, but a bare number is in cm, g and days. If its numbers are in "
        f"{match[1]}, convert them. If you already have, rename the column."
    )
