"""The verdict of a comparison, in words that can be quoted."""

from collections.abc import Iterator, Sequence

from rewet_opt.report.text import duration, listed, number, quantity
from rewet_opt.tasks.compare.result import Candidate, CompareResult

CLEARLY_ABOVE = 1.25  # times the top of a usual range, which is itself only a round number


def _are(names: Sequence[str]) -> str:
    return f"{listed(names)} {'are' if names[1:] else 'is'}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _clauses(result: CompareResult, leaders: Sequence[Candidate]) -> Iterator[str]:
    rest = [" + ".join(name for name in each.mechanisms if name not in result.needed) for each in leaders]
    choices = [each for each in rest if each]
    if result.needed:
        yield f"these readings need {listed(result.needed)}"
    if len(rest) > 1 and all(rest):
        opening = "they also need one of" if result.needed else "these readings need a mechanism, one of"
        sets = [set(each.mechanisms) for each in leaders]
        least = [
            choice for choice, own in zip(rest, sets, strict=True) if not any(other < own for other in sets)
        ]
        yield f"{opening} {listed(least)}, which explain them equally well"
    elif choices and not all(rest):
        opening = "adding" if result.needed else "these readings need no mechanism, though"
        yield f"{opening} {' or '.join(choices)} would do equally well"
    elif choices:
        yield f"{choices[0]} fits best, but a candidate without it could not be tested"
    elif not result.needed:
        yield "these readings need no mechanism: plain absorption explains them"
    if result.not_called_for:
        yield f"{_are(result.not_called_for)} not called for"


def _unusual(leaders: Sequence[Candidate]) -> Iterator[str]:
    """Only of what the specimens share, since that is what makes a mechanism."""
    for each in leaders:
        for label in (label for label in each.shared if each.unusual.get(label, 0) > 1):
            estimate, ratio = each.estimates[label], each.unusual[label]
            where = (
                "just above its usual range"
                if ratio < CLEARLY_ABOVE
                else f"{number(ratio, 2)} times the top of its usual range, so that mechanism is probably "
                "not the real cause"
            )
            value = quantity(estimate.value, estimate.unit, 2)
            yield f"{_capital(each.name)} fits with {label} = {value}, which is {where}."


def _laws(result: CompareResult) -> Iterator[str]:
    if len(result.laws) > 1:
        yield f"The {listed(result.laws)} laws of the diffusivity fit equally well."
    elif result.laws and len({each.law for each in result.candidates}) > 1:
        yield f"Of the laws of the diffusivity, they call for the {result.laws[0]} one."


def _limits(result: CompareResult) -> Iterator[str]:
    """In short. The warnings say more."""
    for warning in result.warnings:
        facts = warning.facts
        if warning.code == "step_in_readings":
            specimen = facts["specimen"] or "the specimen"
            yield f"But the readings of {specimen} have a step, which can pass for a mechanism."
        elif warning.code == "linear_drift":
            yield f"{_capital(facts['cause'])} would explain them too, with {facts['candidate']}."
        elif warning.code == "rests_on_one_reading":
            yield f"The case for {facts['mechanism']} rests on the readings at {duration(facts['time_d'])}."
        elif warning.code == "verdict_depends_on_assumption":
            yield f"The verdict changes with {facts['parameter']}, which is assumed."
    if any(warning.code == "specimen_full" for warning in result.warnings):
        yield "The specimens fill, so the late readings depend on their porosity and length."


def sentence(result: CompareResult) -> str:
    best, leaders = result.candidates[0], [each for each in result.candidates if each.tied]
    drift = next((each.facts for each in result.warnings if each.code == "linear_drift"), None)
    if drift and drift["is_better"]:
        return (
            f"{_capital(drift['cause'])}, with {drift['candidate']}, explains these readings better than any "
            "candidate does without it. So do not rely on the ranking."
        )
    if not best.fits:
        said = [f"No candidate fits these readings, so they show no mechanism. The nearest is {best.name}."]
        return " ".join([*said, *_limits(result)])
    others = [each.name for each in leaders if each.model in result.tied_models]
    if with_mechanisms := [each for each in leaders if each.model not in result.tied_models]:
        distinct = {each.mechanisms: each for each in with_mechanisms}  # two may differ only in their law
        said = [_capital("; ".join(_clauses(result, list(distinct.values())))) + "."]
        said += [f"{_capital(listed(others))} would do equally well."] if others else []
    else:
        said = [f"{_capital(listed(others))} explains these readings, and no set of mechanisms does as well."]
    return " ".join([*said, *_laws(result), *_limits(result), *_unusual(leaders)])
