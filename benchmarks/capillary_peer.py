"""The capillary model as a capable user would script it: Numba, a graded mesh, a Kirchhoff flux and `odeint`.

It has `swelling`, and `rehydration` if the parameters list it. It shares only their values with rewet_opt.
"""

import math
from dataclasses import dataclass

import numpy as np
from peers import compiled, front_of, graded_mesh
from scipy.integrate import odeint

from rewet_opt import CapillaryParameters
from rewet_opt.schema import Floats


def _rates(y: Floats, time: float, k: Floats, per_widths: Floats, per_gaps: Floats, size: int) -> Floats:
    """The uptake over ε° comes first. Each cell then has θ/ε°, the swelling, and any rise in hydration."""
    flow, shape, log_factor, per_time, start, rate, order, clogging, closing, unhydrated, bound, filled = k
    rates = np.empty(len(y))
    potential0 = log0 = 0.0
    for i in range(len(per_widths)):
        at = 1 + size * i
        saturation, log_k, sink = y[at], -log_factor * y[at + 1], 0.0
        if size == 3:
            rise = y[at + 2]
            saturation /= 1 - filled * rise
            still_open, new = max(1 - closing * rise, 1e-30), (saturation - start) / (1 - start)
            rates[at + 2] = 0.0
            if new > 1e-6:  # the dry zone skips the costly powers
                log_k += clogging * math.log(still_open)
                rates[at + 2] = rate * new**4 * still_open * max(unhydrated - rise, 0.0) ** order
            sink = bound * rates[at + 2]
        potential = math.exp(shape * (saturation - 1))
        if i == 0:
            potential0, log0 = 1.0, log_k
        flux = flow * math.exp((log_k + log0) / 2) * (potential0 - potential) * per_gaps[i]
        rates[at], rates[at + 1] = flux * per_widths[i] - sink, (saturation - y[at + 1]) * per_time
        if i:
            rates[at - size] -= flux * per_widths[i - 1]
        else:
            rates[0] = flux
        potential0, log0 = potential, log_k
    return rates


@dataclass(frozen=True)
class CapillaryPeer:
    cells: int
    grade: float
    tolerance: float

    def __call__(self, p: CapillaryParameters, times: Floats) -> tuple[Floats, Floats]:
        """Front depth and uptake at ascending times."""
        ratio, start, size = p.water_cement_ratio, p.initial_saturation, 2 + ("rehydration" in p.mechanisms)
        cement = 1 / (ratio + p.aggregate_cement_ratio / p.aggregate_density + 1 / p.cement_density)
        degree = 1.031 * ratio / (0.194 + ratio)
        porosity = p.porosity_factor * cement * (ratio - 0.166 * degree)
        wet = p.reference_diffusivity * 10 ** (p.diffusivity_slope * (ratio - 0.5))
        k = np.array(
            [
                *(
                    wet / p.moisture_shape,
                    p.moisture_shape,
                    math.log(p.swelling_factor),
                    1 / p.swelling_time,
                    start,
                ),
                *(p.hydration_rate, p.hydration_order, p.clogging_exponent, 0.356 / (ratio - 0.356 * degree)),
                *(1 - degree, 0.23 * cement / porosity, 0.166 * cement / porosity),
            ]
        )
        edges, points = graded_mesh(p.length, self.cells, self.grade)
        states = odeint(
            compiled(_rates),
            np.append(0.0, np.tile([start, start, 0.0][:size], self.cells)),
            np.append(0.0, times),
            args=(k, 1 / np.diff(edges), 1 / np.diff(points), size),
            ml=size,
            mu=2 * size - 1,
            rtol=self.tolerance,
            atol=self.tolerance,
            mxstep=100_000,
        )[1:]
        saturation = states[:, 1::size] / (1 - k[-1] * states[:, 3::3] if size == 3 else 1)
        wetness = porosity * (np.hstack([np.ones((len(times), 1)), saturation]) - start)
        return front_of(wetness / p.front_tolerance, points, p.length), states[:, 0] * porosity
