"""The building blocks of every screen: text, fields that save themselves, and parts that keep up to date."""

import asyncio
import base64
import inspect
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

from nicegui import background_tasks, ui

from rewet_opt.app.study import PROBLEM, Study, Table
from rewet_opt.errors import InputError
from rewet_opt.log import log
from rewet_opt.units import to_model_units

_TYPING_PAUSE = 500  # milliseconds after the last key, at which a field is saved
_TIME_UNITS = ("min", "h", "d", "years")
# A bare number in a problem file is in the model's unit, which may not be the one that a field shows.
_MODEL_UNITS = {"mm": "cm", "kg/m³": "g/cm^3", "%": ""} | dict.fromkeys(_TIME_UNITS, "d")


def address_of(study: Study, step: str, run: str = "") -> str:
    return f"/study/{quote(study.name)}/{step}" + (f"?run={run}" if run else "")


def text(tag: str, content: str) -> ui.label:
    """An HTML element with plain text in it. Whatever the text holds, it is never read as markup."""
    element = ui.label(content)
    element.tag = tag
    return element


def help_text(content: str) -> ui.label:
    return text("p", content).classes("help")


def notice(content: str, kind: str = "warning") -> ui.label:
    """`kind` is "warning", "error" or "note"."""
    return text("p", content).classes(f"notice {kind}").props("role=alert" if kind == "error" else "")


def button(label: str, action: Callable[[], Any], main: bool = False) -> ui.button:
    """If `action` is refused, the reason appears beside the button."""

    async def act() -> None:
        refusal.clear()
        try:
            if inspect.isawaitable(pending := action()):
                await pending
        except (InputError, OSError) as error:
            with refusal:
                notice(str(error), "error")

    element = ui.button(label, on_click=act).props(f"no-caps {'unelevated' if main else 'outline'}")
    refusal = box("refusal")
    return element


def box(*classes: str) -> ui.element:
    return ui.element("div").classes(" ".join(classes))


@contextmanager
def folded(title: str, is_open: bool = False) -> Iterator[None]:
    with ui.element("details").props("open" if is_open else ""):
        text("summary", title)
        yield


@contextmanager
def redrawn(container: ui.element) -> Iterator[None]:
    container.clear()
    with container:
        yield


def show_facts(facts: Mapping[str, str]) -> None:
    with ui.element("dl"):
        for label, fact in facts.items():
            text("dt", label)
            text("dd", fact)


def picture(png: bytes, caption: str) -> None:
    with ui.element("figure"):
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        ui.element("img").props.update(src=source, alt=caption)
        text("figcaption", caption)


def select(label: str, help: str, options: Mapping[Any, str], value: Any, **more: Any) -> ui.select:
    field = ui.select(dict(options), label=label, value=value, **more).props(
        "outlined stack-label options-dense"
    )
    field.props["hint"] = help
    return field


class Tab:
    """One browser tab's view of a study. It notices edits that were made in other tabs."""

    def __init__(self, study: Study) -> None:
        self.study, self.seen = study, study.revision()
        self._followers: list[Callable[[], None]] = []

    @contextmanager
    def edit(self, name: str) -> Iterator[Table]:
        was_current = self.seen == self.study.revision()
        try:
            with self.study.edit(name) as table:
                yield table
        except OSError as error:
            raise InputError(f"This could not be saved in {self.study.folder}: {error.strerror}.") from None
        if was_current:
            self.seen = self.study.revision()
        self.poll()

    @contextmanager
    def edit_experiment(self, index: int, data: str) -> Iterator[Table]:
        """`data` guards against another tab having removed an experiment, which would shift the others."""
        with self.edit(PROBLEM) as problem:
            experiments = problem.get("experiment", [])
            if index >= len(experiments) or experiments[index].get("data") != data:
                raise InputError("The list of files was changed in another tab. Try again.")
            yield experiments[index]

    def without_folder(self, message: str) -> str:
        """The library names a file by its whole path, and the page by its name alone."""
        folder = re.escape(f"{self.study.path('.')}{os.sep}")
        return re.sub(rf"(?<![\w/\\])({folder})?data[/\\]", "", message)

    def follow(self, key: Callable[[], Any], compute: Callable[[], Any], show: Callable[[Any], None]) -> None:
        """Whenever `key()` changes, call `compute` in a thread, and then `show` with what it returned."""
        anchor, shown_key, is_busy = box("anchor"), object(), False
        with anchor:
            help_text("Loading…").classes("loading")

        async def update() -> None:
            nonlocal shown_key, is_busy
            try:
                while not anchor.is_deleted and (wanted := key()) != shown_key:
                    shown_key, outcome = wanted, await asyncio.to_thread(_attempt, compute)
                    if anchor.is_deleted or key() != wanted:
                        continue
                    with redrawn(anchor):
                        if isinstance(outcome, InputError | OSError):
                            notice(self.without_folder(str(outcome)), "error")
                        else:
                            show(outcome)
            finally:
                is_busy = False
                if not anchor.is_deleted:
                    anchor.props(remove="aria-busy")

        def check() -> None:
            nonlocal is_busy
            if not (is_busy or anchor.is_deleted) and key() != shown_key:
                is_busy = True
                anchor.props("aria-busy=true")
                background_tasks.create(update())

        self._followers.append(check)
        check()

    def poll(self) -> None:
        for check in self._followers:
            check()


