"""Statements about the parameters, which need no simulation."""

import math

from rewet_opt.models.mixture import BASE_PRESET
from rewet_opt.tasks.paper import published
from rewet_opt.tasks.paper.claims.claim import Checked, Claim
from rewet_opt.tasks.paper.evidence import BASE, Evidence, mixtures

LAST_DIGIT = 0.001
_MIXTURES = mixtures()
_BASE = _MIXTURES[BASE_PRESET]


def _silicates(_: Evidence) -> Checked:
    gaps = (_BASE.initial_alite - published.INITIAL_ALITE, _BASE.initial_belite - published.INITIAL_BELITE)
    return max(map(abs, gaps)) < LAST_DIGIT, f"{_BASE.initial_alite:.4f} and {_BASE.initial_belite:.4f}"


def _printed_formula(_: Evidence) -> Checked:
    porosity = _BASE.porosity_by_printed_formula
    return abs(porosity - published.INITIAL_POROSITY) < LAST_DIGIT, f"{porosity:.4f}"


def _porosities(_: Evidence) -> Checked:
    return (
        all(abs(each.porosity - each.published_porosity) < LAST_DIGIT for each in _MIXTURES.values()),
        ", ".join(f"{each.porosity:.4f}" for each in _MIXTURES.values()),
    )


def _shape(_: Evidence) -> Checked:
    return abs(_BASE.moisture_shape - published.MOISTURE_SHAPE) < 0.01, f"{_BASE.moisture_shape:.3f}"


def _shapes(_: Evidence) -> Checked:
    low, high = published.MOISTURE_SHAPE_RANGE
    shapes = [each.moisture_shape for each in _MIXTURES.values()]
    return all(low <= shape <= high for shape in shapes), ", ".join(f"{shape:.2f}" for shape in shapes)


def _diffusivity_span(_: Evidence) -> Checked:
    ratio = math.exp(_BASE.moisture_shape)
    return ratio >= 1000, f"{ratio:.1f} times"


def _blend(_: Evidence) -> Checked:
    mean = sum(share * density for share, density in published.BLEND)
    by_volume = 1 / sum(share / density for share, density in published.BLEND)
    gap = min(abs(density - published.BLENDED_CEMENT_DENSITY) for density in (mean, by_volume))
    return gap < 0.01, f"{mean:.2f} as a plain mean, {by_volume:.2f} by volume"


def _common_factor(_: Evidence) -> Checked:
    factors = [getattr(BASE, name) / rate for name, rate in published.LITERATURE_RATES.items()]
    return max(factors) < 1.01 * min(factors), ", ".join(f"{factor:.2f}" for factor in factors)


_TO_THE_DIGIT = "Within one unit of the last printed digit."
CLAIMS = [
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
