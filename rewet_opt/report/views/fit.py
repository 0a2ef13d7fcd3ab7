"""What a fit shows, in words and tables. Its plots are in `fit_plots`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS
from rewet_opt.models.catalogue import model_of
from rewet_opt.report.facts import exposure_text, model_assumptions, optimiser_details
from rewet_opt.report.text import (
    counted,
    listed,
    number,
    quantity,
    sentences,
    span,
    unit_text,
    with_interval,
    with_unit,
    words,
)
from rewet_opt.report.view import Table, View, columns_of
from rewet_opt.report.views.fit_plots import fit_plots
from rewet_opt.tasks.fit.result import CloggingTest, Estimate, FitResult, FittedExperiment, Posterior, Start
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.units import spell_length

_MOST_IN_HEADLINE = 4  # estimates
_MOST_CORRELATIONS = 3
_NEGLIGIBLE_SCATTER = 0.001  # relative to the value
_RESAMPLED = {
    "specimens": "whole specimens resampled",
    "noise": "newly drawn noise",
    "both": "replicates resampled, and newly drawn noise for the other specimens",
}


def view(result: FitResult) -> View:
    return View(
        title="Fit",
        headline=_headline(result),
        meaning=sentences(_misfit_sentence(result), scope_sentence(result)),
        assumptions=fit_assumptions(result),
        tables=list(_tables(result)),
        facts=_facts(result),
        solver_details=optimiser_details(result.method, result.nlp)
        | {"Mesh error": f"at most {number(result.mesh_error, 2)} times the noise"},
        plots=fit_plots(result),
    )


def _is_on_a_bound(estimate: Estimate) -> bool:
    """Whether a bound of the search stopped it. An estimate at the end of its physical range has an error."""
    return estimate.std_error is None and bool(np.isclose(estimate.value, estimate.bounds, 1e-3, 0).any())


def stated_estimates(estimates: Mapping[str, Estimate]) -> str:
    """The first few estimates with their intervals, as part of a sentence."""
    stated: list[str] = []
    for name, estimate in estimates.items():
        label = "" if stated else "95% interval "  # once is enough
        stated.append(f"{name} = {with_interval(estimate.value, estimate.interval, estimate.unit, label)}")
    if len(stated) > _MOST_IN_HEADLINE:
        stated[_MOST_IN_HEADLINE - 1 :] = [f"{len(stated) - _MOST_IN_HEADLINE + 1} more estimates"]
    return listed(stated)


def _headline(result: FitResult) -> str:
    definite = {
        name: estimate for name, estimate in result.estimates.items() if estimate.std_error is not None
    }
    stated = stated_estimates(definite) or "no estimate"
    bounded = {name: estimate for name, estimate in result.estimates.items() if _is_on_a_bound(estimate)}
    undetermined = [name for name in result.estimates if name not in definite and name not in bounded]
    return sentences(
        f"The fit to {counted(result.n_observations, 'reading')} gives {stated}.",
        *(
            f"The value of {name}, {quantity(estimate.value, estimate.unit)}, is only a bound of the search."
            for name, estimate in bounded.items()
        ),
        f"The readings do not determine {listed(undetermined)}." if undetermined else "",
        "There is no evidence of clogging." if result.clogging and not result.clogging.evident else "",
    )


def _misfit_sentence(result: FitResult) -> str:
    """The root-mean-square error of each kind of reading, in the experiment where it is largest."""
    largest: dict[str, float] = {}
    for experiment in result.experiments:
        largest |= {kind: max(rmse, largest.get(kind, 0)) for kind, rmse in experiment.rmse.items()}
    errors = [f"{quantity(rmse, KIND_UNITS[kind], 2)} in {words(kind)}" for kind, rmse in largest.items()]
    at_most = "up to " if len(result.experiments) > 1 else ""
    return f"The readings differ from the fitted curve by {at_most}{listed(errors)} (root mean square)."


def scope_sentence(result: FitResult) -> str:
    """Whether the intervals hold for the material, or only for what was tested."""
    if result.intervals_hold_for is None:  # an older stored result
        return ""
    if result.intervals_hold_for == "specimen":
        which = "that specimen" if len(result.experiments) == 1 else "these specimens"
        return f"There are no replicates, so the intervals hold for {which} alone, and not for the material."
    if result.scatter is None:
        return "The intervals hold for the material, since the replicates agree within their noise."
    return (
        "The intervals hold for the material, since they allow for the differences between its "
        f"{result.scatter.specimens} specimens."
    )


def fit_assumptions(result: FitResult) -> dict[str, str]:
    """As for a simulation, but without the values that were estimated or that differ between experiments."""
    given, p = result.inputs.experiments, result.experiments[0].parameters
    varied = [name.partition("[")[0] for name in result.estimates] + [
        name
        for name, value in p
        if any(getattr(experiment.parameters, name) != value for experiment in result.experiments)
    ]
    assumptions = model_assumptions(p, given[0].schedule, varied)
    if any(experiment.schedule != given[0].schedule for experiment in given):
        assumptions["Exposure"] = "\n".join(
            f"{fitted.name}: {exposure_text(experiment.schedule)}"
            for experiment, fitted in zip(given, result.experiments, strict=True)
        )
    return assumptions | ({"Wet face": faces} if (faces := _wet_faces(result)) else {})


def _wet_faces(result: FitResult) -> str:
    """The area that each experiment's masses were divided by, since a wrong one scales every uptake."""
    faces = {}
    for given, fitted in zip(result.inputs.experiments, result.experiments, strict=True):
        if not (weighing := given.data.weighing):
            continue
        sizes = []
        if area := weighing.face_area():
            diameter = f"{spell_length(weighing.diameter, 4)} across, " if weighing.diameter else ""
            sizes.append(diameter + quantity(area, "cm^2"))
        if areas := [area for size in weighing.specimens.values() if (area := size.face_area())]:
            sizes.append(f"{span((min(areas), max(areas)), 'cm^2')} for {counted(len(areas), 'specimen')}")
        if sizes:
            faces[fitted.name] = ", and ".join(sizes)
    if len(faces) == len(result.experiments) and len(set(faces.values())) == 1:
        return faces.popitem()[1]
    return "; ".join(f"{face} in {name}" for name, face in faces.items())


