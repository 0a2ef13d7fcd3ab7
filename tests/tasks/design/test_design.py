"""Targets, limits and constraints. Expected ratios are from an independent finite-volume solver."""

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.design.program import Program, variables_of
from rewet_opt.tasks.design.requirements import objective_of, requirements_of
from rewet_opt.tasks.design.search import DesignIterate

WATER, AGGREGATE = "water_cement_ratio", "aggregate_cement_ratio"
BOTH = {WATER: [0.30, 0.55], AGGREGATE: [2, 6]}
COVER = {"deepest_front": "20 mm"}


def design(parameters=None, **keys):
    return ro.design(ro.Problem(parameters=parameters or {}, design=keys))


def codes(result):
    return {each.code for each in result.warnings}


def standing(result, key):
    return next(each for each in result.requirements if each.key == key)


def program_of(**keys):
    problem = ro.Problem(design=keys)
    spec, p = problem.design, problem.parameters
    return Program(p, variables_of(spec, p), requirements_of(spec, p), objective_of(spec))


@pytest.fixture(scope="module")
def cheapest():
    return ro.design(ro.load_problem(bundled("problems/design-cost.toml")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "start"), [("multiple-shooting", 0.45), ("single-shooting", 0.30), ("collocation", 0.60)]
)
@pytest.mark.parametrize(
    ("quantity", "depth", "ratio"),
    [("front_depth", 0.5, 0.3137), ("front_depth", 1.5, 0.3627), ("deepest_front", 2.0, 0.3608)],
)
def test_each_method_meets_the_reference_targets(method, start, quantity, depth, ratio):
    result = design({WATER: start}, target={quantity: depth, "at": "28 d"}, method=method)
    assert result.design[WATER] == pytest.approx(ratio, abs=2e-4)
    assert result.achieved_cm == pytest.approx(depth, rel=2e-3)
    assert result.nlp.max_defect < 1e-6
    assert (result.nlp.variables > 100) == (method != "single-shooting")
    assert not codes(result) & {"on_cliff", "far_from_measured"}


@pytest.mark.slow
def test_a_range_may_hold_closed_pores_and_absurd_ratios():
    result = design(target={"front_depth": 0.5}, vary={WATER: [0, 50]})
    assert result.design[WATER] == pytest.approx(0.3137, abs=2e-4)


@pytest.mark.slow
def test_a_design_on_the_cliff_says_so():
    result = design(target={"front_depth": 2.27})
    assert result.design[WATER] == pytest.approx(0.38, abs=5e-4)
    assert {"on_cliff", "far_from_measured"} <= codes(result)


def test_the_tightest_of_several_limits_decides():
    result = design(limit=[{"front_depth": 1.2, "at": [28, "1 d"]}, {"uptake": "0.3 mm"}])
    run = ro.simulate(result.parameters, [28, 1], accuracy=1e-3)
    assert [each.binds for each in result.requirements[:3]] == [False, True, False]
    assert run.front_depth[1] == pytest.approx(1.2, rel=2e-3)
    assert all(each.value <= each.bound for each in result.requirements[:3])
    assert result.achieved_cm == pytest.approx(run.front_depth[0], rel=2e-3)


@pytest.mark.slow
def test_a_limit_on_a_front_that_retreated_is_flagged():
    assert "front_was_deeper" in codes(design(limit={"front_depth": 0.8}))


@pytest.mark.slow
def test_the_cement_can_be_chosen_and_its_fractions_stay_possible():
    vary = {WATER: [0.3, 0.45], "alite_fraction": [0.5, 0.9], "belite_fraction": [0.1, 0.4]}
    result = design(limit={"deepest_front": 1.0}, vary=vary)
    # Hydrated alite fills the most pores, so it takes all that belite's bound and the aluminate leave.
    assert result.design["belite_fraction"] == pytest.approx(0.1, abs=1e-4)
    assert result.design["alite_fraction"] == pytest.approx(1 - 0.1 - 0.11, abs=1e-4)
    assert {each.key for each in result.requirements if each.binds} == {"limit", "fractions", "vary"}


