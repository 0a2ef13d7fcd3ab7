"""Turn a table's columns into readings, in long form and model units."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.readings import HIGHEST_FRACTION
from rewet_opt.measurements.weighing import SpecimenSize, Weighing
from rewet_opt.questions import choice
from rewet_opt.schema import Floats, Indices

from . import unit_names as units
from .amounts import fill_deviations, pair_deviations, read_amounts, read_deviations, unit_choice
from .cells import MAX_ROWS, is_value, shown, split_number, too_large
from .dates import spell_date, to_milliseconds
from .groups import group_specimens
from .headings import read_heading
from .options import FRACTION_ROLES, PROFILE_ROLES, UPTAKE_ROLES, kind_of
from .roles import no_profile, no_time
from .specimens import column_labels, face_areas, is_weighed, specimen_rows, specimen_sizes
from .table import Column, Table, cell_at, listed, read_as, same_name
from .times import Times, note_other_clock, read_times, time_columns

_HIGHEST_PER_CENT = 60  # of water by volume: no building material has more pores
_RANGE = re.compile(r"\d[\d.,]* ?(?:[-–…]|to) ?\d[\d.,]* ?\w*")
_EARLY = 0.25  # days
_LARGE_FALL = 0.25  # of the largest uptake
_MOST_FALLS_NOTED = 3
_IF_UPTAKE_FALLS = (
    "Look for a slip in typing, for gains that are not cumulative, or for several specimens under one name. "
    "If the specimen dried, give the experiment its schedule."
)


@dataclass
class Series:
    """One specimen's readings in one column."""

    column: Column
    times: Times
    specimen: str
    rows: Indices  # the indices of the specimen's rows in the table
    indices: Indices  # those of them that hold a reading
    value: Floats

    def __str__(self) -> str:
        return f"specimen {shown(self.specimen)}" if self.specimen else str(self.column)


def collect_readings(table: Table) -> tuple[dict[str, Any], bool]:
    """The fields of `Measurements`, with each reading's `row` and `column`, and `lacks_area`."""
    sources, deviations = time_columns(table), pair_deviations(table)
    rows_of = specimen_rows(table)
    dry_masses = next((read_amounts(table, column) for column in table.with_role("dry_mass")), None)
    read: dict[Column, Times] = {}
    parts: list[tuple[Series, dict[str, Any]]] = []
    zeros: list[int] = []
    # Specimens that are left out stay in this table, so that leaving one out cannot regroup the others.
    specimens: dict[str, Indices] = {}
    for column, label in column_labels(table).items():
        if (source := sources[column]) and source[0] not in read:
            read[source[0]] = read_times(table, source)
            note_other_clock(table, read[source[0]], list(rows_of.values()))
        times = read[source[0]] if source else _stated_times(table, column)
        values = _timed_values(table, column, times)
        position = _positions(table, column, times, values)
        sd = read_deviations(table, deviations[column], column) if column in deviations else values * np.nan
        for name, rows in rows_of.items():
            if not (indices := rows[np.isfinite(values[rows])]).size:
                continue
            heading = read_heading(cell_at(table.block_headers.get(table.rows[rows[0]], []), column.number))
            own_label = heading.label if heading.label and heading.label != column.heading.label else label
            series = Series(column, times, f"{name} {own_label}".strip(), rows, indices, values[indices])
            if any(same_name(series.specimen, skipped) for skipped in table.options.skip_specimens):
                specimens[series.specimen] = rows
                continue
            days = _elapsed_days(table, series)
            value = _gain(table, series, days, dry_masses) if column.role in UPTAKE_ROLES else series.value
            # The model gives exactly zero at time 0, so such a reading says nothing of the noise.
            used = (days > 0) | (value != 0) | (column.role in FRACTION_ROLES)
            zeros += indices[~used].tolist()
            own = {"time": days, "value": value, "position": position[indices], "sd": sd[indices]}
            own["row"] = indices
            if used.any():
                parts.append((series, {key: array[used] for key, array in own.items()}))
                specimens[series.specimen] = rows
    _note_skipped_specimens(table, specimens, any_left=bool(parts))
    if not parts:
        raise InputError("has no readings after time 0. Fill them in.")
    if sum(counts := [len(part["time"]) for _, part in parts]) > MAX_ROWS:
        raise too_large(MAX_ROWS, "readings")
    kept = {series.specimen for series, _ in parts}
    sizes = {name: size for name, size in specimen_sizes(table, specimens).items() if name in kept}
    lacks_area = _masses_to_depths(table, parts, deviations, sizes)
    groups, ratios = group_specimens(table, specimens)
    table.specimen_groups, kept_groups = groups, {groups[name] for name in kept}
    ratios = {group: ratio for group, ratio in ratios.items() if group in kept_groups}
    readings: dict[str, Any] = {key: np.concatenate([part[key] for _, part in parts]) for key in parts[0][1]}
    _log_unused_rows(table, readings["row"], zeros)
    readings["row"] = np.array(table.rows)[readings["row"]]
    labels = [(kind_of(s.column.role), s.specimen, groups[s.specimen], s.column.number) for s, _ in parts]
    for key, names in zip(("kind", "specimen", "group", "column"), zip(*labels, strict=True), strict=True):
        readings[key] = np.repeat(names, counts)
    _refuse_implausible(table, readings)
    fill_deviations(table, readings, deviations)
    readings |= {key: readings[key].tolist() for key in ("kind", "specimen", "group")}
    readings["group"] = readings["group"] if any(groups.values()) else ()
    weighing = Weighing(**{name: getattr(table.options, name) for name in Weighing.model_fields})
    weighing = weighing.replace(specimens=sizes)
    readings |= {"group_ratios": ratios, "weighing": None if weighing == Weighing() else weighing}
    return readings, lacks_area


