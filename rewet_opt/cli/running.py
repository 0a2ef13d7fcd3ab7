"""The one way that commands run a task and hand over its result."""

import json
import shutil
import sys
import tempfile
import textwrap
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rewet_opt.cli.console import complain, interrupt_prevails, say, show_log, show_progress
from rewet_opt.errors import InputError, SolveError
from rewet_opt.failures import FAILURES, classify
from rewet_opt.paths import user_path

if TYPE_CHECKING:
    from rewet_opt.tasks.compare.result import CompareResult
    from rewet_opt.tasks.fit.result import FitResult
    from rewet_opt.tasks.problem import Problem
    from rewet_opt.tasks.result import Result

AnyResult = TypeVar("AnyResult", bound="Result")
# Given the folder of a fit, a design or a comparison, these run its answer and not its starting values.
_FORWARD_KINDS = ("simulate", "sweep", "sensitivity")


@dataclass(frozen=True)
class Output:
    """Where a result goes: the options --out, --json, --plot-format and --verbose."""

    folder: Path | None = None
    as_json: bool = False
    plot_format: str = "png"
    verbose: bool = False
    brief: bool = False  # print only the answer and what it means


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Each NAME=VALUE of --set. A value is read as TOML, or else as text; an empty one removes the key."""
    changes: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(f"--set {setting!r} is not NAME=VALUE. Write it like --set rate_scale=0.5.")
        if not text and "." not in name:
            raise InputError(f"--set {setting!r} has no value. Write it like --set {name}=VALUE.")
        try:
            changes[name] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            changes[name] = text
    return changes


def run_problem(
    kind: str,
    solve: Callable[["Problem"], AnyResult],
    file: Path | None,
    settings: list[str] | None,
    output: Output,
    flags: Mapping[str, Any] | None = None,
    fit: Path | None = None,
) -> AnyResult:
    """Solve `file`, or else the bundled problems/KIND.toml, and deliver the result.

    `flags` holds the command's own options under their dotted keys. Those that are None were not given.
    """

    def compute() -> AnyResult:
        from rewet_opt.files.problem_file import is_saved_fit, load_found
        from rewet_opt.progress import part

        if file and settings and not file.exists():
            _refuse_split_unit(str(file), settings)
        given = {**(flags or {}), "simulation.verbose": output.verbose or None}
        changes = parse_settings(settings) | {key: value for key, value in given.items() if value is not None}
        if file and kind in _FORWARD_KINDS and (found := load_found(file, changes, kind != "simulate")):
            complain(f"Using the parameters that were found in {file}.")
            problem, assumed = found
            is_prediction = kind == "simulate" and is_saved_fit(file)
            with part(0.05 if is_prediction else 1):  # a prediction's intervals take most of its time
                result = _solve_or_warn(solve, problem)
            if is_prediction:
                return cast("AnyResult", _as_prediction(result, file, changes))
            return result.model_copy(update={"warnings": (*result.warnings, *assumed)})
        return _solve_or_warn(solve, _loaded(kind, file, changes, fit))

    return deliver(compute, output)


def _as_prediction(simulation: Any, folder: Path, changes: Mapping[str, Any]) -> "Result":
    from rewet_opt.files.saved_results import load_fit
    from rewet_opt.models.model import recipe_of
    from rewet_opt.tasks.predict.run import with_intervals

    names = {name.removeprefix("parameters.") for name in changes} | recipe_of(changes.get("mixture")).keys()
    stated = [name for name, value in simulation.inputs.parameters if name in names and value is not None]
    return with_intervals(simulation, load_fit(folder), stated)


def _loaded(kind: str, file: Path | None, changes: dict[str, Any], fit: Path | None) -> "Problem":
    """A problem that names no model may hold parameters of the `fit`'s."""
    from rewet_opt.files.bundled import bundled
    from rewet_opt.files.problem_file import load_problem, names_its_model
    from rewet_opt.files.saved_results import load_fit

    if file is None and "model" in changes:
        changes = {"mixture": None, **changes}  # the example's preset is the paper's concrete
    if file is None and fit is not None and kind == "plan":
        changes = {"mixture": None, "plan.estimate": None, **changes}  # the fit's own replace the example's
    try:
        return load_problem(path := file or bundled(f"problems/{kind}.toml"), changes)
    except InputError:
        if fit is None or "model" in changes or names_its_model(path):
            raise
    return _loaded(kind, file, {"model": load_fit(fit).inputs.model, **changes}, None)


