"""The peers: what a capable user would write with SciPy, apart from rewet_opt's own equations and solvers.

They share only the parameter values. Their states are of order one, and ordered for a narrow band.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import odeint

from rewet_opt import Parameters
from rewet_opt.schema import Floats

# In each cell: water, gel, then the three solutes. The uptake comes first of all.
LOWER_BAND, UPPER_BAND = 9, 6


def constants(p: Parameters) -> Floats:
    cement = 1 / (
        p.water_cement_ratio + p.aggregate_cement_ratio / p.aggregate_density + 1 / p.cement_density
    )
    filled = sum(
        getattr(p, f"{phase}_hydrated")
        * getattr(p, f"{phase}_fraction")
        * getattr(p, f"{phase}_volume_change")
        for phase in ("alite", "belite", "aluminate")
    )
    room = (p.porosity or cement * (p.water_cement_ratio - filled) - p.residual_water) - p.residual_water
    capacity = p.gel_density * room  # C-S-H is measured against the gel that fills the pores
    alite = (1 - p.alite_hydrated) * p.alite_fraction * cement * p.csh_molar_mass / (2 * p.alite_molar_mass)
    belite = (
        (1 - p.belite_hydrated) * p.belite_fraction * cement * p.csh_molar_mass / (2 * p.belite_molar_mass)
    )
    exponent = p.moisture_exponent or p.moisture_shape / room
    return np.array(
        [
            room / p.residual_water,
            p.moisture_prefactor * math.exp(exponent * p.residual_water),
            exponent * room,
            p.clogging_exponent,
            *(p.rate_scale * rate for rate in (p.k_alite, p.k_belite, p.k_precipitation)),
            p.k_dissolution,
            p.n_alite,
            p.n_belite,
            alite / capacity,
            belite / capacity,
            p.water_stoichiometry
            * p.water_molar_mass
            / p.csh_molar_mass
            * capacity
            * p.residual_water
            / room,
            p.alite_diffusivity,
            p.belite_diffusivity,
            p.csh_diffusivity,
            room,
        ]
    )


def numpy_rates(y: Floats, time: float, k: Floats, widths: Floats, gaps: Floats, kirchhoff: bool) -> Floats:
    """The paper's centred scheme, in whole-array operations."""
    swing, dry, shape, clogging, ka, kb, kp, kd, na, nb, yield_a, yield_b, binding = k[:13]
    cells = y[1:].reshape(-1, 5).T
    values = np.zeros((5, len(widths) + 1))
    values[0, 0], values[0, 1:] = 1.0, cells[0]
    values[1:, 1:] = cells[1:] / (1 + swing * cells[0])
    face = (values[:, 1:] + values[:, :-1]) / 2
    face[:, 0] = values[:, 0]
    slope = (values[:, 1:] - values[:, :-1]) / gaps
    flux = np.zeros_like(values)
    flux[0, :-1] = -dry * np.exp(shape * face[0]) * np.maximum(1 - face[1], 0) ** clogging * slope[0]
    flux[2:, :-1] = swing * flux[0, :-1] * face[2:] - (1 + swing * face[0]) * k[13:16, None] * slope[2:]
    water, gel, alite, belite, aqueous = values[:, 1:]
    wet = swing * np.maximum(water, 0)
    from_alite, from_belite = wet * ka * np.maximum(alite, 0) ** na, wet * kb * np.maximum(belite, 0) ** nb
    made, settled = yield_a * from_alite + yield_b * from_belite, wet * (kp * aqueous - kd * gel)
    rates = (flux[:, :-1] - flux[:, 1:]) / widths
    rates += (-binding * made, settled, -from_alite, -from_belite, made - settled)
    return np.append(flux[0, 0], rates.T)


