"""Settle what each column is."""

import re

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.cells import (
    has_digit,
    is_clock,
    is_date,
    is_value,
    rough_number,
    shown,
    split_number,
)
from rewet_opt.measurements.lab_files.clock_formats import respell_clocks
from rewet_opt.measurements.lab_files.column_units import settle_unit
from rewet_opt.measurements.lab_files.groups import mixture_of_rows
from rewet_opt.measurements.lab_files.headings import DIMENSIONS, read_heading
from rewet_opt.measurements.lab_files.options import (
    FRACTION_ROLES,
    PROFILE_ROLES,
    READING_ROLES,
    TIME_ROLES,
    UPTAKE_ROLES,
    ask,
)
from rewet_opt.measurements.lab_files.plausibility import no_profile, note_other_origin
from rewet_opt.measurements.lab_files.repeats import drop_repeats
from rewet_opt.measurements.lab_files.table import Column, Table, keys_of, row_list
from rewet_opt.measurements.lab_files.unit_names import parse_unit

_SAMPLE = 200
_MEAN = re.compile(r"(\b|_)(mean|average|avg|overall|mittlere?)(\b|_)", re.IGNORECASE)


def assign_roles(table: Table) -> None:
    """Leave each column with a role that the reader uses, or with the reason why not."""
    _apply_named(table)
    for before, column in zip(table.columns, table.columns[1:], strict=False):
        _join_unit_column(table, before, column)
    for column in table.columns:
        _check_content(table, column)
    _settle_vague_names(table)
    for column in table.columns:
        settle_unit(table, column)
    for column in table.with_role("time", "date"):
        respell_clocks(table, column)
    faces = (table.options, *table.options.specimens.values())
    note_other_origin(table)
    drop_repeats(table, has_area=any(each.face_area() for each in faces))
    _find_specimen_column(table)
    _set_aside_the_rest(table)


def settle_columns(table: Table) -> None:
    """As much of that as a table with no readings needs."""
    for column in table.columns:
        _check_content(table, column)
        if column.role in (*TIME_ROLES, "saturation"):
            settle_unit(table, column)
    for column in table.with_role("time", "date"):
        respell_clocks(table, column)


def _family(role: str) -> tuple[str, ...]:
    return next(
        (each for each in (TIME_ROLES, (*UPTAKE_ROLES, "mass_loss"), FRACTION_ROLES) if role in each), (role,)
    )


def _apply_named(table: Table) -> None:
    """What the user names for a quantity is all that is used for it."""
    for role, keys in table.options.columns.items():
        for column in (column for key in keys for column in table.find(key)):
            if column.named and column.role != role:
                raise InputError(f"columns names {column} as both {column.role} and {role}. Keep one.")
            column.negated, own = role == "mass_loss", role.replace("_loss", "_gain")
            column.role, column.named, column.heading = own, True, read_heading(column.name, own)
    claimed = {role for named in table.options.columns if named != "ignore" for role in _family(named)}
    for column in table.columns:
        if column.role in claimed and not column.named and not column.in_row:
            column.set_aside("columns names another for this")


def _sample(table: Table, column: Column) -> list[str]:
    return [cell for cell in table.cells(column) if cell][:_SAMPLE]


def _join_unit_column(table: Table, before: Column, column: Column) -> None:
    """A balance may log "1871.42" and "g" in two cells, and a clock "9:30" and "PM"."""
    if (
        column.named
        or column.spans
        or before.spans
        or not re.search(r"^$|(\b|_)(units?|einheit|am ?/? ?pm)$", column.name, re.IGNORECASE)
    ):
        return
    cells = _sample(table, column)
    if cells and all(
        cell[0].isalpha() and (parse_unit(cell) or cell.lower() in ("am", "pm")) for cell in cells
    ):
        numbers = table.cells(before)
        numbers[:] = [
            f"{number} {unit}".strip() if number else ""
            for number, unit in zip(numbers, table.cells(column), strict=True)
        ]
        column.set_aside(f"the unit of column {before.number}")


