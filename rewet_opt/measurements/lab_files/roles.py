"""Decides the role of each column, and sets aside those that repeat another or hold no readings."""

import re
from dataclasses import replace

from rewet_opt.errors import InputError

from . import unit_names as units
from .amounts import settle_unit
from .cells import counts_up, has_digit, is_clock, is_date, is_value, rough_number, shown, split_number
from .groups import mixture_of_rows
from .headings import DIMENSIONS, names_reading, read_heading
from .options import FRACTION_ROLES, PROFILE_ROLES, READING_ROLES, TIME_ROLES, UPTAKE_ROLES
from .table import EMPTY, Column, Table, read_as
from .times import respell_clocks
from .unit_names import parse_unit

_SAMPLE = 200
_MEAN = re.compile(r"(\b|_)(mean|average|avg|overall|mittlere?)(\b|_)", re.IGNORECASE)
_OTHER_ORIGIN = re.compile(r"(?i)(?:from|below) (?:the )?(?:top|upper|dry|far|sealed)|von oben")


def assign_roles(table: Table) -> None:
    """Give each column either a role, or a reason why it is not used."""
    apply_named(table)
    for before, column in zip(table.columns, table.columns[1:], strict=False):
        _join_unit_column(table, before, column)
    for column in table.columns:
        check_content(table, column)
    _settle_vague_names(table)
    for column in table.columns:
        settle_unit(table, column)
    for column in table.with_role("time", "date"):
        respell_clocks(table, column)
    faces = (table.options, *table.options.specimens.values())
    note_other_origin(table)
    drop_repeats(table, has_area=any(face.face_area() for face in faces))
    _find_specimen_column(table)
    _set_aside_the_rest(table)


def _family(role: str) -> tuple[str, ...]:
    families = (TIME_ROLES, (*UPTAKE_ROLES, "mass_loss"), FRACTION_ROLES)
    return next((family for family in families if role in family), (role,))


def apply_named(table: Table) -> None:
    """Apply the option `columns`. No other column is then used for a quantity that it names."""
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
    is_for_units = re.search(r"(?i)^$|(\b|_)(units?|einheit|am ?/? ?pm)$", column.name)
    if column.named or column.spans or before.spans or not is_for_units:
        return
    cells = _sample(table, column)
    if cells and all(c[0].isalpha() and (parse_unit(c) or c.lower() in ("am", "pm")) for c in cells):
        numbers = table.cells(before)
        pairs = zip(numbers, table.cells(column), strict=True)
        table.set_cells(before, [number and f"{number} {unit}".strip() for number, unit in pairs])
        column.set_aside(f"the unit of {before.where}")


def check_content(table: Table, column: Column) -> None:
    cells = _sample(table, column)
    if not cells:
        column.set_aside(EMPTY)
    elif column.role in ("", "time") and sum(is_date(cell) for cell in cells) > len(cells) / 2:
        named_time = any(role in table.options.columns for role in TIME_ROLES)
        column.role = "date" if column.role or not (named_time or column.reason) else ""
    elif not column.role and not column.reason and all(map(is_clock, cells)) and table.with_role("date"):
        column.role = "time"
    elif column.role in TIME_ROLES and not column.named and not any(map(has_digit, cells)):
        column.set_aside("text")
    elif not (column.name or column.role or column.spans or column.reason) and len(cells) > 1:
        column.role = "other" if counts_up(cells) or counts_up(cells, first=0) else ""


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
        elif any(other.named for other in table.with_role(*READING_ROLES)):
            column.role = "other"
        elif table.with_role(*UPTAKE_ROLES):
            column.role = "front_depth"
            said = f"Took {column} as the depth of the front, since uptake has its own column."
            table.note("quantity_assumed", said, column)
    if vague := table.with_role("penetration"):
        problem = f"{vague[0]} may be the depth of the front, or uptake as a length"
        choices = read_as("uptake", *vague), read_as("front_depth", *vague)
        raise table.ask("penetration", f"{problem}: labs use the word for both.", *vague, *choices)
    if not table.with_role(*READING_ROLES):
        _read_by_unit(table)
    if not is_profile:
        for column in table.with_role("position", "boltzmann"):
            column.role = "other"


