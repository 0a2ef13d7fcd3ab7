"""The tables of a fit."""

from typing import Any

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS
from rewet_opt.report.text import number, unit_text, with_unit, words
from rewet_opt.report.view import Table
from rewet_opt.report.views.fit.posterior import posterior_tables
from rewet_opt.tasks.fit.result import FitResult, Interval


def tables(result: FitResult) -> list[Table]:
    found = [_estimates(result)]
    if result.profiles or result.bootstrap:
        found.append(_intervals(result))
    if result.posterior:
        found += posterior_tables(result, result.posterior)
    found += [_correlations(result), _noise(result), _readings(result), _curves(result)]
    if result.starts:
        found.append(_starts(result))
    if result.profiles:
        found.append(_profiles(result))
    if result.bootstrap and len(result.bootstrap.samples):
        columns = dict(zip(_headers(result), result.bootstrap.samples.T, strict=True))
        found.append(Table("bootstrap", "Bootstrap refits", columns, "file"))
    return found


def _headers(result: FitResult) -> list[str]:
    return [with_unit(name, each.unit) for name, each in result.estimates.items()]


def _estimates(result: FitResult) -> Table:
    estimates = result.estimates.values()
    columns: dict[str, Any] = {
        "parameter": list(result.estimates),
        "value": [each.value for each in estimates],
        "standard error": [each.std_error for each in estimates],
        "95% from": [each.interval[0] for each in estimates],
        "95% to": [each.interval[1] for each in estimates],
        "unit": [unit_text(each.unit) for each in estimates],
    }
    return Table("estimates", "Estimates", columns, "summary", most_rows=len(estimates))


def _span(interval: Interval) -> str:
    low, high = interval
    if low is None:
        return "open on both sides" if high is None else f"up to {number(high)} (open below)"
    return f"from {number(low)} (open above)" if high is None else f"{number(low)} to {number(high)}"


def _intervals(result: FitResult) -> Table:
    columns: dict[str, Any] = {"parameter": list(result.estimates)}
    if result.profiles:
        profiles = [result.profiles.get(name) for name in result.estimates]
        columns["95% by profile"] = [each and _span(each.interval) for each in profiles]
    if result.bootstrap:
        errors = result.bootstrap.std_errors
        columns["95% by bootstrap"] = [
            None if errors[name] is None else _span(each) for name, each in result.bootstrap.intervals.items()
        ]
        columns["its standard error"] = list(errors.values())
    return Table("intervals", "Intervals from refits", columns, "summary", most_rows=len(result.estimates))


def _correlations(result: FitResult) -> Table:
    columns = {
        "parameter": list(result.estimates),
        **dict(zip(result.estimates, result.correlation, strict=True)),
    }
    return Table("correlations", "Correlations", columns)


def _noise(result: FitResult) -> Table:
    rows = [
        (
            each.name,
            words(kind),
            rmse,
            each.sigma.get(kind),
            KIND_UNITS[kind],
            each.relative_sigma.get(kind),
            "estimated" if kind in each.sigma_estimated else "given",
        )
        for each in result.experiments
        for kind, rmse in each.rmse.items()
    ]
    headers = ("experiment", "reading", "RMSE", "noise", "unit", "relative noise", "noise is")
    return Table.from_rows("noise", "Misfit and noise", headers, rows)


def _readings(result: FitResult) -> Table:
    data, fits = [given.data for given in result.inputs.experiments], result.experiments
    measured = np.concatenate([each.value for each in data])
    fitted = np.concatenate([each.predicted for each in fits])
    residuals = np.concatenate([fit.residuals(given.value) for fit, given in zip(fits, data, strict=True)])
    noise = np.concatenate([each.sd for each in fits])
    columns: dict[str, Any] = {
        "experiment": [each.name for each in fits for _ in each.predicted],
        "specimen": [name for each in data for name in each.specimen],
        "reading": [words(kind) for each in data for kind in each.kind],
        "time [d]": np.concatenate([each.time for each in data]),
        "position [cm]": np.concatenate([each.position for each in data]),
        "measured": measured,
        "fitted": fitted,
        **({"fitted to its specimen": measured - residuals} if result.scatter else {}),
        "95% margin of fitted": np.concatenate([each.margin for each in fits]),
        "noise": noise,
        "unit": [KIND_UNITS[kind] for each in data for kind in each.kind],
        "residual / noise": residuals / noise,
        "outlier": np.concatenate([np.isin(np.arange(len(e.sd)), e.outliers) for e in fits]).tolist(),
    }
    return Table("residuals", "Readings and residuals", columns, "file")


def _curves(result: FitResult) -> Table:
    curves = [each.curve for each in result.experiments]
    columns: dict[str, Any] = {
        "experiment": [each.name for each in result.experiments for _ in each.curve.time],
        "time [d]": np.concatenate([each.time for each in curves]),
    }
    for kind in curves[0].bands:
        columns[f"{words(kind)} [cm]"] = np.concatenate([getattr(each, kind) for each in curves])
        for band in ("confidence", "prediction"):
            ends = np.hstack([getattr(each.bands[kind], band) for each in curves])
            for side, values in zip(("from", "to"), ends, strict=True):
                columns[f"{words(kind)}, 95% {band} {side} [cm]"] = values
    return Table("fitted_curves", "Fitted curves", columns, "file")


def _starts(result: FitResult) -> Table:
    headers = _headers(result)
    rows = [
        (
            order,
            each.outcome,
            each.rise,
            *([None] * len(headers) if each.values is None else each.values),
            *each.start,
            each.message,
        )
        for order, each in enumerate(result.starts, 1)
    ]
    began = [f"from {header}" for header in headers]
    return Table.from_rows(
        "starts", "Starts", ("start", "ended", "χ² above best", *headers, *began, "why"), rows
    )


def _profiles(result: FitResult) -> Table:
    rows = [
        (name, value, unit_text(result.estimates[name].unit), rise, each.threshold)
        for name, each in result.profiles.items()
        for value, rise in zip(each.values, each.rise, strict=True)
    ]
    headers = ("parameter", "value", "unit", "rise in χ²", "95% threshold")
    return Table.from_rows("profile_likelihood", "Profile likelihood", headers, rows, "file")
