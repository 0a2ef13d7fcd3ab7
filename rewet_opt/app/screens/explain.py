"""Step 3: compare the mechanisms, or fit one model."""

from functools import partial
from pathlib import PurePath
from typing import Any

from nicegui import ui

from rewet_opt.app import runs
from rewet_opt.app.problems import read_data
from rewet_opt.app.results import follow_runs
from rewet_opt.app.screens.specimens import assumed_values, show_assumed
from rewet_opt.app.study import MODEL, PAGE, PROBLEM, get, put
from rewet_opt.app.widgets import Tab, box, button, help_text, reporting, select, text
from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import MODELS


def _start(tab: Tab, kind: str) -> None:
    if not (experiments := tab.study.experiments()):
        raise InputError("This study has no data yet. Add a file in step 1, Data.")
    for experiment in experiments:
        name, account = PurePath(experiment["data"]).name, read_data(tab.study, experiment).account
        if account is None:
            raise InputError(f"{name} cannot be read yet. See what it needs in step 1, Data, or in step 2.")
        if account.lacks_area:
            raise InputError(f"{name} holds masses. Give the size of the wet face in step 2, Specimens.")
    runs.start(tab.study, kind)
    tab.poll()


def _assumed(tab: Tab) -> dict[str, dict[str, str]]:
    return {
        PurePath(experiment["data"]).name: assumed_values(experiment, read_data(tab.study, experiment))
        for experiment in tab.study.experiments()
    }


def _show_assumed(by_file: dict[str, dict[str, str]]) -> None:
    for name, assumed in by_file.items():
        show_assumed(assumed, f" for {name}" * (len(by_file) > 1))


def _choose_model(tab: Tab) -> None:
    capillary = MODELS[MODEL]
    chosen = get(tab.study.read(PROBLEM), "parameters", "mechanisms")
    chosen = capillary.fields["mechanisms"].default if chosen is None else chosen

    def save_model(event: Any) -> None:
        with tab.edit(PAGE) as page:
            page["model"] = event.value
        mechanisms.visible = event.value == MODEL

    def save_mechanisms() -> None:
        with tab.edit(PROBLEM) as problem:
            put(problem, "parameters", "mechanisms", value=[name for name in ticks if ticks[name].value])

    model = get(tab.study.read(PAGE), "model") or MODEL
    help = (
        "The capillary model suits ordinary concrete and paste. The published one is of one dense concrete."
    )
    select("Model", help, {name: f"The {name} model" for name in MODELS}, model, on_change=save_model)
    with box("buttons").props("role=group aria-label=Mechanisms") as mechanisms:
        ticks = {
            name: ui.checkbox(name, value=name in chosen, on_change=save_mechanisms)
            for name in capillary.fitting.mechanisms
        }
    mechanisms.visible = model == MODEL


def show(tab: Tab) -> None:
    with box("columns"):
        with box("card"):
            text("h2", "Why does the absorption slow down?")
            text(
                "p",
                "A mechanism is one explanation: the cement gel swells, some pores fill slowly, or leftover "
                "cement hydrates. A comparison fits every set of them, and says which your readings need.",
            )
            help_text("Start here. It takes from some seconds to a few minutes.")
            button("Compare the mechanisms", reporting(partial(_start, tab, "compare")), main=True)
        with box("card"):
            text("h2", "Or fit one model")
            _choose_model(tab)
            button("Fit this model", reporting(partial(_start, tab, "fit")))
    tab.follow(tab.study.experiments, partial(_assumed, tab), _show_assumed)
    follow_runs(tab, runs.FITS)
