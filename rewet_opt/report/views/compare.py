"""What a comparison shows: a verdict that can be quoted, the ranking, and every candidate's curves."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS, KINDS, PROFILE_KINDS
from rewet_opt.models.fitting import shows_depth
from rewet_opt.report.facts import explained_mechanisms
from rewet_opt.report.plots import MOST_IN_LEGEND, add_legend, label_axis, time_axis
from rewet_opt.report.style import (
    BLACK,
    COLORS,
    GREY,
    LINE_STYLES,
    MANY_READINGS,
    PALE_GREY,
    marker_style,
    plain,
)
from rewet_opt.report.text import (
    capitalised,
    counted,
    listed,
    number,
    quantity,
    sentences,
    span,
    unit_text,
    with_unit,
    words,
)
from rewet_opt.report.view import Plot, ShownIn, Table, View
from rewet_opt.report.views.fit import (
    fit_assumptions,
    parameter_note,
    reading_columns,
    scatter_facts,
    scope_sentence,
    stated_estimates,
)
from rewet_opt.report.views.fit_plots import draw_held_out, draw_profiles
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.compare.verdict import TIE, is_within
from rewet_opt.units import spell_days, spell_length

_CLEARLY_ABOVE = 1.25  # times the top of a usual range, which is itself only a round number
_VISIBLE_GAP = 3.0  # times the noise: a smaller gap between two curves does not show in one reading
_HEADROOM = 1.6  # times the readings and the leaders' curves: a poor candidate must not flatten them
_LINEAR_REACH = 3.0  # times the decade of the leaders' residuals: past this, the scale turns logarithmic


def view(result: CompareResult) -> View:
    best, readings = result.candidates[0], sum(len(given.data) for given in result.inputs.experiments)
    return View(
        title="Comparison",
        headline=_verdict(result),
        meaning=_meaning(result, readings),
        assumptions=_assumptions(result),
        tables=[
            _ranking(result),
            _estimate_table(
                "estimates", "Estimates of the best and any that tie", _leaders(result), "summary"
            ),
            _estimate_table("all_estimates", "Estimates of every candidate", result.candidates, "report"),
            _curve_table(result),
            _residual_table(result),
        ],
        facts=_next_reading(result) | scatter_facts(best.fit) | _facts(result, readings),
        plots=list(_plots(result)),
    )


def _leaders(result: CompareResult) -> list[Candidate]:
    """The best candidate, and those that tie with it."""
    return [candidate for candidate in result.candidates if candidate.tied]


def _meaning(result: CompareResult, readings: int) -> str:
    best = result.candidates[0]
    definite = {
        name: best.estimates[name] for name in best.shared if best.estimates[name].std_error is not None
    }
    return sentences(
        f"The verdict rests on fitting {counted(len(result.candidates), 'candidate')} to the "
        f"{counted(readings, 'reading')}. Each candidate is a set of mechanisms that could alter the "
        "flow, and a cause that is not among them cannot be ruled out.",
        f"The best one gives {stated_estimates(definite)}." if best.fits and definite else "",
    )


def _verdict(result: CompareResult) -> str:
    best, leaders = result.candidates[0], _leaders(result)
    drift = next((warning.facts for warning in result.warnings if warning.code == "linear_drift"), None)
    if drift and drift["is_better"]:
        return (
            f"Do not rely on the ranking. {capitalised(drift['cause'])}, combined with {drift['candidate']}, "
            "explains these readings better than any candidate does without it."
        )
    if not best.fits:
        opening = f"No candidate fits these readings, so they show no mechanism. The nearest is {best.name}."
        return sentences(opening, *_caveats(result))
    other_models = capitalised(
        listed(leader.name for leader in leaders if leader.model in result.tied_models)
    )
    # Two leaders that differ only in their diffusivity law count as one here.
    sets = list(
        dict.fromkeys(leader.mechanisms for leader in leaders if leader.model not in result.tied_models)
    )
    if sets:
        opening = capitalised("; ".join(_findings(result, sets))) + "."
        opening += f" {other_models} would do equally well." if other_models else ""
    else:
        opening = f"{other_models} explains these readings, and no set of mechanisms does as well."
    return sentences(opening, _laws(result), *_caveats(result), *_unusual_values(leaders))


def _findings(result: CompareResult, sets: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """The clauses of the verdict, from the leaders' `sets` of mechanisms."""
    extras = [" + ".join(name for name in names if name not in result.needed) for names in sets]
    choices = [extra for extra in extras if extra]
    if result.needed:
        yield f"these readings need {listed(result.needed)}"
    if len(extras) > 1 and all(extras):
        opening = "they also need one of" if result.needed else "these readings need a mechanism, one of"
        smallest = [
            extra
            for extra, names in zip(extras, sets, strict=True)
            if not any(set(other) < set(names) for other in sets)
        ]
        yield f"{opening} {listed(smallest)}, which explain them equally well"
    elif choices and not all(extras):
        opening = "adding" if result.needed else "these readings need no mechanism, though"
        yield f"{opening} {' or '.join(choices)} would do equally well"
    elif choices:
        yield f"{choices[0]} fits best, but a candidate without it could not be tested"
    elif not result.needed:
        yield "these readings need no mechanism, since plain absorption explains them"
    if unneeded := result.not_called_for:
        yield f"{listed(unneeded)} {'are' if len(unneeded) > 1 else 'is'} not called for"


