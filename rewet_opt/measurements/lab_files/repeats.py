"""Columns that repeat other columns in another form."""

from dataclasses import replace

from rewet_opt.measurements.lab_files.options import FRACTION_ROLES, READING_ROLES, UPTAKE_ROLES
from rewet_opt.measurements.lab_files.table import Column, Table


def drop_repeats(table: Table, has_area: bool) -> None:
    """A sheet often holds a mass, its gain, the uptake and their mean. Each weighing must count once."""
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


def _name_bare_means(table: Table) -> None:
    """A column headed just "Average" is of the replicates on its left."""
    for before, column in zip(table.columns, table.columns[1:], strict=False):
        is_bare = column.heading.is_mean and not (column.heading.role or column.named or column.reason)
        unit = column.heading.unit
        if not is_bare or before.role not in READING_ROLES or len(table.with_role(before.role)) < 2:
            continue
        if unit is None or (before.unit is not None and unit.dimension == before.unit.dimension):
            column.heading = replace(column.heading, role=before.role)
            column.set_aside("a mean of other columns")


def _is_usable(table: Table, column: Column) -> bool:
    """A gross mass is of use only with its dry mass, which a neighbouring gain may have had."""
    if column.role == "mass" and not (table.options.dry_mass or table.with_role("dry_mass")):
        gains = table.with_role("mass_gain", "uptake")
        pairs = zip(table.cells(column), table.cells(gains[0]), strict=True) if gains else [("0", "")]
        return column.unit is not None and any(mass and not gain.strip("0.,-") for mass, gain in pairs)
    return column.unit is not None or column.role in FRACTION_ROLES
