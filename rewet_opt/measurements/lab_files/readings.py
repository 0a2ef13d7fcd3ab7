"""Turn a table's columns into readings, in long form and model units."""

import re
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import is_value, shown
from rewet_opt.measurements.lab_files.column_units import unit_line
from rewet_opt.measurements.lab_files.deviations import deviations_spanned, pair_deviations
from rewet_opt.measurements.lab_files.grid import MAX_ROWS, too_large
from rewet_opt.measurements.lab_files.groups import group_specimens
from rewet_opt.measurements.lab_files.options import FRACTION_ROLES, PROFILE_ROLES, UPTAKE_ROLES, ask
from rewet_opt.measurements.lab_files.plausibility import no_position, refuse_implausible
from rewet_opt.measurements.lab_files.roles import no_time
from rewet_opt.measurements.lab_files.series import Series, elapsed_days, mass_gain, note_fall, refuse_gross
from rewet_opt.measurements.lab_files.specimens import column_labels, row_groups
from rewet_opt.measurements.lab_files.table import Column, Table, row_list
from rewet_opt.measurements.lab_files.time_columns import time_columns
from rewet_opt.measurements.lab_files.times import Times, note_other_clock, read_times
from rewet_opt.measurements.lab_files.wet_faces import face_areas, is_weighed, specimen_sizes
from rewet_opt.measurements.readings import HIGHEST_FRACTION
from rewet_opt.measurements.weighing import SpecimenSize
from rewet_opt.schema import Floats

_HIGHEST_PER_CENT = 60  # of water by volume: no building material has more pores
_MOST_CELLS_NAMED = 4
# Of the median deviation, and of the readings: less is what a spreadsheet makes of equal replicates.
_NEGLIGIBLE, _ROUNDING = 1e-3, 1e-12


class Readings(NamedTuple):
    fields: dict[str, np.ndarray]  # of `Measurements`, and the `row` and `column` that each came from
    sizes: dict[str, SpecimenSize]
    group_ratios: dict[str, float]
    lacks_area: bool  # then masses are taken on 1 cm²


def collect_readings(table: Table) -> Readings:
    sources = time_columns(table)
    deviations = pair_deviations(table)
    groups = row_groups(table)
    labels = column_labels(table)
    names = {(column, row): f"{row} {label}".strip() for column, label in labels.items() for row in groups}
    dry_masses = next((read_amounts(table, column) for column in table.with_role("dry_mass")), None)
    read: dict[Column, Times] = {}
    parts: list[dict[str, np.ndarray]] = []
    zeros: list[int] = []
    for column in labels:
        source = sources[column]
        if source and source[0] not in read:
            read[source[0]] = read_times(table, source)
            note_other_clock(table, read[source[0]], list(groups.values()))
        times = read[source[0]] if source else _stated_times(table, column)
        values = _timed_values(table, column, times)
        position = _positions(table, column, times, values)
        own_sd = deviations.get(column)
        sd = _deviations(table, own_sd, column) if own_sd else values * np.nan
        for name, group in groups.items():
            places = group[np.isfinite(values[group])]
            if not places.size:
                continue
            series = Series(column, names[column, name], group, places, values[places])
            days = elapsed_days(table, series, times)
            value = series.value
            if column.role == "mass":
                value = mass_gain(table, series, days, dry_masses)
            elif column.role == "mass_gain":
                refuse_gross(table, series, days)
            if column.role in UPTAKE_ROLES:
                note_fall(table, series, days, value)
            # The model gives exactly zero at time 0, so such a reading says nothing of the noise.
            used = (days > 0) | (value != 0) | (column.role in FRACTION_ROLES)
            zeros += [table.rows[index] for index in places[~used]]
            fields = {
                "kind": "uptake" if column.role in UPTAKE_ROLES else column.role, "time": days,
                "value": value * _scale(table, column), "position": position[places], "sd": sd[places],
                "specimen": series.specimen, "row": places, "column": column.number,
                "value_weighed": is_weighed(column), "sd_weighed": bool(own_sd and is_weighed(own_sd)),
            }  # fmt: skip
            parts.append({key: np.broadcast_to(each, used.shape)[used] for key, each in fields.items()})
    if not (count := sum(len(part["time"]) for part in parts)):
        raise InputError("has no readings after time 0. Fill them in.")
    if count > MAX_ROWS:
        raise too_large(MAX_ROWS, "readings")
    parts = [part for part in parts if len(part["time"])]
    places_of = {names[key]: groups[key[1]] for key in names}
    places_of = {(name := str(part["specimen"][0])): places_of[name] for part in parts}
    sizes = specimen_sizes(table, places_of)
    group_of, ratios = group_specimens(table, places_of)
    lacks_area = _divide_by_areas(table, parts, sizes)
    for column, own_sd in deviations.items():
        _note_large_deviations(table, own_sd, [part for part in parts if part["column"][0] == column.number])
    readings = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    _log_unused_rows(table, readings["row"], zeros)
    readings["row"] = np.array(table.rows)[readings["row"]]
    refuse_implausible(table, readings)
    _fill_deviations(table, readings, deviations)
    readings["group"] = np.array([group_of[name] for name in readings["specimen"] if any(group_of.values())])
    return Readings(readings, sizes, ratios, lacks_area)