def _laws(result: CompareResult) -> str:
    if len(result.laws) > 1:
        return f"The {listed(result.laws)} diffusivity laws fit equally well."
    if result.laws and len({candidate.law for candidate in result.candidates}) > 1:
        return f"The {result.laws[0]} diffusivity law fits best."
    return ""


def _caveats(result: CompareResult) -> Iterator[str]:
    """A short sentence for each warning that weakens the verdict. The warnings themselves say more."""
    for warning in result.warnings:
        facts = warning.facts
        if warning.code == "step_in_readings":
            specimen = facts["specimen"] or "the specimen"
            yield f"But the readings of {specimen} have a step, which can be mistaken for a mechanism."
        elif warning.code == "linear_drift":
            cause = capitalised(facts["cause"])
            yield f"{cause}, combined with {facts['candidate']}, would explain them too."
        elif warning.code == "rests_on_one_reading":
            yield f"The case for {facts['mechanism']} rests on the readings at {spell_days(facts['time_d'])}."
        elif warning.code == "verdict_depends_on_assumption":
            yield f"The verdict depends on the assumed value of {facts['parameter']}."
    if any(warning.code == "specimen_full" for warning in result.warnings):
        yield "The specimens fill, so the late readings depend on their porosity and length."


def _unusual_values(leaders: Sequence[Candidate]) -> Iterator[str]:
    """Only of the parameters that the specimens share, since those are the mechanisms' own."""
    for leader in leaders:
        for name in (name for name in leader.shared if leader.unusual.get(name, 0) > 1):
            estimate, ratio = leader.estimates[name], leader.unusual[name]
            where = (
                "just above its usual range"
                if ratio < _CLEARLY_ABOVE
                else f"{number(ratio, 2)} times the top of its usual range, so that mechanism is probably "
                "not the real cause"
            )
            value = quantity(estimate.value, estimate.unit, 2)
            yield f"{capitalised(leader.name)} fits with {name} = {value}, which is {where}."


def _assumptions(result: CompareResult) -> dict[str, str]:
    """Every mechanism that was tried, and what the best candidate assumes of the specimens."""
    assumptions: dict[str, str] = {}
    for candidate in sorted(result.candidates, key=lambda candidate: len(candidate.mechanisms)):
        assumptions |= explained_mechanisms(candidate.fit.parameters, candidate.mechanisms)
    assumptions |= fit_assumptions(result.candidates[0].fit)
    del assumptions["Model"]  # which is the question here
    laws = [law for candidate in result.candidates if (law := getattr(candidate.fit.parameters, "law", ""))]
    if laws and not any(shows_depth(given.data.kind) for given in result.inputs.experiments):
        assumptions["Diffusivity law"] = (
            f"The {laws[0]} law is used, since weighings alone cannot choose a law. To rank the laws, add a "
            "moisture profile or a front depth."
        )
    return assumptions


def _next_reading(result: CompareResult) -> dict[str, str]:
    if (reading := result.next_reading) is None:
        return {}
    where = f" in {reading.experiment}" if len(result.inputs.experiments) > 1 else ""
    first, second = reading.between
    text = (
        f"To tell {first!r} from {second!r}, measure the {words(reading.kind)}{where} at "
        f"{spell_days(reading.time, 2)}. Their curves are then {spell_length(reading.gap, 2)} apart, which "
        f"is {number(reading.gap_over_noise, 2)} times the noise."
    )
    if reading.gap_over_noise < _VISIBLE_GAP:
        text += " That is too little for one reading, so try a longer test or another length of specimen."
    return {"Next reading": text}