@pytest.mark.slow
def test_the_batch_fills_a_cubic_metre_and_prices_add_up(cheapest):
    cement, water, aggregate = (cheapest.batch_kg_m3[name] for name in ("cement", "water", "aggregate"))
    assert cement / 2830 + water / 1000 + aggregate / 2600 == pytest.approx(1)
    assert (water / cement, aggregate / cement) == pytest.approx(tuple(cheapest.design.values()))
    assert cheapest.properties == pytest.approx(
        {
            "paste_volume": 1 - aggregate / 2600,
            "strength_mpa": 96 / 7 ** (water / cement),
            "cost_per_m3": 0.13 * cement + 0.002 * water + 0.02 * aggregate,
            "co2_kg_m3": 0.85 * cement + 0.005 * aggregate,
        }
    )


def test_no_buildable_neighbour_is_cheaper(cheapest):
    tried = 0
    for water in cheapest.design[WATER] + np.linspace(-0.01, 0.01, 9):
        for aggregate in cheapest.design[AGGREGATE] + np.linspace(-0.1, 0.1, 9):
            cement = 1000 / (water + aggregate / 2.6 + 1 / 2.83)
            cost = cement * (0.13 + 0.002 * water + 0.02 * aggregate)
            if cost < cheapest.objective.value - 0.02 and cement * aggregate / 2600 <= 0.7:
                tried += 1
                p = ro.Parameters(water_cement_ratio=water, aggregate_cement_ratio=aggregate)
                assert ro.simulate(p, [28]).deepest_front > 2
    assert tried >= 3
    assert {each.key for each in cheapest.requirements if each.binds} == {"limit", "min_paste"}


@pytest.mark.slow
def test_the_gain_is_what_a_relaxed_problem_gives(cheapest):
    paste = standing(cheapest, "min_paste")
    changes = {"design.constraints.min_paste": paste.relaxed_to}
    relaxed = ro.design(ro.load_problem(bundled("problems/design-cost.toml"), changes))
    assert paste.gain < 0
    assert paste.gain == pytest.approx(relaxed.objective.value - cheapest.objective.value, rel=0.03)


def test_the_pictures_agree_with_the_design(cheapest, tmp_path):
    curve, region, trade = cheapest.response, cheapest.region, cheapest.tradeoff
    x = curve.at[curve.at < cheapest.design[WATER] - 0.03][-1]
    expected = ro.simulate(cheapest.parameters.replace(water_cement_ratio=x), [28]).deepest_front
    assert np.interp(x, curve.at, curve.value) == pytest.approx(expected, rel=0.03)
    best = region.objective[region.gaps.max(axis=0) <= 0].min()
    assert cheapest.objective.value <= best < 1.02 * cheapest.objective.value
    costs = trade.properties["cost_per_m3"]
    assert (np.diff(costs) < 1e-3).all() and costs[0] > costs[-1] + 1
    assert {"design.png", "region.png", "tradeoff.png", "batch.csv"} <= {
        each.name for each in cheapest.save(tmp_path)
    }
    assert ro.load_result(tmp_path) == cheapest
    assert "EN 206-1:2000" in str(cheapest)


def test_the_strictest_class_counts_unless_overridden():
    def bounds(**constraints):
        found = program_of(limit=COVER, constraints=constraints).requirements
        return {each.key: each.bound for each in found if each.key.startswith("m")}

    assert bounds(exposure=["xc4", "XF3"]) == {"max_water_cement_ratio": 0.5, "min_cement": 320}
    assert bounds(exposure="XA3", min_cement="0.3 t/m^3") == pytest.approx(
        {"max_water_cement_ratio": 0.45, "min_cement": 300}
    )
    assert bounds(exposure="XC1", min_cement=0) == {"max_water_cement_ratio": 0.65}


def test_strength_caps_the_ratio_as_abrams_law_says():
    result = design(limit=COVER, constraints={"min_strength": "50 N/mm^2", "abrams_b": 8.2})
    assert result.design[WATER] == pytest.approx(np.log(96 / 50) / np.log(8.2), abs=1e-5)
    assert standing(result, "min_strength").binds and not standing(result, "limit").binds