def _check_content(table: Table, column: Column) -> None:
    cells = _sample(table, column)
    if not cells:
        column.set_aside("empty")
    elif column.role in ("", "time") and sum(is_date(cell) for cell in cells) > len(cells) / 2:
        named_time = any(role in table.options.columns for role in TIME_ROLES)
        column.role = "date" if column.role or not (named_time or column.reason) else ""
    elif not column.role and not column.reason and all(map(is_clock, cells)) and table.with_role("date"):
        column.role = "time"
    elif column.role in TIME_ROLES and not column.named and not any(map(has_digit, cells)):
        column.set_aside("text")
    elif (
        not (column.name or column.role or column.spans or column.reason)
        and len(cells) > 1
        and _counts_up(cells)
    ):
        column.role = "other"


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _is_numeric(table: Table, column: Column) -> bool:
    cells = _sample(table, column)
    return sum(bool(split_number(cell)) for cell in cells) > len(cells) / 2


def _unnamed(table: Table) -> list[Column]:
    return [each for each in table.with_role("") if not each.reason and _is_numeric(table, each)]


def _settle_vague_names(table: Table) -> None:
    if not table.with_role("position", "boltzmann", "depth"):
        for column in table.with_role("saturation"):
            if not (column.named or column.heading.at) and _MEAN.search(column.name):
                column.role = "mean_saturation"
    is_profile = bool(table.with_role(*PROFILE_ROLES))
    for column in table.with_role("depth"):
        places = table.with_role("position", "boltzmann")
        column.role = "position" if is_profile and not places else "front_depth"
        if "front_depth" in table.options.columns and column.role == "front_depth":
            column.set_aside("columns names another for this")
    for column in table.with_role("penetration"):
        if column.heading.unit and column.heading.unit.dimension != units.LENGTH:
            column.role = "uptake"
        elif any(each.named for each in table.with_role(*READING_ROLES)):
            column.role = "other"
        elif table.with_role(*UPTAKE_ROLES):
            column.role = "front_depth"
            table.notes.append(f"Took {column} as the depth of the front, since uptake has its own column.")
    if vague := table.with_role("penetration"):
        raise ask(
            f"{vague[0]} may be the depth of the front, or uptake as a length: labs use the word for both.",
            *_choices(vague, "uptake", "front_depth"),
        )
    if not table.with_role(*READING_ROLES):
        _read_by_unit(table)
    if not is_profile:
        for column in table.with_role("position", "boltzmann"):
            column.role = "other"


def _read_by_unit(table: Table) -> None:
    """With no reading named, "Disc A [g]" can only be a mass."""
    unnamed = _unnamed(table)
    by_unit = {units.MASS: "mass", units.MASS_PER_AREA: "uptake"}
    for column in unnamed:
        unit = column.heading.unit or parse_unit((split_number(_sample(table, column)[-1]) or ("", ""))[1])
        column.role = by_unit.get(unit.dimension, "") if unit else ""
    if table.with_role(*READING_ROLES):
        return
    if empty := [
        each for each in table.columns if each.heading.role in READING_ROLES and each.reason == "empty"
    ]:
        raise InputError(f"has no readings: {empty[0]} is empty. Fill it in.")
    has_axis = table.with_role(*TIME_ROLES, "position", "depth", "boltzmann")
    if not has_axis and unnamed:
        raise no_time(table)
    unnamed = unnamed or [each for each in table.with_role("other", "position") if _is_numeric(table, each)]
    unnamed = [each for each in unnamed if each.spans] or [c for c in unnamed if _varies(table, c)] or unnamed
    if not unnamed:
        raise InputError(f"has no column of readings. {_listing(table)}")
    in_profile = table.with_role("position", "boltzmann") or any(each.heading.at for each in unnamed)
    roles: tuple[str, ...] = (
        (*PROFILE_ROLES, "front_depth") if in_profile else ("mass", "mass_gain", "uptake", "front_depth")
    )
    likely, *others = _alike(table, unnamed)
    if (unit := likely[0].heading.unit) and (suited := [r for r in roles if unit.dimension in DIMENSIONS[r]]):
        roles = tuple(suited)
    elif unit and unit.dimension == units.PURE and not table.with_role("position"):
        raise no_profile(f"holds a ratio against time in {likely[0]}, with no position.", likely)
    if likely[0].spans:
        roles = PROFILE_ROLES if table.with_role("position") else roles
    which = f"They are {likely[0]}." if likely[0].spans else _listing(table)
    if re.search("increment", likely[0].name, re.IGNORECASE):
        raise InputError(
            f"{likely[0]} holds increments. Add them up, and name that column uptake or mass gain."
        )
    if "mass_gain" in roles and re.search("loss|lost|verlust", likely[0].name, re.IGNORECASE):
        loss, gain = _choices(likely, "mass_loss", "mass_gain")
        raise ask(
            f"does not say what lost the mass in {likely[0]}.",
            f"{loss}   # the specimen, as it dried",
            f"{gain}   # a reservoir, to the specimen",
        )
    lines = _choices(likely, *roles) + [line for group in others[:4] for line in _choices(group, *roles[:2])]
    raise ask(f"does not say what its readings are. {which}", *lines)


