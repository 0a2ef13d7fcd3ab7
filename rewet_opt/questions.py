"""Questions about a file that can be read in several ways. They are data, for any front end to show."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from rewet_opt.errors import InputError

MOST_CHOICES_SHOWN = 16
_LABELS = {
    "columns": "Read {value} as {name}",
    "units": "The unit of {name} is {value}",
    "skip_rows": "Leave out rows {value}",
    "skip_specimens": "Leave out the specimens {value}",
    "decimal": "The decimal mark is {value}",
    "date_order": "The dates are {value}",
    "mass": "The masses are {value}",
    "sheet": "Read the sheet {value}",
    "group_by": "Group the specimens by {value}",
}
# Labels for settings whose value alone would be unclear, keyed by their line in a problem file.
_WHOLE_LABELS = {
    "group_by = false": "All specimens are of one mixture",
    'group_by = "names"': "The specimens' names stand for mixtures",
    'mass = "gain"': "The masses are the water gained",
    'mass = "gross"': "The masses are those of the whole specimen",
}


class Cell(NamedTuple):
    """The position of a cell. Rows and columns count from 1, and `sheet` is "" for a text file."""

    sheet: str
    row: int
    column: int


@dataclass(frozen=True)
class Choice:
    """One answer. `options` holds the keys that it sets, nested as in a problem file."""

    label: str
    options: dict[str, Any]
    remark: str = ""  # its consequence, or an alternative
    is_example: bool = False  # the value is a placeholder that the user must replace
    is_complete: bool = True  # if not, it picks a table that raises a further question, or an error

    def __str__(self) -> str:
        """The line for a problem file. Several keys go on one line as a `table`."""
        lines = list(_dotted(self.options))
        return lines[0] if len(lines) == 1 else f"table = {{ {', '.join(lines)} }}"


def choice(key: str | tuple[str, ...], value: Any, remark: str = "", is_example: bool = False) -> Choice:
    """A choice that sets one key, such as "units.time". Pass a tuple if a part may contain a dot."""
    path = key.split(".") if isinstance(key, str) else list(key)
    words = {
        "name": path[-1].replace("_", " "),
        "key": " ".join(path).replace("_", " "),
        "value": ", ".join(map(_toml, value)) if isinstance(value, list) else _toml(value),
    }
    label = _WHOLE_LABELS.get(f"{path[0]} = {_toml(value)}") or _LABELS.get(path[0], "Set {key} to {value}")
    if path == ["columns", "ignore"]:
        label = "Ignore {value}"
    elif path == ["rows"]:
        label = f"Read rows {value[0]} to {value[-1]}"
    elif path == ["skip_cells"]:
        label = "Leave out " + "; ".join(f"row {row}, column {column}" for row, column in value)
    for part in reversed(path):
        value = {part: value}
    return Choice(("Give the {key}" if is_example else label).format(**words), value, remark, is_example)


def choices_in(options: Mapping[str, Any]) -> list[Choice]:
    """A labelled choice for each setting in `options`, such as the remedy that a note offers."""
    found = []
    for key, value in options.items():
        if key in ("columns", "units") and isinstance(value, Mapping):
            found += [choice((key, role), setting) for role, setting in value.items()]
        else:
            found.append(choice((key,), value))
    return found


def with_answer(options: Mapping[str, Any], answer: Mapping[str, Any]) -> dict[str, Any]:
    """An answer adds to a table such as `units`, and replaces any other value."""
    merged = dict(options)
    for key, value in answer.items():
        are_tables = isinstance(value, dict) and isinstance(options.get(key), dict)
        merged[key] = options[key] | value if are_tables else value
    return merged


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_dotted(value))} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _dotted(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        key = name if re.fullmatch("[a-z_]+", name) else _toml(name)
        lines = list(_dotted(value)) if isinstance(value, Mapping) else []
        # A schedule is one value, which a dotted key could not add to.
        yield f"{key}.{lines[0]}" if len(lines) == 1 else f"{key} = {_toml(value)}"


class Question(InputError):
    """Raised when a file cannot be read until the user picks one of `choices`, the likeliest first."""

    code: str
    cause: str
    cells: tuple[Cell, ...]  # empty if it is about the file as a whole
    choices: tuple[Choice, ...]
    later: tuple["Question", ...]  # the questions that follow if the first choice is always taken

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "code": self.code,
            "cause": self.cause,
            "place": list(self.place),
            "cells": [cell._asdict() for cell in self.cells],
            "choices": [asdict(offered) for offered in self.choices],
            "later": [question.to_dict() for question in self.later],
        }


def ask(
    code: str,
    cause: str,
    choices: Iterable[Choice],
    cells: Iterable[Cell] = (),
    later: Iterable[Question] = (),
    table: str = "the [[experiment]] table",
) -> Question:
    """Build a question whose message suits a terminal. `table` names where the answer must be written."""
    choices, later = tuple(choices), tuple(later)
    text = f"{cause} Add {'this line' if len(choices) == 1 else 'one of these lines'} to {table}:"
    for offered in choices[:MOST_CHOICES_SHOWN]:
        text += f"\n    {offered}" + (offered.remark and f"   # {offered.remark}")
    for following in later:
        text += f"\nWith the first, it also needs: {' or '.join(map(str, following.choices[:4]))}"
    question = Question(text)
    question.code, question.cause, question.cells = code, cause, tuple(cells)
    question.choices, question.later = choices, later
    return question
