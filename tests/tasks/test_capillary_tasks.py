"""Fits, designs and plans with the capillary model."""

import json
from functools import cache

import numpy as np
import pytest
from fits import assert_near, messages

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

METHODS = ("multiple-shooting", "single-shooting", "collocation")
DISC = {"mechanisms": ["swelling"], "length": 5, "initial_saturation": 0.3, "porosity_factor": 0.9}
SWELLING = ["swelling_factor", "swelling_time"]
TIMES = np.geomspace(1 / 1440, 7, 14)


@cache
def discs(name):
    return ro.read_measurements(bundled(f"data/synthetic/discs-{name}.csv"), diameter="100 mm")


def weighings(noise=2e-4, seed=0, name="", **parameters):
    run = ro.simulate(ro.CapillaryParameters(**parameters), TIMES, accuracy=3e-4)
    uptake = run.uptake + noise * np.random.default_rng(seed).standard_normal(len(TIMES))
    return ro.Measurements.from_arrays(TIMES, uptake=uptake, specimen=name)


def problem(data, estimate, design=None, **parameters):
    experiments = [{"data": data}] if isinstance(data, ro.Measurements) else data
    fit = {"estimate": estimate, "method": "single-shooting"}
    return ro.Problem(
        model="capillary", parameters=parameters, experiments=experiments, fit=fit, design=design
    )


# From a separate solver.
@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("target", "parameters", "ratio"),
    [
        ({"front_depth": "35 mm", "at": 1}, {}, 0.4643),
        ({"front_depth": "60 mm", "at": 7}, {}, 0.4215),
        ({"uptake": "2 mm", "at": 1}, {"initial_saturation": 0.5}, 0.5599),
    ],
)
def test_each_method_meets_the_reference_targets(target, parameters, ratio, method):
    result = ro.design(
        ro.Problem(model="capillary", parameters=parameters, design={"target": target}), method=method
    )
    assert result.design["water_cement_ratio"] == pytest.approx(ratio, abs=5e-4)
    assert {"slope_assumed", "typical_values"} <= messages(result).keys()
    assert ("saturation_assumed" in messages(result)) == (not parameters)


@pytest.mark.slow
def test_a_joint_fit_estimates_the_slope_and_leads_to_the_true_mixture():
    experiments = [
        {"data": discs(f"wc-{each}"), "parameters": {"water_cement_ratio": each / 100}}
        for each in (40, 50, 60)
    ]
    given = problem(
        experiments, ["reference_diffusivity", *SWELLING], {"target": {"front_depth": 2.5, "at": 3}}, **DISC
    )
    fitted = ro.fit(given)
    assert (fitted.parameters.swelling_factor, fitted.parameters.swelling_time) == pytest.approx(
        (40, 0.3), rel=0.15
    )
    assert fitted.estimates["diffusivity_slope"].value == pytest.approx(2.2, rel=0.2)
    designed = ro.design(given, fit=fitted)
    assert designed.design["water_cement_ratio"] == pytest.approx(0.4404, abs=0.02)
    assert not messages(designed).keys() & {"slope_assumed", "saturation_assumed", "porosity_assumed"}


def two_mixtures(porosities, **shared):
    experiments = [
        {"data": discs(f"wc-{each}"), "parameters": {"water_cement_ratio": each / 100} | own}
        for each, own in zip((40, 60), porosities, strict=True)
    ]
    disc = {name: value for name, value in DISC.items() if name != "porosity_factor"}
    design = {"target": {"front_depth": 2.5, "at": 3}}
    given = problem(experiments, ["reference_diffusivity", *SWELLING], design, **disc, **shared)
    return (fitted := ro.fit(given)), ro.design(given, fit=fitted, method="single-shooting")


@pytest.mark.slow
@pytest.mark.parametrize(("first", "shared"), [({"porosity": 0.097}, {}), ({}, {"porosity": 0.097})])
def test_the_porosity_that_was_measured_on_each_mixture_reaches_the_design(first, shared):
    _, designed = two_mixtures([first, {"porosity": 0.149}], **shared)
    assert designed.parameters.porosity_factor == pytest.approx(DISC["porosity_factor"], abs=0.005)
    assert "porosity" not in messages(designed)["typical_values"]
    assert not messages(designed).keys() & {"shared_by_mixtures", "mixture_assumed", "porosity_held"}


