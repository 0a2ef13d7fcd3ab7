"""The initial and secondary rates of absorption, from measured uptake."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from rewet_opt.errors import InputError, placed
from rewet_opt.measurements.lab_files.unit_names import spell_days
from rewet_opt.measurements.readings import Measurements
from rewet_opt.notices import Notice, unit_notices
from rewet_opt.schema import Floats, finite_or_none
from rewet_opt.tasks.check.run import data_notes
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import Sorptivity
from rewet_opt.tasks.sorptivity.rates import (
    INITIAL_WINDOW,
    SECONDARY_WINDOW,
    Window,
    absorption_line,
    in_window,
)
from rewet_opt.tasks.sorptivity.result import Rate, SorptivityResult, SpecimenRates
from rewet_opt.units import to_model_units

LEAST_CORRELATION = 0.98  # secondary sources give it for ASTM C1585
STAGES = ("initial", "secondary")
_MOST_NAMED = 6
_MOST_LEFT_OUT = 30
_NEAR = 0.2  # of the time of a window's end


def sorptivity(
    data: Measurements,
    *,
    initial_window: Sequence[float | str] = INITIAL_WINDOW,
    secondary_window: Sequence[float | str] = SECONDARY_WINDOW,
    least_correlation: float = LEAST_CORRELATION,
) -> SorptivityResult:
    """Slopes of uptake against √t in mm/s^0.5, for each specimen and as their mean.

    A window is two times, in days or as text such as "6 h". The defaults are those that secondary sources
    give for ASTM C1585; this is no claim of conformity.
    """
    if not isinstance(data, Measurements):
        raise InputError(
            "must be Measurements, as read_measurements or Measurements.from_arrays give.", ("data",)
        )
    windows = [_window(initial_window, "initial_window"), _window(secondary_window, "secondary_window")]
    least = to_model_units(least_correlation, "")
    if not 0 <= least <= 1:
        raise InputError(f"must be from 0 to 1, but is {least:g}.", ("least_correlation",))
    source = data.source or "the data"
    if not (groups := data.by_specimen("uptake")):
        raise InputError(f"{source} has no uptake or mass, so it gives no rate of absorption.")
    specimens = []
    for name, rows in groups.items():
        initial, secondary = (_rate(data.time[rows], data.value[rows], window, least) for window in windows)
        times = np.unique(data.time[rows][data.time[rows] > 0])
        left_out = times[~(in_window(times, windows[0]) | in_window(times, windows[1]))].tolist()
        specimens.append(SpecimenRates(name=name, initial=initial, secondary=secondary, left_out=left_out))
    means = {stage: _mean(specimens, stage) for stage in STAGES}
    if all(mean is None for mean in means.values()):
        raise InputError(
            f"{source} has no specimen with readings at two times in either window ({_span(windows[0])}, "
            f"{_span(windows[1])}). Its times are {_span((data.time.min(), data.time.max()))}. "
            "Check their unit, or give other windows."
        )
    warnings = list(data_notes(data))
    warnings += unit_notices({"initial_window": initial_window, "secondary_window": secondary_window})
    for stage, window in zip(STAGES, windows, strict=True):
        warnings += _stage_warnings(specimens, stage, window, least)
    return SorptivityResult(
        inputs=Problem(experiments=(Experiment(data=data),)),
        warnings=tuple(warnings),
        sorptivity=Sorptivity(**means),
        specimens=tuple(specimens),
        initial_window=windows[0],
        secondary_window=windows[1],
        least_correlation=least,
    )


def _window(given: Sequence[float | str], name: str) -> Window:
    with placed(name):
        ends = [] if isinstance(given, str | float | int) else [to_model_units(end, "d") for end in given]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
        raise InputError(
            f'must be an earlier and a later time, such as "1 min" and "6 h", but is {given!r}.', (name,)
        )
    return ends[0], ends[1]


def _rate(time: Floats, uptake: Floats, window: Window, least: float) -> Rate | None:
    if (line := absorption_line(time, uptake, window)) is None:
        return None
    return Rate(
        slope=line.slope,
        std_error=finite_or_none(line.std_error),
        intercept=line.intercept,
        correlation=finite_or_none(line.correlation),
        readings=line.readings,
        linear=line.correlation >= least,
    )


def _mean(specimens: Sequence[SpecimenRates], stage: str) -> float | None:
    slopes = [rate.slope for specimen in specimens if (rate := getattr(specimen, stage))]
    return fmean(slopes) if slopes else None


def _span(window: Window) -> str:
    return f"{window[0]:.3g} to {window[1]:.3g} d"


def _stage_warnings(
    specimens: Sequence[SpecimenRates], stage: str, window: Window, least: float
) -> Iterator[Notice]:
    rates = {specimen.name: getattr(specimen, stage) for specimen in specimens}

    def whose(names: list[str]) -> str:
        more = ", …" if len(names) > _MOST_NAMED else ""
        return "" if len(names) == len(rates) else f" for {', '.join(map(repr, names[:_MOST_NAMED]))}{more}"

    for end in window:
        near = {each.name: t for each in specimens for t in each.left_out if abs(t - end) < _NEAR * end}
        # A logger always has readings just outside, and as many just inside.
        if near and all(len(each.left_out) < _MOST_LEFT_OUT for each in specimens):
            times = ", ".join(list(dict.fromkeys(map(spell_days, sorted(near.values()))))[:_MOST_NAMED])
            yield Notice(
                code="readings_left_out",
                message=f"The reading at {times}{whose(list(near))} is just outside the {stage} window "
                f"({_span(window)}), and is left out. To count it, widen {stage}_window.",
            )
    if names := [name for name, rate in rates.items() if rate is None or rate.readings < 3]:
        yield Notice(
            code="few_readings",
            message=f"The {stage} window ({_span(window)}) holds fewer than three readings{whose(names)}. "
            "Two give a slope that nothing checks, and one gives none.",
        )
    if names := [name for name, rate in rates.items() if rate and not rate.linear]:
        yield Notice(
            code="not_linear",
            message=f"Uptake in the {stage} window is no rising line against √t{whose(names)}: r is below "
            f"{least:g}. Do not quote that slope as a rate. Uptake may have stalled, "
            "or the specimen may be full.",
        )