def _divide_by_areas(
    table: Table, parts: list[dict[str, np.ndarray]], sizes: dict[str, SpecimenSize]
) -> bool:
    """Turn each specimen's volumes into depths. True if that takes an area, and none is known."""
    weighed = [(part, key) for part in parts for key in ("value", "sd") if part.pop(f"{key}_weighed")[0]]
    areas = face_areas(table, dict.fromkeys(str(part["specimen"][0]) for part, _ in weighed), sizes)
    for part, key in weighed if areas else ():
        part[key] /= areas[part["specimen"][0]]
    return bool(weighed) and not areas


def _note_large_deviations(table: Table, column: Column, parts: list[dict[str, np.ndarray]]) -> None:
    if any(part["value"].any() and (part["sd"] > 10 * np.abs(part["value"]).max()).all() for part in parts):
        table.note(f"Read {column} as a standard deviation, but it dwarfs its readings.")


def _fill_deviations(table: Table, readings: dict[str, np.ndarray], deviations: dict[Column, Column]) -> None:
    """A 0 would outweigh every other reading, and so would a gap, whose noise a fit takes from it alone."""
    sd = readings["sd"]
    for column, source in deviations.items():
        own = readings["column"] == column.number
        if (own & (sd > 0)).any():
            rounding = _ROUNDING * np.abs(readings["value"][own]).max()
            sd[own & (sd < max(_NEGLIGIBLE * np.median(sd[own & (sd > 0)]), rounding))] = 0
        given, lacking = own & (sd > 0), own & ~(sd > 0)
        rows = row_list(readings["row"][lacking].tolist())
        if given.any() and lacking.any():
            sd[lacking] = np.median(sd[given])
            table.note(
                f"{source} gives a deviation of 0, or none, in {rows}. The median of the others is used."
            )
        elif (sd[lacking] == 0).any():
            sd[lacking] = np.nan
            table.note(f"A standard deviation of 0 cannot weight a reading, so {source} is not used.")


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
        raise no_time(table)
    return Times(column, np.full(len(table.rows), time), np.zeros(len(table.rows), dtype=bool))


def _timed_values(table: Table, column: Column, times: Times) -> Floats:
    """The column's readings, less those that have no time."""
    untimed = np.isnan(times.days) & ~times.dry
    cells = table.cells(column)
    weighed_untimed = column.role == "mass" and is_value(cells[0]) and not table.cells(times.column)[0]
    if (
        weighed_untimed
        and not column.spans
        and untimed[0]
        and not times.by_clock
        and not (times.days == 0).any()
    ):
        table.notes.append(f"Took row {table.rows[0]}, which has no time, as the dry reading.")
        times.dry[0], untimed[0] = True, False
    lost = [index for index in np.flatnonzero(untimed).tolist() if cells[index]]
    if lost:
        written = table.cells(times.column)[lost[0]]
        where = _places(table, times.column, lost)
        table.note(f"Skipped {where}: no time is given" + (f" ({shown(written)})." if written else "."))
    for index in lost:
        cells[index] = ""
    values = read_amounts(table, column) * (-1 if column.negated else 1)
    if words := [index for index in np.flatnonzero(np.isnan(values)).tolist() if cells[index]]:
        where = _places(table, column, words) + ("" if column.spans else f" of {column}")
        table.notes.append(f"Skipped {where}: {shown(cells[words[0]])} is not a number.")
    if column.role in FRACTION_ROLES:
        _check_fractions(table, column, values * _scale(table, column))
    if column.role == "front_depth" and (values < 0).any():
        rows = row_list([table.rows[index] for index in np.flatnonzero(values < 0)])
        table.notes.append(f"The depth in {column} is negative in {rows}. It is used as it stands.")
    return values