def _attempt(compute: Callable[[], Any]) -> Any:
    try:
        return compute()
    except (InputError, OSError) as error:
        return error
    except Exception as error:  # noqa: BLE001 - otherwise the user would wait for this part for ever
        log.exception("A part of the page could not be made.")
        return InputError(f"This could not be shown, because of a fault in rewet-opt: {error!r:.300}")


class Field(NamedTuple):
    label: str
    unit: str  # empty for a pure number
    help: str
    if_empty: str = ""  # what then holds, such as "Assumed: 100 mm"; without it, the field must be filled in


def parse_number(typed: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", typed):
        raise InputError(f"write {typed} as {typed.replace(',', '')} or as {typed.replace(',', '.')}.")
    try:
        number = float(typed.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{typed!r:.40} is not a number. Write it like 0.45 or 100, without its unit.")
    if number < 0:
        raise InputError(f"{typed} is negative. Give a number of 0 or more.")
    return number


def in_unit(value: Any, unit: str) -> float:
    """A value of a problem file, such as "5 cm", as a number in a field's `unit`."""
    model_unit = _MODEL_UNITS.get(unit, unit)
    return to_model_units(value, model_unit) / to_model_units(f"1 {unit}", model_unit)


class Form:
    """Fields that are saved as they are typed. If a value is refused, its field says why."""

    def __init__(self) -> None:
        self._refused: dict[ui.input | ui.select, Callable[[], None]] = {}

    def number(self, field: Field, value: Any, save: Callable[[Any], None]) -> ui.input:
        """`save` gets the value for a problem file, such as "50 mm", or None if the field was emptied."""
        return self._input(field, value, save, lambda: field.unit)

    def duration(self, field: Field, value: Any, save: Callable[[Any], None]) -> None:
        """A time, with a choice of its unit."""
        stated = str(value).rpartition(" ")[2]
        unit = stated if stated in _TIME_UNITS else field.unit
        with box("with-unit"):
            entry = self._input(field._replace(unit=unit), value, save, lambda: units.value)
            entry.suffix = None
            units = select("Unit", "Of the time.", {name: name for name in _TIME_UNITS}, unit)
            units.props["aria-label"] = f"Unit of {field.label.lower()}"
        units.on_value_change(lambda: self._commit(entry, lambda: _save(entry, field, units.value, save)))

    def choice(
        self, field: Field, options: Mapping[Any, str], value: Any, save: Callable[[Any], None]
    ) -> None:
        entry = select(field.label, field.help, options, value).without_auto_validation()
        entry.on_value_change(lambda: self._commit(entry, lambda: save(entry.value)))

    def _input(
        self, field: Field, value: Any, save: Callable[[Any], None], unit: Callable[[], str]
    ) -> ui.input:
        shown = "" if value is None else f"{in_unit(value, field.unit):.10g}"
        entry = ui.input(field.label, value=shown, placeholder=field.if_empty, suffix=field.unit or "–")
        entry.props(f"outlined stack-label inputmode=decimal autocomplete=off debounce={_TYPING_PAUSE}")
        entry.without_auto_validation().props["hint"] = field.help  # it would clear the error of `_commit`
        entry.on_value_change(lambda: self._commit(entry, lambda: _save(entry, field, unit(), save)))
        return entry

    def _commit(self, entry: ui.input | ui.select, save: Callable[[], None]) -> None:
        # A value that was refused may suit the new one, as an immersion does a greater height.
        earlier = [(other, again) for other, again in self._refused.items() if other is not entry]
        for field, attempt in [(entry, save), *earlier]:
            self._refused.pop(field, None)
            if field.is_deleted:
                continue
            try:
                attempt()
                field.error = None
            except InputError as error:
                field.error, self._refused[field] = f"Not saved: {error.problem}", attempt

    def require_valid(self) -> None:
        if labels := [str(entry.label) for entry in self._refused if not entry.is_deleted]:
            raise InputError(f"First correct what is marked in red: {', '.join(labels)}.")


def _save(entry: ui.input, field: Field, unit: str, save: Callable[[Any], None]) -> None:
    if typed := entry.value.strip():
        number = parse_number(typed)
        save(f"{number:.10g} {unit}" if unit else number)
    elif field.if_empty:
        save(None)
    else:
        raise InputError("this is needed. Give a number.")
