"""The problems, data and examples that come with the package."""

import os
import shutil
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled(name: str) -> Path:
    """The path of a file such as "problems/fit.toml": inside an installed wheel, or beside a checkout."""
    in_wheel = _PACKAGE / "bundled" / name
    return in_wheel if in_wheel.exists() else _PACKAGE.parent / name


def copy_bundled(folder: Path) -> dict[Path, bool]:
    """Copy problems/, data/ and examples/ into `folder`. Says of each file whether it is new there."""
    copied = {}
    for root in map(bundled, ("problems", "data", "examples")):
        for source in sorted(path for path in root.rglob("*") if path.is_file() and path.suffix != ".pyc"):
            target = folder / source.relative_to(root.parent)
            copied[target] = not os.path.lexists(target)
            if copied[target]:
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
    return copied
