"""Converts users' arrays to plain floats in model units, respecting units, durations and masks."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rewet_opt.errors import InputError
from rewet_opt.units import split_unit, to_model_units

_MOST_ITEMS = 10_000_000  # a generator may never end
_MISSING_TYPES = ("NoneType", "NAType", "NaTType")  # compared by name, to avoid importing pandas


def as_numbers(given: Any, model_unit: str) -> NDArray[np.float64]:
    """Convert to an array of the same shape, with NaN for masked or missing entries."""
    if hasattr(given, "iloc") and given.ndim == 2 and given.size:  # each column has a type of its own
        return np.column_stack([as_numbers(column, model_unit) for _, column in given.items()])
    magnitudes, factor = split_unit(given, model_unit)
    if not hasattr(magnitudes, "__array__"):
        return factor * _from_items(magnitudes, model_unit)
    values, hidden = np.asarray(magnitudes), mask_of(given)
    if values.dtype.kind in "fiu":
        return np.where(hidden, np.nan, factor * values.astype(float))
    if values.dtype.kind not in "OUT":
        remedy = "Subtract the start of wetting from dates." if values.dtype.kind == "M" else "Give numbers."
        raise InputError(f"holds values of the type {values.dtype}. {remedy}")
    items = np.where(hidden, np.array(None), values.astype(object))
    return factor * _from_items(items.tolist(), model_unit)


def mask_of(given: Any) -> Any:
    """True where an entry is masked. A plain False if the array has no mask."""
    mask = getattr(given, "mask", False)
    return mask if isinstance(mask, np.ndarray | np.bool_) else False


def is_vector(values: NDArray[Any]) -> bool:
    """Whether the array is a single value, a single row or a single column."""
    return sum(length > 1 for length in values.shape) <= 1


def as_vector(given: Any, model_unit: str) -> NDArray[np.float64]:
    """Convert a value, a row or a column to a flat array, and drop its masked entries."""
    values = as_numbers(given, model_unit)
    if not is_vector(values):
        raise InputError(f"is a table of shape {values.shape}. Give one row or one column of it.")
    values = values[~np.broadcast_to(mask_of(given), values.shape)]
    if (missing := np.isnan(values)).any():
        raise InputError(f"entry {missing.argmax() + 1} is missing, or not a finite number. Leave it out.")
    return values


def _from_items(given: Any, model_unit: str) -> NDArray[np.float64]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        return np.array(_number(given, model_unit))
    items = list(islice(given, _MOST_ITEMS + 1))
    if len(items) > _MOST_ITEMS:
        raise InputError(f"holds over {_MOST_ITEMS:,} values. Give fewer.")
    rows = [item if type(item) is float else _item(item, model_unit) for item in items]
    try:
        return np.array(rows, dtype=float)
    except ValueError:
        raise InputError("has rows of different lengths. Give one number for each entry.") from None


def _item(item: Any, model_unit: str) -> Any:
    return _number(item, model_unit) if type(item) in (int, str) else as_numbers(item, model_unit)


def _number(item: Any, model_unit: str) -> float:
    if isinstance(item, float):
        return item
    if type(item).__name__ in _MISSING_TYPES or (isinstance(item, str) and item.lower() == "nan"):
        return np.nan
    return to_model_units(item, model_unit)


def lined_up(kind: str, arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The readings set the shape. Another array may be repeated to fill it, but never enlarges it."""
    readings = arrays[kind]
    if not readings.ndim:  # one value for every time
        readings = np.broadcast_to(readings, max(arrays.values(), key=np.size).shape)
    aligned = {}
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
            aligned[name] = np.broadcast_to(values.ravel(), readings.size)
        else:
            aligned[name] = np.broadcast_to(values, readings.shape).ravel()
    return aligned


def check_row_order(given: dict[str, Any]) -> None:
    """Entries are paired by their place, which is wrong if pandas' labels pair them otherwise."""
    labels = [(name, values.index) for name, values in given.items() if hasattr(values, "iloc")]
    for name, index in labels[1:]:
        first, expected = labels[0]
        if len(index) == len(expected) and not index.equals(expected) and set(index) == set(expected):
            raise InputError(
                f"{first} and {name} have the same row labels in different orders. Sort them alike, or pass "
                "their .to_numpy() to pair them by place."
            )
