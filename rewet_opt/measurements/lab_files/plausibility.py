"""Readings that can be read, but are not what their heading was taken for."""

import re

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.cells import shown, split_number
from rewet_opt.measurements.lab_files.options import PROFILE_ROLES, ask
from rewet_opt.measurements.lab_files.table import Column, Table, keys_of
from rewet_opt.schema import Floats

_RANGE = re.compile(r"\d[\d.,]* ?(?:[-–…]|to) ?\d[\d.,]* ?\w*")
_OTHER_ORIGIN = re.compile(r"(?i)(?:from|below) (?:the )?(?:top|upper|dry|far|sealed)|von oben")


def note_other_origin(table: Table) -> None:
    for column in table.with_role("position", "front_depth"):
        if origin := _OTHER_ORIGIN.search(column.name.replace("_", " ")):
            table.note(
                f"{column} is measured {origin[0]}, and is read as a distance from the wet face. If that is "
                "the other end, take each value from the specimen's length first."
            )


def no_profile(problem: str, columns: list[Column]) -> InputError:
    problem += " It is a curve for the whole specimen, such as a drying curve, and no moisture profile."
    if columns[0].role == "water_content":
        return InputError(f"{problem} Divide it by the porosity, and name it mean saturation.")
    return ask(problem, f"columns.mean_saturation = {keys_of(columns)}")


def no_position(table: Table, column: Column, days: Floats) -> InputError:
    """A column may be the position only if it tells apart the readings at one time."""
    for other in table.columns if len(np.unique(days)) < len(days) else ():
        cells = table.cells(other)
        if table.mostly(other, _RANGE.fullmatch) and len(set(cells)) > 1:
            return InputError(f"{other} holds ranges, such as {shown(cells[0])}. Give the middle of each.")
        varies = len(set(cells)) > 1 and table.mostly(other, split_number)
        if varies and not other.role and other.heading.role in ("", "other"):
            return ask(
                f"{column} is a moisture profile, but no column gives the position.", other.line("position")
            )
    problem = f"holds {column.role.replace('_', ' ')} against time, with no position."
    return no_profile(problem, table.with_role(column.role))


def refuse_implausible(table: Table, readings: dict[str, np.ndarray]) -> None:
    if len(readings["value"]) > 2 and not readings["value"].any():
        raise InputError(
            "every reading is 0. If they are formulas, open the file in a spreadsheet program, let it "
            "calculate, and save it again."
        )
    for column in table.with_role(*PROFILE_ROLES):
        own = readings["column"] == column.number
        if own.any() and -readings["value"][own].mean() > readings["value"][own].max():
            raise InputError(
                f"{column} is mostly negative, so it is no {column.role.replace('_', ' ')}. Convert it first."
            )
    for role in PROFILE_ROLES:
        own = readings["kind"] == role
        if own.any() and "position" not in table.options.columns and _is_drying_curve(readings, own):
            raise no_profile(
                f"holds {role.replace('_', ' ')} that falls with time, and has no position but "
                f"{readings['position'][own][0]:g} cm.",
                table.with_role(role),
            )


def _is_drying_curve(readings: dict[str, np.ndarray], own: np.ndarray) -> bool:
    """Its one "position" for each specimen is that specimen's height or thickness."""
    places = set(zip(readings["specimen"][own], readings["position"][own], strict=True))
    time, value = readings["time"][own], readings["value"][own]
    if len(places) > len(set(readings["specimen"][own])) or len(np.unique(time)) < 3:
        return False
    return bool(value[time == time.max()].mean() < 0.9 * value[time == time.min()].mean())
