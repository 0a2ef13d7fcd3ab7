"""The first screen: add a file, take an example, or go back to earlier work."""

import asyncio
import shutil
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from rewet_opt.app.runs import import_result
from rewet_opt.app.study import Workspace
from rewet_opt.app.uploads import file_drop, scratch_file
from rewet_opt.app.widgets import address_of, box, button, help_text, text
from rewet_opt.files.bundled import bundled

# The values with which data/README.md says that these weighings were made.
_DISCS = {"length": "50 mm", "aggregate_cement_ratio": 5.0, "initial_saturation": 0.3}
_EXAMPLES: dict[str, dict[str, dict[str, Any]]] = {
    "Four discs of one concrete": {"discs-wc-50.csv": {"water_cement_ratio": 0.5, "porosity": 0.124}},
    "Three mixtures": {
        f"discs-wc-{ratio}.csv": {"water_cement_ratio": ratio / 100} for ratio in (40, 50, 60)
    },
}


def _open_example(workspace: Workspace, title: str) -> None:
    study = workspace.new_study(f"synthetic {title.lower()}")
    for name, parameters in _EXAMPLES[title].items():
        with scratch_file(workspace) as copy:
            shutil.copyfile(bundled(f"data/synthetic/{name}"), copy)
            study.add_experiment(
                study.keep_file(copy, name), diameter="100 mm", parameters=_DISCS | parameters
            )
    ui.navigate.to(address_of(study, "data"))


async def _open_result(workspace: Workspace, folder: Path) -> None:
    run = await asyncio.to_thread(import_result, workspace, folder, folder.name)
    ui.navigate.to(address_of(run.study, "files", run.name))


def show(workspace: Workspace) -> None:
    text(
        "p",
        "Add the weighings of a water absorption test. The page finds the rates of absorption, says why they "
        "slow down, predicts how deep the water gets, and finds the water-to-cement ratio (w/c) that keeps "
        "it within a given depth.",
    ).classes("lead")
    file_drop(
        "Drop your lab sheet here, or choose files",
        "CSV, text, xlsx, xls or ods, as the lab saved it. The files stay on this computer.",
    )
    with box("columns"):
        with box("card"):
            text("h2", "No data at hand?")
            help_text("Start from an example. Its weighings are synthetic: the model made them.")
            with box("buttons"):
                for title in _EXAMPLES:
                    button(title, partial(_open_example, workspace, title))
            ui.link("Or explore the models with sliders", "/explore")
        with box("card"):
            text("h2", "Your studies")
            help_text(f"Everything is saved as you work, in {workspace.folder}.")
            for study in workspace.studies():
                with box("buttons"):
                    ui.link(study.name, address_of(study, "data"))
                    help_text(f"{datetime.fromtimestamp(study.folder.stat().st_mtime):%Y-%m-%d %H:%M}")
        with box("card"):
            text("h2", "Results of the command line")
            file_drop("Open a result folder", "Choose a folder that --out wrote.", purpose="result")
            for folder in workspace.other_results():
                name = "/".join(folder.relative_to(workspace.folder).parts) or folder.name
                button(f"Open {name}", partial(_open_result, workspace, folder))
