"""What the user gave is never overridden, pooled or dropped."""

from pathlib import Path

import numpy as np
import pytest
from fits import messages

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

DISCS = bundled("problems/fit-discs.toml")
GOAL = ("--set", 'design.limit={deepest_front="35 mm", at="3 d"}', "--set", "design.samples=100")
LIMIT = {"limit": {"deepest_front": 3.5, "at": 3}, "samples": 100}


@pytest.fixture(scope="module")
def fit():
    return ro.fit(ro.load_problem(DISCS), method="single-shooting")


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    fit.save(folder := tmp_path_factory.mktemp("discs"))
    return folder


@pytest.mark.slow
def test_a_value_that_equals_the_default_is_still_stated(cli, folder):
    result = cli("design", folder, *GOAL, "--set", "swelling_factor=10", "--json").json
    assert result["parameters"]["swelling_factor"] == 10
    assert "estimate_not_used" in [warning["code"] for warning in result["warnings"]]
    sources = result["inputs"]["sources"]
    assert (sources["swelling_factor"], sources["swelling_time"]) == ("command line", "fit")
    assert "hydration_rate" not in sources


@pytest.mark.slow
def test_so_it_is_in_python(fit):
    problem = fit.inputs.replace(design=LIMIT)
    stated = problem.replace(parameters=problem.parameters.replace(swelling_factor=10))
    assert ro.design(stated, fit=fit).parameters.swelling_factor == 10
    assert ro.design(problem, fit=fit).parameters.swelling_factor == fit.estimates["swelling_factor"].value


@pytest.mark.slow
@pytest.mark.parametrize("start", [1, 0.8], ids=["the default", "the start that the fit was given"])
def test_so_it_is_in_the_published_model(start, cli, workspace):
    given = ("--set", f"rate_scale={start}")
    assert cli("fit", "--method=single-shooting", "--out=fit", *(given if start != 1 else ())).status == 0
    goal = (
        "--set",
        'design.target={front_depth="15 mm", at="28 d"}',
        "--set",
        "design.samples=100",
        "--json",
    )
    assert cli("design", "fit", *goal, *given).json["parameters"]["rate_scale"] == start
    assert cli("design", "fit", *goal).json["parameters"]["rate_scale"] == pytest.approx(0.5, rel=0.01)


@pytest.mark.slow
def test_a_start_that_another_problem_repeats_is_set_aside_aloud():
    problem = ro.load_problem(DISCS)
    problem = problem.replace(parameters=problem.parameters.replace(swelling_factor=20))
    fit = ro.fit(problem, method="single-shooting")
    result = ro.design(ro.Problem(parameters=problem.parameters, design=LIMIT), fit=fit)
    assert result.parameters.swelling_factor == fit.estimates["swelling_factor"].value
    assert "swelling_factor of 20" in messages(result)["start_not_used"]


def test_the_sources_survive_saving(fit, cli, tmp_path):
    cli("simulate", "--set", "mixture=mixture-2", "--set", "k_alite=22.2", "--times=1", "--out", tmp_path)
    sources = ro.load_result(tmp_path).to_dict()["inputs"]["sources"]
    assert sources["k_alite"] == "command line" and sources["cement_density"] == "preset"
    assert "k_belite" not in sources


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "warns"), [({"uptake": 0.4, "at": 120}, True), ({"deepest_front": 2.5, "at": 3}, False)]
)
def test_the_specimens_height_is_named_where_it_affects_the_design(goal, warns, fit):
    problem = ro.Problem(model="capillary", design={"limit": goal, "samples": 100})
    assert ("length_from_fit" in messages(ro.design(problem, fit=fit))) == warns
    stated = problem.replace(parameters=problem.parameters.replace(length=5.0001))
    assert "length_from_fit" not in messages(ro.design(stated, fit=fit))


@pytest.mark.slow
def test_a_stated_slope_leaves_the_measured_mixture_as_fitted(cli, workspace):
    lines = ("water_cement_ratio=0.4", "experiment.data=data/synthetic/discs-wc-40.csv")
    cli(
        "fit",
        "problems/fit-discs.toml",
        *(f"--set={line}" for line in lines),
        "--method=single-shooting",
        "--out=fit",
    )

    def diffusivity(*settings):
        done = cli("simulate", "fit", "--times=3", "--json", *(f"--set={each}" for each in settings))
        return done.json["derived"]["saturated_diffusivity"]

    assert diffusivity("diffusivity_slope=4") == pytest.approx(diffusivity())
    assert diffusivity("diffusivity_slope=4", "water_cement_ratio=0.5") == pytest.approx(
        diffusivity() * 10**0.4
    )


def test_a_plan_builds_on_a_comparison(cli):
    stored = Path(__file__).parents[1] / "fixtures/format-1-later/compare"
    best = ro.load_result(stored).candidates[0]
    result = cli("plan", stored, "--set=plan.readings=12", "--set=plan.duration=7", "--json").json
    assert result["inputs"]["parameters"]["mechanisms"] == list(best.mechanisms)
    assert result["inputs"]["parameters"]["swelling_factor"] == best.estimates["swelling_factor"].value
    assert result["warnings"][0]["code"] == "best_candidate_used"