def _loop_rates(y: Floats, time: float, k: Floats, widths: Floats, gaps: Floats, kirchhoff: bool) -> Floats:
    swing, dry, shape, clogging, ka, kb, kp, kd, na, nb, yield_a, yield_b, binding, da, db, dq = k[:16]
    rates = np.empty(len(y))
    w0, g0, a0, b0, q0 = 1.0, 0.0, 0.0, 0.0, 0.0
    last_potential = math.exp(shape) / shape
    for i in range(len(widths)):
        at = 1 + 5 * i
        w = y[at]
        per_water = 1 / (1 + swing * w)
        g, a, b, q = (
            y[at + 1] * per_water,
            y[at + 2] * per_water,
            y[at + 3] * per_water,
            y[at + 4] * per_water,
        )
        still_open, middle, per_gap = 1 - (g + g0) / 2, (w + w0) / 2, 1 / gaps[i]
        flow = 0.0
        if still_open > 0 and kirchhoff:
            potential = math.exp(shape * w) / shape
            flow = dry * still_open**clogging * (last_potential - potential) * per_gap
            last_potential = potential
        elif kirchhoff:
            last_potential = math.exp(shape * w) / shape
        elif still_open > 0:
            flow = dry * math.exp(shape * middle + clogging * math.log(still_open)) * (w0 - w) * per_gap
        carried, spread = (swing * flow / 2 if i else 0.0), (1 + swing * middle) * per_gap
        flux_a = carried * (a + a0) - spread * da * (a - a0)
        flux_b = carried * (b + b0) - spread * db * (b - b0)
        flux_q = carried * (q + q0) - spread * dq * (q - q0)
        wet = swing * w
        from_alite = wet * ka * a**na if a > 0 and ka > 0 and w > 0 else 0.0
        from_belite = wet * kb * b**nb if b > 0 and kb > 0 and w > 0 else 0.0
        made, settled = yield_a * from_alite + yield_b * from_belite, wet * (kp * q - kd * g)
        per_width = 1 / widths[i]
        rates[at] = flow * per_width - binding * made
        rates[at + 1] = settled
        rates[at + 2] = flux_a * per_width - from_alite
        rates[at + 3] = flux_b * per_width - from_belite
        rates[at + 4] = flux_q * per_width + made - settled
        if i:
            per_width = 1 / widths[i - 1]
            rates[at - 5] -= flow * per_width
            rates[at - 3] -= flux_a * per_width
            rates[at - 2] -= flux_b * per_width
            rates[at - 1] -= flux_q * per_width
        else:
            rates[0] = flow
        w0, g0, a0, b0, q0 = w, g, a, b, q
    return rates


@cache
def compiled(rates: Callable[..., Floats]) -> Callable[..., Floats]:
    from numba import njit

    return njit(fastmath=True, error_model="numpy")(rates)


def graded_mesh(length: float, cells: int, grade: float) -> tuple[Floats, Floats]:
    """The edges, and the wet face followed by the centres."""
    z = np.linspace(0, 1, cells + 1)
    edges = length * (np.expm1(grade * z) / np.expm1(grade) if grade else z)
    return edges, np.append(0.0, (edges[1:] + edges[:-1]) / 2)


def front_of(wetness: Floats, points: Floats, length: float) -> Floats:
    """Where each row of `wetness`, over the front's tolerance, falls to 1."""
    logs = np.log(np.maximum(wetness, 1e-12))
    rows, after = np.arange(len(logs)), (logs <= 0).argmax(axis=1)
    with np.errstate(all="ignore"):
        share = logs[rows, after - 1] / (logs[rows, after - 1] - logs[rows, after])
    return np.where(after > 0, points[after - 1] + share * (points[after] - points[after - 1]), length)


@dataclass(frozen=True)
class Peer:
    """Banded `odeint` on cells with edges L expm1(grade z)/expm1(grade). Grade 0 is the paper's method."""

    cells: int
    grade: float
    tolerance: float
    kirchhoff: bool = False  # the flux is the difference of the Kirchhoff potential

    def __call__(self, p: Parameters, times: Floats) -> tuple[Floats, Floats]:
        """Front depth and uptake at ascending times."""
        edges, points = graded_mesh(p.length, self.cells, self.grade)
        k = constants(p)
        states = odeint(
            compiled(_loop_rates) if self.grade else numpy_rates,
            np.append(0.0, np.tile([0.0, 0.0, 1.0, 1.0, 0.0], self.cells)),
            np.append(0.0, times),
            args=(k, np.diff(edges), np.diff(points), self.kirchhoff),
            ml=LOWER_BAND,
            mu=UPPER_BAND,
            rtol=self.tolerance,
            atol=self.tolerance,
            mxstep=100_000,
        )[1:]
        water = np.hstack([np.ones((len(times), 1)), states[:, 1::5]])
        return front_of(water * k[-1] / p.front_tolerance, points, p.length), states[:, 0] * k[-1]
