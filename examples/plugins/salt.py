"""A salt that enters with the water, diffuses in it, and binds to the solids in proportion.

    ∂((θ + b) c)/∂t = −∂(u c − θ D ∂c/∂x)/∂x

c is its concentration in the pore water θ, which flows at the rate u. A wet face has the concentration of the
water outside. Water leaves a dry face as vapour, so the salt stays behind. It never crystallises, and it does
not change the flow.

The form is ours, the defaults are guesses, and no data have tested them. This is no model of service life.
"""

import rewet_opt as ro


class Salt(ro.Mechanism):
    name = "salt"
    dissolved = ("salt",)
    salt_outside = ro.parameter(0.5, unit="mol/L", meaning="c in the water outside; about that of the sea")
    salt_diffusivity = ro.parameter(0.05, unit="cm^2/d", usual=(0.001, 1), meaning="D, in the pore water")
    salt_binding = ro.parameter(0.1, usual=(0, 1), meaning="b, the bound salt per volume of concrete over c")

    def rate(self, p, saturation, concentration):
        return 0

    def at_wet_face(self, p):
        return p.salt_outside

    def diffusivity(self, p):
        return p.salt_diffusivity

    def binding(self, p):
        return p.salt_binding
