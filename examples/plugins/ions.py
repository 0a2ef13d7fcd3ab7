"""Ions: cement dissolves to calcium and silicate, which the water carries, and which precipitate as gel.

    dissolution:    ∂a/∂t = k W⁴ φ (1 − α° − a)^N
    precipitation:  n ∂g/∂t = k_p θ [Ca] [Si]
    the ions' sources are n (∂a/∂t − ∂g/∂t) for silicate, and three times that for calcium

a and g are the shares of the cement that have dissolved, and that have become gel. n is the cement in mol per
litre of concrete, counted as alite (Ca₃SiO₅). Concentrations are in mol/L, and the water outside is pure. The
gel binds water and closes pores as in `rehydration`, which this is when k_p is very large.

Chapwanya, Stockie and Liu propose the idea. This form is ours, and no data have tested it.
"""

import casadi as ca

import rewet_opt as ro

# Powers' volumes, in cm³ for each gram of cement that hydrates.
WATER_BOUND, PORES_FILLED, CAPILLARY_PORES_FILLED = 0.23, 0.166, 0.356
ALITE_MOLAR_MASS = 228.3  # g/mol


def open_share(p, state):
    capillary_pores = p.water_cement_ratio - CAPILLARY_PORES_FILLED * p.hydration_degree
    return 1 - CAPILLARY_PORES_FILLED * state.precipitated_gel / capillary_pores


class Ions(ro.Mechanism):
    name = "ions"
    states = ("dissolved_cement", "precipitated_gel", "calcium", "silicate")
    dissolved = ("calcium", "silicate")
    dissolution_rate = ro.parameter(1.1, unit="1/d", usual=(0.01, 30), meaning="k, of the cement")
    precipitation_rate = ro.parameter(1000, unit="L/mol/d", usual=(1, 1e5), meaning="k_p, of the gel")
    ion_diffusivity = ro.parameter(0.1, unit="cm^2/d", meaning="of both ions, in the pore water")

    def initial(self, p):
        return 0, 0, 0, 0

    def rate(self, p, saturation, state):
        new_water = ca.fmax((saturation - p.initial_saturation) / (1 - p.initial_saturation), 0)
        unhydrated = ca.fmax(1 - p.hydration_degree - state.dissolved_cement, 1e-9) ** p.hydration_order
        dissolving = p.dissolution_rate * new_water**4 * open_share(p, state) * unhydrated
        moles = 1000 * p.cement_content / ALITE_MOLAR_MASS
        # A step may undershoot 0. With abs, such an error dies out, where the plain product would grow.
        product = ca.fabs(state.calcium) * state.silicate
        precipitating = p.precipitation_rate * p.porosity * saturation * product / moles
        source = moles * (dissolving - precipitating)
        return dissolving, precipitating, 3 * source, source

    def diffusivity(self, p):
        return p.ion_diffusivity, p.ion_diffusivity

    def log_permeability(self, p, state):
        return p.clogging_exponent * ca.log(ca.fmax(open_share(p, state), 1e-12))

    def water_held(self, p):
        return {"precipitated_gel": WATER_BOUND * p.cement_content}

    def pores_filled(self, p):
        return {"precipitated_gel": PORES_FILLED * p.cement_content}

    def most_pores_filled(self, p):
        last_degree = ca.fmin(1, p.water_cement_ratio / CAPILLARY_PORES_FILLED)
        return PORES_FILLED * p.cement_content * (last_degree - p.hydration_degree)

    def typical(self, p):
        return {"calcium": 0.03, "silicate": 0.01}
