"""Turn a table's columns into readings, in long form and model units."""

import re

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import is_value, shown
from rewet_opt.measurements.lab_files.column_units import unit_line
from rewet_opt.measurements.lab_files.deviations import pair_deviations
from rewet_opt.measurements.lab_files.grid import MAX_ROWS, too_large
from rewet_opt.measurements.lab_files.options import PROFILE_ROLES, UPTAKE_ROLES, ask
from rewet_opt.measurements.lab_files.roles import no_time
from rewet_opt.measurements.lab_files.series import Series, elapsed_days, mass_gain, note_fall, refuse_gross
from rewet_opt.measurements.lab_files.specimens import column_labels, row_groups
from rewet_opt.measurements.lab_files.table import Column, Table, row_list
from rewet_opt.measurements.lab_files.time_columns import time_columns
from rewet_opt.measurements.lab_files.times import Times, note_other_clock, read_times
from rewet_opt.schema import Floats

_HIGHEST_FRACTION = 1.5  # noise takes a saturation a little past 1, and a percentage far past it


def collect_readings(table: Table, area: float) -> dict[str, np.ndarray]:
    """The fields of `Measurements`, and the `row` and `column` that each reading came from."""
    sources = time_columns(table)
    deviations = pair_deviations(table)
    groups = row_groups(table)
    dry_masses = next((read_amounts(table, column) for column in table.with_role("dry_mass")), None)
    read: dict[Column, Times] = {}
    parts: list[dict[str, np.ndarray]] = []
    zeros: list[int] = []
    for column, label in column_labels(table).items():
        source = sources[column]
        if source and source[0] not in read:
            read[source[0]] = read_times(table, source)
            note_other_clock(table, read[source[0]], list(groups.values()))
        times = read[source[0]] if source else _stated_times(table, column)
        values = _timed_values(table, column, times)
        scale = _scale(table, column, area)
        position = _positions(table, column, times, values)
        sd = _deviations(table, deviations[column], column, area) if column in deviations else values * np.nan
        for name, group in groups.items():
            places = group[np.isfinite(values[group])]
            if not places.size:
                continue
            series = Series(column, " ".join(filter(None, (name, label))), group, places, values[places])
            days = elapsed_days(table, series, times)
            value = series.value
            if column.role == "mass":
                value = mass_gain(table, series, days, dry_masses)
            elif column.role == "mass_gain":
                refuse_gross(table, series, days)
            if column.role in UPTAKE_ROLES:
                note_fall(table, series, days, value)
            # The model gives exactly zero at time 0, so such a reading says nothing of the noise.
            used = (days > 0) | (value != 0) | (column.role in PROFILE_ROLES)
            zeros += [table.rows[index] for index in places[~used]]
            if (sd[places] > 10 * np.abs(value * scale).max()).all() and value.any():
                table.notes.append(
                    f"Read {deviations[column]} as a standard deviation, but it dwarfs {series}."
                )
            kind = "uptake" if column.role in UPTAKE_ROLES else column.role
            fields = {
                "kind": kind, "time": days, "value": value * scale, "position": position[places],
                "sd": sd[places], "specimen": series.specimen, "row": places, "column": column.number,
            }  # fmt: skip
            parts.append({key: np.broadcast_to(each, used.shape)[used] for key, each in fields.items()})
    if not (count := sum(len(part["time"]) for part in parts)):
        raise InputError("has no readings after time 0. Fill them in.")
    if count > MAX_ROWS:
        raise too_large(MAX_ROWS, "readings")
    readings = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    _log_unused_rows(table, readings["row"], zeros)
    readings["row"] = np.array(table.rows)[readings["row"]]
    if (unweighted := readings["sd"] == 0).any():
        rows = row_list(readings["row"][unweighted].tolist())
        table.notes.append(f"A standard deviation of 0 cannot weight a reading, so it is not used: {rows}.")
        readings["sd"][unweighted] = np.nan
    return readings


def _stated_times(table: Table, column: Column) -> Times:
    """The time of a column that has no column of times: in its heading, or in the options."""
    at = column.heading.at
    time = at[0] if at and at[1] == units.TIME else table.options.time
    if time is None and column.role in PROFILE_ROLES:
        scaled = "Against x/√t, any time will do at which the profile fits in the specimen."
        problem = f"does not say when the profile in {column} was taken."
        raise ask(
            f"{problem} {scaled}" if table.with_role("boltzmann") else problem,
            'time = "1 h"   # change this to the time since wetting began',
        )
    if time is None:
        likely = next((each for each in table.columns if not each.role), table.columns[0])
        raise no_time(table, likely)
    return Times(column, np.full(len(table.rows), time), np.zeros(len(table.rows), dtype=bool))