def _read_by_unit(table: Table) -> None:
    """If no heading names a reading, go by the units ("Disc A [g]" must be a mass), or else ask."""
    unnamed = [c for c in table.with_role("") if not c.reason and table.mostly(c, split_number)]
    by_unit = {units.MASS: "mass", units.MASS_PER_AREA: "uptake"}
    for column in unnamed:
        unit = column.heading.unit or parse_unit((split_number(_sample(table, column)[-1]) or ("", ""))[1])
        column.role = by_unit.get(unit.dimension, "") if unit else ""
    if table.with_role(*READING_ROLES):
        return
    if empty := [c for c in table.columns if c.heading.role in READING_ROLES and c.reason == EMPTY]:
        raise InputError(f"has no readings: {empty[0]} is empty. Fill it in.")
    has_axis = table.with_role(*TIME_ROLES, "position", "depth", "boltzmann")
    if not has_axis and unnamed:
        raise no_time(table)
    unnamed = unnamed or [c for c in table.with_role("other", "position") if table.mostly(c, split_number)]
    unnamed = [c for c in unnamed if c.spans] or [c for c in unnamed if _varies(table, c)] or unnamed
    if not unnamed:
        raise InputError(f"has no column of readings. {_listing(table)}")
    in_profile = table.with_role("position", "boltzmann") or any(c.heading.at for c in unnamed)
    roles = (*(PROFILE_ROLES if in_profile else UPTAKE_ROLES), "front_depth")
    likely, *others = _alike(table, unnamed)
    if (unit := likely[0].heading.unit) and (suited := [r for r in roles if unit.dimension in DIMENSIONS[r]]):
        roles = tuple(suited)
    elif unit and unit.dimension == units.PURE and not table.with_role("position"):
        raise no_profile(table, f"holds a ratio against time in {likely[0]}, with no position.", likely)
    if likely[0].spans:
        roles = PROFILE_ROLES if table.with_role("position") else roles
    which = f"They are {likely[0]}." if likely[0].spans else _listing(table)
    if re.search("increment", likely[0].name, re.IGNORECASE):
        raise InputError(f"{likely[0]} holds increments. Add them up, and name that column uptake or gain.")
    if "mass_gain" in roles and re.search("loss|lost|verlust", likely[0].name, re.IGNORECASE):
        loss = read_as("mass_loss", *likely, remark="the specimen, as it dried")
        gain = read_as("mass_gain", *likely, remark="a reservoir, to the specimen")
        raise table.ask("mass_loss", f"does not say what lost the mass in {likely[0]}.", *likely, loss, gain)
    choices = [read_as(role, *likely) for role in roles]
    choices += [read_as(role, *group) for group in others[:4] for role in roles[:2]]
    raise table.ask("kind_of_reading", f"does not say what its readings are. {which}", *unnamed, *choices)


def _varies(table: Table, column: Column) -> bool:
    cells = _sample(table, column)
    return len(cells) < 3 or len(set(table.cells(column)) - {""}) > 1


def _alike(table: Table, columns: list[Column]) -> list[list[Column]]:
    """Groups that may be replicates: neighbours with one unit, and with numbers of about one size."""
    groups: list[list[Column]] = []
    last: tuple[units.Unit | None, float] = (None, 0.0)
    for column in columns:
        sizes = (abs(rough_number(cell)) for cell in _sample(table, column))
        unit, size = column.heading.unit, max((size for size in sizes if size > 0), default=0.0)
        if groups and (column.heading.at or (unit == last[0] and last[1] / 3 <= size <= 3 * last[1])):
            groups[-1].append(column)
        else:
            groups.append([column])
        last = (unit, size)
    return groups


def no_time(table: Table) -> InputError:
    spare = [column for column in table.columns if not column.role and table.mostly(column, is_value)]
    spare = [c for c in spare if _varies(table, c) and c.reason != "names the rows"]
    if not spare:
        return InputError(f"has no column of times. Add one. {_listing(table)}")
    likely = spare[0]
    if re.match(r"(?i)l(?:og|g|n)(?![a-z])", likely.name):
        return InputError(f"{likely} may be a logarithm. Give the times themselves, under the heading time.")
    problem = f"has no column that is named as a time. {_listing(table)}"
    remarks = {"time": "", "position": "for a moisture profile", "boltzmann": "for a profile against x/√t"}
    choices = (read_as(role, likely, remark=remark) for role, remark in remarks.items())
    return table.ask("time_column", problem, likely, *choices)


def _listing(table: Table) -> str:
    names = [shown(column.name) for column in table.columns if column.name]
    return f"Its columns are {', '.join(names[:12])}." if names else "It has no header."


def _find_specimen_column(table: Table) -> None:
    """Find a specimen column with an unknown heading: text that repeats, and tells equal times apart."""
    clocks = table.with_role(*TIME_ROLES)
    times = list(zip(*map(table.cells, clocks), mixture_of_rows(table), strict=True))
    if table.with_role("specimen", "position") or not clocks or len(set(times)) == len(times):
        return
    for column in table.with_role(""):
        cells = table.cells(column)
        repeats = all(cells) and len(set(cells)) <= len(cells) / 2
        if column.reason or not repeats or table.mostly(column, split_number):
            continue
        if len(set(zip(cells, times, strict=True))) == len(times):
            column.role = "specimen"
            yes = read_as("specimen", column)
            said = f"Took {column} as the specimen."
            table.note("specimen_assumed", said, column, yes, remedy=f"To confirm, add {yes}.")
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
    unknown = []
    for column in table.with_role("", "other", "ignore"):
        if column.named:
            column.set_aside("as columns.ignore asks")
        elif not column.reason and _may_hold_readings(table, column):
            column.set_aside("of no known kind")
            unknown.append(column)
        elif not column.reason:
            column.set_aside("not a reading" if column.role or table.mostly(column, split_number) else "text")
    if unknown:
        which = unknown[0] if len(unknown) == 1 else table.grid.column_list(c.number for c in unknown)
        ignore = read_as("ignore", *(c for c in table.columns if c in unknown or (c.named and not c.role)))
        said = f"Skipped {which}: the numbers are of no known kind."
        remedy = f"Say what they are in columns or group_by, or add {ignore}."
        table.note("column_skipped", said, *unknown, ignore, remedy=remedy)


