"""The published model's interface to the tasks: its warnings, and its rules for fits and designs."""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca
from pydantic import ConfigDict, Field

from rewet_opt.errors import InputError
from rewet_opt.models.designing import OPEN_PORES, RECIPE, USUAL_PORES, Calibration, Designing, Limit
from rewet_opt.models.fitting import (
    MARGIN,
    POROSITY_ADVICE,
    SHAPE_BOUNDS,
    CommonTerms,
    Fitting,
    Variant,
    rate_bounds,
    shared_terms,
)
from rewet_opt.models.mixture import BASE_PRESET, cement_content
from rewet_opt.models.model import Model, Profiles
from rewet_opt.models.parameters import is_given
from rewet_opt.models.published.balances import published_balances
from rewet_opt.models.published.parameters import (
    FRACTIONS,
    Parameters,
    closing_water_cement_ratio,
    initial_alite,
    initial_belite,
    initial_porosity,
    moisture_shape,
    open_porosity,
)
from rewet_opt.notices import Notice
from rewet_opt.schema import Array

_USUAL_SHAPES = (2.0, 8.0)  # of building materials, according to the paper's sources
_NOTICEABLE_EXCESS = 0.01  # of water over the porosity, as a fraction of the open porosity
_UNDERSHOOT = 1e-3  # g/cm³; a less negative concentration is not worth a warning
_STAYS_PHYSICAL = 'With model = "capillary", the water stays within the pores.'

_BOUNDS = {
    "moisture_shape": SHAPE_BOUNDS,
    "clogging_exponent": (0.0, 20.0),
    "n_alite": (0.5, 10.0),
    "n_belite": (0.5, 10.0),
    **dict.fromkeys(("alite_hydrated", "belite_hydrated", "aluminate_hydrated"), (0.0, 1.0)),
}
_FLOW = ("moisture_prefactor", "moisture_exponent", "saturated_diffusivity", "moisture_shape")

_LEAST_PORES = 1.1  # times front_tolerance; with a smaller open porosity, the model has no front
_EASY_SHAPE = 4.5  # above this shape accuracy is costly, and the depth is so steep in w/c that less will do
_CALIBRATED = ("moisture_prefactor", "moisture_exponent", "rate_scale", "k_alite", "k_precipitation")


def _shape_notices(p: Any) -> list[Notice]:
    (low, high), shape = _USUAL_SHAPES, moisture_shape(p)
    if low - 1e-9 <= shape <= high + 1e-9:
        return []
    message = (
        f"B (θ_max − θ_min) is {shape:.3g}, outside the {low:g} to {high:g} of real materials. The paper "
        "calibrated A and B on one mixture; for this one, fit saturated_diffusivity and moisture_shape. "
        'For ordinary concrete, use model = "capillary".'
    )
    return [Notice(code="outside_calibration", message=message)]


def _range_notices(p: Any, profiles: Any) -> list[Notice]:
    """Warnings about profiles that leave the physical range."""
    notices = []
    excess, lowest = float((profiles.water_content - profiles.porosity).max()), float(profiles.porosity.min())
    if excess > _NOTICEABLE_EXCESS * open_porosity(p):
        message = (
            f"The water content exceeds the porosity by up to {excess:.2g}, since gel does not displace "
            f"water in this model. The profiles show it unclipped. {_STAYS_PHYSICAL}"
        )
        notices.append(Notice(code="water_exceeds_porosity", message=message))
    if lowest < 0:
        message = (
            f"The porosity falls to {lowest:.2g}, since gel goes on forming in closed pores in this model. "
            f"{_STAYS_PHYSICAL}"
        )
        notices.append(Notice(code="negative_porosity", message=message))
    least = min(
        float(profile.min())
        for profile in (profiles.alite, profiles.belite, profiles.aqueous_csh, profiles.gel)
    )
    if least < -_UNDERSHOOT:
        message = (
            f"A concentration dips to {least:.2g} g/cm³ where the mesh does not resolve its profile. "
            "If you use the profiles, ask for more cells."
        )
        notices.append(Notice(code="negative_concentration", message=message))
    return notices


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
        """With a given porosity, use D_sat and the shape: the paper's A and B suit only its own concrete."""
        if "porosity" in given and not given.keys() & set(_FLOW):
            return {**given, "saturated_diffusivity": 1.0, "moisture_shape": 6.0}
        return dict(given)

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        return [Variant(law="exponential" if ranks_laws else "")]

    def common_terms(self, p: Any) -> CommonTerms:
        porosity = initial_porosity(p)
        saturation = p.residual_water / porosity if is_given(p, "residual_water") else None
        return CommonTerms(shared_terms(p), porosity, p.porosity is not None, saturation, moisture_shape(p))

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
            return float(p.gel_density * open_porosity(p) / 10)
        return 1e-4 if name == "reaction_floor" else None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        room = open_porosity(p)
        if name == "k_dissolution":
            return rate_bounds(start, typical=1.0)
        if name == "moisture_exponent":
            return SHAPE_BOUNDS[0] / room, SHAPE_BOUNDS[1] / room
        if name == "porosity":
            return p.residual_water + MARGIN * room, 1.0
        if name == "residual_water":
            # A derived porosity falls as the residual water rises.
            return start / 100, p.residual_water + (1 - MARGIN) * room / (2 if p.porosity is None else 1)
        if name == "water_cement_ratio" and p.porosity is None:
            closed = closing_water_cement_ratio(p)
            return closed + MARGIN * (start - closed), 1.0
        if name in FRACTIONS:
            return 0.0, 1 - sum(getattr(p, other) for other in FRACTIONS if other != name)
        return _BOUNDS.get(name)

    def usual_ranges(self, p: Any) -> Mapping[str, tuple[float, float]]:
        """The paper's rates are 22 times the literature's."""
        return {"rate_scale": (0.02, 2.0), "porosity": (0.05, 0.5), "moisture_shape": _USUAL_SHAPES}