def _note_skipped_specimens(table: Table, specimens: Collection[str], any_left: bool) -> None:
    if not (skipped := table.options.skip_specimens):
        return
    for name in skipped:
        if not any(same_name(name, known) for known in specimens):
            raise InputError(f"skip_specimens: {unknown_name(name, list(specimens), 'specimen')}")
    if not any_left:
        raise InputError("skip_specimens leaves out every specimen. Keep at least one.")
    table.note("left_out", f"Left out {listed(skipped)}, as asked.")


def _masses_to_depths(
    table: Table,
    parts: list[tuple[Series, dict[str, Any]]],
    deviations: dict[Column, Column],
    sizes: dict[str, SpecimenSize],
) -> bool:
    """Divide by the liquid's density and each specimen's area. True if an area is needed and unknown."""
    weighed = []
    for series, part in parts:
        for key, column in (("value", series.column), ("sd", deviations.get(series.column))):
            part[key] *= _per_density(table, column) if column else 1
            weighed += [(series.specimen, part[key])] if column and is_weighed(column) else []
    areas = face_areas(table, dict(weighed), sizes)
    for specimen, volumes in weighed:
        volumes /= areas.get(specimen, 1)
    return bool(weighed) and not areas


def _stated_times(table: Table, column: Column) -> Times:
    """The time of a column that has no column of times: in its heading, or in the options."""
    at = column.heading.at
    time = at[0] if at and at[1] == units.TIME else table.options.time
    if time is None and column.role in PROFILE_ROLES:
        problem = f"does not say when the profile in {column} was taken."
        if table.with_role("boltzmann"):
            problem += " Against x/√t, any time will do at which the profile fits in the specimen."
        example = choice("time", "1 h", "change this to the time since wetting began", is_example=True)
        raise table.ask("profile_time", problem, column, example)
    if time is None:
        raise no_time(table)
    return Times(column, np.full(len(table.rows), time), np.zeros(len(table.rows), dtype=bool))


def _timed_values(table: Table, column: Column, times: Times) -> Floats:
    """The column's readings, with NaN for those that have no time."""
    untimed = np.isnan(times.days) & ~times.dry
    cells = table.cells(column)
    lacks_zero = column.role == "mass" and not (column.spans or times.by_clock or (times.days == 0).any())
    if lacks_zero and untimed[0] and is_value(cells[0]) and not table.cells(times.column)[0]:
        row = table.rows_at([0])
        table.note("dry_assumed", f"Took {row}, which has no time, as the dry reading.", row)
        times.dry[0], untimed[0] = True, False
    if lost := [index for index in np.flatnonzero(untimed).tolist() if cells[index]]:
        written, across = table.cells(times.column)[lost[0]], times.column.spans
        where = table.grid.column_list(across[n % len(across)] for n in lost if across) or table.rows_at(lost)
        said = f"Skipped {where}: no time is given" + (f" ({shown(written)})." if written else ".")
        table.note("no_time", said, where)
    for index in lost:
        cells[index] = ""
    values = read_amounts(table, column) * (-1 if column.negated else 1)
    if words := [index for index in np.flatnonzero(np.isnan(values)).tolist() if cells[index]]:
        rows = table.rows_at(words)
        cell = table.place(column, *words) if column.spans else f"{rows} of {column}"
        table.note("not_a_number", f"Skipped {cell}: {shown(cells[words[0]])} is not a number.", rows, column)
    if column.role in FRACTION_ROLES:
        _check_fractions(table, column, np.nanmax(values, initial=0) * _per_density(table, column))
    if column.role == "front_depth" and (rows := table.rows_at(np.flatnonzero(values < 0))):
        said = f"The depth in {column} is negative in {rows}. It is used as it stands."
        table.note("negative_depth", said, rows, column)
    return values


