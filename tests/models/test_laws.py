"""Diffusivity laws, immersion, and profiles as evidence."""

import json

import numpy as np
import pytest
from fits import messages

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

REFERENCE = json.loads(bundled("data/reference/laws.json").read_text(encoding="utf-8"))
PASTE = {"mechanisms": [], "aggregate_cement_ratio": 0, "initial_saturation": 0, "length": 2}
MINUTES = np.array([5, 10, 15, 30, 45, 60, 90, 120, 180, 240, 300, 420]) / 1440
RAIN = [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}]
ONE_WORKER = ro.Parallel(workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
@pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])
def test_defaults_match_the_reference(case, integrator):
    p = ro.CapillaryParameters(**case["parameters"])
    result = ro.simulate(p, case["time_d"], schedule=case.get("schedule"), integrator=integrator)
    assert result.front_depth == pytest.approx(case["front_depth_cm"], rel=0.005)
    assert result.uptake == pytest.approx(case["uptake_cm"], rel=0.005)
    assert result.mass_balance_error < 1e-8


def test_fujitas_law_gives_its_similarity_solution():
    p = ro.CapillaryParameters(
        law="fujita", moisture_shape=8, mechanisms=[], porosity=0.1, saturated_diffusivity=100
    )
    result = ro.simulate(p, [1], accuracy=2e-4)  # the default front_tolerance is then S = 0.05
    assert (result.uptake[0], result.front_depth[0]) == pytest.approx((0.18972, 2.093), rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["moisture_shape", "immersion_depth", "initial_saturation"])
def test_gradients_under_fujitas_law_with_immersion(name):
    p = ro.CapillaryParameters(law="fujita", immersion_depth=0.3, initial_saturation=0.2, length=3)
    simulator, step = ro.Simulator(p, [0.5, 7], accuracy=1e-4), 1e-3
    above, below = (simulator(p.replace(**{name: getattr(p, name) + by})) for by in (step, -step))
    exact = simulator(p, gradient=name)
    assert exact.uptake_gradient[:, 0] == pytest.approx((above.uptake - below.uptake) / (2 * step), rel=5e-3)
    slopes = (above.front_depth - below.front_depth) / (2 * step)
    assert exact.front_depth_gradient[:, 0] == pytest.approx(slopes, rel=0.01, abs=1e-6)


def test_immersion_shifts_a_shorter_specimen():
    p = ro.CapillaryParameters(porosity=0.2, initial_saturation=0.25)
    immersed, shorter = (
        ro.simulate(own, [0, 0.01, 30])
        for own in (p.replace(length=3, immersion_depth="4 mm"), p.replace(length=2.6))
    )
    assert immersed.uptake - shorter.uptake == pytest.approx([0, 0.06, 0.06])
    assert immersed.front_depth - shorter.front_depth == pytest.approx([0, 0.4, 0.4])
    assert immersed.profiles.position - shorter.profiles.position == pytest.approx(0.4)


def test_immersion_is_refused_with_a_schedule_or_over_the_whole_length():
    with pytest.raises(ro.InputError, match="immersion_depth cannot go with a schedule"):
        ro.simulate(ro.CapillaryParameters(immersion_depth=0.2), [7], schedule=RAIN)
    with pytest.raises(ro.InputError, match="covers the whole specimen"):
        ro.CapillaryParameters(immersion_depth=3, length=2)
    experiment = {
        "data": ro.Measurements.from_arrays([0.1, 0.2, 7], uptake=[0.1, 0.15, 0.1]),
        "schedule": RAIN,
    }
    problem = ro.Problem(model="capillary", experiments=[experiment], fit={"estimate": ["immersion_depth"]})
    with pytest.raises(ro.InputError, match="immersion_depth cannot go with a schedule"):
        ro.fit(problem)


def weighings(depths, **changes):
    """Synthetic cubes of paste, each immersed to its own depth."""
    p = ro.CapillaryParameters(**{**PASTE, "porosity": 0.4, "saturated_diffusivity": 100, **changes})
    uptake = np.concatenate(
        [ro.simulate(p.replace(immersion_depth=depth), MINUTES).uptake for depth in depths]
    )
    uptake += 5e-4 * np.random.default_rng(0).standard_normal(len(uptake))
    names = np.repeat([f"cube {number}" for number in range(len(depths))], len(MINUTES))
    return ro.Measurements.from_arrays(np.tile(MINUTES, len(depths)), uptake=uptake, specimen=names)


def paste_problem(data, estimate=(), **parameters):
    return ro.Problem(
        model="capillary",
        parameters=PASTE | parameters,
        experiments=data if isinstance(data, list) else [{"data": data}],
        fit={"estimate": list(estimate), "method": "single-shooting"},
    )


@pytest.fixture(scope="module")
def immersed_fit():
    data = weighings([0.3], law="fujita", moisture_shape=8, saturated_diffusivity=900)
    unknowns = ("porosity", "saturated_diffusivity", "immersion_depth")
    return ro.fit(paste_problem(data, unknowns, law="fujita", moisture_shape=8))


def test_a_fit_finds_the_immersion_from_default_starts(immersed_fit):
    found = {name: estimate.value for name, estimate in immersed_fit.estimates.items()}
    assert found == pytest.approx(
        {"porosity": 0.4, "saturated_diffusivity": 900, "immersion_depth": 0.3}, rel=0.03
    )


