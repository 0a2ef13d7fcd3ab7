"""The initial and secondary rates of absorption, from measured uptake."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, median

import numpy as np

from rewet_opt.errors import InputError, placed
from rewet_opt.measurements.readings import Measurements
from rewet_opt.notices import Notice, unit_notices
from rewet_opt.schema import Floats, finite_or_none
from rewet_opt.tasks.check.run import data_notes
from rewet_opt.tasks.check.specimens import replicate_warnings
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import Sorptivity
from rewet_opt.tasks.sorptivity.rates import (
    INITIAL_WINDOW,
    SECONDARY_WINDOW,
    Window,
    absorption_line,
    filling_time,
    in_window,
)
from rewet_opt.tasks.sorptivity.result import GroupRates, Rate, SorptivityResult, SpecimenRates, Stage
from rewet_opt.units import spell_days, to_model_units

_LEAST_CORRELATION = 0.98  # secondary sources give it for ASTM C1585
STAGES: tuple[Stage, Stage] = ("initial", "secondary")
_MOST_NAMED = 6  # specimens or times in one message
_MOST_LEFT_OUT = 30  # more readings than this outside the windows suggest a logger
_NEAR = 0.2  # a reading is just outside a window if it is within this fraction of the time of its end


def sorptivity(
    data: Measurements,
    *,
    initial_window: Sequence[float | str] = INITIAL_WINDOW,
    secondary_window: Sequence[float | str] = SECONDARY_WINDOW,
    least_correlation: float = _LEAST_CORRELATION,
) -> SorptivityResult:
    """The slopes of uptake against √t in mm/s^0.5, for each specimen and as the mean of each mixture.

    The defaults are those that secondary sources give for ASTM C1585; this is no claim of conformity.

    Args:
        data: Measurements of uptake or mass, from `read_measurements` or `Measurements.from_arrays`.
        initial_window: The first and last time of the initial rate, in days or as text such as "6 h".
        secondary_window: The same for the secondary rate.
        least_correlation: The correlation coefficient, from 0 to 1, below which a line gets a warning.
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
    if "uptake" not in data.kind:
        raise InputError(f"{source} has no uptake or mass, so it gives no rate of absorption.")
    specimens, groups = [], []
    for group, readings in data.by_group().items():
        own = [
            _specimen_rates(name, readings.time[rows], readings.value[rows], windows, least)
            for name, rows in readings.by_specimen("uptake").items()
        ]
        specimens += own
        groups += [group_rates(group, own, data.group_ratios.get(group))] if own else []
    if all(group.initial is None and group.secondary is None for group in groups):
        raise InputError(
            f"{source} has no specimen with readings at two times in either window ({_span(windows[0])}, "
            f"{_span(windows[1])}). Its times are {_span((data.time.min(), data.time.max()))}. "
            "Check their unit, or give other windows."
        )
    warnings = [*replicate_warnings(data), *data_notes(data)]
    warnings += unit_notices({"initial_window": initial_window, "secondary_window": secondary_window})
    for stage, window in zip(STAGES, windows, strict=True):
        warnings += _stage_warnings(specimens, stage, window, least)
    means = {stage: getattr(groups[0], stage) if len(groups) == 1 else None for stage in STAGES}
    return SorptivityResult(
        inputs=Problem(experiments=(Experiment(data=data),)),
        warnings=tuple(warnings),
        sorptivity=Sorptivity(**means),
        specimens=tuple(specimens),
        groups=tuple(groups),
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


def _specimen_rates(
    name: str, time: Floats, uptake: Floats, windows: Sequence[Window], least: float
) -> SpecimenRates:
    initial, secondary = (_rate(time, uptake, window, least) for window in windows)
    times = np.unique(time[time > 0])
    left_out = times[~(in_window(times, windows[0]) | in_window(times, windows[1]))].tolist()
    rates = SpecimenRates(name=name, initial=initial, secondary=secondary, left_out=left_out)
    for stage, window in zip(STAGES, windows, strict=True):
        if (full := filling_time(time, uptake, window)) is not None:
            # The specimen filled some time before that reading, so the reading is not on the line.
            before = _rate(time[time < full], uptake[time < full], window, least)
            return rates.replace(fills_in=stage, fills_at=full, until_full=before)
    return rates


def rates_until_full(specimens: Sequence[SpecimenRates], stage: str) -> list[Rate]:
    """The lines in a window, without the readings at which a specimen is full."""
    rates = (s.until_full if s.fills_in == stage else getattr(s, stage) for s in specimens)
    return [rate for rate in rates if rate]


def group_rates(name: str, specimens: Sequence[SpecimenRates], ratio: float | None = None) -> GroupRates:
    def mean(rates: Iterable[Rate | None]) -> float | None:
        slopes = [rate.slope for rate in rates if rate]
        return fmean(slopes) if slopes else None

    means = {stage: mean(getattr(specimen, stage) for specimen in specimens) for stage in STAGES}
    group = GroupRates(name=name, water_cement_ratio=ratio, specimens=[s.name for s in specimens], **means)
    for stage in STAGES:
        if times := [s.fills_at for s in specimens if s.fills_in == stage and s.fills_at]:
            rates = rates_until_full(specimens, stage)
            return group.replace(fills_in=stage, fills_at=median(times), until_full=mean(rates))
    return group


def _span(window: Window) -> str:
    return f"{spell_days(window[0])} to {spell_days(window[1])}"


def _stage_warnings(
    specimens: Sequence[SpecimenRates], stage: str, window: Window, least: float
) -> Iterator[Notice]:
    rates = {specimen.name: getattr(specimen, stage) for specimen in specimens}

    def whose(names: list[str]) -> str:
        more = ", …" if len(names) > _MOST_NAMED else ""
        return "" if len(names) == len(rates) else f" for {', '.join(map(repr, names[:_MOST_NAMED]))}{more}"

    for end in window:
        near = {
            specimen.name: t
            for specimen in specimens
            for t in specimen.left_out
            if abs(t - end) < _NEAR * end
        }
        # A logger always has readings just outside, and as many just inside.
        if near and all(len(specimen.left_out) < _MOST_LEFT_OUT for specimen in specimens):
            times = ", ".join(list(dict.fromkeys(map(spell_days, sorted(near.values()))))[:_MOST_NAMED])
            yield Notice(
                code="readings_left_out",
                message=f"The reading at {times}{whose(list(near))} is just outside the {stage} window "
                f"({_span(window)}), and is left out. To count it, widen {stage}_window.",
                facts={"window": stage, "specimens": list(near), "times_d": list(near.values())},
            )
    if names := [name for name, rate in rates.items() if rate is None or rate.readings < 3]:
        yield Notice(
            code="few_readings",
            message=f"The {stage} window ({_span(window)}) holds fewer than three readings{whose(names)}. "
            "A slope through two readings cannot be checked, and one reading gives no slope.",
            facts={"window": stage, "specimens": names},
        )
    if full := {specimen.name: specimen.fills_at for specimen in specimens if specimen.fills_in == stage}:
        yield Notice(
            code="specimen_fills",
            message=f"Uptake levels off within the {stage} window{whose(list(full))}, as it does when a "
            "specimen is full or its pores close. The slope over the whole window is then too low, so "
            "compare the rates up to that time. A taller specimen takes longer to fill.",
            facts={"window": stage, "specimens": list(full), "fills_at_d": list(full.values())},
        )
    if names := [name for name, rate in rates.items() if rate and not rate.linear]:
        yield Notice(
            code="not_linear",
            message=f"Uptake in the {stage} window is not linear in √t{whose(names)}: r is below {least:g}. "
            "Do not report that slope as a rate. Uptake may have stalled, or the specimen may be full.",
            facts={"window": stage, "specimens": names, "least_correlation": least},
        )
