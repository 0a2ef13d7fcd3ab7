"""A column's numbers in model units, however they are written, and the standard deviations beside them."""

import re
from collections.abc import Iterable

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.questions import Choice, choice
from rewet_opt.schema import Floats
from rewet_opt.units import spell_days

from . import unit_names as units
from .cells import PLAIN_NUMBER, UNSAVED_FORMULA, has_digit, shown, split_number
from .headings import DIMENSIONS, quantity_of_sd
from .options import FRACTION_ROLES, READING_ROLES, kind_of
from .table import Column, Table, read_as
from .unit_names import Unit, parse_unit
from .workbook import StoredNumber

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_VALUE = re.compile(r"#div/0!?", re.IGNORECASE)
_INFINITE = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)
_TIME_UNITS = {"min": 1 / 1440, "h": 1 / 24, "s": 1 / 86_400, "d": 1.0}
_SOON, _LONG_TEST = 0.9 / 1440, 60.0  # days: few tests have a weighing earlier or later than these
_BY_MASS = re.compile(
    r"(?i)\bby (?:dry )?(?:mass|weight)|\b(?:wt|m|masse?|gew)[. -]*%|% ?(?:wt|w/w|mass)|k?g/k?g"
)
# units.mass serves a mass gain too, and units.time its square root.
_SHARES_UNIT_WITH = {"mass": "mass_gain", "sqrt_time": "time", "mean_saturation": "saturation"}
_SHARES_UNIT_WITH |= dict.fromkeys(("mass_gain", "dry_mass"), "mass")
_UNIT_EXAMPLES = {
    "time": ("min", "s, h, d"),
    "sqrt_time": ("s^0.5", "min^0.5, h^0.5"),
    "boltzmann": ("m/s^0.5", "mm/min^0.5"),
    "mass": ("g", "kg, mg"),
    "mass_gain": ("g", "mg, kg/m^2"),
    "dry_mass": ("g", "kg"),
    "uptake": ("mm", "cm, kg/m^2, g"),
    "water_content": ("m^3/m^3", "%, kg/m^3; by volume, not by mass"),
    "saturation": ("-", "%"),
    "mean_saturation": ("-", "%"),
}
_MULTIPLE = re.compile(
    r"(?i)(?<![\w.,#-])(1[.,]96|[23]) ?[*×x·]? ?(?:s\.?d|st\.? ?dev|std|standard|sigma|σ|sem?\b)"
    r"|\bk ?= ?([23])\b"
)
# A deviation below these shares of the median one, or of the readings, is rounding error of equal replicates.
_NEGLIGIBLE, _ROUNDING = 1e-3, 1e-12
_INTERVAL = re.compile(r"(?i)(?<![\d.,])9[059] ?%|\bci\b|confidence")


def read_amounts(table: Table, column: Column) -> Floats:
    """The numbers in cm, g and days. A cell's own unit overrides the column's, and sets it if unknown."""
    values, own_units = read_numbers(table, column)
    factors = np.full(len(values), column.unit.factor if column.unit else np.nan)
    if column.role in FRACTION_ROLES and not column.unit and not column.heading.unread:
        factors[:] = 1.0
    default, own = factors[0] if len(factors) else np.nan, np.full(len(values), np.nan)
    for text, indices in own_units.items():
        unit = parse_unit(text)
        allowed = (column.unit.dimension,) if column.unit else DIMENSIONS[column.role]
        if unit is None or unit.dimension not in allowed:
            raise table.bad_cells(column, indices, "has a unit that does not suit its column")
        factors[indices] = own[indices] = unit.factor
        column.unit = column.unit or Unit("as in each cell", 1.0, unit.dimension)
    if column.role == "time" and own_units:
        count = len(column.spans) if column.in_row else len(values)  # a header is repeated for each row
        if (carried := carried_units(values[:count], own[:count], default)) is not None:
            said = f"Took each unit in {column} to hold until the next one, which puts the times in order."
            table.note("unit_carried", said, column)
            factors = np.resize(carried, len(values))
    factors[values == 0] = 1.0
    if (np.isnan(factors) & ~np.isnan(values)).any():
        if column.role == "time" and not has_digit(column.heading.unread):
            raise _no_time_unit(table, column, values, factors)
        raise _no_unit(table, column)
    if column.role == "sqrt_time" and column.unit and column.unit.dimension == units.TIME:
        factors = np.sqrt(factors)  # "√t [min]" means min^0.5
    return values * factors


