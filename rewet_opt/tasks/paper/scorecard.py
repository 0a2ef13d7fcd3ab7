"""The paper's statements, in our words and in its order, each with the test that decides it."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from rewet_opt.models.mixture import BASE_PRESET
from rewet_opt.models.published.parameters import initial_alite, initial_porosity, open_porosity
from rewet_opt.tasks.paper import cases
from rewet_opt.tasks.paper.cases import STUDIES
from rewet_opt.tasks.paper.evidence import (
    BASE,
    LARGE,
    STALLS,
    VISIBLE,
    Checked,
    Claim,
    Evidence,
    follows_inert,
    mixtures,
    never_stalls,
    stalls,
)
from rewet_opt.tasks.paper.result import Finding, Verdict

# Statements about the parameters, which need no simulation.

_LAST_DIGIT = 0.001
_RECIPES = mixtures()
_BASE = _RECIPES[BASE_PRESET]


def _silicates(_: Evidence) -> Checked:
    gaps = (_BASE.initial_alite - cases.INITIAL_ALITE, _BASE.initial_belite - cases.INITIAL_BELITE)
    return max(map(abs, gaps)) < _LAST_DIGIT, f"{_BASE.initial_alite:.4f} and {_BASE.initial_belite:.4f}"


def _printed_formula(_: Evidence) -> Checked:
    porosity = _BASE.porosity_by_printed_formula
    return abs(porosity - cases.INITIAL_POROSITY) < _LAST_DIGIT, f"{porosity:.4f}"


def _porosities(_: Evidence) -> Checked:
    return (
        all(abs(recipe.porosity - recipe.published_porosity) < _LAST_DIGIT for recipe in _RECIPES.values()),
        ", ".join(f"{recipe.porosity:.4f}" for recipe in _RECIPES.values()),
    )


def _shape(_: Evidence) -> Checked:
    return abs(_BASE.moisture_shape - cases.MOISTURE_SHAPE) < 0.01, f"{_BASE.moisture_shape:.3f}"


def _shapes(_: Evidence) -> Checked:
    low, high = cases.MOISTURE_SHAPE_RANGE
    shapes = [recipe.moisture_shape for recipe in _RECIPES.values()]
    return all(low <= shape <= high for shape in shapes), ", ".join(f"{shape:.2f}" for shape in shapes)


def _diffusivity_span(_: Evidence) -> Checked:
    ratio = math.exp(_BASE.moisture_shape)
    return ratio >= 1000, f"{ratio:.1f} times"


def _blend(_: Evidence) -> Checked:
    mean = sum(share * density for share, density in cases.BLEND)
    by_volume = 1 / sum(share / density for share, density in cases.BLEND)
    gap = min(abs(density - cases.BLENDED_CEMENT_DENSITY) for density in (mean, by_volume))
    return gap < 0.01, f"{mean:.2f} as a plain mean, {by_volume:.2f} by volume"


def _common_factor(_: Evidence) -> Checked:
    factors = [getattr(BASE, name) / rate for name, rate in cases.LITERATURE_RATES.items()]
    return max(factors) < 1.01 * min(factors), ", ".join(f"{factor:.2f}" for factor in factors)


_TO_THE_DIGIT = "Within one unit of the last printed digit."
_ABOUT_INPUTS = [
    Claim("Inputs", *row)
    for row in (
        ("The base mixture starts with 0.145 g/cm³ of alite and 0.076 of belite.", _TO_THE_DIGIT, _silicates),
        ("The porosity formula, as printed, gives 0.067.", _TO_THE_DIGIT, _printed_formula),
        (
            "The four mixtures have porosities of 0.113, 0.074, 0.066 and 0.045.",
            f"{_TO_THE_DIGIT} We take θ_min off the printed formula.",
            _porosities,
        ),
        ("B(θ_max − θ_min) is 2.66 in the base case.", _TO_THE_DIGIT, _shape),
        (
            "B(θ_max − θ_min) stays in the measured range in the later runs.",
            "From 2 to 8 in all four mixtures.",
            _shapes,
        ),
        (
            "The moisture diffusivity spans at least three decades from dry to wet.",
            "Wet over dry is 1,000 or more in the base case.",
            _diffusivity_span,
        ),
        (
            "With 30% fly ash the cement's density is 2.86 g/cm³.",
            f"{_TO_THE_DIGIT} Either mean counts.",
            _blend,
        ),
        (
            "The three rates are the literature's, times one factor.",
            "The factors agree within 1%.",
            _common_factor,
        ),
        (
            "The ions' diffusivities average to about 1 cm²/d.",
            "The weights of the average are not given.",
            None,
        ),
    )
]


# Statements about the base case, its variants and its grid.

_NO_DATA = "Barrita's measured points are not available."


def _root_time(evidence: Evidence) -> Checked:
    slopes = [evidence.front("no reactions", time) / np.sqrt(time) for time in (1, 3, 7, 14)]
    return max(slopes) < (1 + VISIBLE) * min(slopes), f"{min(slopes):.3f} to {max(slopes):.3f} cm/√d"


def _gel_peak(evidence: Evidence) -> float:
    profiles = evidence.cases["base"].profiles
    return float(profiles.position[np.argmax(profiles.gel[-1])])


def _peak_near_front(evidence: Evidence) -> Checked:
    peak, front = _gel_peak(evidence), evidence.front("base")
    return front / 2 < peak < front, f"peak at {peak:.2f} cm, front at {front:.2f}"


def _clogs_inside(evidence: Evidence) -> Checked:
    gel = evidence.cases["base"].profiles.gel[0]
    return gel[0] < (1 - LARGE) * gel.max(), f"{gel[0] / gel.max():.0%} of the peak"


def _lowest_porosity(evidence: Evidence) -> Checked:
    lowest = evidence.cases["base"].profiles.porosity.min()
    return abs(lowest - cases.LOWEST_POROSITY) < 0.01, f"from {initial_porosity(BASE):.4f} to {lowest:.4f}"


def _water_fits(evidence: Evidence) -> Checked:
    profiles = evidence.cases["base"].profiles
    excess = (profiles.water_content - profiles.porosity).max()
    return excess < VISIBLE * initial_porosity(BASE), f"θ exceeds the porosity by up to {excess:.3f}"


def _reacts_ahead(evidence: Evidence) -> Checked:
    profiles = evidence.cases["base"].profiles
    ahead = profiles.position > evidence.front("base")
    first, last = profiles.gel[[0, -1]][:, ahead] @ np.gradient(profiles.position)[ahead]
    start, end = profiles.time[[0, -1]]
    pace = (last - first) / (end - start) / (first / start)
    return VISIBLE < pace < 0.5, f"{pace:.0%} of that rate"


def _gel_builds_up(evidence: Evidence) -> Checked:
    filled = evidence.cases["no clogging"].profiles.gel.max() / BASE.gel_density / open_porosity(BASE)
    return filled > LARGE, f"up to {filled:.0%}"


def _reacts_everywhere(evidence: Evidence) -> Checked:
    profiles = evidence.cases["relaxed cut-off"].profiles
    gel, water = profiles.gel[-1], profiles.water_content[-1, -1]
    share = gel[-1] / gel.max()
    holds = share > VISIBLE and (1 - LARGE) * BASE.residual_water < water < BASE.residual_water
    return holds, f"gel {share:.0%} of its peak, θ {water:.4f}"


def _runs_away(evidence: Evidence) -> Checked:
    left = evidence.cases["large cut-off"].profiles.alite[-1, -1] / initial_alite(BASE)
    return left < LARGE, f"{left:.1%} left"


def _grid_errors(evidence: Evidence) -> Checked:
    levels = evidence.grid[:-1]  # the last printed error contradicts its own ratio
    norms = {
        "plain": [level.error / level.published_error for level in levels],
        "weighted": [level.weighted_error / level.published_error for level in levels],
    }
    return (
        any(all(0.5 < ratio < 2 for ratio in ratios) for ratios in norms.values()),
        "; ".join(f"{name} {min(r):.2g} to {max(r):.2g} times" for name, r in norms.items()),
    )


def _last_grid_row(_: Evidence) -> Checked:
    implied = cases.GRID_ERRORS[200] / cases.GRID_RATIOS[200]
    return abs(implied / cases.GRID_ERRORS[400] - 1) < LARGE, f"{implied:.6f}"


def _second_order(evidence: Evidence) -> Checked:
    orders = [level.order for level in evidence.grid if level.order is not None]
    return min(orders[-2:]) > 2 * (1 - LARGE), "orders " + ", ".join(f"{order:.2f}" for order in orders)


def _enough_cells(evidence: Evidence) -> Checked:
    error = next(level.front_error for level in evidence.grid if level.cells == 100)
    return abs(error) < VISIBLE, f"front {error:+.1%}"


_BASE_CASE = (
    (
        "With no reactions the front moves as √t.",
        f"Depth over √t varies under {VISIBLE:.0%} from 1 to 14 d.",
        _root_time,
    ),
    (
        "Reactions matter little in the first 8 hours.",
        f"The front at 8 h is within {LARGE:.0%} of the inert one.",
        partial(follows_inert, "base", 8 / 24, LARGE),
    ),
    ("With reactions the front stalls.", STALLS, partial(stalls, "base")),
    (
        "The literature's rates give next to no clogging.",
        f"The front at 28 d is within {LARGE:.0%} of the inert one.",
        partial(follows_inert, "literature rates", 28, LARGE),
    ),
    (
        "The gel peaks a little behind the stalled front.",
        "At 28 d the peak lies in the deeper half of the wetted zone.",
        _peak_near_front,
    ),
    (
        "Clogging starts inside the specimen, not at the wet face.",
        f"At 2.8 d the first cell has under {1 - LARGE:.0%} of the peak gel.",
        _clogs_inside,
    ),
    ("The porosity falls to about 0.13.", "Within 0.01.", _lowest_porosity),
    (
        "The water fits in the pores, as the volume fractions require.",
        f"θ never exceeds the porosity by {VISIBLE:.0%} of its initial value.",
        _water_fits,
    ),
    (
        "After the stall, reactions go on slowly ahead of the front.",
        f"After 2.8 d, gel forms beyond the final front at {VISIBLE:.0%} to 50% of its mean rate before.",
        _reacts_ahead,
    ),
    ("A = 0.0028 cm²/d matches the early slope of the measured front.", _NO_DATA, None),
    ("The scaled rates match the measured depth of the stall.", _NO_DATA, None),
)
_VARIANTS = (
    (
        "Without the porosity factor the front does not stall.",
        "It fails the test of a stall.",
        partial(never_stalls, "no clogging"),
    ),
    (
        "Without the porosity factor the front cannot be told from the inert one.",
        f"Within {VISIBLE:.0%} at 7 d.",
        partial(follows_inert, "no clogging", 7, VISIBLE),
    ),
    (
        "Without the porosity factor much gel still forms.",
        f"It fills over {LARGE:.0%} of the open pores somewhere.",
        _gel_builds_up,
    ),
    ("With a cut-off of 5e-5 the front still stalls.", STALLS, partial(stalls, "relaxed cut-off")),
    (
        "With that cut-off gel forms everywhere, and the dry zone loses a little water.",
        f"At the far end the gel is over {VISIBLE:.0%} of its peak, and θ is up to {LARGE:.0%} below θ_min.",
        _reacts_everywhere,
    ),
    (
        "A cut-off near θ_min lets the reactions run away.",
        f"With 0.03, under {LARGE:.0%} of the alite is left at the dry end.",
        _runs_away,
    ),
)
_GRID = (
    (
        "On 25 to 200 cells the errors are 0.019, 0.0087, 0.0020 and 0.00036.",
        "All within a factor of 2, in the plain or the width-weighted ℓ2 norm at 28 d.",
        _grid_errors,
    ),
    (
        "On 400 cells the error is 0.00058.",
        f"Within {LARGE:.0%} of what the table's own ratio, 6.27, implies.",
        _last_grid_row,
    ),
    (
        "On these grids the error falls at second order or better.",
        f"The last two observed orders are over {2 * (1 - LARGE):g}.",
        _second_order,
    ),
    (
        "100 cells are enough (implied: every figure uses them).",
        f"The front at 28 d is within {VISIBLE:.0%} of the converged one.",
        _enough_cells,
    ),
    ("A run takes about 40 s.", "We have neither the authors' program nor their laptop.", None),
)
_ABOUT_BASE_CASE = [
    Claim(topic, *row)
    for topic, rows in (("Base case", _BASE_CASE), ("Variants", _VARIANTS), ("Grid", _GRID))
    for row in rows
]


# Statements about the parameter studies and the mixtures.

RATES = tuple(cases.LITERATURE_RATES)


def _changes(study: str, evidence: Evidence) -> list[float]:
    """The relative changes in the 28-day front in a study, without the base case and the value 0."""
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
    ("In the experiments mixture 4 clogged first, and mixture 1 stalled too.", _NO_DATA, None),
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
_ABOUT_STUDIES = [
    Claim(topic, *row)
    for topic, rows in (("Studies", _STUDIES), ("Mixtures", _MIXTURES), ("Conclusion", _CONCLUSION))
    for row in rows
]


_CLAIMS: tuple[Claim, ...] = (*_ABOUT_INPUTS, *_ABOUT_BASE_CASE, *_ABOUT_STUDIES)


def score(converged: Evidence, on_paper_grid: Evidence) -> list[Finding]:
    return [judge(claim, converged, on_paper_grid) for claim in _CLAIMS]


def judge(claim: Claim, converged: Evidence, on_paper_grid: Evidence) -> Finding:
    verdict: Verdict = "not checkable"
    value = value_there = ""
    if claim.check is not None:
        holds, value = claim.check(converged)
        holds_there, value_there = claim.check(on_paper_grid)
        if holds:
            verdict = "reproduced"
        else:
            verdict = "reproduced only on the paper's grid" if holds_there else "not reproduced"
    return Finding(
        topic=claim.topic,
        statement=claim.statement,
        criterion=claim.criterion,
        value=value,
        value_on_paper_grid=value_there,
        verdict=verdict,
    )