def _timed_values(table: Table, column: Column, times: Times) -> Floats:
    """The column's readings, less those that have no time."""
    untimed = np.isnan(times.days) & ~times.dry
    cells = table.cells(column)
    weighed_untimed = column.role == "mass" and is_value(cells[0]) and not table.cells(times.column)[0]
    if weighed_untimed and untimed[0] and not times.by_clock and not (times.days == 0).any():
        table.notes.append(f"Took row {table.rows[0]}, which has no time, as the dry reading.")
        times.dry[0], untimed[0] = True, False
    lost = [index for index in np.flatnonzero(untimed) if cells[index]]
    if lost:
        written = table.cells(times.column)[lost[0]]
        note = f"Skipped {row_list([table.rows[index] for index in lost])}: no time is given"
        note += f" ({shown(written)})." if written else "."
        table.notes += [note] if note not in table.notes else []
    for index in lost:
        cells[index] = ""
    values = read_amounts(table, column)
    if words := [index for index in np.flatnonzero(np.isnan(values)) if cells[index]]:
        rows = row_list([table.rows[index] for index in words])
        table.notes.append(f"Skipped {rows} of {column}: {shown(cells[words[0]])} is not a number.")
    if column.role in PROFILE_ROLES:
        _check_fractions(table, column, values * _scale(table, column, 1.0))
    if column.role == "front_depth" and (values < 0).any():
        rows = row_list([table.rows[index] for index in np.flatnonzero(values < 0)])
        table.notes.append(f"The depth in {column} is negative in {rows}. It is used as it stands.")
    return values


def _check_fractions(table: Table, column: Column, values: Floats) -> None:
    if (values > _HIGHEST_FRACTION).any():
        raise ask(
            f"{column} goes up to {np.nanmax(values):g}, which is too high for a fraction.",
            f'units.{column.role} = "%"' if column.unit is None else unit_line(column.role),
        )
    by_volume = re.search("vol|theta|θ|v/v", column.name, re.IGNORECASE) or table.options.units.get(
        column.role
    )
    if column.role == "water_content" and column.unit and column.unit.text == "%" and not by_volume:
        table.notes.append(
            f'Took {column} as per cent by volume, not by mass. Confirm with units.water_content = "%".'
        )


def _scale(table: Table, column: Column, area: float) -> float:
    """From grams, cm³ or grams per area, to the volume of liquid per area."""
    density = table.options.liquid_density
    scales = {
        units.MASS: 1 / (density * area),
        units.VOLUME: 1 / area,
        units.MASS_PER_AREA: 1 / density,
        units.DENSITY: 1 / density,
    }
    return scales.get(column.unit.dimension, 1.0) if column.unit else 1.0


def _positions(table: Table, column: Column, times: Times, values: Floats) -> Floats:
    if column.role not in PROFILE_ROLES:
        return np.full(len(values), np.nan)
    if (at := column.heading.at) and at[1] == units.LENGTH:
        return np.full(len(values), at[0])
    sources = table.with_role("position") or table.with_role("boltzmann")
    if not sources:
        likely = next((each for each in table.columns if not each.role), column)
        raise ask(
            f"{column} is a moisture profile, but no column gives the position.", likely.line("position")
        )
    source = next((each for each in reversed(sources) if each.number < column.number), sources[0])
    position = read_amounts(table, source)
    if (wrong := np.isfinite(values) & ~(position >= 0)).any():
        raise table.bad_cell(source, int(np.argmax(wrong)), "is not a distance from the wet face")
    return position * np.sqrt(times.days) if source.role == "boltzmann" else position


def _deviations(table: Table, column: Column, reading: Column, area: float) -> Floats:
    if column.unit is None and not column.heading.unread:
        column.unit = reading.unit or units.Unit("-", 1.0, units.PURE)
    sd = read_amounts(table, column)
    if (sd < 0).any():
        raise table.bad_cell(column, int(np.argmax(sd < 0)), "is a negative standard deviation")
    return sd * _scale(table, column, area)


def _log_unused_rows(table: Table, used: np.ndarray, zeros: list[int]) -> None:
    if zeros:
        table.details.append(f"The dry state is in {row_list(zeros)}; it is not counted as a reading.")
    rest = set(table.rows) - {table.rows[index] for index in set(used.tolist())} - set(zeros)
    if rest:
        table.details.append(f"No reading was taken from {row_list(sorted(rest))}.")
