"""The power law, which vanishes in dry material.

    D/D_sat = S^n

The literature on building materials uses it with n near 4. We have not tested it on data.
"""

import rewet_opt as ro


class Power(ro.DiffusivityLaw):
    name = "power"
    exponent = ro.parameter(4.0, usual=(1, 12), meaning="n, the power of the saturation")

    def relative_diffusivity(self, p, saturation):
        return saturation**p.exponent
