"""Writes a result as strict JSON, and reads it back."""

import json
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rewet_opt.errors import InputError
from rewet_opt.models import plugins
from rewet_opt.paths import user_path
from rewet_opt.tasks.result import FORMAT_VERSION, Result

if TYPE_CHECKING:  # a simulation should not have to load the modules of a fit
    from rewet_opt.tasks.compare.result import CompareResult
    from rewet_opt.tasks.fit.result import FitResult

RESULT_FILE = "result.json"


def to_json(value: Any, indent: str = "") -> str:
    """ASCII JSON with a line for each key, and each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {to_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + to_json(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def read_saved(path: Path) -> dict[str, Any]:
    """The plain content of a result folder or file, in a format that this release knows."""
    if path.suffix.lower() == ".toml" and path.is_file():
        raise InputError(f"{path} is a problem file. Run it with --out DIR, and then give that folder.")
    file = path / RESULT_FILE if path.is_dir() else path
    try:
        content = json.loads(file.read_bytes())
    except FileNotFoundError:
        missing = f"{path} holds no {RESULT_FILE}" if path.is_dir() else f"{path} does not exist"
        raise InputError(f"{missing}. Give a folder that --out wrote.") from None
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged, or is not a result: {error}. Run the task again.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{file} is not a result of rewet-opt: it has no valid format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format_version {version}, from a newer rewet-opt. This one reads up to "
            f"version {FORMAT_VERSION}. Upgrade rewet-opt to open it."
        )
    try:
        plugins.allow_reading(content.get("plugins"))
    except InputError as error:
        raise InputError(f"{file} is damaged, in its record of plugins: {error}") from None
    return content


def _result_class(kind: object) -> type[Result] | None:
    if not (isinstance(kind, str) and kind.isidentifier()):
        return None
    try:
        module = import_module(f"rewet_opt.tasks.{kind}.result")
    except ModuleNotFoundError as error:
        if str(error.name).startswith("rewet_opt."):
            return None
        raise
    classes = (cls for cls in vars(module).values() if isinstance(cls, type) and issubclass(cls, Result))
    return next((cls for cls in classes if cls.model_fields["kind"].default == kind), None)


def load_result(path: str | PathLike[str]) -> Any:
    """Read a saved result, as the object that its task returned.

    `path` is a folder that `--out` or `Result.save` wrote, or the result.json in it.
    """
    return as_result(read_saved(user_path(path)), path)


def as_result(content: dict[str, Any], path: str | PathLike[str]) -> Any:
    """The result whose plain `content` was read from `path`."""
    if (result_class := _result_class(content.get("kind"))) is None:
        raise InputError(
            f"{path} holds a result of the unknown kind {content.get('kind')!r:.60}. "
            "It is damaged, or from a newer rewet-opt."
        )
    try:
        return result_class(**content)
    except InputError as error:
        raise InputError(f"the result in {path} is damaged, or from a newer rewet-opt: {error}") from None


def load_fit(path: str | PathLike[str]) -> "FitResult | CompareResult":
    """The result in `path`, which must be that of a fit or of a comparison."""
    result = load_result(path)
    if result.kind not in ("fit", "compare"):
        raise InputError(
            f"{path} holds the result of {result.kind}, not of a fit. Give a folder that fit --out or "
            "compare --out wrote."
        )
    return result