def _facts(result: FitResult) -> dict[str, str]:
    facts = {"Misfit": f"χ² = {number(result.chi_square)} on {result.degrees_of_freedom} degrees of freedom"}
    if any(experiment.sigma_estimated for experiment in result.experiments):
        facts["Misfit"] += ". The noise was estimated from the misfit, so χ² is no test of the model."
    facts |= scatter_facts(result) | _held_out(result)
    if result.clogging:
        facts["Clogging"] = _clogging(result.clogging, result)
    if correlations := _strongest_correlations(result):
        facts["Correlation"] = correlations
    if result.posterior:
        facts["Posterior"] = _chain(result.posterior)
    if result.starts:
        facts["Starts"] = _outcomes(result.starts)
    if bootstrap := result.bootstrap:
        failed = f"; {bootstrap.failed} more failed" if bootstrap.failed else ""
        facts["Bootstrap"] = (
            f"{len(bootstrap.samples)} refits, with {_RESAMPLED[bootstrap.resampled]}{failed}"
        )
    return facts


def scatter_facts(result: FitResult) -> dict[str, str]:
    """How much the specimens differ from each other, and the mixtures from their common trend."""
    if (scatter := result.scatter) is None:
        return {}
    facts, sizes = {}, _deviations(result, scatter.sd)
    if scatter.uptake_sd > _NEGLIGIBLE_SCATTER:
        sizes.append(f"{100 * scatter.uptake_sd:.2g}% in the scale of the uptake")
    if sizes:
        facts["Specimens"] = f"The standard deviation between specimens is {listed(sizes)}."
    if scatter.mixture_sd:
        facts["Mixtures"] = (
            f"The standard deviation of the mixtures about their common trend is {listed(sizes)}."
            if (sizes := _deviations(result, scatter.mixture_sd))
            else "The mixtures follow a common trend, as closely as their specimens can show."
        )
    return facts


def _deviations(result: FitResult, deviations: Mapping[str, float | None]) -> list[str]:
    sizes = []
    for name, estimate in result.estimates.items():
        deviation = deviations.get(name) or 0
        if estimate.log_scale and deviation > _NEGLIGIBLE_SCATTER:
            sizes.append(f"{number(100 * deviation, 2)}% in {name}")
        elif not estimate.log_scale and deviation > _NEGLIGIBLE_SCATTER * max(abs(estimate.value), 0.01):
            sizes.append(f"{quantity(deviation, estimate.unit, 2)} in {name}")
    return sizes


def _held_out(result: FitResult) -> dict[str, str]:
    """How many of the readings after `until` lie within the band for a new reading."""
    inside, count = [], 0
    for given, fitted in zip(result.inputs.experiments, result.experiments, strict=True):
        if (later := given.held_out) is None:
            continue
        count += len(later)
        for kind, band in fitted.curve.bands.items():
            rows, roots = np.equal(later.kind, kind), np.sqrt(fitted.curve.time)
            low, high = (np.interp(np.sqrt(later.time[rows]), roots, edge) for edge in band.prediction)
            inside += ((low <= later.value[rows]) & (later.value[rows] <= high))[np.isfinite(low)].tolist()
    within = f"; {sum(inside)} of {len(inside)} lie within the 95% prediction band" if inside else ""
    return {"Held out": f"{counted(count, 'later reading')}{within}"} if count else {}