def read_numbers(table: Table, column: Column) -> tuple[Floats, dict[str, list[int]]]:
    """The numbers as written, NaN where there is none; and the indices of the cells that carry each unit."""
    cells = table.cells(column)
    values = np.full(len(cells), np.nan)
    own_units: dict[str, list[int]] = {}
    mark = None
    for index, cell in enumerate(cells):
        if PLAIN_NUMBER.fullmatch(cell) and (mark == "." or cell[-4:-3] != "."):  # the fast path for loggers
            values[index] = float(cell)
            continue
        if not (parts := split_number(cell)):
            values[index] = np.inf if _is_mistyped(cell) else np.nan
            continue
        digits, unit = parts
        if _EITHER_WAY.fullmatch(digits) and not isinstance(cell, StoredNumber):
            mark = mark or _decimal_mark(table, column, index)
            values[index] = _to_float(digits, mark)
        else:
            values[index] = _to_float(digits, _own_mark(digits))
        if unit:
            own_units.setdefault(unit, []).append(index)
    if np.isinf(values).any():
        raise table.bad_cells(column, np.flatnonzero(np.isinf(values)), "is not a finite number")
    return values, own_units


def _is_mistyped(cell: str) -> bool:
    """Text with no digit in it is a missing reading. Text with one may be a mistyped reading."""
    if cell == UNSAVED_FORMULA or _INFINITE.fullmatch(cell):
        return True
    return has_digit(cell) and not _NO_VALUE.fullmatch(cell)


def _own_mark(digits: str) -> str:
    """The decimal mark of a number that can be read in one way only; "" if it has none."""
    points, commas = digits.count("."), digits.count(",")
    if points and commas:
        return "." if digits.rfind(".") > digits.rfind(",") else ","
    if points + commas > 1:
        return "," if points else "."
    return "." if points else "," if commas else ""


def _to_float(digits: str, mark: str) -> float:
    digits = re.sub("[ '’.]" if mark == "," else "[ '’,]", "", digits)
    return float(digits.replace(",", "."))


def _marks_shown(cells: Iterable[str]) -> set[str]:
    numbers = (split_number(cell) for cell in cells if not isinstance(cell, StoredNumber))
    return {_own_mark(n[0]) for n in numbers if n and not _EITHER_WAY.fullmatch(n[0])} - {""}


def _decimal_mark(table: Table, column: Column, index: int) -> str:
    """The decimal mark of an ambiguous number such as 1,871, from its column or the rest of the table."""
    if table.options.decimal:
        return table.options.decimal
    cells = table.cells(column)
    if len(marks := _marks_shown(cells)) == 1:
        return marks.pop()
    used = "," if "," in cells[index] else "."
    # Smaller whole numbers in the column suggest a thousands separator, as in 720 and 1,440.
    beside_whole = any(cell.isdecimal() and cell.strip("0") for cell in cells)
    if not marks:
        marks = _marks_shown(cell for other in table.columns for cell in table.cells(other)[:5000])
        if marks == {used} or (len(marks) == 1 and (beside_whole or table.grid.separator == ",")):
            return marks.pop()
        beside_points = (",",) if beside_whole else (",", "\t", " ", "|")
        if not marks and used == "." and table.grid.separator in beside_points:
            return "."
    digits = (split_number(cells[index]) or ("",))[0]
    problem = f"the {used!r} in {shown(cells[index])} may be a decimal mark or a thousands separator."
    choices = (choice("decimal", mark, f"it is {_to_float(digits, mark):g}") for mark in ".,")
    where = table.rows_at([index])
    raise table.ask("decimal_mark", f"{table.place(column, index)}: {problem}", where, column, *choices)


def unit_choice(role: str) -> Choice:
    example, others = _UNIT_EXAMPLES.get(role, ("mm", "cm, m"))
    return choice(f"units.{role}", example, f"or {others}")


def _fault(column: Column) -> str:
    if not (unread := column.heading.unread):
        return f"{column} has no unit."
    return f"{column} has {shown(unread)}, which is no known unit of {column.role.replace('_', ' ')}."