def _varies(table: Table, column: Column) -> bool:
    cells = _sample(table, column)
    return len(cells) < 3 or len(set(table.cells(column)) - {""}) > 1


def _alike(table: Table, columns: list[Column]) -> list[list[Column]]:
    """Groups that may be replicates: neighbours with one unit, and with numbers of about one size."""
    groups: list[list[Column]] = []
    last: tuple[units.Unit | None, float] = (None, 0.0)
    for column in columns:
        sizes = (abs(rough_number(cell)) for cell in _sample(table, column))
        unit, size = column.heading.unit, max((each for each in sizes if each > 0), default=0.0)
        if groups and (column.heading.at or (unit == last[0] and last[1] / 3 <= size <= 3 * last[1])):
            groups[-1].append(column)
        else:
            groups.append([column])
        last = (unit, size)
    return groups


def no_time(table: Table) -> InputError:
    spare = [each for each in table.columns if not each.role and table.mostly(each, is_value)]
    spare = [each for each in spare if _varies(table, each) and each.reason != "names the rows"]
    if not spare:
        return InputError(f"has no column of times. Add one. {_listing(table)}")
    likely = spare[0]
    if re.match(r"(?i)l(?:og|g|n)(?![a-z])", likely.name):
        return InputError(f"{likely} may be a logarithm. Give the times themselves, under the heading time.")
    return ask(
        f"has no column that is named as a time. {_listing(table)}",
        likely.line("time"),
        likely.line("position") + "   # for a moisture profile",
        likely.line("boltzmann") + "   # for a profile against x/√t",
    )


def _listing(table: Table) -> str:
    names = [shown(column.name) for column in table.columns if column.name]
    return f"Its columns are {', '.join(names[:12])}." if names else "It has no header."


def _choices(columns: list[Column], *roles: str) -> list[str]:
    return [f"columns.{role} = {keys_of(columns)}" for role in roles]


def _find_specimen_column(table: Table) -> None:
    """Under a name that we do not know, it is text that repeats, and that tells repeated times apart."""
    times = list(zip(*map(table.cells, table.with_role(*TIME_ROLES)), mixture_of_rows(table), strict=True))
    if (
        table.with_role("specimen", "position")
        or not table.with_role(*TIME_ROLES)
        or len(set(times)) == len(times)
    ):
        return
    for column in table.with_role(""):
        cells = table.cells(column)
        if column.reason or not all(cells) or _is_numeric(table, column) or len(set(cells)) > len(cells) / 2:
            continue
        if len(set(zip(cells, times, strict=True))) == len(times):
            column.role = "specimen"
            table.notes.append(f"Took {column} as the specimen. To confirm, add {column.line('specimen')}.")
            return


def _set_aside_the_rest(table: Table) -> None:
    specimens = table.with_role("specimen")
    for column in specimens:
        cells = table.cells(column)
        if len(specimens) > 1 and not column.named and len(set(cells)) == len(cells):
            column.set_aside("numbers the rows")
    if table.options.dry_mass and not table.with_role("mass"):
        raise InputError(
            'dry_mass is given, but no column is read as a gross mass. Remove it, or add mass = "gross".'
        )
    for column in table.with_role("ignore"):
        column.set_aside("as columns.ignore asks" if column.named else "not a reading")
    unknown = []
    for column in table.with_role("", "other"):
        if column.reason:
            continue
        numeric = _is_numeric(table, column)
        weighs = column.heading.unit is not None and column.heading.unit.dimension == units.MASS
        if numeric and not _varies(table, column):
            column.set_aside("the same in every row")
            continue
        if numeric and (weighs or not column.role):
            unknown.append(column)
        column.set_aside(
            "not a reading" if column.role and not weighs else "of no known kind" if numeric else "text"
        )
    if unknown:
        which = unknown[0] if len(unknown) == 1 else row_list([each.number for each in unknown], "column")
        ignored = [each for each in table.columns if each in unknown or (each.named and not each.role)]
        table.notes.append(
            f"Skipped {which}: the numbers are of no known kind. Say what they are in `columns`, or add "
            f"columns.ignore = {keys_of(ignored)}."
        )