def _may_hold_readings(table: Table, column: Column) -> bool:
    """Judge by the unit and the numbers, since even a heading like "Blank" or "RH 50" may be a specimen."""
    unit = column.heading.unit
    like_a_reading = names_reading(column.name) or (unit and unit.dimension in DIMENSIONS["uptake"])
    if column.role == "ignore" and not like_a_reading:  # a temperature, a humidity or a remark
        return False
    if column.role and (not column.name or _describes_specimens(table, column)):
        return False
    return table.mostly(column, split_number) and _varies(table, column)


def _describes_specimens(table: Table, column: Column) -> bool:
    """Whether the column is constant within each specimen, as a height is."""
    rows = list(zip(table.cells(column), *map(table.cells, table.with_role("specimen")), strict=True))
    return len(set(rows)) == len({row[1:] for row in rows}) < len(rows)


def drop_repeats(table: Table, has_area: bool) -> None:
    """Count each weighing once, though a sheet often holds the mass, the gain, the uptake and their mean."""
    _name_bare_means(table)
    for family in (UPTAKE_ROLES, FRACTION_ROLES, ("front_depth",)):
        found = [column for column in table.with_role(*family) if not column.named]
        if any(not column.heading.is_mean for column in found):
            for column in (column for column in found if column.heading.is_mean):
                column.set_aside("a mean of other columns")
        found = [column for column in found if column.role]
        order = family if has_area or family is not UPTAKE_ROLES else family[::-1]
        forms = [[column for column in found if column.role == role] for role in order]
        forms.sort(key=lambda form: (not any(_is_usable(table, column) for column in form), -len(form)))
        labels = {column.heading.label for column in forms[0]}
        for form in forms[1:]:
            for column in form:
                label = column.heading.label
                if label and "" not in labels and label not in labels and len(form) < len(forms[0]):
                    continue  # another specimen, recorded in another way
                column.set_aside(f"the same readings as the {forms[0][0].role.replace('_', ' ')}")
                if label and label not in labels:
                    said = f"Skipped {column}, as {column.reason}. If it is not, name both in columns."
                    table.note("column_skipped", said, column)


def _name_bare_means(table: Table) -> None:
    """Set aside a column headed just "Average", as the mean of the replicates on its left."""
    for before, column in zip(table.columns, table.columns[1:], strict=False):
        is_bare = column.heading.is_mean and not (column.heading.role or column.named or column.reason)
        unit = column.heading.unit
        if not is_bare or before.role not in READING_ROLES or len(table.with_role(before.role)) < 2:
            continue
        if unit is None or (before.unit is not None and unit.dimension == before.unit.dimension):
            column.heading = replace(column.heading, role=before.role)
            column.set_aside("a mean of other columns")


def _is_usable(table: Table, column: Column) -> bool:
    """Whether the column can be used. A gross mass needs a dry mass, such as one in a row with no gain."""
    if column.role == "mass" and not (table.options.dry_mass or table.with_role("dry_mass")):
        gains = table.with_role("mass_gain", "uptake")
        pairs = zip(table.cells(column), table.cells(gains[0]), strict=True) if gains else [("0", "")]
        return column.unit is not None and any(mass and not gain.strip("0.,-") for mass, gain in pairs)
    return column.unit is not None or column.role in FRACTION_ROLES


def note_other_origin(table: Table) -> None:
    for column in table.with_role("position", "front_depth"):
        if origin := _OTHER_ORIGIN.search(column.name.replace("_", " ")):
            said = f"{column} is measured {origin[0]}, and is read as a distance from the wet face."
            remedy = "If that is the other end, take each value from the specimen's length first."
            table.note("other_origin", f"{said} {remedy}", column)


def no_profile(table: Table, problem: str, columns: list[Column]) -> InputError:
    problem += " It is a curve for the whole specimen, such as a drying curve, and no moisture profile."
    if columns[0].role == "water_content":
        return InputError(f"{problem} Divide it by the porosity, and name it mean saturation.")
    return table.ask("drying_curve", problem, *columns, read_as("mean_saturation", *columns))
