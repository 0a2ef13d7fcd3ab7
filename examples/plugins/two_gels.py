"""Two gels: low-density C-S-H, which grows into the open pores, and high-density C-S-H, which is compact.

    r = k W⁴ φ (1 − α)^N,   α = α° + g_low + g_high
    ∂g_low/∂t = f φ r,      ∂g_high/∂t = (1 − f φ) r
    φ = 1 − 0.356 (β g_low + g_high)/(w/c − 0.356 α°),   and the permeability has the factor φ^m

Each g is the share of the cement that has become that gel. The loose gel needs room, so less of it forms as
the open share φ of the capillary pores falls, and it narrows them β times as much as the dense one. W, N and
m are as in `rehydration`, which this is when β = 1.

Chapwanya, Stockie and Liu propose the idea. This form is ours, and no data have tested it.
"""

import casadi as ca

import rewet_opt as ro

# Powers' volumes, in cm³ for each gram of cement that hydrates.
WATER_BOUND, PORES_FILLED, CAPILLARY_PORES_FILLED = 0.23, 0.166, 0.356


def open_share(p, gel):
    capillary_pores = p.water_cement_ratio - CAPILLARY_PORES_FILLED * p.hydration_degree
    taken = CAPILLARY_PORES_FILLED * (p.low_density_bulk * gel.low_density_gel + gel.high_density_gel)
    return 1 - taken / capillary_pores


class TwoGels(ro.Mechanism):
    name = "two-gels"
    states = ("low_density_gel", "high_density_gel")
    gel_rate = ro.parameter(1.1, unit="1/d", usual=(0.01, 30), meaning="k, the rate constant of hydration")
    low_density_bulk = ro.parameter(2, usual=(1, 10), meaning="β, how much more the loose gel narrows pores")
    low_density_share = ro.parameter(0.7, limits=(0, 1), meaning="f, the loose gel's share at first")

    def initial(self, p):
        return 0, 0

    def rate(self, p, saturation, gel):
        new_water = ca.fmax((saturation - p.initial_saturation) / (1 - p.initial_saturation), 0)
        unhydrated = ca.fmax(1 - p.hydration_degree - sum(gel), 1e-9) ** p.hydration_order
        reaction = p.gel_rate * new_water**4 * open_share(p, gel) * unhydrated
        loose_share = p.low_density_share * open_share(p, gel)
        return loose_share * reaction, (1 - loose_share) * reaction

    def log_permeability(self, p, gel):
        return p.clogging_exponent * ca.log(ca.fmax(open_share(p, gel), 1e-12))

    def water_held(self, p):
        return [WATER_BOUND * p.cement_content] * 2

    def pores_filled(self, p):
        """The two gels have the same solids. They differ in the fine pores between those."""
        return [PORES_FILLED * p.cement_content] * 2

    def most_pores_filled(self, p):
        last_degree = ca.fmin(1, p.water_cement_ratio / CAPILLARY_PORES_FILLED)
        return PORES_FILLED * p.cement_content * (last_degree - p.hydration_degree)
