"""The reader's questions, as buttons."""

import copy
from collections.abc import Callable, Sequence
from functools import partial

from nicegui import ui

from rewet_opt.app.study import Table, get, put
from rewet_opt.app.widgets import Tab, box, button, help_text, parse_number, reporting, text
from rewet_opt.errors import InputError
from rewet_opt.questions import Choice, Question, choices_in

Answer = Callable[[Table], None]


def answered(options: Table, answer: Table) -> Table:
    """The keys to set for an answer. It adds to a table such as `units`, and replaces any other value."""
    return {
        key: options[key] | value if isinstance(value, dict) and isinstance(options.get(key), dict) else value
        for key, value in answer.items()
    }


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
        entry = ui.input(f"{choice.label}: {keys[-1]}" if len(choice.options) > 1 else choice.label)
        entry.props("outlined stack-label").props.update(placeholder=f"Such as {example}", hint=choice.remark)
        with box("stack"):
            act = reporting(submit)
            button("Use this value", act)
        entry.on("keydown.enter", act)


def show_choices(choices: Sequence[Choice], answer: Answer) -> None:
    for choice in choices:
        if choice.is_example:
            _with_own_value(choice, answer)
        else:
            with box("buttons"):
                button(choice.label, partial(answer, choice.options))
                if choice.remark:
                    help_text(choice.remark)


def show_question(tab: Tab, question: Question, answer: Answer) -> None:
    with box("question"):
        if question.code != "several_tables":
            text("h3", "One thing needs your answer")
            text("p", tab.without_folder(question.cause))
            show_choices(question.choices, answer)
            return
        text("h3", "This file holds several tables. Which one should be read?")
        with box("tables"):
            for number, choice in enumerate(question.choices, 1):
                place = {key: value for key, value in choice.options.items() if key in ("sheet", "rows")}
                with box("buttons"):
                    button(f"Table {number}", partial(answer, choice.options)).props("dense")
                    with box():
                        text("div", choice.remark)
                        help_text(". ".join(part.label for part in choices_in(place)))
