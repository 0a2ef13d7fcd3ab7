"""The exponential law, which the literature usually fits to mortar and concrete, with B̄ near 6.

D/D_sat = exp(B̄ (S − 1))
"""

from typing import Any

import casadi as ca

from rewet_opt.models.capillary.component import parameter
from rewet_opt.models.capillary.law import DiffusivityLaw
from rewet_opt.models.fitting import SHAPE_BOUNDS


class Exponential(DiffusivityLaw):
    name = "exponential"
    moisture_shape = parameter(
        6.0,
        usual=(3, 8),
        bounds=SHAPE_BOUNDS,
        meaning="ln of the ratio of the wet to the oven-dry diffusivity (B̄)",
    )

    def relative_diffusivity(self, p: Any, saturation: Any) -> Any:
        return ca.exp(p.moisture_shape * (saturation - 1))
