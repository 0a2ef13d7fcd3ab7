"""Fujita's law, known in soil physics after Broadbridge and White. The wet zone is nearly saturated.

D/D_sat = 1/(1 + a (1 − S))², with a = exp(B̄/2) − 1
"""

from typing import Any

import casadi as ca

from rewet_opt.models.capillary.component import parameter
from rewet_opt.models.capillary.law import DiffusivityLaw
from rewet_opt.models.fitting import SHAPE_BOUNDS


class Fujita(DiffusivityLaw):
    name = "fujita"
    moisture_shape = parameter(
        6.0,
        usual=(6, 10),
        bounds=SHAPE_BOUNDS,
        meaning="ln of the ratio of the wet to the oven-dry diffusivity (B̄)",
    )

    def relative_diffusivity(self, p: Any, saturation: Any) -> Any:
        steepness = ca.exp(p.moisture_shape / 2) - 1
        return 1 / (1 + steepness * (1 - saturation)) ** 2
