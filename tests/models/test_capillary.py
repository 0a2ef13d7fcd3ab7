"""The capillary model's simulations, against another solver's and against closed forms."""

import gc
import json
import weakref

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import brentq

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

REFERENCE = json.loads(bundled("data/reference/capillary.json").read_text(encoding="utf-8"))
ALL_THREE = ["swelling", "slow-pores", "rehydration"]


def error(result, case):
    ratios = [result.front_depth / case["front_depth_cm"], result.uptake / case["uptake_cm"]]
    return np.abs(np.array(ratios) - 1).max()


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
@pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])
def test_defaults_match_the_reference(case, integrator):
    result = ro.simulate(ro.CapillaryParameters(**case["parameters"]), case["time_d"], integrator=integrator)
    assert error(result, case) < 0.005
    assert result.mass_balance_error < 1e-8
    assert not codes(result) - {"front_at_end"}
    assert result.solver.cells < 200


@pytest.mark.slow
@pytest.mark.parametrize("name", ["all three", "half saturated", "sealing by hydration"])
def test_a_fixed_mesh_matches_it_too(name):
    case = next(each for each in REFERENCE if each["name"] == name)
    result = ro.simulate(ro.CapillaryParameters(**case["parameters"]), case["time_d"], mesh="graded")
    assert result.solver.mesh == "graded" and error(result, case) < 0.005


@pytest.mark.parametrize(("shape", "constant"), [(6, 0.551228), (8, 0.483621)])
def test_with_no_mechanism_it_is_the_similarity_solution(shape, constant):
    p = ro.CapillaryParameters(mechanisms=[], moisture_shape=shape, porosity=0.2, saturated_diffusivity=3)
    times = np.array([1e-4, 0.01, 2])
    assert ro.simulate(p, times, accuracy=1e-4).uptake == pytest.approx(
        constant * 0.2 * np.sqrt(3 * times), rel=1e-4
    )


@pytest.mark.parametrize("mesh", ["auto", "graded"])
def test_the_profiles_hold_the_uptake_and_stay_within_the_pores(mesh):
    p = ro.CapillaryParameters(mechanisms=ALL_THREE, hydration_degree=0.5, initial_saturation=0.1, length=6)
    result = ro.simulate(p, [0, 0.01, 1, 30], mesh=mesh)
    at, cement = result.profiles, 1 / (0.5 + 5 / 2.6 + 1 / 3.15)
    held = at.water_content + 0.02 * at.slow_saturation + 0.23 * cement * at.hydration_degree
    gained = np.pad(held - held[0], ((0, 0), (1, 1)), mode="edge")
    assert trapezoid(gained, [0, *at.position, 6]) == pytest.approx(result.uptake, rel=0.004, abs=1e-12)
    assert at.porosity == pytest.approx(at.porosity[0, 0] - 0.166 * cement * (at.hydration_degree - 0.5))
    assert at.saturation[0] == pytest.approx(0.1) and 0.99 < at.saturation.max() <= 1


def test_a_full_specimen_holds_its_pores_and_its_slow_pores():
    p = ro.CapillaryParameters(
        mechanisms=["swelling", "slow-pores"], porosity=0.15, initial_saturation=0.4, length=2
    )
    assert ro.simulate(p.replace(uptake_offset="0.1 mm"), [0, 500]).uptake == pytest.approx(
        [0, 0.01 + 2 * 0.17 * 0.6], rel=1e-4
    )


def test_the_front_is_through_when_the_series_for_a_slab_says():
    slab = ro.CapillaryParameters(
        mechanisms=[], moisture_shape=0, saturated_diffusivity=2, porosity=0.1, length=3
    )
    odd = np.arange(1, 200, 2)

    def at_far_end(time):
        return 1 - 4 / np.pi * np.sum((-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / 6) ** 2) * 2 * time))

    through = brentq(lambda time: 0.1 * at_far_end(time) - slab.front_tolerance, 0.01, 10)
    assert ro.simulate(slab, [0.01, 28]).deepest_front_time == pytest.approx(through, rel=0.015)


@pytest.mark.slow
def test_that_time_does_not_depend_on_the_times_that_are_asked_for():
    disc = ro.CapillaryParameters(
        mechanisms=["swelling"], length=5, initial_saturation=0.3, swelling_factor=40, swelling_time=0.3
    )
    close = ro.simulate(disc, np.geomspace(1, 28, 300), integrator="cvodes", mesh="graded")
    through = close.time[close.front_depth == 5][0]
    assert ro.simulate(disc, [1, 28]).deepest_front_time == pytest.approx(through, rel=0.02)


def test_a_mechanism_that_is_off_has_no_state():
    def states(*mechanisms):
        model = ro.CasadiModel(ro.CapillaryParameters(mechanisms=mechanisms), [1], "length", cells=10)
        return model.dae["x"].numel() // 11

    assert [states(), states("swelling"), states(*ALL_THREE)] == [1, 2, 4]