def _clinker(p: Any) -> Any:
    return sum(getattr(p, name) for name in FRACTIONS)


class PublishedDesigning(Designing):
    variables = (*RECIPE, *FRACTIONS, "alite_hydrated", "belite_hydrated", "aluminate_hydrated")

    def limits(self, p: Any, varied: Collection[str], for_a_front: bool) -> list[Limit]:
        found = []
        if p.porosity is None:
            least = _LEAST_PORES * p.front_tolerance
            found.append(Limit(OPEN_PORES, "open porosity", open_porosity, ">=", least, USUAL_PORES))
        if not set(FRACTIONS).isdisjoint(varied):
            label, phrase = "sum of the cement's fractions", "the cement's fractions sum to"
            found.append(Limit("fractions", label, _clinker, "<=", 1.0, 1.0, phrase))
        return found

    def has_open_pores(self, p: Any) -> bool:
        return bool(open_porosity(p) > max(p.initial_gel / p.gel_density, 1e-9))

    def closing_water_cement_ratio(self, p: Any) -> float | None:
        return closing_water_cement_ratio(p) if p.porosity is None else None

    def steepness(self, p: Any) -> float:
        return float(max(moisture_shape(p) - _EASY_SHAPE, 0))

    def calibration(self, p: Any) -> Calibration | None:
        paper = Parameters()
        if any(getattr(p, name) != getattr(paper, name) for name in _CALIBRATED):
            return None
        ranges = {name: (getattr(paper, name), getattr(paper, name)) for name in self.variables}
        return Calibration(ranges, "the one mixture on which the paper calibrated the model")

    def ineffective_variable_warnings(self, p: Any) -> list[Notice]:
        if p.porosity is not None:
            message = (
                f"The porosity is held at {p.porosity:.4g}, so the recipe changes only how much cement is "
                "left to react, and not the pores. That leaves out the main effect of w/c. To include "
                "it, leave porosity out of the problem and of the fit."
            )
            return [Notice(code="porosity_held", message=message)]
        if held := [
            name for name in ("saturated_diffusivity", "moisture_shape") if getattr(p, name) is not None
        ]:
            message = (
                f"Holding {' and '.join(held)} while the porosity changes understates the effect of w/c: in "
                "the paper's A exp(B θ), more porous concrete also conducts much faster. To include that, "
                "fit or give moisture_prefactor and moisture_exponent."
            )
            return [Notice(code="diffusivity_held", message=message)]
        return []


class PublishedProfiles(Profiles):
    model_config = ConfigDict(extra="forbid")

    porosity: Array
    alite: Array = Field(alias="alite_g_cm3")
    belite: Array = Field(alias="belite_g_cm3")
    aqueous_csh: Array = Field(alias="aqueous_csh_g_cm3")
    gel: Array = Field(alias="gel_g_cm3")


class Published(Model):
    name = "published"
    parameters = Parameters
    explanation = "Leftover cement forms a gel that clogs the pores (after Chapwanya, Stockie and Liu)."
    default_mixture = BASE_PRESET
    alternative_parameters = (
        ("moisture_prefactor", "saturated_diffusivity"),
        ("moisture_exponent", "moisture_shape"),
    )
    counterparts = {
        "initial_saturation": "residual_water",
        "porosity_factor": "porosity",
        "reference_diffusivity": "saturated_diffusivity",
        "hydration_degree": "alite_hydrated, belite_hydrated and aluminate_hydrated",
        "hydration_rate": "rate_scale",
        "hydration_order": "n_alite and n_belite",
        "mechanisms": "rate_scale = 0 for no reactions",
    }
    exact_parameters = (
        "water_density",
        *(f"{species}_molar_mass" for species in ("alite", "belite", "water", "csh")),
        *Model.exact_parameters,
    )

    profiles = PublishedProfiles
    profile_labels = {
        "water_content": "water content [cm³/cm³]",
        "porosity": "porosity [cm³/cm³]",
        "gel": "C-S-H gel [g/cm³]",
        "alite": "alite [g/cm³]",
        "belite": "belite [g/cm³]",
        "aqueous_csh": "aqueous C-S-H [g/cm³]",
    }

    fitting = PublishedFitting()
    designing = PublishedDesigning()

    balances = staticmethod(published_balances)
    profile_notices = staticmethod(_range_notices)

    def notices(self, p: Any) -> list[Notice]:
        return super().notices(p) + _shape_notices(p)

    def implied(self, p: Any) -> dict[str, Any]:
        c = published_balances(p).c
        return {
            "porosity": c.residual_water + c.open_porosity,
            "reaction_cutoff": c.residual_water,
            "moisture_exponent": c.moisture_exponent,
            "moisture_shape": c.shape,
            "moisture_prefactor": c.dry_diffusivity * ca.exp(-c.moisture_exponent * c.residual_water),
            "saturated_diffusivity": c.dry_diffusivity * ca.exp(c.shape),
        }

    def derived(self, p: Any) -> dict[str, float]:
        implied = self.implied(p)
        return {
            **{
                name: implied[name] if getattr(p, name) is None else getattr(p, name)
                for name in ("porosity", "moisture_shape", "saturated_diffusivity")
            },
            "cement_content": cement_content(p),
            "initial_alite": initial_alite(p),
            "initial_belite": initial_belite(p),
        }