def _no_unit(table: Table, column: Column) -> InputError:
    offered, examples = unit_choice(column.role), _UNIT_EXAMPLES.get(column.role, ("mm", "cm"))
    if re.search(r"10|1e", column.heading.unread):  # the usual unit would be wrong by that factor
        remark = f'what 1 in the file stands for, such as "10^-3 {examples[0]}"'
        offered = choice(f"units.{column.role}", "…", remark, is_example=True)
    elif column.role in READING_ROLES and parse_unit(column.heading.unread or "?"):  # another quantity
        return InputError(f"{_fault(column)} Convert it to one such as {', '.join(examples)}.")
    return table.ask("unit", _fault(column), column, offered)


def _no_time_unit(table: Table, column: Column, values: Floats, factors: Floats) -> InputError:
    """Ask for the unit of time, and show what each implies. `factors` is NaN where a cell has no unit."""
    known = np.isfinite(values)
    values, factors = values[known], factors[known]
    bare = values[np.isnan(factors)]
    days = {name: values * np.nan_to_num(factors, nan=size) for name, size in _TIME_UNITS.items()}
    reversals = {name: np.count_nonzero(np.diff(times) < 0) for name, times in days.items()}
    names = [name for name in days if reversals[name] == min(reversals.values())]
    first, last = np.abs(bare).min(), np.abs(bare).max()
    names.sort(key=lambda name: (last * _TIME_UNITS[name] > _LONG_TEST, first * _TIME_UNITS[name] < _SOON))
    longest = {name: spell_days(last * _TIME_UNITS[name]) for name in names}
    choices = (choice("units.time", name, f"{last:g} is then {longest[name]}") for name in names)
    return table.ask("time_unit", _fault(column), column, *choices)


def carried_units(values: Floats, own: Floats, default: float) -> Floats | None:
    """The factors if each unit holds until the next, as in 1 min, 5, 30, 1 h, 2.

    None unless that is needed to put the times in order. `own` is NaN for a bare number; `default` may be.
    """

    def in_order(factors: Floats) -> bool:
        days = (values * factors)[np.isfinite(values)]
        return bool(((np.diff(days) >= 0) | (days[1:] == 0)).all())  # 0 starts another specimen

    last = np.maximum.accumulate(np.where(np.isfinite(own) | (values == 0), np.arange(len(own)), 0))
    carried = np.where(values == 0, 1.0, np.nan_to_num(own[last], nan=default))
    sizes = [default] if np.isfinite(default) else _TIME_UNITS.values()
    needed = not any(in_order(np.nan_to_num(own, nan=size)) for size in sizes)
    return carried if needed and in_order(carried) else None


def settle_unit(table: Table, column: Column) -> None:
    if column.role not in DIMENSIONS:
        return
    if column.role == "water_content" and _BY_MASS.search(column.name):
        raise InputError(
            f"{column} must be by volume, not by mass. Multiply it by the dry density in g/cm³, and "
            "rename it."
        )
    column.unit = column.heading.unit
    given = table.options.units
    role = column.role if column.role in given or column.unit else _SHARES_UNIT_WITH.get(column.role)
    if role in given:
        unit = parse_unit(given[role])
        if unit is None or unit.dimension not in DIMENSIONS[column.role]:
            problem = f"units.{role} is {given[role]!r}, which is no known unit of that."
            raise table.ask("unit", problem, column, unit_choice(role))
        if column.unit and column.unit[1:] != unit[1:]:
            said = f"Read {column} in {unit.text}, as units.{role} says, and not as its header says."
            table.note("unit_overridden", said, column)
        column.unit = unit
    if column.role in ("mass", "mass_gain") and table.options.mass:
        column.role = "mass" if table.options.mass == "gross" else "mass_gain"
    dimension = column.unit.dimension if column.unit else None
    if column.role == "time" and dimension == units.ROOT_TIME:
        column.role = "sqrt_time"
    elif column.role == "uptake" and dimension in (units.MASS, units.VOLUME):
        column.role = "mass" if table.options.mass == "gross" else "mass_gain"
    elif column.role == "mass_gain" and dimension in (units.LENGTH, units.MASS_PER_AREA):
        column.role = "uptake"