def test_the_dae_runs_in_a_users_own_integrator():
    case = REFERENCE[0]
    model = ro.CasadiModel(ro.CapillaryParameters(), [1], ["reference_diffusivity", "swelling_factor"])
    options = {"linear_solver": "csparse", "reltol": 1e-7}
    end = ca.integrator("own", "idas", model.dae, 0, 1, options)(p=[50, 10], **model.initial(p=[50, 10]))
    assert float(end["xf"][0]) == pytest.approx(case["uptake_cm"][case["time_d"].index(1)], rel=0.005)


@pytest.mark.slow
def test_a_casadi_model_is_freed_once_nothing_calls_it():
    def used():
        model = ro.CasadiModel(ro.Parameters(), [1], "rate_scale", cells=20)
        p = ca.MX.sym("p")
        slope = ca.Function("slope", [p], [ca.jacobian(model.simulator(p)[1], p)])
        return weakref.ref(model), weakref.ref(model._prepared), slope

    model, prepared, slope = used()
    gc.collect()
    used()
    assert model() is None and float(slope(1)) < 0
    del slope
    gc.collect()
    used()
    gc.collect()
    assert prepared() is None


def test_the_studies_and_the_batches_take_it():
    p, ratios = ro.CapillaryParameters(), [0.3, 0.4, 0.65]
    expected = [
        each["uptake_cm"][3] for ratio in ratios for each in REFERENCE if each["name"] == f"w/c {ratio}"
    ]
    problem, one = ro.Problem(parameters=p, simulation={"times": [1]}), ro.Parallel(workers=1)
    swept = ro.sweep(problem, {"water_cement_ratio": ratios}, parallel=one)
    batch = ro.simulate_many([{"water_cement_ratio": each} for each in ratios], [1], base=p, parallel=one)
    assert swept.uptake[:, 0] == pytest.approx(expected, rel=0.005)
    assert [each.uptake[0] for each in batch] == pytest.approx(expected, rel=0.005)
    slopes = ro.sensitivity(problem.replace(parameters=p.replace(mechanisms=[]))).local["uptake"]
    # Classical absorption goes as the porosity, and as the root of the diffusivity.
    assert slopes["porosity_factor"].elasticity[0] == pytest.approx(1, abs=0.002)
    assert slopes["reference_diffusivity"].elasticity[0] == pytest.approx(0.5, abs=0.002)
    assert "swelling_time" not in slopes


def test_the_command_line_gives_the_models_own_defaults(cli):
    found = cli("simulate", "--set", "model=capillary", "--times", "1", "--json").json
    assert found["uptake_cm"] == pytest.approx([REFERENCE[0]["uptake_cm"][3]], rel=0.005)


@pytest.mark.slow
def test_a_saved_run_keeps_its_model_and_what_was_assumed(cli, workspace):
    arguments = (
        "--set",
        "model=capillary",
        "--set",
        "mechanisms=swelling,slow-pores",
        "--set",
        "slow_time=5",
    )
    assert cli("simulate", *arguments, "--out", "run").status == 0
    result = ro.load_result("run")
    assert result.inputs.parameters.mechanisms == ("swelling", "slow-pores")
    assert result.profiles.slow_saturation.shape == result.profiles.saturation.shape
    typical = (
        cli("simulate", "run", "--set", "swelling_factor=10").out.partition("Typical")[2].partition("\n\n")[0]
    )
    assert "swelling_time" in typical and "slow_time" not in typical and "swelling_factor" not in typical


def test_a_parameter_of_a_mechanism_that_is_off_is_pointed_out():
    assert "parameter_unused" in codes(ro.simulate(ro.CapillaryParameters(slow_time=2), [1]))
    with pytest.raises(ro.InputError, match="slow-pores is off"):
        ro.Simulator(ro.CapillaryParameters(), [1])(ro.CapillaryParameters(), ["slow_time"])


def test_the_published_model_points_here_when_it_leaves_its_range():
    messages = {
        each.code: each.message for each in ro.simulate(ro.Parameters(water_cement_ratio=0.5), [0.1]).warnings
    }
    assert "capillary" in messages["outside_calibration"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("model=capilary", "Did you mean 'capillary'"),
        ("model=capillary mechanisms=sweling", "Did you mean 'swelling'"),
        ("model=capillary residual_water=0.03", "Use initial_saturation instead"),
        ("model=capillary rate_scale=2", "Use hydration_rate instead"),
        ("initial_saturation=0.3", "Use residual_water instead"),
        ("model=capillary initial_saturation=1", "initial_saturation: must be less than 1"),
        ("model=capillary hydration_order=0.9", "hydration_order"),
        ("model=capillary swelling_factor=0.5", "swelling_factor"),
        ("model=capillary water_cement_ratio=0.3 hydration_degree=0.85", "Lower it below 0.8427"),
        ("model=capillary hydration_degree=0.2 porosity=0.04", "rehydration would use up"),
        ("model=capillary porosity=0.1 porosity_factor=0.9", "Keep one"),
    ],
)
def test_bad_input_exits_with_2_and_names_its_cause(cli, settings, cause):
    outcome = cli("simulate", *(word for each in settings.split() for word in ("--set", each)))
    assert outcome.status == 2 and cause in " ".join(outcome.err.split())
