"""Paths as users type them."""

import os
import re
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

_MOST_NEIGHBOURS = 2000


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand ~ to the home folder, which Windows shells do not do. A name like ~draft.toml is unchanged."""
    typed = Path(path)
    first = typed.parts[0] if typed.parts else ""
    home = Path(os.path.expanduser(first))  # noqa: PTH111 - Path.expanduser raises for such a name
    # Windows takes whatever follows the ~ for a user's name, without checking that there is such a user.
    if first == "~" or (first.startswith("~") and os.path.isdir(home)):  # noqa: PTH112 - this never raises
        return home.joinpath(*typed.parts[1:])
    return typed


def as_typed(path: str | os.PathLike[str]) -> str:
    """Quote a path for a suggested command. Double quotes work in the shells of every system."""
    text = os.fspath(path)
    return text if re.fullmatch(r"[\w./\\:+-]+", text) else f'"{text}"'


def similar_file(missing: Path) -> str:
    """A sentence that suggests a similarly named file in the same folder, or "" if there is none."""
    try:
        files = [file for file in islice(missing.parent.iterdir(), _MOST_NEIGHBOURS) if file.is_file()]
    except OSError:
        return ""
    names = {file.name.lower(): file.name for file in files}
    wanted = missing.name.lower()
    nearest = [name for name in names if name.startswith(f"{wanted}.")]  # Windows hides extensions
    nearest = nearest or get_close_matches(wanted, names, n=1, cutoff=0.85)
    return f"Did you mean {names[nearest[0]]!r}?" if nearest else ""