@pytest.mark.slow
def test_one_porosity_for_several_mixtures_is_warned_of():
    for result in two_mixtures([{}, {}], porosity=0.124):
        assert "w/c 0.4 to 0.6" in messages(result)["shared_by_mixtures"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("diffusivity", [0.3, 3000])
def test_nobody_has_to_guess_a_diffusivity(diffusivity, method):
    truth = {"saturated_diffusivity": diffusivity, "swelling_factor": 20, "swelling_time": 0.05}
    held = {"mechanisms": ["swelling"], "length": 40, "porosity": 0.15}
    assert_near(ro.fit(problem(weighings(**truth, **held), list(truth), **held), method=method), truth)


@pytest.fixture(scope="module")
def one_mixture():
    """A specimen that fills, fitted in the terms of its own mixture, which only its experiment states."""
    own = {"water_cement_ratio": 0.6, "initial_saturation": 0.2}
    data = weighings(mechanisms=[], length=2, porosity_factor=0.8, reference_diffusivity=10, **own)
    return ro.fit(
        problem(
            [{"data": data, "parameters": own}],
            ["porosity", "saturated_diffusivity"],
            mechanisms=[],
            length=2,
        )
    )


@pytest.mark.slow
def test_a_fit_on_one_mixture_carries_over_to_others(one_mixture):
    truth = ro.CapillaryParameters(
        mechanisms=[],
        water_cement_ratio=0.42,
        initial_saturation=0.2,
        porosity_factor=0.8,
        reference_diffusivity=10,
    )
    depth = ro.simulate(truth, [1], accuracy=1e-3).front_depth[0]
    goals = ro.Problem(parameters={"length": 20}, design={"target": {"front_depth": depth, "at": 1}})
    result = ro.design(goals, fit=one_mixture)
    assert result.design["water_cement_ratio"] == pytest.approx(0.42, abs=0.003)
    assert result.achieved_interval_cm[0] < 0.9 * depth < 1.1 * depth < result.achieved_interval_cm[1]
    known = ro.Problem(
        model="capillary",
        parameters={"length": 20, "diffusivity_slope": 1.5, "moisture_shape": 6},
        design=goals.design,
    )
    low, high = ro.design(known, fit=one_mixture).achieved_interval_cm
    assert low < depth < high < 1.02 * depth
    assert {"slope_assumed", "far_from_measured", "model_from_fit"} <= messages(result).keys()
    assert ro.design(result.inputs).design == pytest.approx(result.design, abs=1e-4)


@pytest.mark.slow
def test_a_problem_that_names_no_model_takes_the_fits(one_mixture, cli, workspace):
    one_mixture.save("fitted")
    goals = workspace / "goals.toml"
    lines = (
        "[parameters]\ninitial_saturation = 0.5\nlength = 20\n[design]\ntarget = { front_depth = 3, at = 1 }"
    )
    goals.write_text(lines, encoding="utf-8")
    assert cli("design", goals, "--fit", "fitted", "--json").json["parameters"]["initial_saturation"] == 0.5
    assert "--set model=capillary" in cli("design", goals).err
    goals.write_text(f'model = "published"\n{lines}', encoding="utf-8")
    assert cli("design", goals, "--fit", "fitted").status == 2


@pytest.mark.slow
def test_values_that_happen_to_be_the_papers_are_still_the_users(one_mixture):
    own = {"length": "100 mm", "aggregate_cement_ratio": 2.86}
    goals = ro.Problem(parameters=own, design={"target": {"front_depth": 3, "at": 1}})
    p = ro.design(goals, fit=one_mixture).parameters
    assert (p.length, p.aggregate_cement_ratio) == (10, 2.86)


@pytest.mark.slow
@pytest.mark.parametrize("unknown", ["saturated_diffusivity", "reference_diffusivity"])
def test_another_slope_turns_about_the_measured_mixture(unknown):
    own = {"mechanisms": [], "water_cement_ratio": 0.4, "initial_saturation": 0, "porosity_factor": 1}
    fitted = ro.fit(problem(weighings(**own), [unknown], **own))
    target = {"front_depth": ro.simulate(ro.CapillaryParameters(**own), [1]).front_depth[0], "at": 1}
    goals = ro.Problem(model="capillary", parameters={"diffusivity_slope": 3}, design={"target": target})
    result = ro.design(goals, fit=fitted)
    assert result.parameters.diffusivity_slope == 3
    assert result.design["water_cement_ratio"] == pytest.approx(0.4, abs=0.002)


@pytest.mark.slow
def test_the_folder_of_a_fit_gives_the_measured_concrete_and_follows_the_recipe(one_mixture, cli, workspace):
    one_mixture.save("fitted")
    truth = ro.CapillaryParameters(
        mechanisms=[], length=2, initial_saturation=0.2, porosity_factor=0.8, reference_diffusivity=10
    )
    low, own = (ro.simulate(truth.replace(water_cement_ratio=each), [0.1]).uptake for each in (0.4, 0.6))
    at = ("--set", "simulation.times=[0.1]", "--json")
    assert cli("simulate", "fitted", *at).json["uptake_cm"] == pytest.approx(own, rel=0.01)
    swept = cli("sweep", "fitted", "--set", "sweep.vary.water_cement_ratio=[0.4, 0.6]", *at).json
    assert np.ravel(swept["uptake_cm"]) == pytest.approx([*low, *own], rel=0.01)


def test_a_study_of_w_c_says_what_keeps_it_from_acting():
    held = ro.CapillaryParameters(porosity=0.12, saturated_diffusivity=20)
    for result in (ro.sweep(held, {"water_cement_ratio": [0.4, 0.6]}), ro.sensitivity(held)):
        assert {"porosity_held", "diffusivity_held"} <= messages(result).keys()
    assert "porosity_held" not in messages(ro.sweep(held, {"swelling_factor": [2, 20]}))


def test_a_limit_that_every_mixture_passes_right_through_asks_for_a_longer_specimen():
    limit = {"limit": {"deepest_front": 2, "at": 28}}
    with pytest.raises(ro.SolveError, match="greater length"):
        ro.design(ro.Problem(model="capillary", parameters=DISC, design=limit))


def test_a_plan_builds_on_that_fit_and_its_file_names_the_model(one_mixture, tmp_path):
    candidates = {"dense": {"water_cement_ratio": 0.4}, "open": {"water_cement_ratio": 0.6}}
    spec = {"readings": 8, "duration": 7, "candidates": candidates, "count_fit": True}
    result = ro.plan(ro.Problem(model="capillary", plan=spec), fit=one_mixture)
    assert result.values == pytest.approx({"porosity_factor": 0.8, "reference_diffusivity": 10}, rel=0.01)
    before, after = (result.expected[name].std_error["porosity_factor"] for name in ("fit", "planned"))
    assert before == pytest.approx(
        0.8 * one_mixture.estimates["porosity"].std_error / one_mixture.parameters.porosity, rel=0.02
    )
    assert after < before
    result.save(tmp_path)
    assert 'model = "capillary"' in next(tmp_path.glob("*.toml")).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_front_that_rests_on_assumptions_says_so_wherever_the_fit_is_used(cli, tmp_path):
    given = problem(
        discs("plain"),
        ["reference_diffusivity"],
        {"target": {"front_depth": 2, "at": 3}},
        mechanisms=[],
        length=5,
    )
    fitted = ro.fit(given)
    for result in (fitted, ro.design(given, fit=fitted)):
        assert "oven-dry mass" in messages(result)["saturation_assumed"]
        assert "never fills" in messages(result)["porosity_assumed"]
    assert "taken to be 0.5" in messages(result)["mixture_assumed"]
    fitted.save(tmp_path / "fit")
    simulated = json.loads(cli("simulate", tmp_path / "fit", "--json").out)
    assert {"porosity_assumed", "saturation_assumed"} <= {each["code"] for each in simulated["warnings"]}
    assert {"porosity", "initial_saturation"} <= simulated["uncertainty"][0]["shares"].keys()
    with pytest.raises(ro.SolveError, match="initial_saturation is assumed"):
        ro.design(given.replace(design={"target": {"front_depth": 0.05, "at": 3}}), fit=fitted)
    known = ro.fit(given.replace(parameters=given.parameters.replace(porosity=0.12, initial_saturation=0)))
    assert not messages(known).keys() & {"saturation_assumed", "porosity_assumed"}


def test_a_jump_at_the_first_wetting_is_found_or_suspected():
    held = {"length": 20, "porosity": 0.15, "initial_saturation": 0}
    data = weighings(mechanisms=[], saturated_diffusivity=20, uptake_offset=0.02, **held)
    truth = {"saturated_diffusivity": 20, "uptake_offset": 0.02}
    assert_near(ro.fit(problem(data, list(truth), mechanisms=[], **held)), truth)
    mistaken = ro.fit(problem(data, ["saturated_diffusivity", *SWELLING], mechanisms=["swelling"], **held))
    assert "swelling_or_offset" in messages(mistaken)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:2])