def _clogging(test: CloggingTest, result: FitResult) -> str:
    p_value = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    # Far above the fit's own χ², the value comes from a coarse mesh, and is good to two digits.
    chi_square = number(test.inert_chi_square, 2 if test.p_value < 1e-10 else 4)
    inert = f"the best fit without clogging has χ² = {chi_square} ({p_value})"
    if not test.evident:
        return f"no evidence: {inert}"
    if any(warning.code == "specimen_full" for warning in result.warnings):
        return f"in doubt: {inert}, but the specimen fills, so a wrong porosity or length could cause that"
    return f"evident: {inert}"


def _strongest_correlations(result: FitResult) -> str:
    pairs = [
        (result.correlation[row, column], f"{first} and {second}")
        for (row, first), (column, second) in combinations(enumerate(result.estimates), 2)
        if np.isfinite(result.correlation[row, column])
    ]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    return "\n".join(f"{value:+.2f} between {names}" for value, names in pairs[:_MOST_CORRELATIONS])


def _chain(posterior: Posterior) -> str:
    return (
        f"{len(posterior.samples):,} draws from {posterior.walkers} walkers over {posterior.steps} steps. "
        f"The chain converged: R̂ is at most {max(posterior.r_hat.values()):.3f}, and the effective sample "
        f"size is at least {min(posterior.effective_draws.values()):,.0f}."
    )


def _outcomes(starts: Sequence[Start]) -> str:
    counts = Counter(start.outcome for start in starts)
    text = f"{counts['best']} of {len(starts)} reached the best fit"
    if rises := [start.rise for start in starts if start.outcome == "worse" and start.rise is not None]:
        text += f"; {len(rises)} ended with a χ² that is higher by {number(min(rises), 2)} or more"
    return text + (f"; {counts['failed']} failed" if counts["failed"] else "")


def _tables(result: FitResult) -> Iterator[Table]:
    headers = [with_unit(name, estimate.unit) for name, estimate in result.estimates.items()]
    yield _estimate_table(result)
    if result.profiles or result.bootstrap:
        yield _refit_interval_table(result)
    if result.posterior:
        yield from _posterior_tables(result, result.posterior, headers)
    correlations = dict(zip(result.estimates, result.correlation, strict=True))
    yield Table("correlations", "Correlations", {"parameter": list(result.estimates), **correlations})
    yield from (_noise_table(result), _residual_table(result), _curve_table(result))
    if result.starts:
        yield _start_table(result.starts, headers)
    if result.profiles:
        yield _profile_table(result)
    if result.bootstrap and len(result.bootstrap.samples):
        refits = dict(zip(headers, result.bootstrap.samples.T, strict=True))
        yield Table("bootstrap", "Bootstrap refits", refits, "file")


def parameter_note(fits: Sequence[FitResult]) -> str:
    """What each estimated parameter is, a line for each."""
    meanings = {
        name: model_of(fit.parameters).fields[name].description
        for fit in fits
        for name in (label.partition("[")[0] for label in fit.estimates)
    }
    return "\n".join(f"{name}: {meaning}" for name, meaning in meanings.items() if meaning)


def _estimate_table(result: FitResult) -> Table:
    rows = [
        (name, estimate.value, estimate.std_error, *estimate.interval, unit_text(estimate.unit))
        for name, estimate in result.estimates.items()
    ]
    headers = ("parameter", "value", "standard error", "95% from", "95% to", "unit")
    return Table.from_rows("estimates", "Estimates", headers, rows, "summary", note=parameter_note([result]))


def _refit_interval_table(result: FitResult) -> Table:
    units = {name: estimate.unit for name, estimate in result.estimates.items()}
    columns: dict[str, Any] = {"parameter": list(units)}
    if profiles := result.profiles:
        columns["95% by profile"] = [
            span(profiles[name].interval, unit) if name in profiles else None for name, unit in units.items()
        ]
    if bootstrap := result.bootstrap:
        columns["95% by bootstrap"] = [
            None if bootstrap.std_errors[name] is None else span(bootstrap.intervals[name], unit)
            for name, unit in units.items()
        ]
        columns["its standard error"] = [bootstrap.std_errors[name] for name in units]
        columns["unit"] = list(map(unit_text, units.values()))
    return Table("intervals", "Intervals from refits", columns, "summary")


