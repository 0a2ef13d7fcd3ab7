"""Measurements in long form and model units, and the report of how a file of them was read."""

from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationInfo, field_validator, model_validator

from rewet_opt.arrays import as_numbers, check_row_order, lined_up, mask_of
from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.notices import unit_notices
from rewet_opt.schema import Array, Floats, Indices, Record

Kind = Literal["front_depth", "uptake", "water_content", "saturation", "mean_saturation"]
KINDS: tuple[Kind, ...] = get_args(Kind)
PROFILE_KINDS: tuple[Kind, ...] = ("water_content", "saturation")
KIND_UNITS: dict[str, str] = {kind: "cm" if kind in ("front_depth", "uptake") else "" for kind in KINDS}
HIGHEST_FRACTION = 1.5  # noise may take a saturation a little above 1; anything higher is a percentage


class Measurements(Record):
    """Readings in long form: each of these fields has one entry for each reading.

    `kind` is "front_depth", "uptake", "water_content", "saturation" or "mean_saturation".
    `time` is in days since wetting began, and `specimen` is the specimen's name.
    `value` is in cm for a depth or an uptake. It is a fraction for a water content (by volume) and for a
    saturation (as the model defines it). `sd` is its standard deviation in the same unit, or NaN if unknown.
    `position` is the distance from the wet face in cm. It is NaN except in moisture profiles.

    The reader of lab files also fills in the following, which are optional. `group` names each reading's
    mixture, and is empty if there is only one. `group_ratios` gives each mixture's w/c, under the name "" if
    there is only one. `source` names the file, and `weighing` holds the sizes that turned masses into uptake.
    `notes` says what was skipped or assumed, which a fit repeats as warnings, and `note_facts` gives each
    note's reason, rows, columns and remedies.
    """

    kind: tuple[Kind, ...]
    time: Array
    value: Array
    position: Array
    sd: Array
    specimen: tuple[str, ...]
    group: tuple[str, ...] = ()
    group_ratios: dict[str, float] = {}
    source: str = ""
    notes: tuple[str, ...] = ()
    note_facts: dict[str, dict[str, Any]] = {}
    weighing: Weighing | None = None

    @classmethod
    def from_arrays(
        cls,
        time: ArrayLike,
        *,
        position: ArrayLike = np.nan,
        sd: ArrayLike = np.nan,
        specimen: Any = "",
        **readings: ArrayLike,
    ) -> Self:
        """Build from arrays, as in `from_arrays(time, uptake=..., front_depth=...)`, in the class's units.

        Durations and quantities with units are converted. A reading that is NaN or masked is left out.
        """
        if not readings:
            raise InputError(f"no readings were given. Give one or more of: {', '.join(KINDS)}.")
        shared = {"time": time, "position": position, "sd": sd}
        parts = []
        for kind, values in readings.items():
            if kind not in KINDS:
                raise InputError(unknown_name(kind, KINDS, "kind of reading"))
            columns = reading_columns(kind, KIND_UNITS[kind], {kind: values, **shared, "specimen": specimen})
            too_high = np.count_nonzero(columns[0] > HIGHEST_FRACTION)
            if not KIND_UNITS[kind] and too_high > max(1, len(columns[0]) // 10):  # fewer may be outliers
                raise InputError(
                    f"goes up to {columns[0].max():g}, which is too high for a fraction. If it is in per "
                    "cent, divide it by 100.",
                    (kind,),
                )
            parts.append([np.full(len(columns[0]), kind), *columns])
        kinds, value, times, positions, sds, specimens = (np.concatenate(c) for c in zip(*parts, strict=True))
        return cls(
            kind=kinds.tolist(),
            time=times,
            value=value,
            position=positions,
            sd=sds,
            specimen=specimens.tolist(),
            notes=[notice.message for notice in unit_notices(shared | readings)],
        )

    @field_validator("time", "value", "position", "sd", mode="before")
    @classmethod
    def _in_model_units(cls, given: Any, info: ValidationInfo) -> Floats:
        if info.field_name in ("time", "position"):
            return as_numbers(given, "d" if info.field_name == "time" else "cm")
        return as_numbers(
            given, "cm" if all(KIND_UNITS[kind] for kind in set(info.data.get("kind", ()))) else ""
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.kind)
        columns = (self.time, self.value, self.position, self.sd)
        if len(self.specimen) != count or any(column.shape != (count,) for column in columns):
            raise InputError("kind, time, value, position, sd and specimen must be equally long.")
        if len(self.group) not in (0, count):
            raise InputError("must be empty, or hold a name for each reading.", ("group",))
        in_profile = np.isin(self.kind, PROFILE_KINDS)
        for name, wrong, demand in (
            ("time", ~(np.isfinite(self.time) & (self.time >= 0)), "finite and not negative"),
            ("value", ~np.isfinite(self.value), "finite"),
            ("position", in_profile & ~(np.isfinite(self.position) & (self.position >= 0)), "a depth in cm"),
            ("sd", (self.sd <= 0) | np.isinf(self.sd), "positive and finite"),
        ):
            if wrong.any():
                first = int(np.argmax(wrong))
                raise InputError(f"must be {demand}, but is {getattr(self, name)[first]:g}.", (name, first))
        return self

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: NDArray[Any]) -> Self:
        """The readings that a mask or an index array picks."""
        names = ("kind", "time", "value", "position", "sd", "specimen") + (("group",) if self.group else ())
        return self.replace(**{name: np.asarray(getattr(self, name))[rows].tolist() for name in names})

    def by_group(self) -> dict[str, Self]:
        """The readings of each mixture, in the file's order. Ungrouped readings go under the name ""."""
        parts = {name: self.take(np.asarray(self.group) == name) for name in dict.fromkeys(self.group)}
        for name, part in parts.items():
            if self.weighing:  # it must not give the sizes of specimens that are in other groups
                sizes = {own: size for own, size in self.weighing.specimens.items() if own in part.specimen}
                parts[name] = part.replace(weighing=self.weighing.replace(specimens=sizes))
        return parts or {"": self}

    def by_specimen(self, kind: str) -> dict[str, Indices]:
        """For each specimen, the indices of its readings of one kind, in order of time."""
        indices: dict[str, list[int]] = {}
        for index in np.flatnonzero(np.asarray(self.kind) == kind).tolist():
            indices.setdefault(self.specimen[index], []).append(index)
        return {
            name: np.array(rows)[np.argsort(self.time[rows], kind="stable")] for name, rows in indices.items()
        }


