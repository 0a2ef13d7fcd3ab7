"""Step 1: how each file is read. The user answers the reader's questions, and corrects it where needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple

from nicegui import ui

from rewet_opt.app import sheet
from rewet_opt.app.answers import show_choices, show_question
from rewet_opt.app.problems import read_data, read_options
from rewet_opt.app.study import PROBLEM, Table, get, put
from rewet_opt.app.uploads import file_drop
from rewet_opt.app.widgets import (
    Tab,
    box,
    button,
    folded,
    help_text,
    notice,
    picture,
    redrawn,
    select,
    show_facts,
    text,
)
from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.options import ROLES, ReadOptions
from rewet_opt.measurements.lab_files.reader import Attempt
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.notices import Notice
from rewet_opt.questions import Question, choices_in, with_answer
from rewet_opt.report.plots import render
from rewet_opt.report.text import words
from rewet_opt.report.view import View, view_of
from rewet_opt.tasks.check.run import check

_MOST_SPECIMENS = 200  # that get a row each in the form
# The reader's keys that can be undone here. The sizes and the mixtures' w/c are set in the next step.
_ANSWER_KEYS = ReadOptions.model_fields.keys() - {*Weighing.model_fields, "group_ratios"}


class _Reading(NamedTuple):
    experiment: Table
    attempt: Attempt
    view: View | None = None
    warnings: tuple[Notice, ...] = ()
    pictures: tuple[tuple[bytes, str], ...] = ()


def _answers(experiment: Table) -> Table:
    return {key: value for key, value in experiment.items() if key in _ANSWER_KEYS}


class _File:
    """The card of one data file. Its grid stays in place as it is redrawn, so that it keeps its scroll."""

    def __init__(self, tab: Tab, index: int, data: str) -> None:
        self.tab, self.index, self.data = tab, index, data
        self.sheet_name, self.first_row = "", 1
        self.reading: _Reading | None = None
        with box("card"):
            with box("title-row"):
                text("h2", PurePath(data).name)
                button("Remove this file", self._remove)
            tab.follow(self._experiment, self._read, self._show)
            with box("beside"):
                with box("stack"):
                    self.sheet_choice = box("fields")
                    self.grid = (
                        ui.html(sanitize=False).classes("sheet").on("cell", self._toggle_cell, ["detail"])
                    )
                    self.legend = box("legend")
                self.side = box("stack")
            with folded("Correct a column"):
                self.columns = box("stack")
            with folded("Group the specimens by mixture, or leave one out"):
                self.specimens = box("stack")
            with folded("How the file was read"):
                self.details = box("stack")

    def _experiment(self) -> Table | None:
        return get(self.tab.study.experiments(), self.index)

    def _read(self) -> _Reading:
        experiment = self._experiment() or {"data": self.data}
        attempt = read_data(self.tab.study, experiment)
        if attempt.account is None:
            return _Reading(experiment, attempt)
        result = check([attempt.account])
        view = view_of(result)
        # The wet face is asked for in the next step, and what the user left out is listed among the answers.
        warnings = tuple(
            warning
            for warning in result.warnings
            if warning.code != "area_missing" and warning.facts.get("reason") != "left_out"
        )
        pictures = tuple((render(plot)["png"], plot.caption) for plot in view.plots)
        return _Reading(experiment, attempt, view, warnings, pictures)

    @contextmanager
    def _edit(self) -> Iterator[Table]:
        with self.tab.edit_experiment(self.index, self.data) as experiment:
            grouping = experiment.get("group_by")
            yield experiment
            if experiment.get("group_by") != grouping:
                experiment.pop("group_ratios", None)  # they belong to mixtures that may be gone
            read_options(experiment)

    def _remove(self) -> None:
        # This goes past the tab, so the whole screen is drawn anew, as after an edit in another tab.
        with self.tab.study.edit(PROBLEM) as problem:
            if get(problem, "experiment", self.index, "data") == self.data:
                del problem["experiment"][self.index]

    def _answer(self, options: Table) -> None:
        with self._edit() as experiment:
            experiment.update(with_answer(experiment, options))

    def _undo(self, *keys: str) -> None:
        with self._edit() as experiment:
            put(experiment, *keys, value=None)

    def _start_again(self) -> None:
        with self._edit() as experiment:
            for key in (*_answers(experiment), "specimens", "group_ratios"):
                experiment.pop(key, None)

    def _toggle_cell(self, event: Any) -> None:
        cell = [int(number) for number in event.args["detail"].split(",")]
        with self._edit() as experiment:
            skipped = experiment.get("skip_cells", [])
            skipped = [other for other in skipped if other != cell] if cell in skipped else [*skipped, cell]
            put(experiment, "skip_cells", value=sorted(skipped) or None)

    def _show(self, reading: _Reading) -> None:
        self.reading, attempt = reading, reading.attempt
        if reading.view:
            text("p", reading.view.headline).classes("headline")
        elif isinstance(attempt.error, Question):
            show_question(self.tab, attempt.error, self._answer)
        else:
            notice(self.tab.without_folder(str(attempt.error)), "error")
            if attempt.table:
                help_text(
                    "Use “Correct a column” below. A log of wet and dry times belongs in step 4 instead."
                )
        self._show_sheet_choice()
        self._show_grid()
        with redrawn(self.side):
            for png, caption in reading.pictures:
                picture(png, caption)
            for warning in reading.warnings:
                notice(warning.facts.get("cause", warning.message))
                remedies = warning.facts.get("remedies", ())
                show_choices([choice for remedy in remedies for choice in choices_in(remedy)], self._answer)
            self._show_answers(reading.experiment)
        with redrawn(self.columns):
            self._show_columns(attempt)
        with redrawn(self.specimens):
            self._show_specimens(reading)
        with redrawn(self.details):
            show_facts({**reading.view.assumptions, **reading.view.facts}) if reading.view else help_text(
                "It has not been read yet."
            )

    def _show_sheet_choice(self) -> None:
        assert self.reading is not None
        attempt = self.reading.attempt
        grids = {grid.sheet: grid for grid in attempt.grids}
        if attempt.table and attempt.table.grid.sheet != self.sheet_name or self.sheet_name not in grids:
            self.sheet_name = attempt.table.grid.sheet if attempt.table else next(iter(grids), "")
            # A table that starts far down its sheet is brought into view.
            table = attempt.table
            top = min([*table.header_rows, *table.rows[:1]], default=1) if table else 1
            self.first_row = top if top > sheet.ROWS_SHOWN / 2 else 1

        def choose(sheet_name: str, first_row: int) -> None:
            self.sheet_name, self.first_row = sheet_name, first_row
            self._show_grid()

        with redrawn(self.sheet_choice):
            if len(grids) > 1:
                names = select(
                    "Sheet", "The sheet to look at.", {name: name for name in grids}, self.sheet_name
                )
                names.on_value_change(lambda event: choose(event.value, 1))
            if (count := max((len(grid.rows) for grid in grids.values()), default=0)) > sheet.ROWS_SHOWN:
                start = ui.number(
                    "First row shown", value=self.first_row, min=1, max=count, step=sheet.ROWS_SHOWN
                )
                start.props(f'outlined debounce=400 hint="{sheet.ROWS_SHOWN} of {count:,} rows are shown."')
                start.on_value_change(lambda event: choose(self.sheet_name, max(int(event.value or 1), 1)))

    def _show_grid(self) -> None:
        assert self.reading is not None
        attempt = self.reading.attempt
        grid = next((grid for grid in attempt.grids if grid.sheet == self.sheet_name), None)
        self.grid.visible = self.legend.visible = grid is not None
        if grid is None:
            return
        self.grid.content = sheet.grid_html(
            attempt, read_options(self.reading.experiment), grid, self.first_row
        )
        with redrawn(self.legend):
            for mark, meaning in sheet.LEGEND.items():
                text("span", meaning).classes(mark)
            if attempt.account:
                help_text(
                    "Click a reading to leave it out, or to put it back. Or use the arrow keys and Enter."
                )
            if max(map(len, grid.rows), default=0) > sheet.COLUMNS_SHOWN:
                help_text(f"Only the first {sheet.COLUMNS_SHOWN} columns are shown.")

    def _show_answers(self, experiment: Table) -> None:
        if not (answers := _answers(experiment)):
            return
        text("h3", "Your answers and corrections")
        for key, value in answers.items():
            if key in ("sheet", "rows"):
                continue
            for name in value if key in ("columns", "units") else [None]:
                (choice,) = choices_in({key: {name: value[name]} if name else value})
                with box("title-row"):
                    text("span", choice.label)
                    undo = button("Undo", partial(self._undo, *filter(None, (key, name)))).props("dense flat")
                    undo.props["aria-label"] = f"Undo: {choice.label}"
        place: Table = {key: answers[key] for key in ("sheet", "rows") if key in answers}
        if place:
            text("span", ". ".join(choice.label for choice in choices_in(place)))
        button("Pick another table" if place else "Undo them all", self._start_again)

    def _show_columns(self, attempt: Attempt) -> None:
        if attempt.table is None:
            help_text("Pick a table first.")
            return
        found = [column for column in attempt.table.columns if column.number and not column.in_row]
        labels = {column.number: f"{column.where}: {column.name[-60:]}" for column in found}
        with box("fields"):
            role = select("Quantity", "What the columns hold.", {role: words(role) for role in ROLES}, None)
            columns = select("Columns", "All the columns that hold it.", labels, [], multiple=True)
            unit = ui.input("Unit").props(
                'outlined stack-label hint="Such as min, g or mm. Empty: as in the file."'
            )
        role.on_value_change(
            lambda: columns.set_value([column.number for column in found if column.role == role.value])
        )

        def correct() -> None:
            if not (role.value and columns.value):
                raise InputError("Choose a quantity, and at least one column.")
            with self._edit() as experiment:
                for other, numbers in dict(experiment.get("columns", {})).items():
                    numbers = numbers if isinstance(numbers, list) else [numbers]
                    chosen = [
                        *columns.value,
                        *(column.name for column in found if column.number in columns.value),
                    ]
                    put(experiment, "columns", other, value=[n for n in numbers if n not in chosen] or None)
                put(experiment, "columns", role.value, value=sorted(columns.value))
                put(experiment, "units", role.value, value=unit.value.strip() or None)

        button("Read the columns this way", correct, main=True)

    def _show_specimens(self, reading: _Reading) -> None:
        groups = reading.attempt.table.specimen_groups if reading.attempt.table else {}
        if not 1 < len(groups) <= _MOST_SPECIMENS:
            help_text(f"This can be done once the file is read, if it has 2 to {_MOST_SPECIMENS} specimens.")
            return
        help_text("Untick a specimen to leave it out. Specimens of one mixture are taken as replicates.")
        skipped, rows = read_options(reading.experiment).skip_specimens, {}
        with box("fields"):
            for name, group in groups.items():
                with box("specimen"):
                    used = ui.checkbox(f"Use {name}", value=name not in skipped)
                    mixture = ui.input(f"Mixture of {name}", value=group, placeholder="All the same")
                    rows[name] = used, mixture.props('outlined stack-label dense hint="Any name."')

        def apply() -> None:
            mixtures = {name: mixture.value.strip() for name, (_, mixture) in rows.items()}
            if not any(used.value for used, _ in rows.values()):
                raise InputError("Keep at least one specimen.")
            if any(mixtures.values()) and not all(mixtures.values()):
                raise InputError("Name the mixture of every specimen, or of none.")
            with self._edit() as experiment:
                left_out = [name for name, (used, _) in rows.items() if not used.value]
                put(experiment, "skip_specimens", value=left_out or None)
                if mixtures != groups:
                    members: dict[str, list[str]] = {}
                    for name, mixture in mixtures.items():
                        members.setdefault(mixture, []).append(name)
                    experiment["group_by"] = members if len(members) > 1 else False

        button("Apply to the specimens", apply, main=True)


def show(tab: Tab) -> None:
    experiments = tab.study.experiments()
    if experiments:
        help_text("Check that the marked cells are your readings, and that the plot looks as you expect.")
    for index, experiment in enumerate(experiments):
        _File(tab, index, experiment["data"])
    file_drop(
        "Add another file" if experiments else "Add a file",
        "All files of a study are fitted together. To read a second table of a file, add that file again.",
        tab.study.name,
    )
