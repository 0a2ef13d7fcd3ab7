"""The reader's questions, as buttons."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from nicegui import ui

from rewet_opt.app.study import Table, get, put
from rewet_opt.app.widgets import Tab, box, button, folded, help_text, parse_number, text
from rewet_opt.errors import InputError
from rewet_opt.questions import Choice, Question, choices_in

Answer = Callable[[Table], None]


def _with_own_value(choice: Choice, answer: Answer) -> None:
    """The choice holds only an example, as its last value, and the user has to give the true one."""
    keys: list[str] = []
    while isinstance(inner := get(choice.options, *keys), dict):
        keys.append(list(inner)[-1])
    example = get(choice.options, *keys)

    def submit() -> None:
        if not (typed := entry.value.strip()):
            raise InputError(f"Give a value first, such as {example}.")
        options = copy.deepcopy(choice.options)
        put(options, *keys, value=typed if isinstance(example, str) else parse_number(typed))
        answer(options)

    with box("fields"):
        entry = ui.input(choice.label if keys[-1] in choice.label else f"{choice.label}: {keys[-1]}")
        entry.props("outlined stack-label").props.update(placeholder=f"Such as {example}")
        entry.props["hint"] = choice.remark or "Write it as in the example."
        with box("stack"):
            use = button("Use this value", submit)
        entry.on("keydown.enter", lambda: use.run_method("click"))


def show_choices(choices: Sequence[Choice], answer: Answer) -> None:
    for choice in choices:
        if choice.is_example:
            _with_own_value(choice, answer)
        else:
            with box("buttons"):
                button(choice.label, partial(answer, choice.options))
                if choice.remark:
                    help_text(choice.remark)


def _show_tables(tables: Mapping[int, Choice], answer: Answer) -> None:
    with box("tables"):
        for number, choice in tables.items():
            place = {key: value for key, value in choice.options.items() if key in ("sheet", "rows")}
            with box("buttons"):
                button(f"Table {number}", partial(answer, choice.options)).props("dense")
                with box():
                    text("div", choice.label)
                    help_text(". ".join(part.label for part in choices_in(place)))


def show_question(tab: Tab, question: Question, answer: Answer) -> None:
    with box("question"):
        if question.code != "several_tables":
            text("h3", "One thing needs your answer")
            text("p", tab.without_folder(question.cause))
            show_choices(question.choices, answer)
            return
        text("h3", "This file holds several tables. Which one should be read?")
        tables = dict(enumerate(question.choices, 1))
        readable = {number: choice for number, choice in tables.items() if choice.is_complete}
        _show_tables(readable, answer)
        if others := {number: choice for number, choice in tables.items() if number not in readable}:
            with folded("Tables that need more answers, or cannot be used", is_open=not readable):
                _show_tables(others, answer)