def pair_deviations(table: Table) -> dict[Column, Column]:
    """For each column of readings, its standard deviations: those that name it, or else follow it."""
    readings = [column for column in table.columns if (column.role or column.heading.role) in READING_ROLES]
    pairs: dict[Column, Column] = {}
    for column in table.with_role("sd"):
        owners = _owners(column, [reading for reading in readings if reading not in pairs])
        pairs.update(dict.fromkeys(owners, column))
        if not (used := [owner for owner in owners if owner.role]):
            column.set_aside("of no reading that is used")
            if not owners:
                said = f"Skipped {column}: it is the standard deviation of no column that is read."
                table.note("column_skipped", said, column)
        elif not all(_suits(column, owner) for owner in used):
            problem = f"{column} is not in a unit of {used[0]}. A standard deviation must be absolute."
            raise table.ask("relative_deviation", problem, column, read_as("ignore", column))
    return {reading: column for reading, column in pairs.items() if reading.role}


def read_deviations(table: Table, column: Column, reading: Column) -> Floats:
    if column.unit is None and not column.heading.unread:
        column.unit = reading.unit or units.Unit("-", 1.0, units.PURE)
    sd = read_amounts(table, column)
    if (sd < 0).any():
        raise table.bad_cells(column, np.flatnonzero(sd < 0), "is a negative standard deviation")
    return sd / _deviations_spanned(table, column)


def _deviations_spanned(table: Table, column: Column) -> float:
    """How many standard deviations the column holds: 2 for "2 sd" or "k = 2", unless 2 names a specimen."""
    name = column.name.replace("_", " ")
    labels = {other.heading.label for other in table.with_role(*READING_ROLES)} - {""}
    if (found := _MULTIPLE.search(name)) and column.heading.label not in labels:
        multiple = float((found[1] or found[2]).replace(",", "."))
        said = f"Took {column} as {multiple:g} standard deviations, and divided it by that."
        table.note("sd_divided", said, column)
        return multiple
    if _INTERVAL.search(name):
        said = f"Read {column} as one standard deviation. If it is a confidence interval, convert it first."
        table.note("sd_assumed", said, column)
    return 1.0


def _owners(column: Column, readings: list[Column]) -> list[Column]:
    if quantity := quantity_of_sd(column.name):
        readings = [c for c in readings if kind_of(c.role or c.heading.role) == kind_of(quantity)]
    key = (column.heading.label, column.heading.at)
    if any(key) and (named := [c for c in readings if (c.heading.label, c.heading.at) == key]):
        readings = named
    before = [reading for reading in readings if reading.number < column.number] or readings[:1]
    if not before or before[-1].heading.is_mean:
        return before[-1:]
    last = kind_of(before[-1].role or before[-1].heading.role)
    return [other for other in before if kind_of(other.role or other.heading.role) == last]


def _suits(column: Column, reading: Column) -> bool:
    if column.unit is None:
        return True
    if reading.role in FRACTION_ROLES:
        return column.unit.dimension in (units.PURE, units.DENSITY)
    if reading.role == "front_depth":
        return column.unit.dimension == units.LENGTH
    return column.unit.dimension not in (units.PURE, units.DENSITY)


def fill_deviations(table: Table, readings: dict[str, np.ndarray], deviations: dict[Column, Column]) -> None:
    """Replace deviations that are 0 or missing. Either would let one reading outweigh all the others."""
    sd = readings["sd"]
    for column, source in deviations.items():
        own = readings["column"] == column.number
        if (own & (sd > 0)).any():
            rounding = _ROUNDING * np.abs(readings["value"][own]).max()
            sd[own & (sd < max(_NEGLIGIBLE * np.median(sd[own & (sd > 0)]), rounding))] = 0
        given, lacking = own & (sd > 0), own & ~(sd > 0)
        rows = table.grid.row_list(readings["row"][lacking].tolist())
        if given.any() and sd[given].min() > 10 * np.abs(readings["value"][own]).max() > 0:
            said = f"Read {source} as a standard deviation, but it dwarfs its readings."
            table.note("sd_assumed", said, source)
        if given.any() and lacking.any():
            sd[lacking] = np.median(sd[given])
            said = f"{source} gives a deviation of 0, or none, in {rows}. The median of the others is used."
            table.note("sd_filled", said, source, rows)
        elif (sd[lacking] == 0).any():
            sd[lacking] = np.nan
            said = f"A standard deviation of 0 cannot weight a reading, so {source} is not used."
            table.note("column_skipped", said, source)