def test_each_specimen_fills_at_its_own_length(method):
    truth, lengths = {"porosity": 0.2, "saturated_diffusivity": 30}, {"A": 1.5, "B": 2.5, "C": 4}
    parts = [
        weighings(seed=int(2 * length), mechanisms=[], length=length, **truth).value
        for length in lengths.values()
    ]
    data = ro.Measurements.from_arrays(
        np.tile(TIMES, 3), uptake=np.concatenate(parts), specimen=np.repeat(list(lengths), len(TIMES))
    )
    experiment = {"data": data, "specimens": {"A": {"length": "15 mm"}, "B": {"length": 2.5}}}
    result = ro.fit(problem([experiment], list(truth), mechanisms=[], length=4), method=method)
    assert_near(result, truth)
    assert result.experiments[0].rmse["uptake"] < 3e-4


def test_init_writes_a_problem_that_fits(cli, workspace):
    settings = [
        word
        for name in ("length=5", "mechanisms=swelling", "initial_saturation=0.3")
        for word in ("--set", name)
    ]
    assert (
        cli(
            "init",
            "data/synthetic/discs-wc-50.csv",
            "--model",
            "capillary",
            "--diameter",
            "100 mm",
            *settings,
        ).status
        == 0
    )
    assert cli("check", "discs-wc-50.toml").status == 0
    estimates = cli("fit", "discs-wc-50.toml", "--json").json["estimates"]
    assert estimates["swelling_time"]["value"] == pytest.approx(0.3, rel=0.25)


