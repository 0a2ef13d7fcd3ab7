"""Paths as users type them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """With ~ for the home folder, which Windows shells leave as it is. A name such as ~draft.toml stays."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises for such a name