def _places(table: Table, column: Column, places: list[int]) -> str:
    if column.in_row:
        return row_list([column.spans[index % len(column.spans)] for index in places], "column")
    if column.spans:
        more = f"; … ({len(places):,} in all)" if len(places) > _MOST_CELLS_NAMED else ""
        return "; ".join(table.place(column, index) for index in places[:_MOST_CELLS_NAMED]) + more
    return row_list([table.rows[index] for index in places])


def _check_fractions(table: Table, column: Column, values: Floats) -> None:
    if (values > HIGHEST_FRACTION).any():
        highest = np.nanmax(values)
        offered = [("%", 100), ("kg/m^3", 1000)][: 1 + (column.role == "water_content")]
        offered = offered[::-1] if highest > _HIGHEST_PER_CENT else offered
        lines = [
            f'units.{column.role} = "{name}"   # it then goes up to {highest / size:.3g}'
            for name, size in offered
            if highest / size <= HIGHEST_FRACTION and column.unit is None
        ]
        raise ask(
            f"{column} goes up to {highest:g}, which is too high for a fraction.",
            *lines or [unit_line(column.role)],
        )
    by_volume = re.search("vol|theta|θ|v/v", column.name, re.IGNORECASE) or table.options.units.get(
        column.role
    )
    if column.role == "water_content" and column.unit and column.unit.text == "%" and not by_volume:
        table.notes.append(
            f'Took {column} as per cent by volume, not by mass. Confirm with units.water_content = "%".'
        )


def _scale(table: Table, column: Column) -> float:
    """From a mass of liquid to its volume."""
    by_mass = column.unit and column.unit.dimension in (units.MASS, units.MASS_PER_AREA, units.DENSITY)
    return 1 / table.options.liquid_density if by_mass else 1.0


def _positions(table: Table, column: Column, times: Times, values: Floats) -> Floats:
    if column.role not in PROFILE_ROLES:
        return np.full(len(values), np.nan)
    if (at := column.heading.at) and at[1] == units.LENGTH:
        return np.full(len(values), at[0])
    sources = table.with_role("position") or table.with_role("boltzmann")
    if not sources:
        raise no_position(table, column, times.days[np.isfinite(values)])
    source = next((each for each in reversed(sources) if each.number < column.number), sources[0])
    position = read_amounts(table, source)
    if (wrong := np.isfinite(values) & ~(position >= 0)).any():
        raise table.bad_cells(source, np.flatnonzero(wrong), "is not a distance from the wet face")
    return position * np.sqrt(times.days) if source.role == "boltzmann" else position


def _deviations(table: Table, column: Column, reading: Column) -> Floats:
    if column.unit is None and not column.heading.unread:
        column.unit = reading.unit or units.Unit("-", 1.0, units.PURE)
    sd = read_amounts(table, column)
    if (sd < 0).any():
        raise table.bad_cells(column, np.flatnonzero(sd < 0), "is a negative standard deviation")
    return sd * _scale(table, column) / deviations_spanned(table, column)


def _log_unused_rows(table: Table, used: np.ndarray, zeros: list[int]) -> None:
    if zeros:
        table.details.append(f"The dry state is in {row_list(zeros)}; it is not counted as a reading.")
    rest = set(table.rows) - {table.rows[index] for index in set(used.tolist())} - set(zeros)
    if rest:
        table.details.append(f"No reading was taken from {row_list(sorted(rest))}.")