@pytest.mark.slow
def test_the_immersion_belongs_to_the_test(immersed_fit, cli, tmp_path):
    immersed_fit.save(tmp_path)

    def depth(*settings):
        done = cli("simulate", tmp_path, "--json", *(f"--set={each}" for each in settings))
        return done.json["inputs"]["parameters"].get("immersion_depth", 0)

    assert depth() == depth("front_tolerance=0.01") == immersed_fit.parameters.immersion_depth
    assert (
        depth("length=5") == depth("water_cement_ratio=0.4") == depth("simulation.schedule=[{sealed=1}]") == 0
    )
    goal = {"limit": {"deepest_front": 3, "at": 0.3}, "samples": 100}
    design = ro.design(
        ro.Problem(model="capillary", parameters={"length": 10}, design=goal), fit=immersed_fit
    )
    assert (design.parameters.immersion_depth, design.parameters.law) == (0, "fujita")
    assert "estimate_not_used" not in messages(design)


def test_a_fitted_diffusivity_is_not_carried_to_another_law(immersed_fit, cli, tmp_path):
    immersed_fit.save(tmp_path)
    done = cli("simulate", tmp_path, "--set", "law=exponential")
    assert done.status == 2 and "Fit again with that law" in done.err


@pytest.mark.parametrize(("depth", "warns"), [(0.3, True), (0.03, False)])
def test_an_offset_that_no_film_could_hold_suggests_immersion(depth, warns):
    fit = ro.fit(paste_problem(weighings([depth]), ("porosity", "saturated_diffusivity", "uptake_offset")))
    assert ("immersion_depth" in messages(fit).get("offset_too_large", "")) == warns


@pytest.mark.slow
def test_a_comparison_gives_each_specimen_its_own_immersion():
    problem = paste_problem(weighings([0.1, 0.25, 0.4]), ["immersion_depth"])
    result = ro.compare(problem, candidates=["none", "swelling"], parallel=ONE_WORKER)
    best = result.candidates[0]
    assert best.mechanisms == () and best.rmse["uptake"] < 7e-4  # the noise is 5e-4
    assert best.estimates["immersion_depth"].value == pytest.approx(0.25, abs=0.03)
    assert "uptake_offset" not in best.estimates
    assert result.laws == () and "weighings alone cannot choose a law" in " ".join(str(result).split())


def profiles(offset=0.0, **changes):
    p = ro.CapillaryParameters(**{**PASTE, "porosity": 0.4, **changes})
    times, depths = np.array([10, 30, 60, 120]) / 1440, np.linspace(0.02, 1.6, 30)
    run = ro.simulate(p, times, accuracy=1e-3).profiles
    values = np.array([np.interp(depths, run.position, row) for row in run.saturation])
    values += 0.01 * np.random.default_rng(1).standard_normal(values.shape)
    grid = np.meshgrid(depths + offset, times)
    return ro.Measurements.from_arrays(grid[1].ravel(), position=grid[0].ravel(), saturation=values.ravel())


def test_a_position_offset_can_be_given_or_estimated():
    data, unknown = profiles(offset=0.45, saturated_diffusivity=40), ["saturated_diffusivity"]
    with pytest.raises(ro.InputError, match="position_offset"):
        ro.fit(paste_problem(data, unknown))
    given = ro.fit(paste_problem([{"data": data, "position_offset": "4.5 mm"}], unknown))
    estimated = ro.fit(paste_problem(data, [*unknown, "position_offset"]))
    assert estimated.estimates["position_offset"].value == pytest.approx(0.45, abs=0.01)
    for fit in (given, estimated):
        assert fit.estimates["saturated_diffusivity"].value == pytest.approx(40, rel=0.04)
    labels = [text.get_text() for text in given.plot().figure.legends[0].get_texts()]
    assert labels == ["10 min", "30 min", "1 h", "2 h"]


def test_a_position_offset_needs_a_profile():
    with pytest.raises(ro.InputError, match="no profile"):
        ro.fit(paste_problem(weighings([0]), ["saturated_diffusivity", "position_offset"]))


@pytest.mark.parametrize(
    ("law", "shape", "diffusivity"),
    [("fujita", 8, 350), ("exponential", 5, 35)],
    ids=["fujita", "exponential"],
)
def test_profiles_choose_the_law(law, shape, diffusivity, monkeypatch):
    from rewet_opt.tasks.compare import run

    data = profiles(law=law, moisture_shape=shape, saturated_diffusivity=diffusivity)
    problem = paste_problem(data, porosity=0.4)
    plain = [entry for entry in run.entries(problem) if not entry.variant.mechanisms]  # to keep this quick
    monkeypatch.setattr(run, "entries", lambda problem: plain)
    result = ro.compare(problem, parallel=ONE_WORKER)
    assert result.laws == (law,) and {each.law for each in result.candidates} == {"exponential", "fujita"}
    assert result.candidates[0].estimates["moisture_shape"].value == pytest.approx(shape, rel=0.1)
    assert not result.candidates[0].unusual


def test_the_usual_diffusivity_follows_the_law():
    from rewet_opt.models.catalogue import MODELS

    usual = MODELS["capillary"].fitting.usual_ranges(ro.CapillaryParameters(law="fujita", moisture_shape=8))
    assert usual["reference_diffusivity"][0] == pytest.approx((0.55123 / 0.18972) ** 2, rel=0.02)
