"""Statements about the parameter studies and the mixtures."""

from collections.abc import Iterable
from functools import partial

from rewet_opt.tasks.paper import published
from rewet_opt.tasks.paper.cases import STUDIES
from rewet_opt.tasks.paper.claims.base_case import NO_DATA
from rewet_opt.tasks.paper.claims.claim import (
    LARGE,
    STALLS,
    VISIBLE,
    Checked,
    Claim,
    follows_inert,
    never_stalls,
    stalls,
)
from rewet_opt.tasks.paper.evidence import Evidence, mixtures

RATES = tuple(published.LITERATURE_RATES)


def _changes(study: str, evidence: Evidence) -> list[float]:
    """Of the 28-day front, in each case of the study but the base and the one with a value of zero."""
    cases = STUDIES[study].cases
    return [evidence.change(case) for label, case in cases.items() if case != "base" and label != "0"]


def _listed(changes: Iterable[float]) -> str:
    return "front " + ", ".join(f"{change:+.1%}" for change in changes)


def _sensitive(study: str, evidence: Evidence) -> Checked:
    changes = _changes(study, evidence)
    return min(map(abs, changes)) > LARGE, _listed(changes)


def _alite_leads(evidence: Evidence) -> Checked:
    alite, belite = _changes("k_alite", evidence), _changes("k_belite", evidence)
    holds = all(abs(a) > abs(b) for a, b in zip(alite, belite, strict=True))
    return holds, f"alite: {_listed(alite)}; belite: {_listed(belite)}"


def _dissolution(evidence: Evidence) -> Checked:
    slow, fast = _changes("k_dissolution", evidence)
    return abs(slow) < VISIBLE < abs(fast), _listed((slow, fast))


def _solutes(evidence: Evidence) -> Checked:
    changes = _changes("solute_diffusivity", evidence)
    return max(map(abs, changes)) < LARGE, _listed(changes)


def _aggregate(evidence: Evidence) -> Checked:
    lighter, denser = _changes("aggregate_density", evidence)
    return lighter < -VISIBLE and denser > VISIBLE, _listed((lighter, denser))


def _follows_porosity(evidence: Evidence) -> Checked:
    derived = mixtures()
    by_porosity = sorted(derived, key=lambda name: derived[name].porosity)
    fronts = [evidence.front(STUDIES["mixtures"].cases[name[-1]]) for name in by_porosity]
    holds = fronts == sorted(fronts) and fronts[-1] > 2 * fronts[0]
    return holds, ", ".join(f"{front:.2f}" for front in fronts) + " cm"


def _mixture_4(evidence: Evidence) -> Checked:
    front, base = evidence.front("mixture-4"), evidence.front("base")
    return stalls("mixture-4", evidence)[0] and front < base / 2, f"{front:.2f} against {base:.2f} cm"


def _rates_lead_over_ranges(evidence: Evidence) -> Checked:
    indices = evidence.sobol.indices["front_depth"]
    leaders = list(indices)[:3]
    return set(leaders) == set(RATES), ", ".join(
        f"{name} {index.total:.2f}" for name, index in indices.items()
    )


def _rates_lead_locally(evidence: Evidence) -> Checked:
    ranked = [name for name in evidence.local["front_depth"] if name != "rate_scale"]
    places = [ranked.index(name) + 1 for name in RATES]
    return max(places) == 3, f"places {', '.join(map(str, places))} of {len(ranked)}; first is {ranked[0]}"


_TENFOLD = f"A tenth and ten times each move the 28-day front by over {LARGE:.0%}."
_STUDIES = (
    ("The clogging is very sensitive to k_alite.", _TENFOLD, partial(_sensitive, "k_alite")),
    ("The clogging is very sensitive to k_belite.", _TENFOLD, partial(_sensitive, "k_belite")),
    ("Alite matters more than belite.", "It moves the 28-day front more, both ways.", _alite_leads),
    (
        "With k_alite small enough the front does not stall.",
        "With k_alite = 0 it fails the test of a stall.",
        partial(never_stalls, "k_alite 0"),
    ),
    ("With k_belite = 0 the front still stalls.", STALLS, partial(stalls, "k_belite 0")),
    (
        "k_precipitation = 0 is the same as no reactions.",
        f"The fronts at 7 d are within {VISIBLE:.0%}.",
        partial(follows_inert, "k_precipitation 0", 7, VISIBLE),
    ),
    ("The solution is sensitive to k_precipitation.", _TENFOLD, partial(_sensitive, "k_precipitation")),
    (
        "Dissolution moves the front at 10 per day, but not at 1.",
        f"The 28-day front moves under {VISIBLE:.0%} at 1, and more at 10.",
        _dissolution,
    ),
    (
        "Decades of change in the solute diffusivities hardly move the front.",
        f"0.1, 10 and 100 times (our choice) each move it under {LARGE:.0%} at 28 d.",
        _solutes,
    ),
    (
        "A denser aggregate gives measurably less clogging.",
        f"The 28-day front is over {VISIBLE:.0%} shallower at 2.4 g/cm³, and as much deeper at 2.8.",
        _aggregate,
    ),
)
_MIXTURES = (
    (
        "The initial porosity has a major effect.",
        "The 28-day fronts are in the order of the porosities, and span over a factor of 2.",
        _follows_porosity,
    ),
    ("Mixture 1 does not stall.", "It fails the test of a stall.", partial(never_stalls, "mixture-1")),
    ("Mixture 4 stalls much nearer the wet face.", "It stalls, at under half the base depth.", _mixture_4),
    ("In the experiments mixture 4 clogged first, and mixture 1 stalled too.", NO_DATA, None),
)
_CONCLUSION = (
    (
        "The three rate constants matter most: over the ranges studied.",
        "They have the three largest total Sobol indices of the 28-day front, in the base mixture. "
        "The solutes' range, 0.001 to 1 cm²/d, is our choice.",
        _rates_lead_over_ranges,
    ),
    (
        "The three rate constants matter most: for the same change in per cent.",
        "They have the three largest elasticities of the front, among all uncertain parameters.",
        _rates_lead_locally,
    ),
)
CLAIMS = [
    Claim(topic, *row)
    for topic, rows in (("Studies", _STUDIES), ("Mixtures", _MIXTURES), ("Conclusion", _CONCLUSION))
    for row in rows
]
