"""The capillary model's statement of itself."""

from typing import Any

from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.balances import CapillaryBalances
from rewet_opt.models.capillary.designing import CapillaryDesigning
from rewet_opt.models.capillary.drying import ScheduledBalances
from rewet_opt.models.capillary.fitting import CapillaryFitting
from rewet_opt.models.capillary.parameters import MECHANISMS, CapillaryParameters
from rewet_opt.models.mixture import cement_content
from rewet_opt.models.model import Model
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice

_MATERIAL = ("porosity_factor", "reference_diffusivity", "diffusivity_slope", "moisture_shape")


class Capillary(Model):
    name = "capillary"
    parameters = CapillaryParameters
    twins = (("porosity_factor", "porosity"), ("reference_diffusivity", "saturated_diffusivity"))
    counterparts = {
        "moisture_prefactor": "saturated_diffusivity or reference_diffusivity",
        "moisture_exponent": "moisture_shape",
        "residual_water": "initial_saturation",
        **dict.fromkeys(("rate_scale", "k_alite", "k_belite", "k_precipitation"), "hydration_rate"),
        **dict.fromkeys(("n_alite", "n_belite"), "hydration_order"),
        **dict.fromkeys(("alite_hydrated", "belite_hydrated", "aluminate_hydrated"), "hydration_degree"),
    }
    of_drying = ("drying_diffusivity",)
    profile_labels = {
        "saturation": "saturation",
        **{each.state: each.state.replace("_", " ") for each in MECHANISMS.values()},
        "water_content": "water content [cm³/cm³]",
        "porosity": "porosity [cm³/cm³]",
    }

    fitting = CapillaryFitting()
    designing = CapillaryDesigning()

    def balances(self, p: Any) -> CapillaryBalances:
        return CapillaryBalances(p)

    def under_schedule(self, p: Any, schedule: Schedule) -> ScheduledBalances:
        return ScheduledBalances(p, schedule)

    def implied(self, p: Any) -> dict[str, Any]:
        porosity, diffusivity = paste.porosity(p), paste.saturated_diffusivity(p)
        return {
            "hydration_degree": paste.hydration_degree(p),
            "porosity": porosity,
            "porosity_factor": porosity / paste.powers_porosity(p),
            "saturated_diffusivity": diffusivity,
            "reference_diffusivity": diffusivity / paste.diffusivity_ratio(p),
        }

    def describe(self, p: Any) -> str:
        return f"{self.name}, with {' and '.join(p.mechanisms) or 'no mechanism'}"

    def derived(self, p: Any) -> dict[str, float]:
        return {**self.implied(p), "moisture_shape": p.moisture_shape, "cement_content": cement_content(p)}

    def unused(self, p: Any) -> dict[str, str]:
        reasons = {
            parameter: f'{name} is off. Add "{name}" to mechanisms, or leave this out'
            for name, mechanism in MECHANISMS.items()
            if name not in p.mechanisms
            for parameter in mechanism.parameters.model_fields
        }
        if p.saturated_diffusivity is not None:
            reasons["diffusivity_slope"] = "saturated_diffusivity is set. Use reference_diffusivity with it"
        return reasons

    def typical_values(self, p: Any, dries: bool = False) -> list[str]:
        own = [name for each in p.mechanisms for name in MECHANISMS[each].unknowns]
        own += self.of_drying if dries else ()
        given = p.model_fields_set | self.unused(p).keys()
        return [name for name in (*_MATERIAL, *own) if name not in given and getattr(p, name) is not None]

    def unused_notices(self, p: Any) -> list[Notice]:
        # A design still uses the slope, to carry a fitted saturated_diffusivity over to other mixtures.
        return [
            each for each in super().unused_notices(p) if not each.message.startswith("diffusivity_slope")
        ]
