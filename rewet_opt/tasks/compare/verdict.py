"""Ranks the candidates, says which mechanisms the leaders need, and which reading would tell them apart."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import MODELS
from rewet_opt.tasks.compare.candidates import Entry
from rewet_opt.tasks.compare.result import Candidate, LeftOut, Named, NextReading
from rewet_opt.tasks.fit.result import FitResult

# Candidates whose criteria differ by less than this are tied. It is where Kass and Raftery's "very strong"
# evidence begins. Less would do if one candidate were exactly true, but with real specimens none is.
TIE = 10.0
_NEARLY = 0.9  # an earlier reading is preferred if it shows this share of the widest gap
_ELSEWHERE = 1.2  # a new reading's time must differ by this factor from all those already taken


def is_within(part: Named, whole: Named) -> bool:
    """Whether `whole` can do all that `part` does. Plain absorption is a limit of every model."""
    if part.law != whole.law:
        return False
    if not part.mechanisms and MODELS[part.model].fitting.mechanisms:
        return True
    return part.model == whole.model and set(part.mechanisms) <= set(whole.mechanisms)


def _beside_usual(model: str, fit: FitResult) -> dict[str, Any]:
    known, estimates = MODELS[model].fitting.usual_ranges(fit.parameters), fit.estimates
    ranges = {label: known[name] for label in estimates if (name := label.partition("[")[0]) in known}
    passed = {label: float(np.clip(estimates[label].value, *ends)) for label, ends in ranges.items()}
    unusual = {
        label: value / end for label, end in passed.items() if (value := estimates[label].value) != end
    }
    return {"usual_ranges": ranges, "unusual": unusual}


def criterion(trial: Mapping[str, Any], readings: int, effect: float) -> float:
    """The Bayesian information criterion, with the number of readings divided by the design `effect`."""
    return float(trial["deviance"] / effect + len(trial["shared"]) * np.log(readings / effect))


def standings(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Sort the candidates and mark the leaders. One that only adds to a better candidate is not a leader."""
    ordered, found = sorted(candidates, key=lambda candidate: candidate.criterion), list[Candidate]()
    for candidate in ordered:
        above = candidate.criterion - ordered[0].criterion
        tied = above <= TIE and not any(is_within(better, candidate) for better in found)
        found.append(candidate.model_copy(update={"criterion": above, "tied": tied}))
    return found


def ranked(trials: Sequence[tuple[Entry, dict[str, Any]]], readings: int) -> tuple[list[Candidate], float]:
    """Return the ranked candidates, and the design effect of the best one."""
    effect = min((trial for _, trial in trials), key=lambda trial: criterion(trial, readings, 1))[
        "design_effect"
    ]
    candidates = []
    for entry, trial in trials:
        fit, own = (
            FitResult(**trial["fit"]),
            {key: trial[key] for key in trial.keys() & Candidate.model_fields},
        )
        own |= {
            "fit": fit,
            "estimates": fit.estimates,
            "criterion": criterion(trial, readings, effect),
            "tied": False,
        }
        candidates.append(Candidate(**entry.named(), **own, **_beside_usual(entry.model, fit)))
    return standings(candidates), effect


def _might_do_without(mechanism: str, failed: LeftOut, candidates: Sequence[Candidate]) -> bool:
    """Whether a failed candidate might have tied without this mechanism, judging by the larger ones."""
    larger = [
        candidate
        for candidate in candidates
        if is_within(failed, candidate) and mechanism not in candidate.mechanisms
    ]
    return mechanism not in failed.mechanisms and not any(other.criterion > 2 * TIE for other in larger)


def verdict(candidates: Sequence[Candidate], left_out: Sequence[LeftOut]) -> dict[str, tuple[str, ...]]:
    """Sort the mechanisms into needed, undecided and not called for, as fields of a `CompareResult`."""
    leaders = [candidate for candidate in candidates if candidate.tied] if candidates[0].fits else []
    found: dict[str, list[str]] = {"needed": [], "undecided": [], "not_called_for": []}
    for name, model in MODELS.items() if leaders else ():
        own = [leader for leader in leaders if leader.model == name]
        failed = [omitted for omitted in left_out if omitted.failed and omitted.model == name]
        for mechanism in model.fitting.mechanisms:
            has = [mechanism in leader.mechanisms for leader in own]
            if (
                has
                and all(has)
                and any(mechanism not in candidate.mechanisms for candidate in candidates)
                and not any(_might_do_without(mechanism, omitted, candidates) for omitted in failed)
            ):
                found["needed"].append(mechanism)
            elif any(has) or not any(mechanism in candidate.mechanisms for candidate in candidates):
                found["undecided"].append(mechanism)
            else:
                found["not_called_for"].append(mechanism)
    found["tied_models"] = [leader.model for leader in leaders if not MODELS[leader.model].fitting.mechanisms]
    found["laws"] = list(dict.fromkeys(leader.law for leader in leaders if leader.law))
    return {key: tuple(names) for key, names in found.items()}


def _gaps(one: Candidate, other: Candidate) -> Iterator[NextReading]:
    experiments = zip(one.fit.inputs.experiments, one.fit.experiments, other.fit.experiments, strict=True)
    for given, first, second in experiments:
        time = first.curve.time[1:]
        for kind in (band for band in first.curve.bands if band in first.rmse):
            taken = np.unique(given.data.time[np.equal(given.data.kind, kind) & (given.data.time > 0)])
            new = (np.abs(np.log(time[:, None] / taken)) > np.log(_ELSEWHERE)).all(axis=1)
            new &= time > taken.min(initial=np.inf)  # the first seconds cannot be weighed
            gaps = np.abs(getattr(first.curve, kind) - getattr(second.curve, kind))[1:] * new
            place = int(np.argmax(gaps >= _NEARLY * gaps.max()))
            yield NextReading(
                between=(one.name, other.name),
                experiment=first.name,
                kind=kind,
                time=time[place],
                gap=gaps[place],
                gap_over_noise=gaps[place] / max(one.rmse[kind], 1e-12),
            )


def next_reading(candidates: Sequence[Candidate]) -> NextReading | None:
    """The reading that would best separate the leaders, or a sole leader from its nearest rival.

    Only kinds of reading that were measured are considered, since their noise is known.
    """
    leaders = [candidate for candidate in candidates if candidate.tied]
    if len(leaders) == 1:
        leaders += [candidate for candidate in candidates if not is_within(candidates[0], candidate)][:1]
    found = [gap for pair in combinations(leaders, 2) for gap in _gaps(*pair) if gap.gap]
    return max(found, key=lambda reading: reading.gap_over_noise, default=None)
