import math

import pytest

import rewet_opt as ro
from rewet_opt.models.published import parameters as mixture
from rewet_opt.models.published.balances import published_balances
from rewet_opt.models.published.model import Published
from rewet_opt.models.published.parameters import closing_water_cement_ratio


@pytest.mark.parametrize(("number", "tabulated"), [(1, 0.113), (2, 0.074), (3, 0.067), (4, 0.045)])
def test_presets_have_the_papers_porosity(number, tabulated):
    assert round(mixture.initial_porosity(ro.Parameters.preset(f"mixture-{number}")), 3) == tabulated


def test_base_case_has_the_papers_derived_values():
    p = ro.Parameters()
    assert p == ro.Parameters.preset("mixture-3")
    assert (mixture.initial_alite(p), mixture.initial_belite(p)) == pytest.approx((0.145, 0.076), abs=0.001)
    assert round(Published().effective_value(p, "moisture_shape"), 2) == 2.66


def test_pores_close_where_the_message_says():
    closed = closing_water_cement_ratio(ro.Parameters())
    assert closed == pytest.approx(0.2814, abs=5e-5)
    assert mixture.open_porosity(ro.Parameters(water_cement_ratio=closed + 1e-6)) < 1e-6


@pytest.mark.parametrize(
    "names",
    [
        ["saturated_diffusivity"],
        ["moisture_shape"],
        ["saturated_diffusivity", "moisture_shape"],
        ["porosity"],
    ],
)
def test_another_way_to_give_the_same_concrete_changes_nothing(names):
    p = ro.Parameters()
    assert published_balances(Published().made_explicit(p, names)).values == pytest.approx(
        published_balances(p).values
    )


def test_saturated_diffusivity_is_the_law_at_full_pores():
    p = ro.Parameters(porosity=0.07)
    assert Published().effective_value(p, "saturated_diffusivity") == pytest.approx(0.0028 * math.exp(7))


def test_values_may_carry_units():
    p = ro.Parameters(
        length="50 mm", k_alite="1 1/h", cement_density="3150 kg/m³", csh_diffusivity="1e-11 m2/s"
    )
    assert (p.length, p.k_alite, p.cement_density, p.csh_diffusivity) == pytest.approx((5, 24, 3.15, 0.00864))


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"k_alit": 1}, "Did you mean 'k_alite'"),
        ({"length": "3 kg"}, "length.*wrong kind"),
        ({"k_belite": -1}, "k_belite.*greater than or equal to 0"),
        ({"k_alite": math.nan}, "k_alite.*not a finite number"),
        ({"alite_fraction": 0.8}, "sum to 1.08"),
        ({"water_cement_ratio": 0.25}, "no open pores.*0.2814"),
        ({"porosity": 0.03}, "no open pores"),
        ({"initial_gel": 0.1}, "fills the open pores"),
        ({"moisture_prefactor": 1, "saturated_diffusivity": 1}, "Keep one"),
    ],
)
def test_bad_values_are_named(values, said):
    with pytest.raises(ro.InputError, match=said):
        ro.Parameters(**values)
