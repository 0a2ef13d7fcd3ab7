"""Where a fit looks for the published model's parameters."""

from collections.abc import Collection, Mapping
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.fitting import (
    MARGIN,
    POROSITY_ADVICE,
    SHAPES,
    CommonTerms,
    Fitting,
    Variant,
    rate_bounds,
    shared_terms,
)
from rewet_opt.models.parameters import is_given
from rewet_opt.models.published import mixture
from rewet_opt.models.published.parameters import FRACTIONS

_BOUNDS = {
    "moisture_shape": SHAPES,
    "clogging_exponent": (0.0, 20.0),
    "n_alite": (0.5, 10.0),
    "n_belite": (0.5, 10.0),
    **dict.fromkeys(("alite_hydrated", "belite_hydrated", "aluminate_hydrated"), (0.0, 1.0)),
}
_FLOW = ("moisture_prefactor", "moisture_exponent", "saturated_diffusivity", "moisture_shape")


class PublishedFitting(Fitting):
    diffusivities = ("moisture_prefactor", "saturated_diffusivity")
    conditions = ("residual_water",)
    rates = ("rate_scale", "k_alite", "k_belite", "k_precipitation")
    inert = {"rate_scale": 0.0}
    suggested = {
        "length": ('"100 mm"', "from the wet face to the far one; this is the default"),
        "water_cement_ratio": ("0.35", "by mass"),
        "aggregate_cement_ratio": ("2.86", "by mass; 0 for a paste"),
        "porosity": ("0.12", POROSITY_ADVICE),
        "residual_water": ("0.04", "the water content before the test, by volume"),
    }

    def completed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A and B are a poor pair once the porosity is not that of the paper's concrete."""
        if "porosity" in given and not given.keys() & set(_FLOW):
            return {**given, "saturated_diffusivity": 1.0, "moisture_shape": 6.0}
        return dict(given)

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        return [Variant(law="exponential" if ranks_laws else "")]

    def common_terms(self, p: Any) -> CommonTerms:
        porosity = mixture.initial_porosity(p)
        saturation = p.residual_water / porosity if is_given(p, "residual_water") else None
        return CommonTerms(
            shared_terms(p), porosity, p.porosity is not None, saturation, mixture.moisture_shape(p)
        )

    def from_common_terms(self, terms: CommonTerms) -> dict[str, Any]:
        if not terms.saturation:
            raise InputError("it cannot describe an oven-dry specimen.")
        if terms.immersion_depth:
            raise InputError("it has no immersion_depth.")
        water = {"porosity": terms.porosity, "residual_water": terms.saturation * terms.porosity}
        return self.completed(terms.shared | water) | {"moisture_shape": terms.shape}

    def usual_unknowns(self, p: Any, kinds: Collection[str]) -> dict[str, str]:
        unknowns = {self.diffusivities[p.saturated_diffusivity is not None]: "how fast water moves"}
        if p.rate_scale:
            unknowns["rate_scale"] = "how fast the pores clog; for an inert liquid, set it to 0 above instead"
        return unknowns

    def is_rate(self, name: str) -> bool:
        return name in (*self.rates, *self.diffusivities) or name.endswith("_diffusivity")

    def typical(self, name: str, p: Any) -> float | None:
        if name in ("initial_aqueous_csh", "initial_gel"):
            return float(p.gel_density * mixture.open_porosity(p) / 10)
        return 1e-4 if name == "reaction_floor" else None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        room = mixture.open_porosity(p)
        if name == "k_dissolution":
            return rate_bounds(start, typical=1.0)
        if name == "moisture_exponent":
            return SHAPES[0] / room, SHAPES[1] / room
        if name == "porosity":
            return p.residual_water + MARGIN * room, 1.0
        if name == "residual_water":
            # A derived porosity falls as the residual water rises.
            return start / 100, p.residual_water + (1 - MARGIN) * room / (2 if p.porosity is None else 1)
        if name == "water_cement_ratio" and p.porosity is None:
            closed = mixture.closing_water_cement_ratio(p)
            return closed + MARGIN * (start - closed), 1.0
        if name in FRACTIONS:
            return 0.0, 1 - sum(getattr(p, other) for other in FRACTIONS if other != name)
        return _BOUNDS.get(name)

    def usual_ranges(self, p: Any) -> Mapping[str, tuple[float, float]]:
        """The paper's rates are 22 times the literature's."""
        return {"rate_scale": (0.02, 2.0), "porosity": (0.05, 0.5), "moisture_shape": (2.0, 8.0)}