def _facts(result: CompareResult, readings: int) -> dict[str, str]:
    best = result.candidates[0]
    facts = {
        "Intervals": scope_sentence(best.fit),
        "Residuals": f"Neighbouring residuals have a correlation of {best.serial_correlation:.2f}.",
        "Left out": "\n".join(
            f"{omitted.name}{', which failed' if omitted.failed else ''}: {omitted.reason}"
            for omitted in result.left_out
        ),
        "Data": listed(
            dict.fromkeys(filter(None, (given.data.source for given in result.inputs.experiments)))
        ),
    }
    if result.design_effect > 1.05:
        facts["Residuals"] += (
            f" The specimens deviate from the curve in the same way, so the {readings} readings count as "
            f"{readings / result.design_effect:.0f} independent ones."
        )
    return {label: text for label, text in facts.items() if text}


def _standing(candidate: Candidate, leaders: Sequence[Candidate]) -> str:
    if not candidate.fits:
        return "no fit"
    if candidate.tied:
        return "best" if candidate is leaders[0] else "tie"
    return "adds nothing" if any(is_within(leader, candidate) for leader in leaders) else "worse"


def _ranking(result: CompareResult) -> Table:
    candidates, leaders, kinds = result.candidates, _leaders(result), result.candidates[0].rmse
    columns: dict[str, Any] = {
        "candidate": [candidate.name for candidate in candidates],
        "standing": [_standing(candidate, leaders) for candidate in candidates],
        "criterion": [round(candidate.criterion, 1) for candidate in candidates],
        "shared unknowns": [len(candidate.shared) for candidate in candidates],
    }
    for kind in kinds:
        prefix = f"{words(kind)} " if len(kinds) > 1 else ""
        for header, field in (("RMSE", "rmse"), ("held out", "held_out_rmse")):
            errors = [getattr(candidate, field).get(kind) for candidate in candidates]
            columns[with_unit(prefix + header, KIND_UNITS[kind])] = errors
    note = (
        "criterion: the Bayesian information criterion (BIC) above the best one. Lower is better, and up to "
        f"{TIE:g} is a tie.\n"
        "shared unknowns: the number of fitted parameters that are the same in all specimens\n"
        "RMSE: the root-mean-square error, about each specimen's own curve\n"
        "held out: the RMSE of the last readings, when the candidate is fitted without them"
    )
    return Table("candidates", "The candidates, best first", columns, "summary", note=note)


def _usual_range(candidate: Candidate, name: str) -> str | None:
    if name not in candidate.usual_ranges:
        return None
    usual = span(candidate.usual_ranges[name], candidate.estimates[name].unit, 2)
    if (ratio := candidate.unusual.get(name)) is None:
        return usual
    if ratio < _CLEARLY_ABOVE:
        return f"{usual}; {'below' if ratio < 1 else 'just above'} it"
    return f"{usual}; {number(ratio, 2)} times its top"


def _estimate_table(name: str, title: str, candidates: Sequence[Candidate], shown: ShownIn) -> Table:
    rows = [
        (
            candidate.name,
            parameter,
            estimate.value,
            *estimate.interval,
            unit_text(estimate.unit),
            _usual_range(candidate, parameter),
        )
        for candidate in candidates
        for parameter, estimate in candidate.estimates.items()
    ]
    headers = ("candidate", "parameter", "value", "95% from", "95% to", "unit", "usual range")
    note = parameter_note([candidate.fit for candidate in candidates])
    return Table.from_rows(name, title, headers, rows, shown, note=note)


def _curve_table(result: CompareResult) -> Table:
    rows = [
        (candidate.name, fitted.name, *values)
        for candidate in result.candidates
        for fitted in candidate.fit.experiments
        for values in zip(fitted.curve.time, fitted.curve.uptake, fitted.curve.front_depth, strict=True)
    ]
    headers = ("candidate", "experiment", "time [d]", "uptake [cm]", "front depth [cm]")
    return Table.from_rows("fitted_curves", "Fitted curves", headers, rows, "file")


def _residual_table(result: CompareResult) -> Table:
    residuals = {f"measured less {candidate.name}": candidate.residuals for candidate in result.candidates}
    columns = reading_columns(result.inputs.experiments, result.candidates[0].fit.experiments)
    return Table("residuals", "Readings and residuals", columns | residuals, "file")


def _plots(result: CompareResult) -> Iterator[Plot]:
    """One for each kind of reading in each experiment."""
    experiments = enumerate(result.inputs.experiments)
    panels = [(index, kind) for index, given in experiments for kind in KINDS if kind in given.data.kind]
    for order, (index, kind) in enumerate(panels, 1):
        if kind in PROFILE_KINDS:
            draw, above = _draw_profiles, "the best candidate's curves, from dark at the first time to light"
        else:
            draw, above = _draw_curves, "each candidate's curve, shaded after the last reading"
        caption = (
            f"Above, the measured {words(kind)} and {above}. Below, each candidate's mean residual, which is "
            "the readings minus each specimen's own curve. The best and any that tie are bold, and their "
            "single residuals are dots."
        )
        name = "comparison" if order == 1 else f"comparison_{order}"
        yield Plot(name, caption, partial(draw, result, index, kind), (2, 1), height=4)


