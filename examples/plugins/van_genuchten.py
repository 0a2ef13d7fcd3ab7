"""The diffusivity that follows from van Genuchten's retention curve and Mualem's permeability.

    f(S) = S^(1/2 − 1/m) (1 − w)²/w,   w = (1 − S^(1/m))^m
    D/D_sat = f(0.99 S)/f(0.99)

f is infinite at S = 1. The cap of 0.99, which is ours, gives D_sat a meaning. We have not tested it on data.
"""

import rewet_opt as ro

CAP = 0.99


def uncapped(saturation, m):
    w = (1 - saturation ** (1 / m)) ** m
    return saturation ** (0.5 - 1 / m) * (1 - w) ** 2 / w


class VanGenuchten(ro.DiffusivityLaw):
    name = "van-genuchten"
    retention_exponent = ro.parameter(0.45, usual=(0.2, 0.9), limits=(0.05, 0.99), meaning="m, of the curve")

    def relative_diffusivity(self, p, saturation):
        return uncapped(CAP * saturation, p.retention_exponent) / uncapped(CAP, p.retention_exponent)
