"""The page's addresses, and the frame around every screen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from fastapi import Request
from nicegui import ui

from rewet_opt.app.screens import data, design, explain, explore, specimens, start, take_away
from rewet_opt.app.study import DESIGN, PAGE, PROBLEM, Study, Workspace
from rewet_opt.app.widgets import Tab, address_of, box, notice, redrawn, text
from rewet_opt.errors import InputError
from rewet_opt.report.style import BLUE

_POLL_SECONDS = 0.4
_STEPS: dict[str, tuple[str, Callable[[Tab], None]]] = {
    "data": ("Data", data.show),
    "specimens": ("Specimens", specimens.show),
    "explain": ("Explain", explain.show),
    "design": ("Predict and design", design.show),
    "files": ("Take away", take_away.show),
}


def _link(label: str, address: str, is_current: bool) -> None:
    ui.link(label, address).props("aria-current=page" if is_current else "")


@contextmanager
def _frame(request: Request, title: str, study: Study | None = None, step: str = "") -> Iterator[None]:
    root = request.scope["root_path"]
    ui.add_head_html(f'<link rel="stylesheet" href="{root}/static/page.css">')
    ui.add_head_html(f'<script src="{root}/static/page.js" data-root="{root}"></script>')
    ui.colors(primary=BLUE)
    ui.page_title(f"{title} · rewet-opt")
    with ui.element("nav").props("aria-label=Steps"):
        ui.link("rewet-opt", "/").classes("brand").props('title="All studies"')
        if study:
            for number, (name, (label, _)) in enumerate(_STEPS.items(), 1):
                _link(f"{number}. {label}", address_of(study, name), name == step)
        text("span", study.name if study else "").classes("study")
        _link("Explore", address_of(study, "explore") if study else "/explore", step == "explore")
    with box("screen"):
        text("h1", title)
        try:
            yield
        except InputError as error:
            notice(str(error), "error")


def _show_step(study: Study, show: Callable[[Tab], None]) -> None:
    """Draw the step, and draw it anew whenever another tab has changed the study."""
    body, tab = box("stack"), Tab(study)

    def draw() -> None:
        with redrawn(body):
            try:
                for name in (PROBLEM, DESIGN, PAGE):
                    study.read(name)
                show(tab)
            except InputError as error:  # a file that was edited by hand
                notice(str(error), "error")

    def poll() -> None:
        nonlocal tab
        if tab.seen != study.revision():
            tab = Tab(study)
            draw()
        tab.poll()

    draw()
    ui.timer(_POLL_SECONDS, poll)


def add_pages(workspace: Workspace) -> None:
    @ui.page("/")
    def start_page(request: Request) -> None:
        with _frame(request, "From a lab sheet to a report"):
            start.show(workspace)

    @ui.page("/explore")
    def explore_page(request: Request) -> None:
        with _frame(request, "Explore", step="explore"):
            explore.show(request.query_params)

    @ui.page("/study/{name}/{step}")
    def study_page(request: Request, name: str, step: str, run: str = "") -> None:
        study = next((study for study in workspace.studies() if study.name == name), None)
        if study is None or step not in (*_STEPS, "explore"):
            with _frame(request, "Not found"):
                notice(f"There is no such page for a study named {name!r}.", "error")
                ui.link("See all studies", "/")
        elif step == "explore":
            with _frame(request, "Explore", study, step):
                explore.show(request.query_params)
        else:
            title, show = _STEPS[step]
            with _frame(request, title, study, step):
                _show_step(study, partial(take_away.show, opened=run) if step == "files" else show)
                for following in list(_STEPS)[list(_STEPS).index(step) + 1 :][:1]:
                    ui.link(f"Next: {_STEPS[following][0]}", address_of(study, following)).classes("next")