def test_slopes_agree_with_central_differences():
    goals = [{"deepest_front": 2}, {"front_depth": 1, "at": 7}, {"uptake": 0.02}]
    vary = {**BOTH, "alite_hydrated": [0, 1]}
    program = program_of(limit=goals, vary=vary, objective="least-cement", constraints={"min_paste": 0.3})
    u, step = np.array([0.35 / 0.3, 3 / 4, 0.6]), 2e-3
    levels = [forward.discretisation(u, 60) for forward in program.forward_maps]

    def terms(at):
        return program.linearised(at, np.log(DesignIterate(program, levels, at).readings))

    _, in_u, in_logs = terms(u)
    differences = [(terms(u + h)[0] - terms(u - h)[0]) / (2 * step) for h in step * np.eye(3)]
    assert in_u + in_logs @ DesignIterate(program, levels, u).log_slopes == pytest.approx(
        np.transpose(differences), rel=0.02, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("depth", ["1 mm", "10 cm", "12 cm"])
def test_a_target_out_of_reach_gives_the_depths_in_reach(cli, depth):
    done = cli("design", "--set", f"design.target.front_depth={depth}")
    assert done.status == 3
    assert "from 3.3" in done.err and "to 100 mm" in done.err


@pytest.mark.slow
def test_only_the_requirements_that_conflict_are_named(cli):
    done = cli("design", bundled("problems/design-conflict.toml"))
    assert done.status == 3
    assert "(limit)" in done.err and "(min_paste)" in done.err
    assert "min_cement" not in done.err and "max_water_cement_ratio" not in done.err


@pytest.mark.slow
def test_parameters_that_weaken_the_ratio_are_pointed_out():
    with pytest.raises(ro.SolveError, match="porosity is held at 0.0666"):
        design({"porosity": 0.0666}, target={"front_depth": 1.5})
    assert "diffusivity_held" in codes(design({"moisture_shape": 2.66}, target={"front_depth": 0.7}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vary": {WATER: [0.6, 0.3]}}, "lower and then a higher"),
        ({"vary": {WATER: [0.4, 0.4]}}, "lower and then a higher"),
        ({"vary": {WATER: [-0.1, 0.4]}}, "go outside"),
        ({"vary": {WATER: [0.3, float("nan")]}}, "not a finite number"),
        ({"vary": {WATER: 0.4}}, r"\[low, high\]"),
        ({"vary": {WATER: [0.1, 0.25]}}, "open at a water_cement_ratio of 0.2814"),
        ({"vary": {"alite_fraction": [0.8, 0.9]}}, "sum to 1.08"),
        ({"vary": {"water_cement": [0.3, 0.4]}}, "Did you mean 'water_cement_ratio'"),
        ({"vary": {"k_alite": [1, 2]}}, "not part of a recipe"),
        ({"vary": {}}, "names nothing"),
        ({"limit": ()}, "needs a target or a limit"),
        ({"limit": {"at": 7}}, "gives none"),
        ({"limit": {"front_depth": 1, "uptake": 1}}, "front_depth and uptake"),
        ({"limit": {"front_depth": "3 kg"}}, "wrong kind"),
        ({"limit": {"front_depth": 1, "at": 0}}, "above 0"),
        ({"limit": {"front_depth": 10}}, "specimen's length"),
        ({"target": {"front_depth": 1, "at": [1, 7]}}, "2 targets need as many variables"),
        ({"objective": "lowest-cost"}, "needs figures per kg"),
        ({"objective": "least-cement", "vary": {"alite_hydrated": [0, 1]}}, "no variable changes the cement"),
        ({"constraints": {"exposure": "XC5"}}, "unknown exposure class"),
        ({"constraints": {"min_cement": 300}}, "300 kg/m"),
        ({"constraints": {"min_strength": 40}}, "needs abrams_b"),
        ({"confidence": 0.95}, "nothing is uncertain"),
        ({"confidence": 95, "batching_sd": 0.01}, "confidence"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, words):
    with pytest.raises(ro.InputError, match=words):
        design(**{"limit": COVER, **keys})
