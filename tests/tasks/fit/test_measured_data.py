"""Fits to other people's measurements, which lie beside the checkout and are not part of it."""

from pathlib import Path

import numpy as np
import pytest

import rewet_opt as ro

MEASURED = Path(__file__).parents[4] / "shared" / "data" / "measured"
pytestmark = pytest.mark.skipif(not MEASURED.is_dir(), reason=f"the measured data are not in {MEASURED}")

PASTE = {
    "length": 1,
    "porosity": 0.35,
    "saturated_diffusivity": 1,
    "moisture_shape": 6,
    "water_cement_ratio": 0.4,
    "aggregate_cement_ratio": 0,
    "cement_density": 3.15,
}


def fit(data, parameters, *unknowns):
    problem = ro.Problem(parameters=parameters, experiments=[{"data": data}], fit={"estimate": unknowns})
    return ro.fit(problem, method="single-shooting")


def kabir(block):
    options = {"columns": {"uptake": "penetration", "ignore": "area"}, "units": {"uptake": "mm"}}
    return ro.read_measurements(MEASURED / "kabir2024" / "all-series.csv", where={"block": block}, **options)


# The RMSE in mm of an independent least-squares fit.
@pytest.mark.slow
@pytest.mark.parametrize(("block", "inert", "reacting"), [(2, 0.190, 0.174), (3, 0.071, 0.067)])
def test_paste_that_is_not_full(block, inert, reacting):
    file = MEASURED / "kabir2024" / f"block-0{block}.csv"
    data = ro.read_measurements(file, columns={"uptake": "penetration_*"}, units={"uptake": "mm"})
    assert data.replace(source="") == kabir(block).replace(source="")
    for result, limit in (
        (fit(data, PASTE | {"rate_scale": 0}, "saturated_diffusivity"), inert),
        (fit(data, PASTE, "saturated_diffusivity", "rate_scale"), reacting),
    ):
        assert 10 * result.experiments[0].rmse["uptake"] <= 1.05 * limit
        assert "specimen_full" not in [warning.code for warning in result.warnings]


@pytest.mark.slow
def test_a_full_specimen_is_not_taken_for_clogging():
    result = fit(kabir(4), PASTE, "saturated_diffusivity", "rate_scale")
    assert "specimen_full" in [warning.code for warning in result.warnings]


def test_a_profile_in_filter_paper():
    options = {"columns": {"boltzmann": "o", "saturation": "I"}, "units": {"boltzmann": "m/s^0.5"}}
    data = ro.read_measurements(MEASURED / "gerlero2022" / "profile.csv", time="100 s", **options)
    paper = {"length": 5, "porosity": 0.7, "saturated_diffusivity": 5e3, "moisture_shape": 6, "rate_scale": 0}
    result = fit(data.replace(sd=data.sd * np.nan), paper, "saturated_diffusivity")
    # From the similarity solution of the same law, by shooting on its ordinary differential equation.
    assert result.estimates["saturated_diffusivity"].value == pytest.approx(8978, rel=0.02)
    assert result.experiments[0].rmse["saturation"] == pytest.approx(0.1617, rel=0.02)


# The length, w/c and assumed hydration, and the RMSE in mm of an independent least-squares fit.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "paste", "best"),
    [(1, (2.11, 0.7, 0.35), 0.024), (4, (1.985, 0.7, 0.65), 0.034), (7, (2.145, 0.45, 0.35), 0.036)],
)
def test_real_weighings_are_fitted_from_default_starts(column, paste, best):
    table = np.loadtxt(MEASURED / "dahal2026" / "uptake.csv", delimiter=",", skiprows=2)
    parameters = dict(zip(("length", "water_cement_ratio", "hydration_degree"), paste, strict=True))
    unknowns = [
        "porosity",
        "saturated_diffusivity",
        "swelling_factor",
        "swelling_time",
        "slow_porosity",
        "slow_time",
    ]
    problem = ro.Problem(
        parameters=ro.CapillaryParameters(
            mechanisms=["swelling", "slow-pores"], aggregate_cement_ratio=0, **parameters
        ),
        experiments=[{"data": ro.Measurements.from_arrays(table[:, 0] / 1440, uptake=table[:, column])}],
        fit={"estimate": unknowns},
    )
    assert 10 * ro.fit(problem).experiments[0].rmse["uptake"] < 1.05 * best
