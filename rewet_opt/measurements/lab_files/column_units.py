"""The unit of each column, from its heading or from the options."""

import re

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.cells import shown
from rewet_opt.measurements.lab_files.headings import DIMENSIONS
from rewet_opt.measurements.lab_files.options import READING_ROLES, ask
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.measurements.lab_files.unit_names import parse_unit, spell_days
from rewet_opt.schema import Floats

_TIME_UNITS = {"min": 1 / 1440, "h": 1 / 24, "s": 1 / 86_400, "d": 1.0}
_SOON, _LONG_TEST = 0.9 / 1440, 60.0  # days: few tests are weighed before the one, or after the other
_BY_MASS = re.compile(
    r"(?i)\bby (?:dry )?(?:mass|weight)|\b(?:wt|m|masse?|gew)[. -]*%|% ?(?:wt|w/w|mass)|k?g/k?g"
)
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


def unit_line(role: str) -> str:
    example, others = _UNIT_EXAMPLES.get(role, ("mm", "cm, m"))
    return f'units.{role} = "{example}"   # or {others}'


def _fault(column: Column) -> str:
    if not (unread := column.heading.unread):
        return f"{column} has no unit."
    return f"{column} has {shown(unread)}, which is no known unit of {column.role.replace('_', ' ')}."


def no_unit(column: Column) -> InputError:
    if re.search(r"10|1e", column.heading.unread):  # the usual unit would be wrong by that factor
        example = _UNIT_EXAMPLES.get(column.role, ("mm",))[0]
        line = f'units.{column.role} = "…"   # what 1 in the file stands for, such as "10^-3 {example}"'
        return ask(_fault(column), line)
    if column.role in READING_ROLES and parse_unit(column.heading.unread or "?"):  # another quantity
        known = ", ".join(_UNIT_EXAMPLES.get(column.role, ("mm", "cm")))
        return InputError(f"{_fault(column)} Convert it to one such as {known}.")
    return ask(_fault(column), unit_line(column.role))


def no_time_unit(column: Column, values: Floats, factors: Floats) -> InputError:
    """Offer each unit with what follows from it. `factors` is NaN where a cell has no unit of its own."""
    known = np.isfinite(values)
    values, factors = values[known], factors[known]
    bare = values[np.isnan(factors)]
    days = {name: values * np.nan_to_num(factors, nan=size) for name, size in _TIME_UNITS.items()}
    reversals = {name: np.count_nonzero(np.diff(each) < 0) for name, each in days.items()}
    names = [name for name in days if reversals[name] == min(reversals.values())]
    first, last = np.abs(bare).min(), np.abs(bare).max()
    names.sort(key=lambda name: (last * _TIME_UNITS[name] > _LONG_TEST, first * _TIME_UNITS[name] < _SOON))
    lines = (
        f'units.time = "{name}"   # {last:g} is then {spell_days(last * _TIME_UNITS[name])}' for name in names
    )
    return ask(_fault(column), *lines)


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
    # units.mass serves a mass gain too, and units.time its square root.
    kin = {
        "mass_gain": "mass",
        "mass": "mass_gain",
        "dry_mass": "mass",
        "sqrt_time": "time",
        "mean_saturation": "saturation",
    }.get(column.role)
    role = column.role if column.role in given or column.unit else kin
    if role in given:
        unit = parse_unit(given[role])
        if unit is None or unit.dimension not in DIMENSIONS[column.role]:
            raise ask(f"units.{role} is {given[role]!r}, which is no known unit of that.", unit_line(role))
        if column.unit and column.unit[1:] != unit[1:]:
            table.notes.append(
                f"Read {column} in {unit.text}, as units.{role} says, and not as its header says."
            )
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
