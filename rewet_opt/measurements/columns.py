"""Lines up the arrays that go with one kind of reading, so that each reading comes out once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rewet_opt.arrays import as_numbers, is_vector, mask_of
from rewet_opt.errors import InputError, placed


def reading_columns(kind: str, unit: str, given: dict[str, Any]) -> list[NDArray[Any]]:
    """`given` holds `kind`, time, position, sd and specimen. Gives them flat, for the readings taken."""
    _check_row_order(given)
    units = {kind: unit, "time": "d", "position": "cm", "sd": unit}
    arrays: dict[str, NDArray[Any]] = {}
    for name, values in given.items():
        with placed(name):
            arrays[name] = as_numbers(values, units[name]) if name in units else _names(values)
    masks = {name: np.broadcast_to(mask_of(given[name]), arrays[name].shape) for name in arrays}
    columns = _lined_up(kind, arrays)
    masked = _lined_up(kind, masks)
    taken = ~(np.isnan(columns[kind]) | masked["time"] | masked["position"])
    return [column[taken] for column in columns.values()]


def _names(given: Any) -> NDArray[Any]:
    try:
        return np.asarray(given, dtype=str)
    except (TypeError, ValueError):
        raise InputError("must be one name, or a name for each reading.") from None


def _lined_up(kind: str, arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The readings set the shape. Another array may be repeated to fill it, but never enlarges it."""
    readings = arrays[kind]
    if not readings.ndim:  # one value for every time
        readings = np.broadcast_to(readings, max(arrays.values(), key=np.size).shape)
    lined_up = {}
    for name, values in arrays.items():
        if is_vector(readings):
            fits = is_vector(values) and values.size in (1, readings.size)
            remedy = "Give one value, or as many as there are readings."
        else:
            lengths = zip(values.shape[::-1], readings.shape[::-1], strict=False)
            fits = values.ndim <= readings.ndim and all(length in (1, wanted) for length, wanted in lengths)
            # Beside a square table, a flat array could run down it as well as across.
            fits = fits and not (values.ndim == 1 and readings.shape.count(values.size) > 1 < values.size)
            remedy = "For a table of readings, give it as a column [:, None] or as a row [None, :]."
        if not fits:
            raise InputError(
                f"{kind} needs one number for each {name}, but has the shape {readings.shape}, and {name} "
                f"has {values.shape}. {remedy}"
            )
        if is_vector(readings):
            lined_up[name] = np.broadcast_to(values.ravel(), readings.size)
        else:
            lined_up[name] = np.broadcast_to(values, readings.shape).ravel()
    return lined_up


def _check_row_order(given: dict[str, Any]) -> None:
    """Entries are paired by their place, which is wrong if pandas' labels pair them otherwise."""
    labels = [(name, values.index) for name, values in given.items() if hasattr(values, "iloc")]
    for name, index in labels[1:]:
        first, expected = labels[0]
        if len(index) == len(expected) and not index.equals(expected) and set(index) == set(expected):
            raise InputError(
                f"{first} and {name} have the same row labels in different orders. Sort them alike, or pass "
                "their .to_numpy() to pair them by place."
            )
