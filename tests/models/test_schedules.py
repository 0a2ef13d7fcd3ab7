"""Wetting and drying, against another solver and against the series for a slab."""

import json

import numpy as np
import pytest
from fits import assert_near, messages
from scipy.integrate import trapezoid

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.measurements.lab_files import read_schedule
from rewet_opt.tasks.compare import run as comparing

REFERENCE = json.loads(bundled("data/reference/cycles.json").read_text(encoding="utf-8"))
WEEKLY = [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}]
HALF_FULL = ro.CapillaryParameters(initial_saturation=0.5)
METHODS = ("multiple-shooting", "single-shooting", "collocation")


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
@pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])
def test_defaults_match_the_reference(case, integrator):
    p = ro.CapillaryParameters(**case["parameters"])
    result = ro.simulate(p, case["time_d"], schedule=case["schedule"], integrator=integrator)
    assert result.front_depth == pytest.approx(case["front_depth_cm"], rel=0.005)
    assert result.uptake == pytest.approx(case["uptake_cm"], rel=0.005)
    assert result.mass_balance_error < 1e-10 and not result.warnings


def test_one_wet_phase_is_no_schedule():
    plain, scheduled = (ro.simulate(HALF_FULL, [0.1, 3], schedule=each) for each in (None, [{"wet": "1 h"}]))
    assert np.array_equal(plain.uptake, scheduled.uptake) and plain.profiles == scheduled.profiles


def slab(times, diffusivity, length):
    """The share of its final loss that a slab has lost."""
    odd = 2 * np.arange(2000)[:, None] + 1
    return 1 - (8 / (odd * np.pi) ** 2 * np.exp(-diffusivity * (odd * np.pi / 2 / length) ** 2 * times)).sum(
        axis=0
    )


@pytest.mark.parametrize(("start", "face", "diffusivity"), [(0.98, 0.92, 2), (0.4, 0.1, 0.1)])
def test_drying_where_the_law_is_constant_is_the_series_for_a_slab(start, face, diffusivity):
    p = ro.CapillaryParameters(
        mechanisms=[], initial_saturation=start, porosity=0.2, drying_diffusivity=2, length=3
    )
    times = np.array([0.01, 1, 5, 100])
    result = ro.simulate(p, times, schedule=[{"dry": 1, "saturation": face}], accuracy=3e-4)
    assert result.uptake == pytest.approx(0.2 * 3 * (face - start) * slab(times, diffusivity, 3), rel=5e-4)


def test_water_is_kept_across_every_switch_and_a_seal_lets_none_through():
    p = ro.CapillaryParameters(mechanisms=["swelling"], initial_saturation=0.3, length=5)
    phases = [{"wet": 0.1}, {"sealed": 0.2}, {"dry": 0.7, "saturation": 0.1}]
    switches = np.array([0.1, 0.3, 1, 1.1, 1.3, 2, 2.1])
    result = ro.simulate(p, np.sort([*switches, *(switches + 1e-9)]), schedule=phases)
    at = result.profiles
    gained = np.pad(at.water_content - 0.3 * at.porosity, ((0, 0), (1, 1)), mode="edge")
    assert trapezoid(gained, [0, *at.position, 5]) == pytest.approx(result.uptake, rel=1e-3)
    assert result.uptake[::2] == pytest.approx(result.uptake[1::2], rel=1e-4)
    assert result.uptake[[0, 6]] == pytest.approx(result.uptake[[2, 8]], rel=1e-12)
    # A time on a switch belongs to the phase that ends, though 0.1 + 0.2 + 0.7 is not 1 to the last bit.
    assert at.saturation[4, 0] < 0.15 and at.saturation[6, 0] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["drying_diffusivity", "water_cement_ratio", "swelling_time", "initial_saturation"]
)
def test_gradients_agree_with_central_differences(name):
    simulator = ro.Simulator(HALF_FULL, [0.25, 3, 7.1, 14], schedule=WEEKLY, cells=40, tolerance=1e-8)
    exact, step = simulator(HALF_FULL, [name]), 1e-4
    up, down = (simulator(HALF_FULL.replace(**{name: getattr(HALF_FULL, name) + by})) for by in (step, -step))
    for output in ("front_depth", "uptake", "deepest_front"):
        differences = (getattr(up, output) - getattr(down, output)) / (2 * step)
        assert getattr(exact, f"{output}_gradient")[..., 0] == pytest.approx(differences, rel=2e-3, abs=1e-7)


