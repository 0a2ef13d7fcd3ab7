"""A commented problem file for a file of measurements."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from rewet_opt.errors import InputError
from rewet_opt.measurements.readings import KINDS, FileAccount
from rewet_opt.models.catalogue import default_model
from rewet_opt.models.model import Model
from rewet_opt.paths import as_typed

_MOST_COLUMNS = 20
_PRESETS = "# The paper's concretes are mixture-1 to mixture-4. Describe your own under [parameters]."
_NOISE = {
    "front_depth": '"0.2 mm"',
    "uptake": '"0.002 mm"',
    "water_content": "0.002",
    "saturation": "0.02",
    "mean_saturation": "0.005",
}


def problem_text(
    account: FileAccount,
    target: Path,
    options: Mapping[str, Any],
    model: Model,
    mixture: str,
    parameters: Mapping[str, Any],
) -> str:
    """`options` and `parameters` are written as the user gave them. `target` is where the text will go."""
    parameters = model.fitting.completed(parameters)
    unknowns = model.fitting.usual_unknowns(model.with_recipe(mixture, **parameters), set(account.data.kind))
    lines = [
        _comment(f"A fit to {Path(account.data.source).name}. Bare numbers are in cm, g and day."),
        _comment(f"  rewet-opt check {as_typed(target.name)}"),
        _comment(f"  rewet-opt fit {as_typed(target.name)} --out results"),
        "",
        *([] if model is default_model() else [_line("model", model.name)]),
        *([_PRESETS, _line("mixture", mixture)] if mixture else []),
        "",
        "[parameters]",
        *(_line(name, value) for name, value in parameters.items()),
        *(
            f"# {name} = {value}   # {why}"
            for name, (value, why) in model.fitting.suggested.items()
            if name not in parameters
        ),
        "",
        "[[experiment]]",
        *_experiment(account, target, options),
        "",
        "# What to estimate. {} starts from the present value; or give { start = 1, bounds = [0.01, 100] }.",
        "[fit.estimate]",
        *(f"{name} = {{}}   # {why}" for name, why in unknowns.items()),
        "",
        "# To design a mixture from the fit, remove the # from the last three lines, and run:",
        _comment(f"  rewet-opt design {as_typed(target.name)} --fit results --out design"),
        "# [design]",
        '# limit = { deepest_front = "20 mm", at = "1 d" }',
        "# vary = { water_cement_ratio = [0.30, 0.60] }",
    ]
    return "\n".join(lines) + "\n"


def _experiment(account: FileAccount, target: Path, options: Mapping[str, Any]) -> Iterator[str]:
    yield _line("data", _path_from(target.parent, Path(account.data.source)))
    yield _comment(f"Read as {account.form}, with {len(account.data):,} readings:")
    for column in account.columns[:_MOST_COLUMNS]:
        use = (
            f"{column.read_as}{column.unit and f' in {column.unit}'}"
            if column.read_as
            else f"skipped ({column.reason})"
        )
        yield _comment(f"  column {column.number}, {column.header[:50]!r}: {use}")
    yield from _dotted_lines(options)
    if account.lacks_area:
        yield '# diameter = "100 mm"   # FILL IN, and remove the first #: the wet face turns mass into uptake'
    noise = ", ".join(f"{kind} = {_NOISE[kind]}" for kind in KINDS if kind in account.data.kind)
    yield f"# sigma = {{ {noise} }}   # the noise of a reading; left out, it is estimated"


def _dotted_lines(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from (f"{_line(key, 0).removesuffix(' = 0')}.{line}" for line in _dotted_lines(value))
        else:
            yield _line(key, value)


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _line(key: str, value: Any) -> str:
    if isinstance(value, list):
        items = ", ".join(_line("item", item).removeprefix("item = ") for item in value)
        return f"{_line(key, 0).removesuffix('0')}[{items}]"
    return tomli_w.dumps({key: value}).strip()


def _comment(text: str) -> str:
    """A line break in a user's text must not end the comment."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def write_new(target: Path, text: str) -> None:
    """Write a new file, and never replace an existing one."""
    try:
        content = text.encode()
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            try:
                file.write(content)
                file.flush()
            except OSError:
                target.unlink()
                raise
    except UnicodeError:
        raise InputError("the file's name cannot be written as UTF-8. Rename the file.") from None
    except OSError as error:
        cause = "it exists, and is left as it is" if target.exists() else error.strerror
        raise InputError(f"cannot write {target}: {cause}. Give another name with --out.") from None
