"""One specimen's readings in one column: when its test began, and what it weighed dry."""

from dataclasses import dataclass, replace

import numpy as np

from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import shown, split_number
from rewet_opt.measurements.lab_files.dates import spell_date
from rewet_opt.measurements.lab_files.headings import read_heading
from rewet_opt.measurements.lab_files.options import FRACTION_ROLES, ask, quoted
from rewet_opt.measurements.lab_files.table import Column, Table, cell_at, row_list, same_name
from rewet_opt.measurements.lab_files.times import Times
from rewet_opt.measurements.readings import IF_UPTAKE_FALLS
from rewet_opt.schema import Floats

_MILLISECONDS_IN_A_DAY = 86_400_000
_EARLY = 0.25  # days
_LARGE_FALL = 0.25  # of the largest uptake
_MOST_FALLS_NOTED = 3


@dataclass
class Series:
    column: Column
    specimen: str
    group: np.ndarray  # the specimen's places in the table
    places: np.ndarray  # those of them that hold a reading
    value: Floats

    def __str__(self) -> str:
        return f"specimen {shown(self.specimen)}" if self.specimen else str(self.column)


def elapsed_days(table: Table, series: Series, times: Times) -> Floats:
    """The time of each reading since the specimen was wetted."""
    days = times.days[series.places]
    if times.by_clock:
        if not times.has_dates:
            _refuse_past_midnight(table, series, times)
        start = times.start if times.start is not None else _start(table, series, times)
        days = np.round((days - start) * _MILLISECONDS_IN_A_DAY) / _MILLISECONDS_IN_A_DAY
        if series.column.role == "mass" and (days <= 0).any():
            days[days == days[days <= 0].max()] = 0  # the last weighing before the start is the dry one
        if (days < 0).any():
            raise table.bad_cells(times.column, series.places[days < 0], "is before the start")
    return np.where(times.dry[series.places], 0.0, days)


def _refuse_past_midnight(table: Table, series: Series, times: Times) -> None:
    places = series.places[np.isfinite(times.days[series.places])]
    if (back := np.flatnonzero(np.diff(times.days[places]) < 0)).size:
        raise ask(
            f"{table.place(times.column, places[back[0] + 1])}: the clock goes back, and there is no date to "
            "say by how many days. Add a column of dates, or read the first day alone.",
            f"rows = [{table.rows[0]}, {table.rows[places[back[0]]]}]",
        )


def _start(table: Table, series: Series, times: Times) -> float:
    """The specimen's earliest clock time, if nothing had gone in by then."""
    first = series.group[np.nanargmin(times.days[series.group])]
    then = series.value[times.days[series.places] == times.days[first]]
    role, value = series.column.role, series.value
    if role == "mass":
        # A specimen cannot take up its own mass, and a dry mass given elsewhere was not weighed now.
        dry_elsewhere = (
            times.dry[series.places].any() or table.options.dry_mass or table.with_role("dry_mass")
        )
        unwetted = not dry_elsewhere and (not then.size or then[0] == 0 or then[0] > np.ptp(value))
    else:
        weighed = table.with_role("mass") and role == "front_depth"
        unwetted = not then.size or (role not in FRACTION_ROLES and (not then.any() or bool(weighed)))
    cell = table.cells(times.column)[first]
    if not unwetted:
        day = f"{spell_date(times.days[first])[:10]} " if times.has_dates else ""
        raise ask(
            f"{times.column} holds clock times, and the first reading of {series} (row {table.rows[first]}) "
            "is not a dry one, so the file does not say when wetting began.",
            f'start = "{day}hh:mm"   # fill in when wetting began; the first reading is at {cell}',
        )
    message = f"Counted time from {cell} (row {table.rows[first]})."
    log = table.details if times.has_dates else table.notes
    if message not in log[-50:]:
        log.append(message)
    return float(times.days[first])


