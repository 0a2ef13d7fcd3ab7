"""What a comparison shows."""

from dataclasses import replace

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS
from rewet_opt.models.fitting import shows_depth
from rewet_opt.report.text import counted, duration, listed, number, quantity, unit_text, with_unit, words
from rewet_opt.report.view import Reach, Table, View
from rewet_opt.report.views.compare.plots import plots
from rewet_opt.report.views.compare.sentence import CLEARLY_ABOVE, sentence
from rewet_opt.report.views.fit import specimen_facts
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.compare.verdict import TIE, is_within

_TELLS = 3.0  # times the noise: a smaller gap between two curves does not show in one reading


def view(result: CompareResult) -> View:
    leaders = [each for each in result.candidates if each.tied]
    tables = [
        _ranking(result),
        _estimates("estimates", "The leaders' estimates", leaders, "summary"),
        _estimates("all_estimates", "Every candidate's estimates", list(result.candidates), "report"),
        _curves(result),
        _residuals(result),
    ]
    return View("Comparison", sentence(result), _facts(result), tables, plots(result))


def _next_reading(result: CompareResult) -> dict[str, str]:
    if (reading := result.next_reading) is None:
        return {}
    where = f" in {reading.experiment}" if len(result.inputs.experiments) > 1 else ""
    text = (
        f"{words(reading.kind)}{where} at {duration(float(f'{reading.time:.2g}'))}, where the curves of "
        f"{' and of '.join(reading.between)} are {quantity(reading.gap, 'cm', 2)} apart, or "
        f"{number(reading.gap_over_noise, 2)} times the noise"
    )
    doubt = ". One reading would not tell them apart: try a longer test, or another length of specimen"
    return {"Next reading": text + doubt * (reading.gap_over_noise < _TELLS)}


def _unranked_law(result: CompareResult) -> dict[str, str]:
    laws = [each.fit.parameters.law for each in result.candidates if hasattr(each.fit.parameters, "law")]
    if not laws or any(shows_depth(each.data.kind) for each in result.inputs.experiments):
        return {}
    return {
        "Diffusivity law": f"weighings alone cannot choose a law, so the {laws[0]} one is used. Add a "
        "moisture profile or a front depth to rank the laws"
    }


def _facts(result: CompareResult) -> dict[str, str]:
    best, count = result.candidates[0], sum(len(each.data) for each in result.inputs.experiments)
    shared_errors = f"neighbouring residuals correlate by {best.serial_correlation:.2f}"
    if result.design_effect > 1.05:
        shared_errors += (
            f". The specimens deviate from the curve in the same way, so the {count} readings count as "
            f"{count / result.design_effect:.0f} independent ones"
        )
    facts = {
        "Criterion": f"Schwarz's (BIC), less the best one. A difference of up to {TIE:g} is a tie",
        "Held out": "the RMSE of the last readings, when the candidate is fitted without them",
        **_unranked_law(result),
        **_next_reading(result),
        **specimen_facts(best.fit),
        "Shared errors": shared_errors,
    }
    if result.left_out:
        facts["Left out"] = "\n".join(
            f"{each.name}{', which failed' * each.failed}: {each.reason}" for each in result.left_out
        )
    sources = [each.data.source for each in result.inputs.experiments if each.data.source]
    return facts | {
        "Data": counted(count, "reading") + (f" from {listed(dict.fromkeys(sources))}" if sources else "")
    }


def _standing(candidate: Candidate, leaders: list[Candidate]) -> str:
    if not candidate.fits:
        return "no fit"
    if candidate.tied:
        return "best" if candidate is leaders[0] else "tie"
    return "adds nothing" if any(is_within(each, candidate) for each in leaders) else "worse"


def _ranking(result: CompareResult) -> Table:
    candidates, best = result.candidates, result.candidates[0]
    leaders = [each for each in candidates if each.tied]
    columns: dict[str, list] = {
        "candidate": [each.name for each in candidates],
        "standing": [_standing(each, leaders) for each in candidates],
        "criterion": [round(each.criterion, 1) for each in candidates],
        "shared unknowns": [len(each.shared) for each in candidates],
    }
    for kind in best.rmse:
        of, unit = f"{words(kind)} " * (len(best.rmse) > 1), KIND_UNITS[kind]
        columns[with_unit(f"{of}RMSE", unit)] = [each.rmse[kind] for each in candidates]
        columns[with_unit(f"{of}held out", unit)] = [each.held_out_rmse.get(kind) for each in candidates]
    return Table("candidates", "The candidates, best first", columns, "summary", most_rows=len(candidates))


def _usual(candidate: Candidate, label: str) -> str | None:
    if (ends := candidate.usual_ranges.get(label)) is None:
        return None
    ratio = candidate.unusual.get(label)
    span = f"{number(ends[0])} to {number(ends[1])}"
    if ratio is None:
        return span
    if ratio < CLEARLY_ABOVE:
        return f"{span}; {'below' if ratio < 1 else 'just above'} it"
    return f"{span}; {number(ratio, 2)} × the top"


def _estimates(name: str, title: str, candidates: list[Candidate], shown: Reach) -> Table:
    rows = [
        (each.name, label, estimate.value, *estimate.interval, unit_text(estimate.unit), _usual(each, label))
        for each in candidates
        for label, estimate in each.estimates.items()
    ]
    headers = ("candidate", "parameter", "value", "95% from", "95% to", "unit", "usual range")
    return replace(Table.from_rows(name, title, headers, rows, shown), most_rows=len(rows))


def _curves(result: CompareResult) -> Table:
    rows = [
        (each.name, fitted.name, *values)
        for each in result.candidates
        for fitted in each.fit.experiments
        for values in zip(fitted.curve.time, fitted.curve.uptake, fitted.curve.front_depth, strict=True)
    ]
    headers = ("candidate", "experiment", "time [d]", "uptake [cm]", "front depth [cm]")
    return Table.from_rows("fitted_curves", "Fitted curves", headers, rows, "file")


def _residuals(result: CompareResult) -> Table:
    data, names = [each.data for each in result.inputs.experiments], result.candidates[0].fit.experiments
    columns = {
        "experiment": [fitted.name for fitted in names for _ in fitted.predicted],
        "specimen": [name for each in data for name in each.specimen],
        "reading": [words(kind) for each in data for kind in each.kind],
        "time [d]": np.concatenate([each.time for each in data]).tolist(),
        "position [cm]": np.concatenate([each.position for each in data]).tolist(),
        "measured": np.concatenate([each.value for each in data]).tolist(),
        "unit": [KIND_UNITS[kind] for each in data for kind in each.kind],
        **{f"measured less {each.name}": each.residuals.tolist() for each in result.candidates},
    }
    return Table("residuals", "Readings and residuals", columns, "file")