def _solve_or_warn(solve: Callable[["Problem"], AnyResult], problem: "Problem") -> AnyResult:
    """A failure has no result to carry the warnings about its input, which may be what explains it."""
    from rewet_opt.notices import unit_notices

    try:
        return solve(problem)
    except (InputError, SolveError):
        for notice in unit_notices(problem):
            complain(_wrap(str(notice)))
        raise


def earlier_fit(option: Path | None, problem: Path | None) -> "FitResult | CompareResult | None":
    """The fit that --fit names, or else the one whose folder was given as the problem."""
    from rewet_opt.files.problem_file import is_saved_fit
    from rewet_opt.files.saved_results import load_fit

    if option is None and problem and is_saved_fit(problem):
        complain(f"Using the fit in {problem}, as with --fit.")
        return load_fit(problem)
    return load_fit(option) if option else None


def _refuse_split_unit(word: str, settings: list[str]) -> None:
    """Without quotes, the shell makes the unit in --set length=50 mm a word of its own."""
    from rewet_opt.measurements.lab_files.unit_names import parse_unit

    numbers = [setting for setting in settings if setting[-1:].isdigit()]
    if numbers and parse_unit(word):
        raise InputError(f'{word} is no file. Put a value with its unit in quotes: --set NAME="50 {word}".')


def deliver(compute: Callable[[], AnyResult], output: Output) -> AnyResult:
    """Run `compute` with progress shown, save its result, and print it with its warnings."""
    with failure_as_json(output.as_json):
        if output.folder is not None:
            from rewet_opt.files.result_folder import check_folder

            check_folder(user_path(output.folder))
        with (
            interrupt_prevails(),
            redirect_stdout(sys.stderr),
            show_progress(live=not output.verbose),
            show_log(),
        ):
            result = compute()
        written = [] if output.folder is None else _save(result, output.folder, output.plot_format)
    _show(result, output)
    if written:
        complain(_wrap(f"Wrote to {output.folder}: {', '.join(path.name for path in written)}"))
    return result


def _save(result: "Result", folder: Path, plot_format: str) -> list[Path]:
    """If the folder refuses the result after all, the solve is kept elsewhere."""
    from rewet_opt.files.saved_results import RESULT_FILE, to_json

    try:
        with show_log():
            return result.save(folder, plot_format)
    except InputError as error:
        try:
            spare = Path(tempfile.mkdtemp(prefix="rewet-opt-")) / RESULT_FILE
            spare.write_text(to_json(result.to_dict()) + "\n", encoding="utf-8")
        except OSError:
            raise error from None
        raise InputError(f"{error} The result was kept in {spare}") from None


@contextmanager
def failure_as_json(wanted: bool) -> Iterator[None]:
    """With --json, a failure prints its status and message in place of the result."""
    try:
        yield
    except FAILURES as error:
        if wanted:
            failure = classify(error)
            say(json.dumps({"status": failure.status, "message": failure.message}))
        raise


def _wrap(text: str) -> str:
    """Only a terminal gets line breaks, so that a log can be searched."""
    if sys.stderr is None or not sys.stderr.isatty():
        return text
    width = shutil.get_terminal_size().columns - 1
    return textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _show(result: "Result", output: Output) -> None:
    from rewet_opt.files.saved_results import to_json
    from rewet_opt.report.summary import summarise
    from rewet_opt.report.view import view_of
    from rewet_opt.tasks.result import shown_warnings

    say(to_json(result.to_dict()) if output.as_json else summarise(view_of(result), output.brief) + "\n")
    for warning in shown_warnings(result):
        complain(_wrap(str(warning)))