def test_what_has_no_effect_or_no_front_is_refused():
    with pytest.raises(ro.InputError, match="slow_time has no effect, since slow-pores is off"):
        ro.fit(problem(discs("plain"), ["slow_time"]))
    with pytest.raises(ro.InputError, match="fit.estimate: rate_scale .* Use hydration_rate"):
        problem(discs("plain"), ["rate_scale"])
    wet = {"model": "capillary", "parameters": {"initial_saturation": 0.95}}
    with pytest.raises(ro.InputError, match="enough open pores for a front"):
        ro.design(ro.Problem(**wet, design={"target": {"front_depth": 2, "at": 1}}))


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["cvodes", "idas"])
@pytest.mark.parametrize("name", ["fit", "fit-discs"])
def test_a_fit_shoots_with_the_integrator_that_is_asked_for(name, integrator):
    file = bundled(f"problems/{name}.toml")
    usual, asked = (
        ro.fit(ro.load_problem(file, {"simulation.integrator": each})) for each in ("rosenbrock", integrator)
    )
    assert (usual.nlp.integrator, asked.nlp.integrator) == ("rosenbrock", integrator)
    assert asked.method == "multiple-shooting" and messages(asked).keys() == messages(usual).keys()
    for label, estimate in usual.estimates.items():
        assert asked.estimates[label].value == pytest.approx(estimate.value, abs=0.1 * estimate.std_error)
    assert not np.array_equal(asked.experiments[0].predicted, usual.experiments[0].predicted)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("integrator", "method"),
    [("cvodes", METHODS[0]), ("idas", METHODS[0]), ("idas", METHODS[1]), ("cvodes", METHODS[2])],
)
def test_a_design_does_too(integrator, method):
    given = ro.Problem(
        model="capillary",
        simulation={"integrator": integrator, "times": [1]},
        design={"target": {"front_depth": 3.5, "at": 1}},
    )
    result = ro.design(given, method=method)
    assert result.nlp.integrator == integrator
    assert result.design["water_cement_ratio"] == pytest.approx(0.4643, abs=1e-3)
    assert "simulation.times" in messages(result)["setting_unused"]
