"""Two-stage hydration: an early fast stage, and then a slow one.

    ∂α/∂t = (k_late + k_early exp(−(α − α°)/Δ)) W⁴ φ (1 − α)^N

Bare cement reacts fast, until new gel has coated it after a rise of about Δ in the degree of hydration α. The
rest is as in `rehydration`, whose N and m it uses: W is the share of new water, φ the share of the capillary
pores that is still open, and the permeability has the factor φ^m. With k_early = 0 it is `rehydration`.

Chapwanya, Stockie and Liu propose the idea. This form is ours, and no data have tested it.
"""

import casadi as ca

import rewet_opt as ro

# Powers' volumes, in cm³ for each gram of cement that hydrates.
WATER_BOUND, PORES_FILLED, CAPILLARY_PORES_FILLED = 0.23, 0.166, 0.356


def open_share(p, degree):
    at_start = p.water_cement_ratio - CAPILLARY_PORES_FILLED * p.hydration_degree
    return (p.water_cement_ratio - CAPILLARY_PORES_FILLED * degree) / at_start


class TwoStage(ro.Mechanism):
    name = "two-stage"
    states = ("two_stage_degree",)
    early_rate = ro.parameter(50, unit="1/d", usual=(1, 1000), meaning="k_early, the rate of bare cement")
    early_extent = ro.parameter(0.02, usual=(0.002, 0.2), meaning="Δ, the hydration that coats the cement")
    late_rate = ro.parameter(1.1, unit="1/d", usual=(0.01, 30), meaning="k_late, the rate of coated cement")

    def initial(self, p):
        return p.hydration_degree

    def rate(self, p, saturation, degree):
        new_water = ca.fmax((saturation - p.initial_saturation) / (1 - p.initial_saturation), 0)
        rate_constant = p.late_rate + p.early_rate * ca.exp(-(degree - p.hydration_degree) / p.early_extent)
        unhydrated = ca.fmax(1 - degree, 1e-9) ** p.hydration_order
        return rate_constant * new_water**4 * open_share(p, degree) * unhydrated

    def log_permeability(self, p, degree):
        return p.clogging_exponent * ca.log(ca.fmax(open_share(p, degree), 1e-12))

    def water_held(self, p):
        return WATER_BOUND * p.cement_content

    def pores_filled(self, p):
        return PORES_FILLED * p.cement_content

    def most_pores_filled(self, p):
        last_degree = ca.fmin(1, p.water_cement_ratio / CAPILLARY_PORES_FILLED)
        return self.pores_filled(p) * (last_degree - p.hydration_degree)
