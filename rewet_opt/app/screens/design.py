"""Step 4: predict the depth of the water under an exposure, or find the w/c that keeps it within a limit."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import PurePath
from typing import Any

import rewet_opt as ro
from rewet_opt.app import runs
from rewet_opt.app.answers import show_question
from rewet_opt.app.results import follow_runs
from rewet_opt.app.study import DESIGN, MODEL, PAGE, Table, get, put
from rewet_opt.app.uploads import file_drop
from rewet_opt.app.widgets import (
    Field,
    Form,
    Tab,
    box,
    button,
    folded,
    help_text,
    notice,
    redrawn,
    text,
)
from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import read_schedule
from rewet_opt.questions import Question
from rewet_opt.report.text import counted
from rewet_opt.tasks.design.spec import EXPOSURE_CLASSES

_EXPOSURES = {
    "water": "Standing water",
    "rain": "Rain",
    "tides": "Tides",
    "log": "A log of wet and dry times",
}
_CYCLES = {
    "rain": [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}],
    "tides": [{"wet": "6.2 h"}, {"dry": "6.2 h", "saturation": 0.8}],
}
_CONFIDENCES = {"": "None: use the best estimate", 0.8: "80%", 0.9: "90%", 0.95: "95%", 0.99: "99%"}
_SCHEDULE, _LIMIT = ("design", "schedule"), ("design", "limit")
_RANGE, _CONSTRAINTS = ("design", "vary", "water_cement_ratio"), ("design", "constraints")


class _DesignForm:
    def __init__(self, tab: Tab) -> None:
        self.tab, self.form = tab, Form()
        self.if_empty = "As tested" if runs.latest_fit(tab.study) else "A typical value"

    @contextmanager
    def _edit(self) -> Iterator[Table]:
        with self.tab.edit(DESIGN) as problem:
            yield problem
            design = dict(problem["design"])
            if not isinstance(design.get("schedule"), list):
                design.pop("schedule", None)  # a log is checked where it is shown
            ro.Problem(model=MODEL, parameters=problem.get("parameters", {}), design=design)

    def _save(self, keys: tuple[str | int, ...], value: Any) -> None:
        with self._edit() as problem:
            put(problem, *keys, value=value)

    def _value(self, *keys: str | int) -> Any:
        return get(self.tab.study.read(DESIGN), *keys)

    def _number(self, field: Field, *keys: str | int) -> None:
        self.form.number(field, self._value(*keys), partial(self._save, keys))

    def _duration(self, field: Field, *keys: str | int) -> None:
        self.form.duration(field, self._value(*keys), partial(self._save, keys))

    def _choice(self, field: Field, options: Mapping[Any, str], *keys: str) -> None:
        """The option "" removes the key. A value that was written by hand is shown as one more option."""
        value = self._value(*keys) or ""
        if value not in list(options):
            value = str(value)
            options = {**options, value: value}
        self.form.choice(field, options, value, lambda chosen: self._save(keys, chosen or None))

    def _exposure(self) -> str:
        """Rain and tides are both cycles, so only the page's own file tells them apart."""
        schedule, chosen = self._value(*_SCHEDULE), get(self.tab.study.read(PAGE), "exposure")
        if isinstance(schedule, list):
            return chosen if chosen in _CYCLES else "rain"
        return "log" if schedule or chosen == "log" else "water"

    def show_exposure(self) -> None:
        def choose(exposure: str) -> None:
            self._save(_SCHEDULE, _CYCLES.get(exposure))
            with self.tab.edit(PAGE) as page:
                page["exposure"] = exposure
            show_details()

        def show_details() -> None:
            with redrawn(details):
                if self._exposure() in _CYCLES:
                    self._show_cycle()
                elif self._exposure() == "log":
                    self._show_log()

        with box("fields"):
            field = Field("Exposure", "", "What wets the face of the member.")
            self.form.choice(field, _EXPOSURES, self._exposure(), choose)
            self._duration(Field("Time", "d", "How long the exposure lasts."), *_LIMIT, "at")
            self._number(
                Field("Thickness", "mm", "Of the member, from its wet face."), "parameters", "length"
            )
            help = "Of the member before the exposure. 0 is oven-dry."
            self._number(
                Field("Initial saturation", "", help, self.if_empty), "parameters", "initial_saturation"
            )
        details = box("stack")
        show_details()

    def _show_cycle(self) -> None:
        with box("fields"):
            self._duration(Field("Wet for", "h", "In each cycle."), *_SCHEDULE, 0, "wet")
            self._duration(Field("Then dry for", "h", "Until the next wetting."), *_SCHEDULE, 1, "dry")
            help = "What the face dries to, from 0 to 1. It is not the air's humidity."
            self._number(Field("Saturation when dry", "", help), *_SCHEDULE, 1, "saturation")

    def _read_log(self) -> tuple[list[Table], InputError | None]:
        """Its phases, or else its question or its error."""
        try:
            log = self._value(*_SCHEDULE)
            return read_schedule(log, self.tab.study.path) if log else [], None
        except InputError as error:
            return [], error

    def _show_log(self) -> None:
        def answer(options: Table) -> None:
            with self._edit() as problem:
                put(problem, *_SCHEDULE, value=options["schedule"])

        def show(log: tuple[list[Table], InputError | None]) -> None:
            phases, error = log
            if isinstance(error, Question):
                show_question(self.tab, error, answer)
            elif error:
                notice(self.tab.without_folder(str(error)), "error")
            elif phases:
                name = PurePath(self._value(*_SCHEDULE, "file") or self._value(*_SCHEDULE)).name
                notice(f"{name} holds {counted(len(phases), 'phase')}.", "note")

        self.tab.follow(partial(self._value, *_SCHEDULE), self._read_log, show)
        help = "It needs a column of times, and a column of the words wet, dry or sealed."
        file_drop("Choose the log", help, self.tab.study.name, purpose="log")

    def show_prediction(self) -> None:
        def save(ratio: float | None) -> None:
            ro.Problem(model=MODEL, parameters={"water_cement_ratio": ratio} if ratio is not None else {})
            with self.tab.edit(PAGE) as page:
                put(page, "predicted_ratio", value=ratio)

        field = Field("w/c", "", "Of the concrete to predict for.", self.if_empty)
        with box("fields"):
            self.form.number(field, get(self.tab.study.read(PAGE), "predicted_ratio"), save)
        button("Predict the depth", partial(self._start, "simulate"), main=True)

    def show_design(self) -> None:
        with box("fields"):
            help = "The water must not pass it. It is often the cover."
            self._number(Field("Greatest depth", "mm", help), *_LIMIT, "deepest_front")
            help = "The chance that the limit holds. Asking for one makes the design take longer."
            self._choice(Field("Confidence", "", help), _CONFIDENCES, "design", "confidence")
        with folded("Constraints", is_open=bool(self._value(*_CONSTRAINTS))), box("fields"):
            self._show_constraints()
        button("Design the mixture", partial(self._start, "design"), main=True)

    def _show_constraints(self) -> None:
        self._number(Field("Lowest w/c", "", "Where the search starts."), *_RANGE, 0)
        self._number(Field("Highest w/c", "", "Where the search ends."), *_RANGE, 1)
        field = Field("Exposure class", "", "Sets a highest w/c and a least cement content, after EN 206.")
        self._choice(
            field, {"": "None"} | {name: name for name in EXPOSURE_CLASSES}, *_CONSTRAINTS, "exposure"
        )
        help = "The mass of aggregate over that of cement."
        self._number(
            Field("Aggregate/cement", "", help, self.if_empty), "parameters", "aggregate_cement_ratio"
        )
        for key, field in (
            ("min_cement", Field("Least cement", "kg/m³", "In the batch.", "No limit")),
            ("max_cement", Field("Most cement", "kg/m³", "In the batch.", "No limit")),
            ("min_paste", Field("Least paste", "%", "Cement and water, by volume.", "No limit")),
        ):
            self._number(field, *_CONSTRAINTS, key)
        help = "The standard deviation of w/c between batches."
        self._number(Field("Batching scatter", "", help, "None"), "design", "batching_sd")

    def _start(self, kind: str) -> None:
        self.form.require_valid()
        if self._exposure() == "log" and not self._read_log()[0]:
            raise InputError("First choose the log above, and answer any question about it.")
        is_uncertain = runs.latest_fit(self.tab.study) or self._value("design", "batching_sd")
        if kind == "design" and self._value("design", "confidence") and not is_uncertain:
            raise InputError("A confidence needs a fit from step 3, or a batching scatter under Constraints.")
        runs.start(self.tab.study, kind)
        self.tab.poll()


def _show_basis(basis: tuple[runs.Run | None, bool]) -> None:
    fit, is_out_of_date = basis
    if fit is None:
        notice("Nothing has been fitted yet, so typical values are used. To use your own data, go to step 3.")
    elif is_out_of_date:
        notice(f"This rests on {fit.title.lower()}, which is out of date. Run it again in step 3.")
    else:
        help_text(f"This rests on {fit.title.lower()}, your latest result in step 3.")


def show(tab: Tab) -> None:
    def basis() -> tuple[runs.Run | None, bool]:
        fit = runs.latest_fit(tab.study)
        return fit, bool(fit and fit.is_out_of_date())

    form = _DesignForm(tab)
    tab.follow(basis, basis, _show_basis)
    with box("card"):
        text("h2", "The member and its exposure")
        form.show_exposure()
    with box("columns"):
        with box("card"):
            text("h2", "How deep does the water get?")
            form.show_prediction()
        with box("card"):
            text("h2", "Which w/c keeps it within a depth?")
            form.show_design()
    follow_runs(tab, ("simulate", "design"))