def _line_styles(result: CompareResult) -> Iterator[tuple[Candidate, dict[str, Any]]]:
    colors, dashes = COLORS[:-1], LINE_STYLES[1:]  # black is for the readings, and solid for the leaders
    for index, candidate in enumerate(result.candidates):
        # A colour that comes round again does so with other dashes.
        thin = {"linewidth": 0.8, "linestyle": dashes[(index + index // len(colors)) % len(dashes)]}
        line = {"linewidth": 1.7, "zorder": 3} if candidate.tied else thin
        yield candidate, {"color": colors[index % len(colors)], "label": candidate.name, **line}


def _draw_residuals(result: CompareResult, index: int, kind: str, x: Any, ax: Any) -> None:
    offset = sum(len(given.data) for given in result.inputs.experiments[:index])
    data = result.inputs.experiments[index].data
    rows = np.flatnonzero(np.equal(data.kind, kind) & (data.time > 0))
    distinct_x, which = np.unique(x[rows], return_inverse=True)
    largest = 0.0
    for candidate, style in _line_styles(result):
        residuals = candidate.residuals[offset + rows]
        ax.plot(distinct_x, np.bincount(which, residuals) / np.bincount(which), **style)
        if candidate.tied:
            largest = max(largest, np.abs(residuals).max(initial=0))
            is_dense = len(rows) > MANY_READINGS
            ax.plot(x[rows], residuals, ".", color=style["color"], alpha=0.5, rasterized=is_dense)
    ax.axhline(0, color=GREY, linewidth=0.8)
    linear, unit = 10 ** np.ceil(np.log10(largest or 1)), KIND_UNITS[kind]
    if _LINEAR_REACH * linear < np.abs(ax.get_ylim()).max():
        ax.set_yscale("symlog", linthresh=linear)
        (low, high), ticks = ax.get_ylim(), linear * np.array([-1000, -100, -10, -1, 0, 1, 10, 100, 1000])
        ax.set_yticks(ticks[(low <= ticks) & (ticks <= high)])
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_title(f"logarithmic beyond ±{quantity(linear, unit)}", loc="right", fontsize=7)
    label_axis(ax.yaxis, "residual", unit)


def _draw_profiles(result: CompareResult, index: int, kind: str, axes: Any) -> None:
    (above, below), best = axes, result.candidates[0]
    draw_profiles(best.fit, kind, above, only=index)
    above.set_title(plain(best.name))
    _draw_residuals(result, index, kind, result.inputs.experiments[index].data.position, below)
    label_axis(below.xaxis, above.get_xlabel().removesuffix(" [mm]"))
    above.set_xlabel("")
    add_legend(below)


def _draw_curves(result: CompareResult, index: int, kind: str, axes: Any) -> None:
    (above, below), experiment = axes, result.inputs.experiments[index]
    data, best = experiment.data, result.candidates[0].fit.experiments[index]
    measured = data.value[np.equal(data.kind, kind) & (data.time > 0)]
    highest = max(np.abs(measured).max(initial=0), draw_held_out(above, experiment, kind, BLACK))
    specimens = data.by_specimen(kind)
    for order, rows in enumerate(specimens.values()):
        marker = marker_style(order if len(specimens) <= MOST_IN_LEGEND else 0, len(rows)) | {"color": BLACK}
        above.plot(data.time[rows], data.value[rows], label="measured", zorder=4, **marker)
    for candidate, style in _line_styles(result):
        curve = candidate.fit.experiments[index].curve
        above.plot(curve.time, getattr(curve, kind), **style)
        if candidate.tied:
            highest = max(highest, getattr(curve, kind).max())
    lowest = min(measured.min(initial=0), getattr(best.curve, kind).min())
    above.set_ylim(_HEADROOM * lowest, min(above.get_ylim()[1], _HEADROOM * highest) or None)
    label_axis(above.yaxis, words(kind), KIND_UNITS[kind])
    if len(result.inputs.experiments) > 1:
        above.set_title(plain(best.name))
    if (reading := result.next_reading) and (reading.experiment, reading.kind) == (best.name, kind):
        above.axvline(reading.time, color=GREY, linewidth=1.2, label="best next reading")
    above.axvspan(data.time.max(), 1.1 * best.curve.time[-1], color=PALE_GREY, zorder=0)
    time_axis(above, best.curve.time[-1], experiment.schedule)
    _draw_residuals(result, index, kind, data.time, below)
    time_axis(below, data.time.max(), experiment.schedule)
    add_legend(above)