def _posterior_tables(result: FitResult, posterior: Posterior, headers: Sequence[str]) -> Iterator[Table]:
    intervals = [
        (
            name,
            posterior.medians[name],
            *posterior.intervals[name],
            unit_text(estimate.unit),
            "a prior" if name in posterior.decided_by_prior else "the data",
        )
        for name, estimate in result.estimates.items()
    ]
    columns = ("parameter", "median", "95% credible from", "to", "unit", "decided by")
    yield Table.from_rows("credible_intervals", "Credible intervals", columns, intervals, "summary")
    checks = [
        (name, posterior.priors[name], round(posterior.effective_draws[name]), posterior.r_hat[name])
        for name in result.estimates
    ]
    title = "Priors, and checks of the chain"
    yield Table.from_rows("priors", title, ("parameter", "prior", "effective draws", "R-hat"), checks)
    draws = dict(zip(headers, posterior.samples.T, strict=True))
    yield Table("posterior", "Draws from the posterior", draws, "file")


def _noise_table(result: FitResult) -> Table:
    rows = [
        (
            experiment.name,
            words(kind),
            rmse,
            experiment.sigma.get(kind),
            KIND_UNITS[kind],
            experiment.relative_sigma.get(kind),
            "estimated" if kind in experiment.sigma_estimated else "given",
        )
        for experiment in result.experiments
        for kind, rmse in experiment.rmse.items()
    ]
    headers = ("experiment", "reading", "RMSE", "noise", "unit", "relative noise", "noise is")
    note = "The noise is the standard deviation of one reading."
    return Table.from_rows("noise", "Misfit and noise", headers, rows, note=note)


def _joined(records: Sequence[Any], field: str) -> Any:
    return np.concatenate([getattr(record, field) for record in records])


def reading_columns(given: Sequence[Experiment], fits: Sequence[FittedExperiment]) -> dict[str, Any]:
    """Every reading that was fitted, one experiment after another."""
    data = [experiment.data for experiment in given]
    kinds = _joined(data, "kind").tolist()
    return {
        "experiment": [fitted.name for fitted in fits for _ in fitted.predicted],
        "specimen": _joined(data, "specimen").tolist(),
        "reading": list(map(words, kinds)),
        "time [d]": _joined(data, "time"),
        "position [cm]": _joined(data, "position"),
        "measured": _joined(data, "value"),
        "unit": [KIND_UNITS[kind] for kind in kinds],
    }


def _residual_table(result: FitResult) -> Table:
    fits = result.experiments
    columns = reading_columns(result.inputs.experiments, fits)
    pairs = zip(fits, result.inputs.experiments, strict=True)
    residuals = np.concatenate([fitted.residuals(given.data.value) for fitted, given in pairs])
    columns["fitted"] = _joined(fits, "predicted")
    if result.scatter:
        columns["fitted to its specimen"] = columns["measured"] - residuals
    columns["95% margin of fitted"], columns["noise"] = _joined(fits, "margin"), _joined(fits, "sd")
    columns["unit"] = columns.pop("unit")  # after the numbers that it applies to
    columns["residual / noise"] = residuals / columns["noise"]
    columns["outlier"] = [row in fitted.outliers for fitted in fits for row in range(len(fitted.sd))]
    return Table("residuals", "Readings and residuals", columns, "file")


def _curve_table(result: FitResult) -> Table:
    curves = [experiment.curve for experiment in result.experiments]
    columns: dict[str, Any] = {
        "experiment": [experiment.name for experiment in result.experiments for _ in experiment.curve.time],
        "time [d]": _joined(curves, "time"),
    }
    for kind in curves[0].bands:
        columns[f"{words(kind)} [cm]"] = _joined(curves, kind)
        for band in ("confidence", "prediction"):
            ends = np.hstack([getattr(curve.bands[kind], band) for curve in curves])
            for side, values in zip(("from", "to"), ends, strict=True):
                columns[f"{words(kind)}, 95% {band} {side} [cm]"] = values
    return Table("fitted_curves", "Fitted curves", columns, "file")


def _start_table(starts: Sequence[Start], headers: Sequence[str]) -> Table:
    columns = {"start": range(1, len(starts) + 1)} | columns_of(
        starts, {"ended": "outcome", "χ² above best": "rise"}
    )
    for index, header in enumerate(headers):
        columns[header] = [None if start.values is None else start.values[index] for start in starts]
    for index, header in enumerate(headers):
        columns[f"from {header}"] = [start.start[index] for start in starts]
    return Table("starts", "Starts", columns | columns_of(starts, {"why": "message"}))


def _profile_table(result: FitResult) -> Table:
    rows = [
        (name, value, unit_text(result.estimates[name].unit), rise, profile.threshold)
        for name, profile in result.profiles.items()
        for value, rise in zip(profile.values, profile.rise, strict=True)
    ]
    headers = ("parameter", "value", "unit", "rise in χ²", "95% threshold")
    return Table.from_rows("profile_likelihood", "Profile likelihood", headers, rows, "file")
