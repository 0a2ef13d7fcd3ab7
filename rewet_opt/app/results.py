"""Shows a run: its progress, its failure, or its result as the report's view describes it."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

from nicegui import ui

import rewet_opt as ro
from rewet_opt.app.runs import Run, State, archive, runs_of
from rewet_opt.app.widgets import Tab, box, button, help_text, notice, picture, text
from rewet_opt.report.outputs import REPORT_FILE
from rewet_opt.report.page import Chapter, result_card
from rewet_opt.report.view import view_of

_PROGRESS_SECONDS = 0.3


def show_card(html: str) -> None:
    """`html` is from `result_card`, which escapes the user's text."""
    ui.html(html, sanitize=False).classes("stack")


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


def _card(run: Run) -> str:
    result = ro.load_result(run.folder)
    pictures = {file.stem: file.read_bytes() for file in _files(run, ".png")}
    return result_card(Chapter(result, view_of(result), pictures))


def follow_runs(tab: Tab, kinds: Collection[str] | None, name: str = "") -> None:
    """Show the newest run of these kinds, or the one with this name.

    While it runs, and if it fails, the last result stays in view under it.
    """

    def status() -> list[tuple[Run, State, bool]]:
        runs = [run for run in runs_of(tab.study, kinds) if name in ("", run.name)]
        last_done = [run for run in runs if run.state is State.DONE][:1]
        return [(run, run.state, run.is_out_of_date()) for run in dict.fromkeys(runs[:1] + last_done)]

    def load() -> list[tuple[Run, State, bool, str]]:
        return [(run, state, old, _card(run) if state is State.DONE else "") for run, state, old in status()]

    def show(runs: list[tuple[Run, State, bool, str]]) -> None:
        for run, state, is_out_of_date, card in runs:
            with box("card", "run", state, "out-of-date" * is_out_of_date):
                with box("title-row"):
                    text("h2", run.title + (f", from {run.fit.title.lower()}" if run.fit else ""))
                    if state in (State.DONE, State.FAILED):
                        show_downloads(run)
                if is_out_of_date and state is not State.STOPPED:
                    notice("Out of date: its inputs have changed since it was started. Run it again.")
                if card:
                    show_card(card)
                elif state is State.RUNNING:
                    _show_progress(run)
                elif state is State.STOPPED:
                    notice("This was cancelled or stopped before it finished, so it has no result.", "note")
                else:
                    notice(tab.without_folder(run.failure["message"]), "error")
                    with box("findings"):
                        for file in _files(run, ".png"):
                            picture(file.read_bytes(), run.failure["caption"])

    tab.follow(status, load, show)
