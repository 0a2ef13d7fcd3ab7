"""The unit of each column, from its heading or from the options."""

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.cells import shown
from rewet_opt.measurements.lab_files.headings import DIMENSIONS
from rewet_opt.measurements.lab_files.options import (
    ask,
)
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.measurements.lab_files.unit_names import parse_unit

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
}


def unit_line(role: str) -> str:
    example, others = _UNIT_EXAMPLES.get(role, ("mm", "cm, m"))
    return f'units.{role} = "{example}"   # or {others}'


def no_unit(column: Column) -> InputError:
    unread = column.heading.unread
    fault = (
        f"has {shown(unread)}, which is no known unit of {column.role.replace('_', ' ')}"
        if unread
        else "has no unit"
    )
    return ask(f"{column} {fault}.", unit_line(column.role))


def settle_unit(table: Table, column: Column) -> None:
    if column.role not in DIMENSIONS:
        return
    column.unit = column.heading.unit
    given = table.options.units
    # units.mass serves a mass gain too, and units.time its square root.
    kin = {"mass_gain": "mass", "mass": "mass_gain", "dry_mass": "mass", "sqrt_time": "time"}.get(column.role)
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
