"""Shows a run: its progress, its failure, or its result as the report's view describes it."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nicegui import ui

import rewet_opt as ro
from rewet_opt.app.runs import Run, State, archive, runs_of
from rewet_opt.app.widgets import Tab, box, button, folded, help_text, notice, picture, text
from rewet_opt.notices import Notice
from rewet_opt.report.outputs import REPORT_FILE
from rewet_opt.report.text import readable, sample_rows, text_columns
from rewet_opt.report.view import Table, View, view_of
from rewet_opt.tasks.result import shown_warnings

_MOST_ROWS = 100
_PROGRESS_SECONDS = 0.3


class Shown(NamedTuple):
    view: View
    warnings: list[Notice]
    pictures: Mapping[str, bytes]  # by the name of the plot


def show_facts(facts: Mapping[str, str]) -> None:
    with ui.element("dl"):
        for label, fact in facts.items():
            text("dt", label)
            text("dd", fact)


def show_table(table: Table) -> None:
    table = readable(table)
    rows, is_text = sample_rows(table, _MOST_ROWS), text_columns(table)
    with box("scroll"), ui.element("table").classes("numbers"):
        text("caption", table.title + f" ({len(rows)} of {len(table)} rows)" * (len(rows) < len(table)))
        for tag, cells in [("th", list(table.columns)), *(("td", row) for row in rows)]:
            with ui.element("tr"):
                for cell, is_words in zip(cells, is_text, strict=True):
                    text(tag, cell).classes("words" if is_words else "")
    for line in table.note.splitlines():
        help_text(line)


def show_view(shown: Shown) -> None:
    view = shown.view
    text("p", view.headline).classes("headline")
    if view.meaning:
        text("p", view.meaning)
    for warning in shown.warnings:
        notice(warning.message)
    with box("plots"):
        for plot in view.plots:
            if plot.name in shown.pictures:
                picture(shown.pictures[plot.name], plot.caption)
    show_facts({**view.assumptions, **view.facts})
    for table in view.tables:
        if table.shown == "summary":
            show_table(table)
    if more := [table for table in view.tables if table.shown == "report"]:
        with folded("More tables"):
            for table in more:
                show_table(table)


def _files(run: Run, *suffixes: str) -> list[Path]:
    return [
        file for file in sorted(run.folder.iterdir()) if file.suffix in suffixes and not file.is_symlink()
    ]


def show_downloads(run: Run) -> None:
    def offer(label: str, ending: str, content: partial[bytes]) -> None:
        name = f"{run.study.name}-{run.name}{ending}"
        button(label, lambda: ui.download.content(content(), name)).props("icon=download")

    with box("buttons"):
        if (report := run.study.path(f"{run.name}/{REPORT_FILE}")).is_file():
            offer("Report", ".html", partial(report.read_bytes))
        for label, suffix in (("Tables", ".csv"), ("Figures", ".png")):
            if files := _files(run, suffix):
                offer(label, f"-{label.lower()}.zip", partial(archive, files, run.folder))
        if run.problem_file.is_file():
            offer("Problem file", "-problem.zip", partial(run.problem_archive))


def _show_progress(run: Run) -> None:
    bar = ui.linear_progress(show_value=False, size="10px").props("aria-label=Progress")
    with box("title-row"):
        stage = text("span", "Starting")
        button("Cancel", run.cancel)
    help_text("You can move to another step, or close this tab. The calculation goes on.")

    def update() -> None:
        bar.value, stage.text = run.progress()

    ui.timer(_PROGRESS_SECONDS, update)


def _load(run: Run) -> Shown:
    result = ro.load_result(run.folder)
    pictures = {file.stem: file.read_bytes() for file in _files(run, ".png")}
    return Shown(view_of(result), shown_warnings(result), pictures)


def follow_runs(tab: Tab, kinds: Collection[str] | None, name: str = "") -> None:
    """Show the newest run of these kinds, or the one with this name.

    While it runs, and if it fails, the last result stays in view under it.
    """

    def status() -> list[tuple[Run, State, bool]]:
        runs = [run for run in runs_of(tab.study, kinds) if name in ("", run.name)]
        last_done = [run for run in runs if run.state is State.DONE][:1]
        return [(run, run.state, run.is_out_of_date()) for run in dict.fromkeys(runs[:1] + last_done)]

    def load() -> list[tuple[Run, State, bool, Shown | None]]:
        return [
            (run, state, old, _load(run) if state is State.DONE else None) for run, state, old in status()
        ]

    def show(runs: list[tuple[Run, State, bool, Shown | None]]) -> None:
        for run, state, is_out_of_date, shown in runs:
            with box("card", "run", state, "out-of-date" * is_out_of_date):
                with box("title-row"):
                    text("h2", run.title + (f", from {run.fit.title.lower()}" if run.fit else ""))
                    if state in (State.DONE, State.FAILED):
                        show_downloads(run)
                if is_out_of_date and state is not State.STOPPED:
                    notice("Out of date: its inputs have changed since it was started. Run it again.")
                if shown:
                    show_view(shown)
                elif state is State.RUNNING:
                    _show_progress(run)
                elif state is State.STOPPED:
                    notice("This was cancelled or stopped before it finished, so it has no result.", "note")
                else:
                    notice(tab.without_folder(run.failure["message"]), "error")
                    with box("plots"):
                        for file in _files(run, ".png"):
                            picture(file.read_bytes(), run.failure.get("caption", ""))

    tab.follow(status, load, show)
