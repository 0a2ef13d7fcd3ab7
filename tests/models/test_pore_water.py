"""The porosity and the initial saturation from three weighings."""

import pytest

import rewet_opt as ro
from rewet_opt.models.pore_water import pore_water


def test_the_masses_give_the_porosity_and_the_saturation():
    assert pore_water(oven_dry=900, start=915, saturated=950, volume=400) == pytest.approx((0.125, 0.3))


@pytest.mark.parametrize(
    ("masses", "named"),
    [((900, 900, 890), "saturated mass, 890 g"), ((900, 960, 950), "start, 960 g"), ((9, 9, 950), "941 cm³")],
)
def test_masses_that_no_specimen_can_have_are_refused(masses, named):
    with pytest.raises(ro.InputError, match=named):
        pore_water(*masses, volume=400)
