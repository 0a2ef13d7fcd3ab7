"""Ranks the candidates, and says which mechanisms the leaders need."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import MODELS
from rewet_opt.tasks.compare.candidates import Entry
from rewet_opt.tasks.compare.result import Candidate, LeftOut, Named
from rewet_opt.tasks.fit.result import FitResult

# In the criterion, where Kass and Raftery's "very strong" evidence begins. Less would do if a candidate were
# exactly true, but with real specimens none is.
TIE = 10.0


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


def ranked(trials: Sequence[tuple[Entry, dict[str, Any]]], readings: int) -> tuple[list[Candidate], float]:
    """By Schwarz's criterion, on the number of readings that the leader's design effect leaves."""

    def criterion(trial: dict[str, Any], effect: float) -> float:
        return float(trial["deviance"] / effect + len(trial["shared"]) * np.log(readings / effect))

    effect = min((trial for _, trial in trials), key=lambda trial: criterion(trial, 1.0))["design_effect"]
    trials = sorted(trials, key=lambda each: criterion(each[1], effect))
    candidates: list[Candidate] = []
    for entry, trial in trials:
        fit, named = FitResult(**trial["fit"]), Named(**entry.named())
        above = criterion(trial, effect) - criterion(trials[0][1], effect)
        # One that only adds to a better candidate is no rival of it.
        tied = above <= TIE and not any(is_within(better, named) for better in candidates)
        own = {key: value for key, value in trial.items() if key in Candidate.model_fields}
        own |= {"fit": fit, "estimates": fit.estimates, "criterion": above, "tied": tied}
        candidates.append(Candidate(**dict(named), **own, **_beside_usual(entry.model, fit)))
    return candidates, effect


def _might_do_without(mechanism: str, failed: LeftOut, candidates: Sequence[Candidate]) -> bool:
    """A candidate whose fit failed might have tied, unless a larger one that lacks the mechanism is poor."""
    larger = [each for each in candidates if is_within(failed, each) and mechanism not in each.mechanisms]
    return mechanism not in failed.mechanisms and not any(each.criterion > 2 * TIE for each in larger)


def verdict(candidates: Sequence[Candidate], left_out: Sequence[LeftOut]) -> dict[str, tuple[str, ...]]:
    """Some fields of a `CompareResult`."""
    leaders = [each for each in candidates if each.tied] if candidates[0].fits else []
    found: dict[str, list[str]] = {"needed": [], "undecided": [], "not_called_for": []}
    for name, model in MODELS.items() if leaders else ():
        own = [each for each in leaders if each.model == name]
        failed = [each for each in left_out if each.failed and each.model == name]
        for mechanism in model.fitting.mechanisms:
            has = [mechanism in each.mechanisms for each in own]
            if (
                has
                and all(has)
                and not any(_might_do_without(mechanism, each, candidates) for each in failed)
            ):
                found["needed"].append(mechanism)
            elif any(has) or not any(mechanism in each.mechanisms for each in candidates):
                found["undecided"].append(mechanism)
            else:
                found["not_called_for"].append(mechanism)
    found["tied_models"] = [each.model for each in leaders if not MODELS[each.model].fitting.mechanisms]
    found["laws"] = list(dict.fromkeys(each.law for each in leaders if each.law))
    return {key: tuple(names) for key, names in found.items()}