def _check_fractions(table: Table, column: Column, highest: float) -> None:
    if highest > HIGHEST_FRACTION:
        offered = [("%", 100), ("kg/m^3", 1000)][: 1 + (column.role == "water_content")]
        choices = [
            choice(f"units.{column.role}", name, f"it then goes up to {highest / size:.3g}")
            for name, size in (offered[::-1] if highest > _HIGHEST_PER_CENT else offered)
            if highest / size <= HIGHEST_FRACTION and column.unit is None
        ]
        problem = f"{column} goes up to {highest:g}, which is too high for a fraction."
        raise table.ask("unit", problem, column, *choices or [unit_choice(column.role)])
    by_volume = re.search("(?i)vol|theta|θ|v/v", column.name) or column.role in table.options.units
    if column.role == "water_content" and column.unit and column.unit.text == "%" and not by_volume:
        yes = choice("units.water_content", "%")
        said = f"Took {column} as per cent by volume, not by mass."
        table.note("unit_assumed", said, column, yes, remedy=f"Confirm with {yes}.")


def _per_density(table: Table, column: Column) -> float:
    """The factor that turns a mass of liquid into a volume, or 1 if the column is not by mass."""
    by_mass = column.unit and column.unit.dimension in (units.MASS, units.MASS_PER_AREA, units.DENSITY)
    return 1 / table.options.liquid_density if by_mass else 1.0


def _positions(table: Table, column: Column, times: Times, values: Floats) -> Floats:
    if column.role not in PROFILE_ROLES:
        return np.full(len(values), np.nan)
    if (at := column.heading.at) and at[1] == units.LENGTH:
        return np.full(len(values), at[0])
    sources = table.with_role("position") or table.with_role("boltzmann")
    if not sources:
        raise _no_position(table, column, times.days[np.isfinite(values)])
    source = next((source for source in reversed(sources) if source.number < column.number), sources[0])
    position = read_amounts(table, source)
    if (wrong := np.isfinite(values) & ~(position >= 0)).any():
        raise table.bad_cells(source, np.flatnonzero(wrong), "is not a distance from the wet face")
    return position * np.sqrt(times.days) if source.role == "boltzmann" else position


def _log_unused_rows(table: Table, used: Indices, zeros: list[int]) -> None:
    if zeros:
        table.details.append(f"The dry state is in {table.rows_at(zeros)}; it is not counted as a reading.")
    if rest := table.grid.row_list({*table.rows} - {*table.rows_at([*used.tolist(), *zeros])}):
        table.details.append(f"No reading was taken from {rest}.")


def _refuse_implausible(table: Table, readings: dict[str, np.ndarray]) -> None:
    if len(readings["value"]) > 2 and not readings["value"].any():
        raise InputError(
            "every reading is 0. If they are formulas, open the file in a spreadsheet program, let it "
            "calculate, and save it again."
        )
    for column in table.with_role(*PROFILE_ROLES):
        name, values = column.role.replace("_", " "), readings["value"][readings["column"] == column.number]
        if values.size and -values.mean() > values.max():
            raise InputError(f"{column} is mostly negative, so it is no {name}. Convert it first.")
    for role in PROFILE_ROLES:
        own, name = readings["kind"] == role, role.replace("_", " ")
        if own.any() and "position" not in table.options.columns and _is_drying_curve(readings, own):
            depth = readings["position"][own][0]
            problem = f"holds {name} that falls with time, and has no position but {depth:g} cm."
            raise no_profile(table, problem, table.with_role(role))


def _is_drying_curve(readings: dict[str, np.ndarray], own: np.ndarray) -> bool:
    """Whether values fall with time at one "position" for each specimen, which is really its height."""
    positions = set(zip(readings["specimen"][own], readings["position"][own], strict=True))
    time, value = readings["time"][own], readings["value"][own]
    if len(positions) > len(set(readings["specimen"][own])) or len(np.unique(time)) < 3:
        return False
    return bool(value[time == time.max()].mean() < 0.9 * value[time == time.min()].mean())


