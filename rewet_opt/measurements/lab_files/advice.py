"""Try the line that a question offers, so that the next questions can be asked with it."""

import tomllib
from collections.abc import Callable

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.options import Question, ReadOptions

_MOST_AHEAD = 3


def can_be_tried(line: str) -> bool:
    """Not one that the user has to fill in."""
    return line.startswith(("units.", "columns.", "mass ", "decimal", "date_order", "row_names")) and not (
        "…" in line or "NAME" in line
    )


def with_line(options: ReadOptions, line: str) -> ReadOptions:
    return options.replace(table=tomllib.loads(line))


def looking_ahead(question: Question, options: ReadOptions, read: Callable[[ReadOptions], object]) -> str:
    """What else the file will need, once the first line of `question` is given."""
    asked = [question]
    while len(asked) <= _MOST_AHEAD and can_be_tried(asked[-1].lines[0]):
        try:
            read(options := with_line(options, asked[-1].lines[0]))
        except Question as later:
            if later.lines not in [each.lines for each in asked]:
                asked.append(later)
                continue
        except InputError:
            pass
        break
    choices = (" or ".join(line.partition("   #")[0] for line in each.lines[:4]) for each in asked[1:])
    return "".join(f"\nWith the first, it also needs: {each}" for each in choices)
