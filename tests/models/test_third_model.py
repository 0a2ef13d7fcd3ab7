"""EN 15026's example as a model of its own, written with no change to the package.

The laws and the table are from public transcriptions of the standard. This is no check of conformity.
"""

import casadi as ca
import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.models import catalogue
from rewet_opt.models.balances import Balances, exponential_mean_factor
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters, entry, position_offset_entry, uptake_offset_entry

RHO_R_T, R_T, SATURATED_VAPOUR = 1000 * 8.314 / 0.018 * 293.15, 8.314 / 0.018 * 293.15, 4241.0
LOG_CONDUCTIVITY = [2.5969e-9, -1.1566e-7, -2.7953e-6, -1.7420e-4, 0.0704, -39.2619]
CM2_PER_DAY = 1e4 * 86400


def moisture_diffusivity(water):
    """D = |dp/dw| (K + δ p_sat h/(ρ R_v T)), for `water` in cm³/cm³."""
    w = 1000 * water
    excess = (146 / w) ** (1 / 0.375) - 1
    suction = excess ** (1 / 1.6) / 8e-8
    slope = suction * (excess + 1) / (1.6 * 0.375 * excess * w)
    conductivity = ca.exp(sum(a * (w - 73) ** n for n, a in enumerate(reversed(LOG_CONDUCTIVITY))))
    dry = 1 - w / 146
    vapour = 26.1e-6 / 200 / R_T * dry / (0.503 * dry**2 + 0.497)
    return (
        CM2_PER_DAY
        * slope
        * (conductivity + vapour * SATURATED_VAPOUR * ca.exp(-suction / RHO_R_T) / RHO_R_T)
    )


class WallParameters(ModelParameters):
    initial_water: float = entry(0.04292, "", "the water content before the step", gt=0)
    face_water: float = entry(0.12902, "", "the water content on the face", gt=0, lt=0.146)
    length: float = entry(60.0, "cm", "thickness of the wall", gt=0)
    front_tolerance: float = entry(0.001, "", "the rise that marks the front", gt=0)
    uptake_offset: float = uptake_offset_entry()
    position_offset: float = position_offset_entry()


class WallBalances(Balances):
    def initial_amounts(self):
        return [self.c.initial_water]

    def face_amounts(self, on_face, inner):
        return [self.c.face_water]

    def face_diffusivity(self, face):
        left, middle, right = (moisture_diffusivity(at.water) for at in (face.left, face.middle, face.right))
        return middle * exponential_mean_factor(ca.log(right / left))

    def water_content(self, amounts):
        return amounts[0]


class Wall(Model):
    name, parameters = "en-15026", WallParameters

    def balances(self, p):
        dry, wet = moisture_diffusivity(p.initial_water), moisture_diffusivity(p.face_water)
        room = p.face_water - p.initial_water
        return WallBalances(**dict(p), open_porosity=room, dry_diffusivity=dry, shape=ca.log(wet / dry))


catalogue.register(Wall())

TABLE = [
    [52.4, 43.4, 42.9, 42.9, 42.9, 42.9, 42.9, 42.9],
    [83.1, 53.3, 45.7, 43.6, 43.0, 42.9, 42.9, 42.9],
    [119.7, 106.6, 90.8, 75.7, 64.9, 57.8, 50.0, 46.3],
]


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
def test_it_meets_the_standards_table(integrator, tmp_path):
    result = ro.simulate(WallParameters(), [7, 30, 365], integrator=integrator)
    profiles = result.profiles
    found = [np.interp([1, 2, 3, 4, 5, 6, 8, 10], profiles.position, row) for row in profiles.water_content]
    assert 1000 * np.array(found) == pytest.approx(np.array(TABLE), rel=0.005)
    result.save(tmp_path)
    assert ro.load_result(tmp_path) == result


def test_it_can_be_fitted_to_that_table():
    data = ro.Measurements.from_arrays(
        365, position=[1, 2, 3, 4, 5, 6, 8, 10], water_content=np.array(TABLE[2]) / 1000
    )
    estimate = {"face_water": {"start": 0.11, "bounds": [0.05, 0.14]}}
    result = ro.fit(ro.Problem(model="en-15026", experiments=[{"data": data}], fit={"estimate": estimate}))
    assert result.estimates["face_water"].value == pytest.approx(0.12902, rel=0.005)