def test_the_swing_dies_out_with_depth_as_a_diffusion_wave_does():
    p = ro.CapillaryParameters(mechanisms=[], initial_saturation=0.3, porosity=0.5, drying_diffusivity=20)
    phases = [{"dry": 0.5, "saturation": 0.4}, {"dry": 0.5, "saturation": 0.2}]
    result = ro.simulate(p, [20], schedule=phases, tolerance=1e-5)
    # The square wave's first harmonic, at a diffusivity of 1 cm²/d, falls to the tolerance at this depth.
    assert result.cycles.swing_depth == pytest.approx(
        np.log(0.5 * 0.2 * 4 / np.pi / 0.005) / np.sqrt(np.pi), rel=0.03
    )
    assert ro.simulate(p, [0.9], schedule=phases).cycles.swing_depth is None


def test_a_long_run_keeps_a_bounded_history_and_reports_its_progress():
    p, stages = ro.CapillaryParameters(mechanisms=[], initial_saturation=0.5, length=100), set()
    tides = [{"wet": "1 h"}, {"dry": "11 h", "saturation": 0.5}]
    with ro.on_progress(lambda stage, done, total: stages.add((stage, total))):
        result = ro.simulate(p, [10, 400], schedule=tides, cells=30)
    assert ("Following the schedule", 1600) in stages
    assert len(result.history.time) < 17_000 and result.history.time[-1] == 400
    assert result.deepest_front == pytest.approx(result.front_depth[-1]) and len(result.cycles.time) < 500


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_each_method_designs_for_weekly_rain(method):
    result = ro.design(ro.load_problem(bundled("problems/design-rain.toml")), method=method)
    assert result.design["water_cement_ratio"] == pytest.approx(0.4379, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_weighings_over_two_cycles_give_back_their_parameters(method):
    truth = {
        "saturated_diffusivity": 20,
        "drying_diffusivity": 1.5,
        "swelling_factor": 30,
        "swelling_time": 0.1,
    }
    held = {"mechanisms": ["swelling"], "porosity": 0.14, "initial_saturation": 0.3, "length": 5}
    phases = [{"wet": 1}, {"dry": 6, "saturation": 0.3}]
    times = np.add.outer([0, 7], [0.01, 0.04, 0.1, 0.3, 1, 1.1, 1.5, 2.5, 4, 7]).ravel()
    exact = ro.simulate(ro.CapillaryParameters(**truth, **held), times, schedule=phases, accuracy=5e-4).uptake
    data = ro.Measurements.from_arrays(
        times, uptake=exact + 3e-4 * np.random.default_rng(1).standard_normal(20)
    )
    experiment = {"data": data, "schedule": phases}
    problem = ro.Problem(
        model="capillary", parameters=held, experiments=[experiment], fit={"estimate": list(truth)}
    )
    result = ro.fit(problem, method=method)
    assert result.method == method
    assert_near(result, truth)
    assert all(each.std_error < 0.06 * each.value for each in result.estimates.values())


DRYING = """model = "capillary"
[parameters]
mechanisms = []
porosity = 0.2
initial_saturation = 0.98
length = "30 mm"
[[experiment]]
data = "drying.csv"
area = "100 cm^2"
schedule = [{ dry = "1 year", saturation = 0.92 }]
%s
[fit.estimate]
drying_diffusivity = {}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "line", "start", "fall"),
    [
        ("mean saturation", "", 0.98, 0.06),
        ("S [%]", 'columns.mean_saturation = "S [%]"', 98, 6),
        ("mass [g]", "", 700, 3.6),
        ("mass loss [g]", 'columns.mass_loss = "mass loss [g]"', 0, -3.6),
    ],
)
def test_a_drying_curve_alone_can_be_fitted(tmp_path, heading, line, start, fall):
    times = np.array([0, 0.1, 0.3, 0.6, 1, 2, 4, 8])
    values = start - fall * (slab(times, 2, 3) + 0.002 * np.random.default_rng(0).standard_normal(8)) * (
        times > 0
    )
    rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
    (tmp_path / "drying.csv").write_text(f"time [d],{heading}\n{rows}")
    (file := tmp_path / "drying.toml").write_text(DRYING % "")
    if line:
        with pytest.raises(ro.InputError) as question:
            ro.load_problem(file)
        assert line in str(question.value)
        file.write_text(DRYING % line)
    result = ro.fit(ro.load_problem(file))
    assert_near(result, {"drying_diffusivity": 2})
    assert not messages(result)
    result.save(tmp_path / "fit")
    assert ro.load_result(tmp_path / "fit") == result
    with pytest.raises(ro.InputError, match="Give its schedule"):
        ro.fit(ro.load_problem(file, {"experiment.schedule": None}))


CYCLE = [{"wet": 0.25}, {"dry": 6.75, "saturation": 0.5}]


@pytest.mark.parametrize(
    ("text", "phases"),
    [
        ("time [h],phase,saturation / 0,wet, / 6,dry,0.5 / 168,end,", CYCLE),
        ("Phase;Duration [h];Saturation [%] / Wet;6; / Dry;162,0;50", CYCLE),
        (
            "Roof, north / date,weather,saturation / 2026-03-02 09:00,rain,1 / 2026-03-02 12:00,rain,1 / "
            "2026-03-02 15:00,dry,0.5 / 2026-03-05 15:00,dry,0.5 / 2026-03-09 09:00,end",
            CYCLE,
        ),
        ("phase,duration,saturation / ,h,% / wet,6, / dry,162,50", CYCLE),
        ("time [d],phase / 0,wet / 2,sealed", [{"wet": 2}, {"sealed": 365_250}]),
    ],
)
def test_a_log_stands_in_for_the_list(tmp_path, text, phases):
    (file := tmp_path / "log.csv").write_text(text.replace(" / ", "\n"))
    assert read_schedule(file) == [pytest.approx(each) for each in phases]
    (tmp_path / "run.toml").write_text('model = "capillary"\n[simulation]\ntimes = [8]\nschedule = "log.csv"')
    expected = ro.simulate(ro.CapillaryParameters(), [8], schedule=phases).uptake
    assert ro.simulate(ro.load_problem(tmp_path / "run.toml")).uptake == pytest.approx(expected)
    assert ro.simulate(ro.CapillaryParameters(), [8], schedule=file).uptake == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time [h],phase / 0,wet / 6,dry / 9,end", "row 3 has no saturation"),
        ("time [h],phase,RH [%] / 0,wet,100 / 6,dry,60", "humidity is not the same"),
        ("time [h],phase / 6,wet / 12,sealed", "when each phase starts"),
        ("time [h],phase / 0,wet / 6,sealed / 6,wet", "row 3 has no duration"),
        ("time [h],phase / 0,wet / 6,seeled", "Did you mean 'sealed'"),
        ("time [h],phase / 0,damp / 6,wet", "row 2, column 2.*unknown phase 'damp'"),
        ("time [h],phase / ,wet / 6,sealed", "row 2 has no time"),
        ("time [h],phase / 0,wet / 6,end / 9,wet", "row 3.*the log ends here"),
        ("time,phase / 0,wet / 6,sealed", "Put the unit in the heading"),
        ("time [h],mass [g] / 0,1 / 6,2", "holds no logs"),
    ],
)
def test_a_log_that_is_not_clear_is_refused(tmp_path, text, cause):
    (file := tmp_path / "log.csv").write_text(text.replace(" / ", "\n"))
    with pytest.raises(ro.InputError, match=f"log.csv: .*{cause}"):
        read_schedule(file)


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        ("[]", "is empty"),
        ("[{saturation = 0.5}]", "gives none"),
        ("[{wet = 0}]", "greater than 0"),
        ("[{wet = 1, dry = 2}]", "gives wet and dry"),
        ("[{dry = 2}]", "saturation: is missing"),
        ("[{dry = 2, saturation = 1.2}]", "less than or equal to 1"),
        ("[{wet = 2, saturation = 0.5}]", "belongs to a dry phase"),
        ('[{wet = "5 s"}, {sealed = "5 s"}]', "483,840 phases"),
    ],
)
def test_a_bad_schedule_exits_with_2_and_names_its_cause(cli, schedule, cause):
    outcome = cli("simulate", "--set", "model=capillary", "--set", f"simulation.schedule={schedule}")
    assert outcome.status == 2 and cause in outcome.err


def test_what_cannot_follow_a_schedule_says_so():
    with pytest.raises(ro.InputError, match="published model has no law of drying"):
        ro.simulate(ro.Parameters(), [1], schedule=WEEKLY)
    with pytest.raises(ro.InputError, match="no law of drying"):
        ro.Simulator(ro.Parameters(), [1], schedule=WEEKLY)
    with pytest.raises(ro.InputError, match="100,001 phases"):
        ro.simulate(HALF_FULL, [1], schedule=[{"wet": 1}] * 100_001)
    with pytest.raises(ro.InputError, match="nothing dries"):
        ro.sweep(HALF_FULL, {"drying_diffusivity": [1, 2]})


@pytest.mark.slow
def test_a_second_wetting_tells_swelling_from_the_other_mechanisms(tmp_path, monkeypatch):
    single = [each for each in comparing.entries(ro.Problem()) if len(each.variant.mechanisms) < 2]
    monkeypatch.setattr(comparing, "entries", lambda problem: single)
    held = {"porosity": 0.14, "initial_saturation": 0.3, "length": 5}
    truth = {
        "reference_diffusivity": 20,
        "drying_diffusivity": 1.5,
        "swelling_factor": 30,
        "swelling_time": 0.1,
    }
    phases = [{"wet": 1}, {"dry": 6, "saturation": 0.3}]
    times = np.array([0.01, 0.04, 0.1, 0.3, 1, 1.1, 1.5, 2.5, 4, 7, 7.04, 7.1, 7.3, 8])
    exact = ro.simulate(
        ro.CapillaryParameters(mechanisms=["swelling"], **truth, **held), times, schedule=phases
    )
    noisy = exact.uptake + 3e-4 * np.random.default_rng(1).standard_normal(len(times))
    experiment = {"data": ro.Measurements.from_arrays(times, uptake=noisy), "schedule": phases}
    result = ro.compare(ro.Problem(model="capillary", parameters=held, experiments=[experiment]))
    assert result.needed == ("swelling",)
    assert_near(result.candidates[0], truth)
    assert "no law of drying" in result.left_out[0].reason
    result.save(tmp_path)


def test_the_jump_comes_with_the_first_wetting():
    phases, times = [{"sealed": 1}, {"wet": 1}], [0.5, 1, 1.5, 2.5]
    plain, jumping = (
        ro.simulate(HALF_FULL.replace(uptake_offset=each), times, schedule=phases) for each in (0, 0.1)
    )
    assert jumping.uptake - plain.uptake == pytest.approx([0, 0, 0.1, 0.1], abs=1e-4)
    assert jumping.history.uptake[jumping.history.time <= 1] == pytest.approx(0, abs=1e-9)
    outputs = ro.Simulator(HALF_FULL, times, schedule=phases)(jumping.inputs.parameters, ["uptake_offset"])
    assert outputs.uptake_gradient[:, 0] == pytest.approx([0, 0, 1, 1])


def test_a_batch_follows_a_schedule_with_the_model_of_its_sets():
    [run] = ro.simulate_many([HALF_FULL], [7], schedule=WEEKLY)
    assert run.uptake == pytest.approx(ro.simulate(HALF_FULL, [7], schedule=WEEKLY).uptake)


def test_a_drying_diffusivity_without_a_schedule_is_said_to_be_unused():
    p = HALF_FULL.replace(drying_diffusivity=1)
    assert "nothing dries" in messages(ro.simulate(p, [1]))["parameter_unused"]
    assert "parameter_unused" not in messages(ro.simulate(p, [1], schedule=WEEKLY))


@pytest.mark.slow
def test_drying_alone_says_what_it_cannot_tell():
    times = np.array([0.1, 0.3, 0.6, 1, 2, 4, 8])
    lost = 0.02 * (slab(times, 2, 3) + 0.002 * np.random.default_rng(0).standard_normal(7))
    experiment = {
        "data": ro.Measurements.from_arrays(times, uptake=-lost),
        "schedule": [{"dry": 8, "saturation": 0.8}],
    }
    parameters = {"mechanisms": [], "length": 3, "initial_saturation": 0.98}
    fit = {"estimate": ["drying_diffusivity"]}
    problem = ro.Problem(model="capillary", parameters=parameters, experiments=[experiment], fit=fit)
    assert "loss of mass" in messages(ro.fit(problem))["porosity_assumed"]
    assert "drying_only" in messages(ro.compare(problem))
