"""What a fit shows."""

from collections import Counter
from itertools import combinations

import numpy as np

from rewet_opt.report.inputs import model_facts
from rewet_opt.report.text import counted, listed, nlp_size, number, quantity
from rewet_opt.report.view import View
from rewet_opt.report.views.fit.plots import plots
from rewet_opt.report.views.fit.posterior import posterior_fact
from rewet_opt.report.views.fit.tables import tables
from rewet_opt.tasks.fit.result import Bootstrap, CloggingTest, Estimate, FitResult, Start

MOST_IN_HEADLINE = 4
MOST_CORRELATIONS = 3
_NEGLIGIBLE = 0.001  # a share by which specimens differ
_RESAMPLED = {
    "specimens": "whole specimens resampled",
    "noise": "the noise drawn anew",
    "both": "replicates resampled, and the other noise drawn anew",
}


def view(result: FitResult) -> View:
    return View("Fit", _headline(result), _facts(result), tables(result), plots(result))


def _stated(name: str, estimate: Estimate) -> str:
    if estimate.std_error is None:
        return f"no definite {name}"
    return f"{name} = {number(estimate.value)} ± {quantity(estimate.std_error, estimate.unit, 2)}"


def _headline(result: FitResult) -> str:
    parts = [_stated(name, estimate) for name, estimate in result.estimates.items()]
    if len(parts) > MOST_IN_HEADLINE:
        parts[MOST_IN_HEADLINE - 1 :] = [f"{len(parts) - MOST_IN_HEADLINE + 1} more estimates"]
    found = listed(parts)
    key = " (± one standard error)" if "±" in found else ""
    verdict = " There is no evidence of clogging." if result.clogging and not result.clogging.evident else ""
    return f"The fit to {counted(result.n_observations, 'reading')} gives {found}{key}.{verdict}"


def _clogging(test: CloggingTest, result: FitResult) -> str:
    chance = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    inert = f"the best inert fit has χ² = {number(test.inert_chi_square, 2 if test.p_value < 1e-10 else 4)}"
    if not test.evident:
        return f"no evidence: {inert} ({chance})"
    if any(each.code == "specimen_full" for each in result.warnings):
        return (
            f"in doubt: {inert} ({chance}), but a wrong porosity or length of a full specimen would do that"
        )
    return f"evident: {inert} ({chance})"


def _starts(starts: tuple[Start, ...]) -> str:
    counts = Counter(each.outcome for each in starts)
    text = f"{counts['best']} of {len(starts)} reached the best fit"
    if rises := [each.rise for each in starts if each.outcome == "worse" and each.rise is not None]:
        text += f"; {len(rises)} ended higher, by {number(min(rises), 2)} or more in χ²"
    return text + (f"; {counts['failed']} failed" if counts["failed"] else "")


def _bootstrap(bootstrap: Bootstrap) -> str:
    failed = f"; {bootstrap.failed} more failed" if bootstrap.failed else ""
    return f"{len(bootstrap.samples)} refits, with {_RESAMPLED[bootstrap.resampled]}{failed}"


def _wet_faces(result: FitResult) -> str:
    """The size that each experiment's masses were divided by, since a slip in it scales every uptake."""
    faces = {}
    for given, fitted in zip(result.inputs.experiments, result.experiments, strict=True):
        if (weighing := given.data.weighing) and (area := weighing.face_area()):
            across = f"{quantity(10 * weighing.diameter, 'mm')} across, " if weighing.diameter else ""
            faces[fitted.name] = across + quantity(area, "cm^2")
        if weighing and (own := [area for size in weighing.specimens.values() if (area := size.face_area())]):
            sizes = f"{number(min(own))} to {quantity(max(own), 'cm^2')} for {counted(len(own), 'specimen')}"
            faces[fitted.name] = ", and ".join(filter(None, (faces.get(fitted.name), sizes)))
    if len(faces) == len(result.experiments) and len(set(faces.values())) == 1:
        return faces.popitem()[1]
    return "; ".join(f"{face} in {name}" for name, face in faces.items())


def specimen_facts(result: FitResult) -> dict[str, str]:
    """What the intervals hold for, and how the specimens differ."""
    if result.intervals_hold_for is None:
        return {}
    if result.intervals_hold_for == "specimen":
        which = "that specimen" if len(result.experiments) == 1 else "these specimens"
        return {
            "Specimens": f"no replicates, so the intervals hold for {which} alone, and not for the material"
        }
    if result.scatter is None:
        return {"Specimens": "the replicates differ by no more than their noise"}
    scatter = result.scatter
    sizes = _deviations(result, scatter.sd)
    if scatter.uptake_sd > _NEGLIGIBLE:
        sizes.append(f"all the uptake {100 * scatter.uptake_sd:.2g}%")
    between = f". From one to the next, the standard deviation is: {', '.join(sizes)}" if sizes else ""
    facts = {"Specimens": f"{scatter.specimens} that differ, which the intervals allow for{between}"}
    if scatter.mixture_sd:
        sizes = _deviations(result, scatter.mixture_sd)
        facts["Mixtures"] = (
            f"they depart from the law that they share by a standard deviation of: {', '.join(sizes)}"
            if sizes
            else "they follow the law that they share, as closely as their specimens can show"
        )
    return facts


def _deviations(result: FitResult, deviations: dict[str, float | None]) -> list[str]:
    return [
        f"{name} {100 * sd:.2g}%" if each.log_scale else f"{name} {quantity(sd, each.unit, 2)}"
        for name, each in result.estimates.items()
        if (sd := deviations.get(name))
        and sd > _NEGLIGIBLE * (1 if each.log_scale else max(abs(each.value), 0.01))
    ]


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


def _facts(result: FitResult) -> dict[str, str]:
    facts = {"Misfit": f"χ² = {number(result.chi_square)} on {result.degrees_of_freedom} degrees of freedom"}
    if any(each.sigma_estimated for each in result.experiments):
        facts["Misfit"] += ", with the noise estimated from the misfit itself"
    facts |= specimen_facts(result) | _held_out(result)
    if result.posterior:
        facts["Posterior"] = posterior_fact(result.posterior)
    if result.clogging:
        facts["Clogging"] = _clogging(result.clogging, result)
    names = list(result.estimates)
    pairs = [(result.correlation[i, j], names[i], names[j]) for i, j in combinations(range(len(names)), 2)]
    largest = sorted((pair for pair in pairs if np.isfinite(pair[0])), key=lambda pair: -abs(pair[0]))
    if largest:
        facts["Correlation"] = "; ".join(f"{r:+.2f} {a} with {b}" for r, a, b in largest[:MOST_CORRELATIONS])
    if result.starts:
        facts["Starts"] = _starts(result.starts)
    if result.bootstrap:
        facts["Bootstrap"] = _bootstrap(result.bootstrap)
    if faces := _wet_faces(result):
        facts["Wet face"] = faces
    facts |= model_facts(
        result.experiments[0].parameters,
        result.inputs.experiments[0].schedule if len(result.experiments) == 1 else None,
    )
    facts["Method"] = f"{result.method}, {result.nlp.cells} cells in the NLP"
    facts["NLP"] = nlp_size(result.nlp)
    facts["Mesh error"] = f"{number(result.mesh_error, 2)} of the noise, at most"
    return facts
