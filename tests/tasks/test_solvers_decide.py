"""SUNDIALS and IPOPT decide the answer when they are asked to: break one, and the answer changes."""

import itertools

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.numerics import sundials
from rewet_opt.optimise.full_space import FullSpaceSolver
from rewet_opt.tasks.fit.trust_region import bounded_step

CLOCK = 1.3
PLAIN = {"mechanisms": [], "length": 10, "porosity": 0.14}
# The values that the synthetic data of the two problems were made with.
TRUTHS = {
    "fit": {"moisture_prefactor": 0.0035, "rate_scale": 0.5},
    "fit-discs": {"reference_diffusivity": 30, "swelling_factor": 40, "swelling_time": 0.3},
}


def load(name, changes=None):
    return ro.load_problem(bundled(f"problems/{name}.toml"), changes or {})


@pytest.fixture
def fast_clock(monkeypatch):
    """Every right-hand side that SUNDIALS gets is 30% too large."""
    original = ca.integrator

    def integrator(name, plugin, equations, *more):
        return original(name, plugin, equations | {"ode": CLOCK * equations["ode"]}, *more)

    sundials._integrator.cache_clear()
    monkeypatch.setattr(ca, "integrator", integrator)
    yield
    sundials._integrator.cache_clear()


def weighings(diffusivities):
    times, random = np.geomspace(0.002, 0.5, 8), np.random.default_rng(0)
    runs = [
        ro.simulate(ro.CapillaryParameters(**PLAIN, saturated_diffusivity=own), times)
        for own in diffusivities
    ]
    uptake = np.concatenate([run.uptake for run in runs])
    return ro.Measurements.from_arrays(
        np.tile(times, len(runs)),
        uptake=uptake + random.normal(0, 3e-4, len(uptake)),
        specimen=np.repeat([f"disc {number}" for number in range(len(runs))], len(times)),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("integrator", "method", "diffusivities"),
    [
        ("idas", "multiple-shooting", [20]),
        ("cvodes", "single-shooting", [20]),
        ("cvodes", "multiple-shooting", [16, 20, 25]),
    ],
)
def test_a_fast_clock_in_sundials_lowers_the_fitted_diffusivity(
    fast_clock, integrator, method, diffusivities
):
    """With no mechanism, the readings depend on the diffusivity only through its product with the time."""
    problem = ro.Problem(
        model="capillary",
        parameters=PLAIN,
        simulation={"integrator": integrator},
        experiments=[{"data": weighings(diffusivities), "sigma": {"uptake": 3e-4}}],
        fit={"estimate": ["saturated_diffusivity"], "method": method},
    )
    fitted = ro.fit(problem)
    assert fitted.estimates["saturated_diffusivity"].value == pytest.approx(20 / CLOCK, rel=0.01)
    assert fitted.nlp.integrator == integrator
    assert "loose_tolerance" in [warning.code for warning in fitted.warnings]


@pytest.mark.slow
def test_a_fast_clock_in_sundials_gives_the_design_for_a_later_time(fast_clock):
    def ratio(integrator, days):
        goal = {"target": {"front_depth": 3.5, "at": days}}
        problem = ro.Problem(model="capillary", simulation={"integrator": integrator}, design=goal)
        return ro.design(problem).design["water_cement_ratio"]

    later, on_time = ratio("rosenbrock", CLOCK), ratio("rosenbrock", 1)
    assert ratio("idas", 1) == pytest.approx(later, abs=0.05 * (on_time - later))


@pytest.fixture
def no_search(monkeypatch):
    def refuse(*_):
        raise AssertionError("a search ran before IPOPT")

    monkeypatch.setattr("rewet_opt.tasks.fit.optimum.search_widely", refuse)
    monkeypatch.setattr("rewet_opt.tasks.design.optimum.search", refuse)


@pytest.fixture(scope="module")
def warm_fits():
    return {name: ro.fit(load(name)) for name in TRUTHS}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("fit", None),
        ("fit", (5, 1 / 5)),
        ("fit", (1 / 5, 5)),
        ("fit-discs", None),
        ("fit-discs", (5, 1 / 5, 5)),
        ("fit-discs", (1 / 5, 5, 1 / 5)),
    ],
)
def test_ipopt_alone_reaches_the_same_fit(warm_fits, no_search, name, factors):
    starts = zip(TRUTHS[name].items(), factors or (), strict=False)
    changes = {f"fit.estimate.{label}.start": factor * truth for (label, truth), factor in starts}
    fitted = ro.fit(load(name, changes | {"fit.warm_start": False}))
    assert fitted.method == "multiple-shooting" and fitted.nlp.total_iterations > 5
    for label, warm in warm_fits[name].estimates.items():
        assert fitted.estimates[label].value == pytest.approx(warm.value, abs=0.2 * warm.std_error)
        assert fitted.estimates[label].value == pytest.approx(TRUTHS[name][label], rel=0.05)


def test_without_a_warm_start_the_readings_do_not_choose_the_start():
    fitted = ro.fit(load("fit-discs", {"fit.warm_start": False}))
    defaults = ro.CapillaryParameters()
    assert all(estimate.start == getattr(defaults, name) for name, estimate in fitted.estimates.items())


@pytest.mark.slow
def test_ipopt_alone_reaches_the_same_design(no_search):
    designed = ro.design(load("design", {"design.warm_start": False}))
    assert designed.design["water_cement_ratio"] == pytest.approx(0.3627, abs=2e-4)
    assert ro.simulate(designed.parameters, [28]).front_depth[0] == pytest.approx(1.5, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "name"), [("fit", "fit"), ("fit", "fit-discs"), ("design", "design")])
def test_without_a_warm_start_nothing_stands_in_for_ipopt(monkeypatch, task, name):
    monkeypatch.setattr(FullSpaceSolver, "solve", lambda self, references, goal, start, *_: start)
    with pytest.raises(ro.SolveError, match="IPOPT|not converged"):
        getattr(ro, task)(load(name, {f"{task}.warm_start": False}))


def test_several_starts_need_the_warm_start():
    with pytest.raises(ro.InputError, match="fit.starts: .*warm_start"):
        load("fit", {"fit.warm_start": False, "fit.starts": 3})


@pytest.mark.parametrize(("size", "seed"), list(itertools.product((1, 3, 8), range(8))))
def test_a_bounded_step_is_that_of_scipy(size, seed):
    random = np.random.default_rng(seed)
    triangle = np.linalg.qr(random.normal(size=(size + 2, size)) * 10 ** random.uniform(-1, 3, size), "r")
    target, high = 30 * random.normal(size=size), random.uniform(0.1, 1, size)
    low = -random.uniform(0.1, 1, size) * (random.random(size) < 0.7)  # some start on their bound
    expected = lsq_linear(triangle, target, (low, high), method="bvls", tol=1e-14).x
    assert bounded_step(triangle, target, low, high) == pytest.approx(expected, abs=1e-8)
