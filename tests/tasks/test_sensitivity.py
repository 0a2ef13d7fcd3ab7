"""Local sensitivities and Sobol indices."""

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.parallel.runner import Parallel
from rewet_opt.tasks.sensitivity.run import sensitivity
from rewet_opt.tasks.sensitivity.sobol import ranked_indices, sample_points
from rewet_opt.tasks.sweep.spec import Span

INERT = ro.Problem(parameters={"rate_scale": 0}, simulation={"times": [0, 0.25, 1]})
# Ishigami's function with a = 7 and b = 0.1, whose indices have a closed form.
VARIANCES = {"x": (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, "y": 49 / 8, "xz": 0.08 * np.pi**8 / 225}


def ishigami(samples):
    points = sample_points(dict.fromkeys("xyz", Span(range=(-np.pi, np.pi))), samples, seed=0)
    x, y, z = np.array([list(point.values()) for point in points]).T
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


@pytest.mark.parametrize("failed", [0, 20])
def test_sobol_indices_match_the_closed_form(failed):
    outputs = ishigami(2048)
    outputs[np.random.default_rng(0).choice(len(outputs), failed)] = np.nan
    indices = ranked_indices("xyz", outputs, seed=0)
    x, y, xz = np.array(list(VARIANCES.values())) / sum(VARIANCES.values())
    assert list(indices) == ["x", "y", "z"]
    for index, first, total in zip(indices.values(), (x, y, 0), (x + xz, y, xz), strict=True):
        assert (index.first_order, index.total) == pytest.approx((first, total), abs=0.02)
        for (low, high), truth in ((index.first_order_interval, first), (index.total_interval, total)):
            assert low < truth < high < low + 0.15


def test_many_failed_runs_give_no_indices():
    outputs = ishigami(64)
    outputs[:8] = np.nan
    with pytest.raises(ro.SolveError, match="8 of 64 samples"):
        ranked_indices("xyz", outputs, seed=0)


def test_the_inert_front_goes_as_the_root_of_the_diffusivity():
    result = sensitivity(INERT, parameters=["k_alite", "moisture_prefactor", "k_dissolution"])
    for slopes in result.local.values():
        assert next(iter(slopes)) == "moisture_prefactor"
        assert slopes["moisture_prefactor"].size == pytest.approx(0.5, abs=0.01)
        assert slopes["k_alite"].size == 0
    assert [warning.code for warning in result.warnings] == ["zero_parameter"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["k_alite", "water_cement_ratio", "n_belite", "residual_water"])
def test_derivatives_match_differences_of_fine_runs(name):
    base, times = ro.Parameters(), [0.25, 7]
    local = sensitivity(ro.Problem(simulation={"times": times}), parameters=[name]).local
    step = 0.01 * getattr(base, name)
    low, high = (
        ro.simulate(base.replace(**{name: getattr(base, name) + change}), times, cells=400, tolerance=1e-7)
        for change in (-step, step)
    )
    for output, slopes in local.items():
        expected = (getattr(high, output) - getattr(low, output)) / (2 * step)
        np.testing.assert_allclose(slopes[name].derivative, expected, rtol=0.05)
        elasticity = expected * getattr(base, name) / ((getattr(high, output) + getattr(low, output)) / 2)
        np.testing.assert_allclose(slopes[name].elasticity, elasticity, rtol=0.01, atol=0.01)


def test_a_derived_parameter_leaves_the_other_slopes_alone():
    alone, beside = (
        sensitivity(INERT, parameters=["water_cement_ratio", *more]).local["uptake"]
        for more in ([], ["porosity", "saturated_diffusivity"])
    )
    assert beside["water_cement_ratio"] == alone["water_cement_ratio"]
    assert beside["saturated_diffusivity"].size == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_only_what_acts_gets_a_share_whatever_the_workers(tmp_path):
    vary = {"k_alite": [1, 100], "moisture_prefactor": {"range": [0.001, 0.01], "scale": "log"}}
    results = [sensitivity(INERT, vary=vary, samples=64, parallel=Parallel(workers=n)) for n in (1, 2)]
    assert results[0] == results[1]
    sobol = results[0].sobol
    assert sobol.runs == 64 * 4
    assert [index.total for index in sobol.indices["uptake"].values()] == pytest.approx([1, 0], abs=0.05)
    # Uptake at one day is 0.0297844 √(A / 0.0028), and A is log-uniform.
    mean_root = 2 * (0.01**0.5 - 0.001**0.5) / np.log(10)
    assert sobol.mean["uptake"] == pytest.approx(0.0297844 * mean_root / 0.0028**0.5, rel=0.005)
    results[0].save(tmp_path)
    assert ro.load_result(tmp_path) == results[0]


@pytest.mark.slow
def test_a_front_through_the_specimen_is_not_ranked(cli, workspace):
    ranges = ("--vary", "moisture_prefactor=0.003:0.004", "--vary", "porosity=0.07:0.08")
    done = cli(
        "sensitivity",
        "--set",
        "rate_scale=0",
        "--set",
        "simulation.cells=40",
        *ranges,
        "--samples",
        "16",
        "--out",
        "out",
    )
    assert done.out.startswith("The uptake is most sensitive")
    assert "[front_insensitive]" in done.err
    assert "[constant_output]" in done.err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": 100}, "power of two, such as 128"),
        ({"samples": 2**20}, "8192"),
        ({"seed": -1}, "seed"),
        ({"parameters": ["k_alit"]}, "Did you mean"),
        ({"parameters": "k_alite"}, "must be a list"),
        ({"vary": {"k_alite": [1, 2]}}, "use sweep"),
        ({"vary": {"k_alite": [1, 2, 3], "k_belite": [1, 2]}}, r"k_alite.range: must be \[low, high\]"),
        ({"vary": {"k_alite": [1, 2], "water_cement_ratio": [0.2, 0.4]}}, "no open pores"),
    ],
)
def test_a_wrong_study_is_bad_input(settings, message):
    with pytest.raises(ro.InputError, match=message):
        sensitivity(**settings)
