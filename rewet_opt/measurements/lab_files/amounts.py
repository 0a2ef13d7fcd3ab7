"""A column's numbers in model units, with either decimal mark and any grouping of thousands."""

import re
from collections.abc import Iterable

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.questions import Choice, choice
from rewet_opt.schema import Floats

from . import unit_names as units
from .cells import PLAIN_NUMBER, UNSAVED_FORMULA, has_digit, shown, split_number
from .headings import DIMENSIONS
from .options import FRACTION_ROLES, READING_ROLES
from .table import Column, Table
from .unit_names import Unit, parse_unit, spell_days
from .workbook import StoredNumber

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_VALUE = re.compile(r"#div/0!?", re.IGNORECASE)
_INFINITE = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)
_TIME_UNITS = {"min": 1 / 1440, "h": 1 / 24, "s": 1 / 86_400, "d": 1.0}
_SOON, _LONG_TEST = 0.9 / 1440, 60.0  # days: few tests are weighed before the one, or after the other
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


def read_amounts(table: Table, column: Column) -> Floats:
    """In cm, g and day. A cell's own unit goes before its column's, which is set if it was not known."""
    values, own_units = read_numbers(table, column)
    factors = np.full(len(values), column.unit.factor if column.unit else np.nan)
    if column.role in FRACTION_ROLES and not column.unit and not column.heading.unread:
        factors[:] = 1.0
    default, own = factors[0] if len(factors) else np.nan, np.full(len(values), np.nan)
    for text, places in own_units.items():
        unit = parse_unit(text)
        allowed = (column.unit.dimension,) if column.unit else DIMENSIONS[column.role]
        if unit is None or unit.dimension not in allowed:
            raise table.bad_cells(column, places, "has a unit that does not suit its column")
        factors[places] = own[places] = unit.factor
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
    """The numbers as written, NaN where there is none; and the places of the cells that carry each unit."""
    cells = table.cells(column)
    values = np.full(len(cells), np.nan)
    own_units: dict[str, list[int]] = {}
    mark = None
    for index, cell in enumerate(cells):
        if PLAIN_NUMBER.fullmatch(cell) and (mark == "." or cell[-4:-3] != "."):  # a logger's, so be quick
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
    return {_own_mark(each[0]) for each in numbers if each and not _EITHER_WAY.fullmatch(each[0])} - {""}


def _decimal_mark(table: Table, column: Column, index: int) -> str:
    """Settle a number such as 1,871 from its column, or else from the rest of the table."""
    if table.options.decimal:
        return table.options.decimal
    cells = table.cells(column)
    if len(marks := _marks_shown(cells)) == 1:
        return marks.pop()
    used = "," if "," in cells[index] else "."
    # Grouping shows itself beside smaller whole numbers, as in 720 and 1,440.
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
    """Offer each unit with what follows from it. `factors` is NaN where a cell has no unit of its own."""
    known = np.isfinite(values)
    values, factors = values[known], factors[known]
    bare = values[np.isnan(factors)]
    days = {name: values * np.nan_to_num(factors, nan=size) for name, size in _TIME_UNITS.items()}
    reversals = {name: np.count_nonzero(np.diff(each) < 0) for name, each in days.items()}
    names = [name for name in days if reversals[name] == min(reversals.values())]
    first, last = np.abs(bare).min(), np.abs(bare).max()
    names.sort(key=lambda name: (last * _TIME_UNITS[name] > _LONG_TEST, first * _TIME_UNITS[name] < _SOON))
    longest = {name: spell_days(last * _TIME_UNITS[name]) for name in names}
    choices = (choice("units.time", name, f"{last:g} is then {longest[name]}") for name in names)
    return table.ask("time_unit", _fault(column), column, *choices)


def carried_units(values: Floats, own: Floats, default: float) -> Floats | None:
    """The factors if each unit holds until the next, as in 1 min, 5, 30, 1 h, 2.

    None unless only that puts the times in order. `own` is NaN for a bare number, and so may `default` be.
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