def mass_gain(table: Table, series: Series, days: Floats, dry_masses: Floats | None) -> Floats:
    """Gross masses less the dry one."""
    given = table.options.dry_mass
    stated = [mass for name, mass in given.items() if not name or same_name(name, series.specimen)]
    if not stated and dry_masses is not None:
        stated = np.unique(dry_masses[series.group][np.isfinite(dry_masses[series.group])]).tolist()
        if stated and (days == 0).any() and not np.allclose(series.value[days == 0], stated[0], rtol=1e-6):
            table.note(
                "The dry mass in its own column is not the mass at time 0, so it may be an oven-dry one. The "
                "gain is counted from the mass at time 0. To count it from another, give dry_mass."
            )
            stated = []
    at_zero = series.places[days == 0]
    dry = stated or np.unique(series.value[days == 0]).tolist() or _dry_mass_in_title(table, series.column)
    if len(dry) > 1:
        raise ask(
            f"{series} has {len(dry)} different dry masses"
            + (f" ({row_list([table.rows[index] for index in at_zero])})" if not stated else "")
            + ". If they are of several specimens, name the column that tells them apart; if not, keep one.",
            'columns.specimen = "NAME"',
            f"skip_rows = {sorted({*table.options.skip_rows, *(table.rows[i] for i in at_zero[:-1][:20])})}",
        )
    if not dry:
        key = f"dry_mass.{quoted(series.specimen)}" if series.specimen else "dry_mass"
        problem = f"{series} has no dry reading at time 0"
        line = f'{key} = "… g"   # its dry mass; give one for each specimen'
        if given or table.options.mass or _is_level(days, series.value):
            raise ask(f"{problem}, and no dry mass is given for it.", line)
        raise ask(
            f"{problem}, so its masses may be gross, or net (the gain alone).",
            'mass = "gain"   # if the dry mass is already taken off',
            line,
        )
    return series.value - dry[0]


def _dry_mass_in_title(table: Table, column: Column) -> list[float]:
    """From a row above the header, such as "Dry mass [g], 1871.42, 1866.07"."""
    for number in table.title_rows if not table.with_role("specimen") else ():
        row = table.grid.rows[number - 1]
        heading = read_heading(next(filter(None, row)))
        if heading.role == "dry_mass" and split_number(cell_at(row, column.number)):
            title, own = replace(table), replace(column)
            title.keep_rows([number])
            own.role, own.unit = "dry_mass", heading.unit or column.unit
            table.details.append(f"Took the dry mass of {column} from row {number}.")
            return read_amounts(title, own).tolist()
    return []


def _is_level(days: Floats, value: Floats) -> bool:
    """Early uptake grows like √t, so it cannot be nearly the same at very different times."""
    return bool(days.min() <= _EARLY and days.max() > 4 * days.min() and value.min() > 20 * np.ptp(value) > 0)


def refuse_gross(table: Table, series: Series, days: Floats) -> None:
    """A gain that is large from the start is a gross mass under the wrong name."""
    value = series.value
    if not _is_level(days, value) and not ((days == 0).any() and value[days == 0].min() > np.ptp(value) > 0):
        return
    problem = f"{series} is read as a gain, but is large from the start, so it may be a gross mass."
    if table.options.mass is None:
        raise ask(problem, 'mass = "gross"', 'mass = "gain"')
    table.notes.append(problem)


def note_fall(table: Table, series: Series, days: Floats, gain: Floats) -> None:
    """Uptake only grows, so a large fall points to a slip, or to gains that are not cumulative."""
    order = np.lexsort((gain, days))
    gain = gain[order]
    falls = np.maximum.accumulate(gain) - gain
    large = _LARGE_FALL * np.abs(gain).max()
    noted = sum(note.startswith("The uptake of") for note in table.notes)
    if falls.max() <= large or noted >= _MOST_FALLS_NOTED:
        return
    low = int(falls.argmax())
    high = int(gain[:low].argmax())
    # The slip is in whichever of the two is out of line with more readings, or else is further from the rest.
    after, before = (gain[high] - gain[high:] > large).sum(), (gain[:low] - gain[low] > large / 2).sum()
    further = abs(gain[high] - np.median(gain)) > abs(gain[low] - np.median(gain))
    too_high = after > before or (after == before == 1 and further)
    index = series.places[order[high if too_high else low]]
    where = table.place(series.column, index) if series.column.spans else f"row {table.rows[index]}"
    fault = (
        "is far above the later readings in"
        if too_high
        else "falls far below an earlier reading, most of all in"
    )
    table.notes.append(f"The uptake of {series} {fault} {where}. {IF_UPTAKE_FALLS}")