def _no_position(table: Table, column: Column, days: Floats) -> InputError:
    """A column may be the position only if it tells apart the readings at one time."""
    for other in table.columns if len(np.unique(days)) < len(days) else ():
        cells = table.cells(other)
        if table.mostly(other, _RANGE.fullmatch) and len(set(cells)) > 1:
            return InputError(f"{other} holds ranges, such as {shown(cells[0])}. Give the middle of each.")
        varies = len(set(cells)) > 1 and table.mostly(other, split_number)
        if varies and not other.role and other.heading.role in ("", "other"):
            problem = f"{column} is a moisture profile, but no column gives the position."
            return table.ask("position_column", problem, other, read_as("position", other))
    problem = f"holds {column.role.replace('_', ' ')} against time, with no position."
    return no_profile(table, problem, table.with_role(column.role))


def _elapsed_days(table: Table, series: Series) -> Floats:
    """The time of each reading since the specimen was wetted."""
    times = series.times
    days = times.days[series.indices]
    if times.by_clock:
        timed = series.indices[np.isfinite(days)]
        if not times.has_dates and (back := np.flatnonzero(np.diff(times.days[timed]) < 0)).size:
            last, after = timed[back[0] : back[0] + 2]
            problem = f"{table.place(times.column, after)}: the clock goes back, and there is no date to say"
            problem += " by how many days. Add a column of dates, or read the first day alone."
            first_day = choice("rows", [table.rows[0], table.rows[last]])
            raise table.ask("past_midnight", problem, table.rows_at([after]), times.column, first_day)
        days = to_milliseconds(days - (_start(table, series) if times.start is None else times.start))
        if series.column.role == "mass" and (days <= 0).any():
            days[days == days[days <= 0].max()] = 0  # the last weighing before the start is the dry one
        if (days < 0).any():
            raise table.bad_cells(times.column, series.indices[days < 0], "is before the start")
    return np.where(times.dry[series.indices], 0.0, days)


def _start(table: Table, series: Series) -> float:
    """When wetting began: the specimen's earliest clock time, provided that it was still dry then."""
    times, role, value = series.times, series.column.role, series.value
    first = series.rows[np.nanargmin(times.days[series.rows])]
    then = value[times.days[series.indices] == times.days[first]]
    if role == "mass":
        # A specimen cannot take up its own mass, and a dry mass given elsewhere was not weighed now.
        has_dry = times.dry[series.indices].any() or table.options.dry_mass or table.with_role("dry_mass")
        unwetted = not has_dry and (not then.size or then[0] == 0 or then[0] > np.ptp(value))
    else:
        weighed = table.with_role("mass") and role == "front_depth"
        unwetted = not then.size or (role not in FRACTION_ROLES and (not then.any() or bool(weighed)))
    cell, row = table.cells(times.column)[first], table.rows_at([first])
    if not unwetted:
        day = f"{spell_date(times.days[first])[:10]} " if times.has_dates else ""
        remark = f"fill in when wetting began; the first reading is at {cell}"
        start = choice("start", f"{day}hh:mm", remark, is_example=True)
        problem = f"{times.column} holds clock times, and the first reading of {series} ({row}) is not dry"
        raise table.ask("start", f"{problem}, so the file does not say when wetting began.", row, start)
    if times.has_dates:
        table.details.append(f"Counted time from {cell} ({row}).")
    else:
        table.note("start_assumed", f"Counted time from {cell} ({row}).", row, times.column)
    return float(times.days[first])


def _gain(table: Table, series: Series, days: Floats, dry_masses: Floats | None) -> Floats:
    """What the specimen has taken up, from a column of masses, gains or uptake."""
    if series.column.role == "mass_gain":
        _refuse_gross(table, series, days)
    gain = series.value - (_dry_mass(table, series, days, dry_masses) if series.column.role == "mass" else 0)
    _note_fall(table, series, days, gain)
    return gain


