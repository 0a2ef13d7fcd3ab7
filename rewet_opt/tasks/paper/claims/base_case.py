"""Statements about the base case, its variants and its grid."""

from functools import partial

import numpy as np

from rewet_opt.models.published.mixture import initial_alite, initial_porosity, open_porosity
from rewet_opt.tasks.paper import published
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
from rewet_opt.tasks.paper.evidence import BASE, Evidence

NO_DATA = "Barrita's measured points are not available."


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
    return abs(
        lowest - published.LOWEST_POROSITY
    ) < 0.01, f"from {initial_porosity(BASE):.4f} to {lowest:.4f}"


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
    implied = published.GRID_ERRORS[200] / published.GRID_RATIOS[200]
    return abs(implied / published.GRID_ERRORS[400] - 1) < LARGE, f"{implied:.6f}"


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
    ("A = 0.0028 cm²/d matches the early slope of the measured front.", NO_DATA, None),
    ("The scaled rates match the measured depth of the stall.", NO_DATA, None),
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
CLAIMS = [
    Claim(topic, *row)
    for topic, rows in (("Base case", _BASE_CASE), ("Variants", _VARIANTS), ("Grid", _GRID))
    for row in rows
]
