"""Step 2: the size and the mixture of the specimens, and the rates of absorption that follow."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from nicegui import ui

import rewet_opt as ro
from rewet_opt.app.problems import read_data, read_options
from rewet_opt.app.results import show_card
from rewet_opt.app.study import MODEL, PAGE, SPECIMEN_PARAMETERS, Study, Table, get, put, title_of
from rewet_opt.app.widgets import (
    Field,
    Form,
    Tab,
    address_of,
    box,
    button,
    folded,
    help_text,
    in_unit,
    notice,
    text,
)
from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.reader import Attempt
from rewet_opt.models.catalogue import model_named
from rewet_opt.models.pore_water import pore_water
from rewet_opt.report.outputs import REPORT_FILE, report_files
from rewet_opt.report.page import Chapter, result_card
from rewet_opt.report.plots import render
from rewet_opt.report.text import listed, number, words
from rewet_opt.report.view import view_of
from rewet_opt.tasks.result import Result
from rewet_opt.tasks.sorptivity.rates import INITIAL_WINDOW, SECONDARY_WINDOW
from rewet_opt.units import spell_days, time_unit

_MOST_SPECIMENS = 60  # that get fields for their own size
_FIELDS = {
    "length": Field("Height", "mm", "From the wet face to the opposite one."),
    "immersion_depth": Field(
        "Immersion", "mm", "How deep the specimens stood in water. 0 if their sides were sealed."
    ),
    "water_cement_ratio": Field("w/c", "", "The mass of water over that of cement."),
    "aggregate_cement_ratio": Field(
        "Aggregate/cement", "", "The mass of aggregate over that of cement. 0 for a paste."
    ),
    "porosity": Field("Porosity", "", "The share of the volume that water can fill, from 0 to 1."),
    "initial_saturation": Field(
        "Initial saturation", "", "The share of the pores that was full at the start. 0 is oven-dry."
    ),
}
_WINDOWS = {
    name: {"from": start, "to": end}
    for name, (start, end) in (("initial_window", INITIAL_WINDOW), ("secondary_window", SECONDARY_WINDOW))
}
_MASSES = {
    "oven_dry": Field("Oven-dry mass", "g", "After drying to a constant mass.", "Not measured"),
    "start": Field("Mass at the start", "g", "As conditioned, just before the test.", "Not measured"),
    "saturated": Field(
        "Saturated mass", "g", "After soaking to a constant mass, not under vacuum.", "Not measured"
    ),
    "volume": Field("Volume", "cm³", "Of the specimen that was weighed.", "From the size above"),
}


def assumed_values(study: Study, experiment: Table) -> dict[str, str]:
    """The parameters that neither the user nor the file states, each with what is used in its place."""
    account = read_data(study, experiment).account
    data = account.data if account else None
    stated = set(experiment.get("parameters", {}))
    if data and all(group in data.group_ratios for group in data.by_group()):
        stated.add("water_cement_ratio")
    sizes = data.weighing.specimens if data and data.weighing else {}
    if data and all(name in sizes and sizes[name].length for name in data.specimen):
        stated.add("length")
    return {name: _default(name) for name in SPECIMEN_PARAMETERS if name not in stated}


def _default(name: str) -> str:
    default, unit = model_named(MODEL).fields[name].default, _FIELDS[name].unit
    return "left to the fit" if default is None else f"{number(in_unit(default, unit))} {unit}".strip()


def show_assumed(assumed: dict[str, str], whose: str = "", remedy: str = "") -> None:
    if assumed:
        values = listed(f"{_FIELDS[name].label.lower()} {value}" for name, value in assumed.items())
        notice(f"Assumed{whose}: {values}.{remedy}", "note")


class _Specimens:
    """The form for the specimens of one file."""

    def __init__(self, tab: Tab, index: int, experiment: Table, attempt: Attempt) -> None:
        assert attempt.account is not None
        self.tab, self.index, self.file, self.form = tab, index, experiment["data"], Form()
        self.title = title_of(experiment)
        self.entries: dict[str, ui.input] = {}
        data = attempt.account.data
        text("h3", "Size")
        with box("fields"):
            if_empty = "Needed for masses" if attempt.account.lacks_area else "Not needed"
            for key, field in (
                ("diameter", Field("Diameter", "mm", "Of the wet face, if it is round.", if_empty)),
                ("area", Field("Area", "cm²", "Of the wet face, in place of its diameter.", if_empty)),
            ):
                self.entries[key] = self.form.number(
                    field, experiment.get(key), partial(self._save_face, key)
                )
            self._parameters(experiment, "length", "immersion_depth")
        if 1 < len(names := list(dict.fromkeys(data.specimen))) <= _MOST_SPECIMENS:
            with folded("Give each specimen its own size", is_open="specimens" in experiment), box("fields"):
                self._own_sizes(experiment, names)
        text("h3", "Mixture")
        with box("fields"):
            if data.group or data.group_ratios:
                for group in data.by_group():
                    self._group_ratio(
                        group, get(experiment, "group_ratios", group), data.group_ratios.get(group)
                    )
            else:
                self._parameters(experiment, "water_cement_ratio")
            self._parameters(experiment, "aggregate_cement_ratio", "porosity", "initial_saturation")
        if len(data.by_group()) > 1:
            help_text("Leave the porosity empty if it differs between the mixtures. It is then estimated.")
        masses = get(tab.study.read(PAGE), "masses", self.title) or {}
        with folded("Work out the porosity and the initial saturation from masses", is_open=bool(masses)):
            with box("fields"):
                for key, field in _MASSES.items():
                    self.form.number(field, masses.get(key), partial(self._save_mass, key))
            button("Work them out", self._work_out_pores, main=True)

    def _parameters(self, experiment: Table, *names: str) -> None:
        for name in names:
            field = _FIELDS[name]._replace(if_empty=f"Assumed: {_default(name)}")
            value = get(experiment, "parameters", name)
            self.entries[name] = self.form.number(field, value, partial(self._save, "parameters", name))

    def _group_ratio(self, group: str, typed: float | None, read: float | None) -> None:
        if_empty = f"From the file: {read:g}" if read and typed is None else "Not known"
        field = _FIELDS["water_cement_ratio"]._replace(
            label=f"w/c of {group or 'the mixture'}", if_empty=if_empty
        )
        self.form.number(field, typed, partial(self._save, "group_ratios", group))

    def _own_sizes(self, experiment: Table, names: list[str]) -> None:
        for name in names:
            for key, field in (
                ("area", Field(f"Area of {name}", "cm²", "Of its wet face.", "As above")),
                ("length", Field(f"Height of {name}", "mm", "From its wet face.", "As above")),
            ):
                value = get(experiment, "specimens", name, key)
                self.form.number(field, value, partial(self._save, "specimens", name, key))

    @contextmanager
    def _edit(self) -> Iterator[Table]:
        with self.tab.edit_experiment(self.index, self.file) as experiment:
            yield experiment
            read_options(experiment)
            model_named(MODEL).parameters(**experiment.get("parameters", {}))

    def _save(self, *keys_and_value: Any) -> None:
        with self._edit() as experiment:
            put(experiment, *keys_and_value[:-1], value=keys_and_value[-1])

    def _save_face(self, key: str, value: str | None) -> None:
        """The diameter and the area say the same, so a new one replaces the other."""
        other = "area" if key == "diameter" else "diameter"
        with self._edit() as experiment:
            put(experiment, key, value=value)
            if value:
                experiment.pop(other, None)
        if value:
            self.entries[other].value = ""

    def _save_mass(self, key: str, value: str | None) -> None:
        with self.tab.edit(PAGE) as page:
            put(page, "masses", self.title, key, value=value)

    def _work_out_pores(self) -> None:
        self.form.require_valid()
        given = get(self.tab.study.read(PAGE), "masses", self.title) or {}
        amounts = {key: in_unit(value, _MASSES[key].unit) for key, value in given.items()}
        experiment = self.tab.study.experiments()[self.index]
        area, length = read_options(experiment).face_area(), get(experiment, "parameters", "length")
        if area and length:
            amounts.setdefault("volume", area * in_unit(length, "cm"))
        if missing := [field.label.lower() for key, field in _MASSES.items() if key not in amounts]:
            raise InputError(f"First give the {listed(missing)}.")
        for name, value in pore_water(**amounts)._asdict().items():
            self.entries[name].value = f"{value:.4g}"  # the field then saves it


def _windows(tab: Tab) -> dict[str, Any]:
    typed = tab.study.read(PAGE).get("windows", {})
    return {name: list((usual | typed.get(name, {})).values()) for name, usual in _WINDOWS.items()}


def _show_windows(tab: Tab) -> None:
    def save(name: str, end: str, value: str | None) -> None:
        with tab.edit(PAGE) as page:
            put(page, "windows", name, end, value=value)

    form = Form()
    with folded("Change the windows of time for the rates"), box("fields"):
        for name, usual in _WINDOWS.items():
            for end, days in usual.items():
                unit = time_unit(days)[0]
                field = Field(f"{words(name).capitalize()} {end}", unit, "For all files.", spell_days(days))
                form.duration(
                    field, get(tab.study.read(PAGE), "windows", name, end), partial(save, name, end)
                )


def _rates(tab: Tab, index: int) -> tuple[Result, str] | str:
    """The rates of absorption and their card, or else the reason why there are none."""
    attempt = read_data(tab.study, tab.study.experiments()[index])
    if attempt.account is None:
        return tab.without_folder(getattr(attempt.error, "cause", str(attempt.error)))
    if attempt.account.lacks_area:
        return "Give the diameter or the area of the wet face. It turns the masses into uptake."
    if "uptake" not in attempt.account.data.kind:
        return "This table holds no weighings, so it gives no rates. It can still be fitted."
    result = ro.sorptivity(attempt.account.data, **_windows(tab))
    view = view_of(result)
    pictures = {plot.name: render(plot)["png"] for plot in view.plots}
    # The reader's notes are shown with the data, in the step before.
    warnings = [warning for warning in result.warnings if warning.code != "data_note"]
    return result, result_card(Chapter(result.replace(warnings=warnings), view, pictures))


def _show_rates(rates: tuple[Result, str] | str) -> None:
    if isinstance(rates, str):
        notice(rates, "note")
    else:
        show_card(rates[1])
        button("Report of the rates", partial(_download_report, rates[0])).props("icon=download")


def _download_report(result: Result) -> None:
    ui.download.content(report_files(result)[REPORT_FILE], "rates-of-absorption.html")


def _show_form(tab: Tab, index: int, attempt: Attempt) -> None:
    experiment = tab.study.experiments()[index]
    if attempt.account is None:
        notice("This file has not been read yet.", "note")
        ui.link("Go to its data, and answer what is asked there", address_of(tab.study, "data"))
        return
    _Specimens(tab, index, experiment, attempt)

    def current() -> Table:
        return get(tab.study.experiments(), index) or experiment

    tab.follow(current, lambda: assumed_values(tab.study, current()), show_assumed)
    text("h3", "Rates of absorption")
    tab.follow(lambda: (current(), _windows(tab)), partial(_rates, tab, index), _show_rates)


def _read_for_form(tab: Tab, experiment: Table) -> Attempt:
    """Sizes for only some of the specimens stop the reader. The form must still open, to take the rest."""
    attempt = read_data(tab.study, experiment)
    return attempt if attempt.account else read_data(tab.study, experiment | {"specimens": {}})


def show(tab: Tab) -> None:
    if not (experiments := tab.study.experiments()):
        notice("This study has no data yet. Add a file in the first step.", "note")
    for index, experiment in enumerate(experiments):
        with box("card"):
            text("h2", title_of(experiment))
            help_text("Fill in what you know. It is saved as you type. An empty field shows what is assumed.")
            tab.follow(
                lambda: None, partial(_read_for_form, tab, experiment), partial(_show_form, tab, index)
            )
    _show_windows(tab)