def _dry_mass(table: Table, series: Series, days: Floats, dry_masses: Floats | None) -> float:
    given, at_zero = table.options.dry_mass, table.rows_at(series.indices[days == 0])
    stated = [mass for name, mass in given.items() if not name or same_name(name, series.specimen)]
    if not stated and dry_masses is not None:
        stated = np.unique(dry_masses[series.rows][np.isfinite(dry_masses[series.rows])]).tolist()
        if stated and at_zero and not np.allclose(series.value[days == 0], stated[0], rtol=1e-6):
            said = "The dry mass in its own column is not the mass at time 0, so it may be an oven-dry one."
            said += " The gain is counted from the mass at time 0. To count it from another, give dry_mass."
            table.note("dry_assumed", said, *table.with_role("dry_mass"))
            stated = []
    dry = stated or np.unique(series.value[days == 0]).tolist() or _dry_mass_in_title(table, series.column)
    if len(dry) == 1:
        return float(dry[0])
    if dry:
        problem = f"{series} has {len(dry)} different dry masses{'' if stated else f' ({at_zero})'}. If they"
        problem += " are of several specimens, name the column that tells them apart; if not, keep one."
        named = choice("columns.specimen", "NAME", is_example=True)
        keep_last = table.skipping(at_zero[:-1][:20])
        raise table.ask("dry_masses", problem, at_zero, series.column, named, keep_last)
    key = ("dry_mass", series.specimen) if series.specimen else "dry_mass"
    choices = [choice(key, "… g", "its dry mass; give one for each specimen", is_example=True)]
    doubt = "and no dry mass is given for it"
    if not (given or table.options.mass or _is_level(days, series.value)):
        choices.insert(0, choice("mass", "gain", "if the dry mass is already taken off"))
        doubt = "so its masses may be gross, or net (the gain alone)"
    raise table.ask("dry_mass", f"{series} has no dry reading at time 0, {doubt}.", series.column, *choices)


def _dry_mass_in_title(table: Table, column: Column) -> list[float]:
    """The dry mass from a row above the header, such as "Dry mass [g], 1871.42, 1866.07"."""
    for number in table.title_rows if not table.with_role("specimen") else ():
        row = table.grid.rows[number - 1]
        heading = read_heading(next(filter(None, row)))
        if heading.role == "dry_mass" and split_number(cell_at(row, column.number)):
            title, own = replace(table), replace(column)
            title.keep_rows([number])
            own.role, own.unit = "dry_mass", heading.unit or column.unit
            table.details.append(f"Took the dry mass of {column} from {title.rows_at([0])}.")
            return read_amounts(title, own).tolist()
    return []


def _is_level(days: Floats, value: Floats) -> bool:
    """Whether the values are too constant to be a gain, which grows like √t at first."""
    return bool(days.min() <= _EARLY and days.max() > 4 * days.min() and value.min() > 20 * np.ptp(value) > 0)


def _refuse_gross(table: Table, series: Series, days: Floats) -> None:
    """A gain that is large from the start is a gross mass under the wrong name."""
    value = series.value
    if not _is_level(days, value) and not ((days == 0).any() and value[days == 0].min() > np.ptp(value) > 0):
        return
    problem = f"{series} is read as a gain, but is large from the start, so it may be a gross mass."
    if table.options.mass is None:
        choices = choice("mass", "gross"), choice("mass", "gain")
        raise table.ask("gross_or_gain", problem, series.column, *choices)
    table.note("gross_or_gain", problem, series.column)


def _note_fall(table: Table, series: Series, days: Floats, gain: Floats) -> None:
    """Uptake only grows, so a large fall points to a typing error, or to gains that are not cumulative."""
    order = np.lexsort((gain, days))
    gain = gain[order]
    falls = np.maximum.accumulate(gain) - gain
    large = _LARGE_FALL * np.abs(gain).max()
    noted = sum(facts["reason"] == "uptake_falls" for facts in table.notes.values())
    if falls.max() <= large or noted >= _MOST_FALLS_NOTED:
        return
    low = int(falls.argmax())
    high = int(gain[:low].argmax())
    # Blame whichever of the two conflicts with more readings, or else is further from the median.
    after, before = (gain[high] - gain[high:] > large).sum(), (gain[:low] - gain[low] > large / 2).sum()
    further = abs(gain[high] - np.median(gain)) > abs(gain[low] - np.median(gain))
    too_high = after > before or (after == before == 1 and further)
    index = series.indices[order[high if too_high else low]]
    row = table.rows_at([index])
    where = table.place(series.column, index) if series.column.spans else row
    fault = "is far above the later readings" if too_high else "falls far below an earlier one, most of all"
    table.note("uptake_falls", f"The uptake of {series} {fault} in {where}. {_IF_UPTAKE_FALLS}", row)