class ColumnAccount(Record):
    number: int
    header: str
    read_as: str | None  # None if it was skipped
    unit: str
    readings: int
    reason: str  # why it was skipped


class FileAccount(Record):
    """How a file was read. `lacks_area` means that it holds masses with no area, so uptakes are for 1 cm²."""

    form: str
    header_rows: tuple[int, ...]
    data_rows: tuple[int, int]
    columns: tuple[ColumnAccount, ...]
    details: tuple[str, ...]  # what was skipped or worked out, beside the data's own notes
    lacks_area: bool
    data: Measurements


def reading_columns(kind: str, unit: str, given: dict[str, Any]) -> list[NDArray[Any]]:
    """Flatten the arrays in `given` (`kind`, time, position, sd, specimen), and drop the missing readings."""
    check_row_order(given)
    units = {kind: unit, "time": "d", "position": "cm", "sd": unit}
    arrays: dict[str, NDArray[Any]] = {}
    for name, values in given.items():
        with placed(name):
            arrays[name] = as_numbers(values, units[name]) if name in units else _names(values)
    masks = {name: np.broadcast_to(mask_of(given[name]), arrays[name].shape) for name in arrays}
    columns = lined_up(kind, arrays)
    masked = lined_up(kind, masks)
    taken = ~(np.isnan(columns[kind]) | masked["time"] | masked["position"])
    return [column[taken] for column in columns.values()]


def _names(given: Any) -> NDArray[Any]:
    try:
        return np.asarray(given, dtype=str)
    except (TypeError, ValueError):
        raise InputError("must be one name, or a name for each reading.") from None
