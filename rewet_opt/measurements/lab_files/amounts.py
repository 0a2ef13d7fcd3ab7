"""A column's numbers in model units."""

import numpy as np

from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.cells import has_digit
from rewet_opt.measurements.lab_files.column_units import carried_units, no_time_unit, no_unit
from rewet_opt.measurements.lab_files.headings import DIMENSIONS
from rewet_opt.measurements.lab_files.numbers import read_numbers
from rewet_opt.measurements.lab_files.options import FRACTION_ROLES
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.measurements.lab_files.unit_names import Unit, parse_unit
from rewet_opt.schema import Floats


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
            table.note(
                f"Took each unit in {column} to hold until the next one, which puts the times in order."
            )
            factors = np.resize(carried, len(values))
    factors[values == 0] = 1.0
    if (np.isnan(factors) & ~np.isnan(values)).any():
        if column.role == "time" and not has_digit(column.heading.unread):
            raise no_time_unit(column, values, factors)
        raise no_unit(column)
    if column.role == "sqrt_time" and column.unit and column.unit.dimension == units.TIME:
        factors = np.sqrt(factors)  # "√t [min]" means min^0.5
    return values * factors
