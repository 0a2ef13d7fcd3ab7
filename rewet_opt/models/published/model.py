"""The published model's statement of itself."""

from typing import Any

import casadi as ca
from pydantic import ConfigDict, Field

from rewet_opt.models.mixture import BASE_PRESET, cement_content
from rewet_opt.models.model import Model
from rewet_opt.models.profiles import Profiles
from rewet_opt.models.published import mixture
from rewet_opt.models.published.coefficients import derive
from rewet_opt.models.published.designing import PublishedDesigning
from rewet_opt.models.published.fitting import PublishedFitting
from rewet_opt.models.published.notices import range_notices, shape_notices
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.notices import Notice
from rewet_opt.schema import Array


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
    twins = (("moisture_prefactor", "saturated_diffusivity"), ("moisture_exponent", "moisture_shape"))
    counterparts = {
        "initial_saturation": "residual_water",
        "porosity_factor": "porosity",
        "reference_diffusivity": "saturated_diffusivity",
        "hydration_degree": "alite_hydrated, belite_hydrated and aluminate_hydrated",
        "hydration_rate": "rate_scale",
        "hydration_order": "n_alite and n_belite",
        "mechanisms": "rate_scale = 0 for no reactions",
    }
    certain = (
        "water_density",
        *(f"{species}_molar_mass" for species in ("alite", "belite", "water", "csh")),
        *Model.certain,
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

    balances = staticmethod(derive)
    profile_notices = staticmethod(range_notices)

    def notices(self, p: Any) -> list[Notice]:
        return super().notices(p) + shape_notices(p)

    def implied(self, p: Any) -> dict[str, Any]:
        c = derive(p).c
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
            "initial_alite": mixture.initial_alite(p),
            "initial_belite": mixture.initial_belite(p),
        }