def test_a_plan_with_no_problem_file_is_for_the_unknowns_of_its_fit(cli):
    stored = Path(__file__).parents[1] / "fixtures/format-1-later/compare"
    result = cli("plan", "--fit", stored, "--json").json
    assert result["inputs"]["plan"]["estimate"] == list(ro.load_result(stored).candidates[0].estimates)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("chloride_diffusivity", None),
        ("contact_angle", None),
        ("alite_diffusivty", None),
        ("swelling_facter", "swelling_factor"),
        ("saturation", "initial_saturation"),
        ("wc", "water_cement_ratio"),
    ],
)
@pytest.mark.parametrize("key", ["{}", "parameters.{}", "fit.estimate.{}.start", "experiment.parameters.{}"])
def test_only_close_names_of_the_model_are_suggested(key, name, meant):
    with pytest.raises(ro.InputError) as refusal:
        ro.load_problem(DISCS, {key.format(name): 1})
    said = str(refusal.value)
    assert f"Did you mean '{meant}'" in said if meant else "Did you mean" not in said
    assert "rate_scale" not in said and "alite_diffusivity" not in said


# Groups of specimens.

TIMES = np.array([5, 10, 20, 40, 60, 120, 180, 300, 480, 720, 1440]) / 1440
PASTE = {"mechanisms": [], "aggregate_cement_ratio": 0, "initial_saturation": 0, "length": 2}


def grouped_file(path, pastes, with_ratio=True):
    """`pastes` holds a name, a w/c, a porosity and a diffusivity for each mixture."""
    lines, random = ["mix,w/c,specimen,time [d],uptake [cm]"], np.random.default_rng(0)
    for name, ratio, porosity, diffusivity in pastes:
        p = ro.CapillaryParameters(**PASTE, porosity=porosity, saturated_diffusivity=diffusivity)
        for specimen in (1, 2):
            uptake = ro.simulate(p, TIMES).uptake + 5e-4 * random.standard_normal(len(TIMES))
            lines += [f"{name},{ratio},{specimen},{t},{u}" for t, u in zip(TIMES, uptake, strict=True)]
    cells = [line.split(",") for line in lines]
    path.write_text("\n".join(",".join(row if with_ratio else [row[0], *row[2:]]) for row in cells))
    return ro.Problem(
        model="capillary",
        parameters=PASTE,
        experiments=[{"data": ro.read_measurements(path)}],
        fit={"estimate": ["reference_diffusivity"], "method": "single-shooting"},
    )


def materials(fit):
    derived = [ro.simulate(each.parameters, [1]).derived for each in fit.experiments]
    return np.array([(each["porosity"], each["saturated_diffusivity"]) for each in derived])


AGES = [("young", 0.5, 0.45, 200), ("old", 0.5, 0.35, 40)]


@pytest.mark.slow
@pytest.mark.parametrize("with_ratio", [True, False], ids=["one w/c", "no w/c"])
def test_groups_that_w_c_cannot_tell_apart_get_their_own_values(with_ratio, tmp_path):
    fit = ro.fit(grouped_file(tmp_path / "ages.csv", AGES, with_ratio))
    assert [each.name for each in fit.experiments] == ["young", "old"]
    assert materials(fit) == pytest.approx(np.array([paste[2:] for paste in AGES]), rel=0.02)
    assert ro.fit(fit.inputs).estimates.keys() == fit.estimates.keys()


@pytest.mark.slow
def test_so_they_do_in_a_comparison(tmp_path):
    problem = grouped_file(tmp_path / "ages.csv", AGES)
    result = ro.compare(problem, candidates=["none", "swelling"], parallel=ro.Parallel(workers=1))
    assert result.candidates[0].mechanisms == () and not result.needed
    assert materials(result.candidates[0].fit) == pytest.approx(
        np.array([paste[2:] for paste in AGES]), rel=0.02
    )


def test_groups_of_different_w_c_share_a_law(tmp_path):
    def porosity(ratio):
        return ro.simulate(ro.CapillaryParameters(**PASTE, water_cement_ratio=ratio), [1]).derived["porosity"]

    pastes = [
        (f"M{ratio}", ratio, porosity(ratio), 80 * 10 ** (3 * (ratio - 0.5))) for ratio in (0.4, 0.5, 0.6)
    ]
    fit = ro.fit(grouped_file(tmp_path / "ratios.csv", pastes))
    assert [each.parameters.water_cement_ratio for each in fit.experiments] == [0.4, 0.5, 0.6]
    found = {name: estimate.value for name, estimate in fit.estimates.items()}
    assert found == pytest.approx({"reference_diffusivity": 80, "diffusivity_slope": 3}, rel=0.02)


def test_a_ratio_that_contradicts_the_file_is_not_silent(tmp_path):
    problem = grouped_file(tmp_path / "ages.csv", AGES)
    stated = problem.replace(parameters=problem.parameters.replace(water_cement_ratio=0.4))
    assert "ratio_from_data" in messages(ro.fit(stated))
    own = problem.replace(
        experiments=[problem.experiments[0].replace(parameters={"water_cement_ratio": 0.4})]
    )
    with pytest.raises(ro.InputError, match="states 0.5 for young"):
        ro.fit(own)
