"""Step 5: every result of the study, with its report, tables, figures and problem file."""

from nicegui import ui

from rewet_opt.app.results import follow_runs, show_downloads
from rewet_opt.app.runs import Run, State, runs_of
from rewet_opt.app.widgets import Tab, address_of, box, help_text, notice, text

_STATES = {State.RUNNING: "Running", State.FAILED: "Failed", State.STOPPED: "Stopped", State.DONE: "Done"}


def _show_list(runs: list[tuple[Run, State, bool]]) -> None:
    if not runs:
        notice("There are no results yet. Steps 3 and 4 make them.", "note")
    for run, state, is_out_of_date in runs:
        with box("listed-run"):
            ui.link(run.title, address_of(run.study, "files", run.name))
            text("span", _STATES[state] + ", but out of date" * (is_out_of_date and state is State.DONE))
            if state in (State.DONE, State.FAILED):
                show_downloads(run)


def show(tab: Tab, opened: str = "") -> None:
    def status() -> list[tuple[Run, State, bool]]:
        return [(run, run.state, run.is_out_of_date()) for run in runs_of(tab.study)]

    with box("card"):
        text("h2", "The results of this study")
        help_text(
            "The report is one file that opens in any browser. The tables open in a spreadsheet. The problem "
            "file comes with its data, and its first lines give the command that repeats the calculation."
        )
        tab.follow(status, status, _show_list)
        help_text(f"All of this is also in {tab.study.folder}.")
    if opened:
        follow_runs(tab, None, opened)
