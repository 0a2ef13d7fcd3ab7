"""Step 3: compare the mechanisms, or fit one model."""

import asyncio
from functools import partial

import rewet_opt as ro
from rewet_opt.app import runs
from rewet_opt.app.problems import chosen_candidate, read_data
from rewet_opt.app.results import follow_runs
from rewet_opt.app.screens.specimens import assumed_values, show_assumed
from rewet_opt.app.study import MODEL, PAGE, title_of
from rewet_opt.app.widgets import Field, Form, Tab, box, button, help_text, show_facts, text
from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_named
from rewet_opt.tasks.compare.candidates import offered_entries


def _require_data(tab: Tab) -> None:
    if not (experiments := tab.study.experiments()):
        raise InputError("This study has no data yet. Add a file in step 1, Data.")
    for experiment in experiments:
        name, account = title_of(experiment), read_data(tab.study, experiment).account
        if account is None:
            raise InputError(f"{name} cannot be read yet. See what it needs in step 1, Data, or in step 2.")
        if account.lacks_area:
            raise InputError(f"{name} holds masses. Give the size of the wet face in step 2, Specimens.")


async def _start(tab: Tab, kind: str) -> None:
    await asyncio.to_thread(_require_data, tab)  # a large workbook takes seconds to read
    runs.start(tab.study, kind)
    tab.poll()


def _assumed(tab: Tab) -> dict[str, dict[str, str]]:
    return {
        title_of(experiment): assumed_values(tab.study, experiment) for experiment in tab.study.experiments()
    }


def _show_assumed(by_file: dict[str, dict[str, str]]) -> None:
    for name, assumed in by_file.items():
        show_assumed(assumed, f" for {name}" * (len(by_file) > 1), " Give better values in step 2.")


def _choose_candidate(tab: Tab) -> None:
    def save(name: str) -> None:
        with tab.edit(PAGE) as page:
            page["candidate"] = name

    names = {entry.name: entry.name for entry in offered_entries(ro.CapillaryParameters())}
    help = "Mechanisms of the capillary model, or the published model of one dense concrete."
    chosen = chosen_candidate(tab.study)
    Form().choice(Field("Model", "", help), names | {chosen: chosen}, chosen, save)


def show(tab: Tab) -> None:
    with box("beside"):
        with box("card"):
            text("h2", "Why does the absorption slow down?")
            show_facts(model_named(MODEL).explain_mechanisms())
            help_text("Start here. This fits every set of these mechanisms, in seconds or a few minutes.")
            button("Compare the mechanisms", partial(_start, tab, "compare"), main=True)
        with box("card"):
            text("h2", "Or fit one model")
            _choose_candidate(tab)
            button("Fit this model", partial(_start, tab, "fit"))
    tab.follow(tab.study.experiments, partial(_assumed, tab), _show_assumed)
    follow_runs(tab, runs.FITS)
