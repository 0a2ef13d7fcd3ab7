"""Users' own laws and mechanisms, through the public names alone."""

import json
import math
import shutil
import sys

import casadi as ca
import numpy as np
import pytest
from fits import messages
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.optimize import brentq
from scipy.special import erfc

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.models import plugins
from rewet_opt.models.capillary import registry

pytestmark = pytest.mark.usefixtures("no_plugins")
EXAMPLES = bundled("examples/plugins")
RAIN = [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}]
ONE_WORKER = ro.Parallel(workers=1)
# The same equations as the built-in swelling, so that one is the yardstick.
CRUST = """\
import casadi as ca
import rewet_opt as ro

class Crust(ro.Mechanism):
    name = "crust"
    crust_factor = ro.parameter(10.0, usual=(1, 1000))
    crust_time = ro.parameter(0.5, unit="d", usual=(0.001, 10))

    def rate(self, p, saturation, state):
        return (saturation - state) / p.crust_time

    def log_permeability(self, p, state):
        return -state * ca.log(p.crust_factor)
"""


def run_cell(text):
    """As a notebook does."""
    exec(text + "\nro.register(Crust)", {"__name__": "__main__"})


def example(name):
    plugins.load_file(EXAMPLES / f"{name}.py")


def same_curves(one, other, tolerance):
    return all(
        getattr(one, kind) == pytest.approx(getattr(other, kind), rel=tolerance)
        for kind in ("front_depth", "uptake")
    )


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
@pytest.mark.parametrize("schedule", [None, RAIN], ids=["wet", "rain"])
def test_a_copy_of_a_built_in_gives_its_results(schedule, integrator):
    run_cell(CRUST)

    class Pole(ro.DiffusivityLaw):
        name = "pole"

        def relative_diffusivity(self, p, saturation):
            return 1 / (1 + (ca.exp(p.moisture_shape / 2) - 1) * (1 - saturation)) ** 2

    ro.register(Pole)
    own = ro.CapillaryParameters(law="pole", mechanisms=["crust"], crust_factor=30, crust_time="6 h")
    built_in = ro.CapillaryParameters(
        law="fujita", mechanisms=["swelling"], swelling_factor=30, swelling_time=0.25
    )
    one, other = (ro.simulate(p, [1, 14], schedule=schedule, integrator=integrator) for p in (own, built_in))
    assert same_curves(one, other, 1e-6)
    assert one.profiles.crust == pytest.approx(other.profiles.swelling, abs=2e-3)


@pytest.mark.slow
def test_it_is_fitted_compared_and_designed_with_as_a_built_in_is():
    run_cell(CRUST)
    discs = ro.load_problem(bundled("problems/fit-discs.toml"))
    unknowns = {"estimate": ["reference_diffusivity", "crust_factor", "crust_time"]}
    own = discs.replace(parameters=discs.parameters.replace(mechanisms=["crust"]), fit=unknowns)
    fits = [ro.fit(problem) for problem in (own, discs)]
    one, other = ([estimate.value for estimate in fit.estimates.values()] for fit in fits)
    assert one == pytest.approx(other, rel=0.01)

    goal = ro.Problem(design={"limit": {"deepest_front": 2.5, "at": 3}, "samples": 100})
    one, other = (ro.design(goal, fit=fit, parallel=ONE_WORKER).design for fit in fits)
    assert one == pytest.approx(other, rel=0.002)


@pytest.mark.slow
def test_a_comparison_ranks_it(monkeypatch, no_plugins, tmp_path):
    from rewet_opt.tasks.compare import run

    run_cell(CRUST)
    example("salt")
    problem = ro.load_problem(bundled("problems/compare.toml"))
    entries = run.entries(problem)
    assert len(entries) == 17 and not any("salt" in entry.name for entry in entries)
    monkeypatch.setattr(
        run, "entries", lambda problem: [each for each in entries if not each.variant.mechanisms[1:]]
    )
    result = ro.compare(problem, parallel=ro.Parallel(workers=2))
    assert {each.name for each in result.candidates if each.tied} == {"swelling", "crust"}
    assert set(result.undecided) == {"swelling", "crust"}

    result.save(tmp_path / "made")
    no_plugins()
    assert ro.load_result(tmp_path / "made") == result
    ro.load_result(tmp_path / "made").save(tmp_path / "again")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "varied"),
    [
        ("power", {"law": "power"}, "exponent"),
        ("van_genuchten", {"law": "van-genuchten"}, "retention_exponent"),
        ("two_gels", {"mechanisms": ["two-gels"], "hydration_degree": 0.5}, "low_density_bulk"),
        (
            "ions",
            {"mechanisms": ["ions"], "hydration_degree": 0.5, "precipitation_rate": 1},
            "precipitation_rate",
        ),
    ],
)
def test_its_gradients_are_exact(name, changes, varied):
    example(name)
    p = ro.CapillaryParameters(**changes)
    simulator, value = ro.Simulator(p, [1], accuracy=0.01, tolerance=1e-7), getattr(p, varied)
    above, below = (simulator(p.replace(**{varied: value * factor})).uptake for factor in (1.002, 0.998))
    slope = simulator(p, gradient=varied).uptake_gradient[:, 0]
    assert slope == pytest.approx((above - below) / (0.004 * value), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2, "dask"])
def test_a_cell_that_is_run_again_takes_effect_everywhere(workers, tmp_path):
    def uptakes(parallel):
        found = []
        for text, factor in ((CRUST, 10), (CRUST.replace("-state *", "-2 * state *"), 100)):
            run_cell(text)
            p = ro.CapillaryParameters(mechanisms=["crust"])
            expected = ro.simulate(
                ro.CapillaryParameters(mechanisms=["swelling"], swelling_factor=factor), [7]
            )
            found += [
                run.uptake / expected.uptake for run in ro.simulate_many([p, p], [7], parallel=parallel)
            ]
        return np.ravel(found)

    options = {"checkpoint": tmp_path / "kept.jsonl"}
    if workers != "dask":
        assert uptakes(ro.Parallel(workers=workers, **options)) == pytest.approx(1, rel=0.002)
        return
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert uptakes(ro.Parallel(scheduler=cluster.scheduler_address, **options)) == pytest.approx(
            1, rel=0.002
        )


# Laws that vanish or diverge.


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "cvodes", "idas"])
@pytest.mark.parametrize(
    ("name", "uptake", "depth"), [("power", 0.60213, 0.7441), ("van-genuchten", 0.31987, 0.3708)]
)
def test_the_example_laws_give_their_similarity_solutions(name, uptake, depth, integrator):
    example(name.replace("-", "_"))
    p = ro.CapillaryParameters(law=name, mechanisms=[], porosity=0.1, saturated_diffusivity=25)
    times = np.array([0.01, 1])
    result, scale = ro.simulate(p, times, integrator=integrator), np.sqrt(25 * times)
    assert result.uptake == pytest.approx(uptake * 0.1 * scale, rel=0.005)
    assert result.front_depth == pytest.approx(depth * scale, rel=0.005)  # where S = 0.05


@pytest.mark.slow
def test_a_law_may_be_infinite_at_saturation():
    @ro.register
    class Diverging(ro.DiffusivityLaw):
        name = "diverging"

        def relative_diffusivity(self, p, saturation):
            return saturation**2 / ca.sqrt(1 - saturation)

    # In y = √(1 − S), Boltzmann's equation has no singularity: flux' = −x/2 and x' = −D/flux, against S.
    def flux_left_at_the_front(inflow):
        def slopes(y, state):
            position, flux = state
            return [2 * (1 - y**2) ** 2 / max(flux, 1e-9), -position * y]

        return solve_ivp(slopes, (0, 1), [0, inflow], rtol=1e-8, atol=1e-10).y[1, -1]

    uptake = 2 * brentq(flux_left_at_the_front, 0.5, 2)
    p = ro.CapillaryParameters(law="diverging", mechanisms=[], porosity=0.1, saturated_diffusivity=1)
    assert ro.simulate(p, [1]).uptake == pytest.approx(0.1 * uptake, rel=0.005)


# The examples' mechanisms.

YOUNG = {"water_cement_ratio": 0.45, "hydration_degree": 0.45, "length": 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("two-stage", {"early_rate": 0}),
        ("two-gels", {"low_density_bulk": 1}),
        ("ions", {"precipitation_rate": 1e7}),
    ],
)
def test_an_extension_reduces_to_rehydration(name, limit):
    example(name.replace("-", "_"))
    times, own = [0.1, 1, 7], ro.CapillaryParameters(mechanisms=[name], **YOUNG)
    rehydration = ro.simulate(ro.CapillaryParameters(mechanisms=["rehydration"], **YOUNG), times)
    coarse = {"accuracy": 0.02} if name == "ions" else {}  # else the mesh resolves the last traces of them
    assert same_curves(ro.simulate(own.replace(**limit), times, **coarse), rehydration, 0.005)
    away = ro.simulate(own.replace(precipitation_rate=1) if name == "ions" else own, times)
    assert not same_curves(away, rehydration, 0.02) and away.mass_balance_error < 1e-9


def salty(**changes):
    example("salt")
    return ro.CapillaryParameters(**{"mechanisms": ["salt"], "porosity": 0.15, "salt_outside": 2, **changes})


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["rosenbrock", "idas"])
def test_salt_stays_behind_as_the_water_leaves(integrator):
    schedule = [{"wet": 0.25}, {"dry": 5, "saturation": 0.3}, {"sealed": 1.75}]
    p = salty(initial_saturation=0.3, length=4)
    times = [0.25, 5.25, 7, 7.25, 14]
    result = ro.simulate(p, times, schedule=schedule, integrator=integrator, mesh="uniform", cells=80)
    at = result.profiles
    total = ((at.water_content + 0.1) * at.salt).mean(axis=1)
    assert total[[1, 2, 4]] == pytest.approx(total[[0, 0, 3]], rel=1e-6) and total[3] > 1.2 * total[0]
    assert at.salt_content.mean(axis=1) == pytest.approx(total, rel=1e-6)
    assert result.uptake[1] < 0.9 * result.uptake[0] and result.mass_balance_error < 1e-6


@pytest.mark.slow
def test_the_mass_balance_would_show_lost_salt(monkeypatch):
    from rewet_opt.numerics.mesh import FixedMesh

    gains = FixedMesh.gains
    monkeypatch.setattr(FixedMesh, "gains", lambda *given: gains(*given) * [[1], [0.99]])
    assert ro.simulate(salty(), [1]).mass_balance_error > 0.005


@pytest.mark.parametrize("water_diffusivity", [1e-3, 50])
def test_where_the_water_hardly_moves_the_salt_follows_erfc(water_diffusivity):
    p = salty(initial_saturation=0.9999, saturated_diffusivity=water_diffusivity, salt_diffusivity=0.02)
    at = ro.simulate(p, [1, 30]).profiles
    spread = 2 * np.sqrt(0.02 * at.time[:, None] * 0.15 / (0.15 + 0.1))
    assert at.salt == pytest.approx(2 * erfc(at.position / spread), abs=0.02)


@pytest.mark.parametrize(("saturation", "binding"), [(0, 0.1), (0.5, 0), (0.5, 0.3)])
def test_without_diffusion_the_salt_is_as_deep_as_the_water_that_entered(saturation, binding):
    result = ro.simulate(salty(initial_saturation=saturation, salt_diffusivity=0, salt_binding=binding), [1])
    depths, water, salt = result.profiles.position, result.profiles.water_content[0], result.profiles.salt[0]
    held = cumulative_trapezoid(np.r_[0.15, water] + binding, np.r_[0, depths])
    edge = int(np.argmax(salt < 1))
    half = np.interp(1, salt[[edge, edge - 1]], depths[[edge, edge - 1]])
    assert half == pytest.approx(np.interp(result.uptake[0], held, depths), rel=0.03)


def test_a_mechanism_may_run_ahead_of_the_water():
    @ro.register
    class Ageing(ro.Mechanism):
        name = "ageing"

        def rate(self, p, saturation, state):
            return 1 - state

    p = ro.CapillaryParameters(mechanisms=["ageing"], reference_diffusivity=1)
    assert ro.simulate(p, [2], mesh="graded").profiles.ageing == pytest.approx(1 - math.exp(-2), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("problem", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_examples_problem_runs_as_its_header_says(problem, cli, workspace):
    command = problem.read_text(encoding="utf-8").splitlines()[1].split()[2:]
    result = cli(*command[:-2], "--json").json  # .ci/check_wheel.py also writes the report
    assert [plugin["file"] for plugin in result["plugins"]] == [f"{problem.stem}.py"]
    assert len(problem.with_suffix(".py").read_text(encoding="utf-8").splitlines()) <= 70


# When code runs, and what a result keeps.


@pytest.mark.slow
def test_a_result_opens_without_its_plugin_and_says_what_is_missing(cli, workspace, no_plugins, caplog):
    (workspace / "crust.py").write_text(CRUST + "\nopen('ran', 'w').close()")
    made = cli(
        "simulate", "--plugin=crust.py", "--set=model=capillary", "--set=mechanisms=crust", "--out=made"
    )
    assert made.status == 0
    no_plugins()
    (workspace / "ran").unlink()

    result = ro.load_result("made")
    assert result.to_dict() == json.loads((workspace / "made/result.json").read_text())
    assert (result.plugins[0].name, result.inputs.parameters.crust_time) == ("crust", 0.5)
    assert str(result).splitlines()[0] == made.out.splitlines()[0]
    result.save("again")
    refused = cli("simulate", "made")
    assert refused.status == 2 and "'crust' is a plugin that is not loaded" in refused.err
    assert "crust.py" in refused.err and not (workspace / "ran").exists()

    assert cli("simulate", "made", "--plugin=crust.py").out == made.out
    (workspace / "crust.py").write_text(CRUST.replace("-state *", "-2 * state *"))
    assert "has changed since" in cli("simulate", "made", "--plugin=crust.py").err


def test_a_problem_file_cannot_load_code(cli, workspace):
    shutil.copy(EXAMPLES / "power.py", workspace)
    refused = cli("simulate", "examples/plugins/power.toml")
    assert refused.status == 2 and "unknown law 'power'" in refused.err and "--plugin" in refused.err


@pytest.mark.parametrize("target", ["lab_physics", "lab_physics:Crust"])
def test_an_installed_package_offers_plugins(target, tmp_path, monkeypatch, caplog):
    (tmp_path / "lab_physics.py").write_text(CRUST)
    (info := tmp_path / "lab_physics-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-physics\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[rewet_opt.plugins]\nbroken = absent\ncrust = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lab_physics", raising=False)
    assert ro.CapillaryParameters(mechanisms=["crust"], crust_time="6 h").crust_time == 0.25
    assert "broken" in caplog.text


def test_a_plugins_parameter_is_checked_like_any_other():
    run_cell(CRUST)
    with pytest.raises(ro.InputError, match="crust_time: must be a number that is above 0"):
        ro.CapillaryParameters(mechanisms=["crust"], crust_time=0)
    with pytest.raises(ro.InputError, match="Did you mean 'crust_time'"):
        ro.CapillaryParameters(mechanisms=["crust"], crust_tme=1)
    with pytest.raises(ro.InputError, match="not finite"):
        ro.CapillaryParameters(mechanisms=["crust"], crust_factor=0)
    assert (
        "crust is off" in messages(ro.simulate(ro.CapillaryParameters(crust_time=1), [1]))["parameter_unused"]
    )
    assert ro.simulate(ro.CapillaryParameters(), [1]).plugins == ()


# Mistakes.

LAW = """\
import math
import casadi as ca
import rewet_opt as ro
class Own(ro.DiffusivityLaw):
    name = "own"
    exponent = ro.parameter(4.0)
    def relative_diffusivity(self, p, saturation):
        return {}
"""


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        (LAW.format("saturation if saturation > 0.5 else 0.5"), "line 8", "ca.if_else"),
        (LAW.format("max(saturation, 0.1)"), "line 8", "ca.fmax"),
        (LAW.format("ca.fmax(math.exp(saturation), 1)"), "line 8", "ca.exp"),
        (LAW.format("saturation * math.log(p.exponent)"), "line 8", "NaN"),
        (LAW.format("saturation - 0.2"), "lines 7 to 8", "negative at a saturation of 0.1"),
        (LAW.format("ca.sqrt(saturation - 0.2)"), "lines 7 to 8", "NaN at a saturation"),
        (LAW.format(""), "lines 7 to 8", "returned None"),
        (LAW.format("saturation ** p.exponnent"), "line 8", "Did you mean 'exponent'"),
        (LAW.format("saturation ** self.exponent"), "line 8", "Write p.exponent"),
        (LAW.format("saturation +"), "line 8", "syntax"),
        (LAW.format("undefined"), "line 8", "NameError"),
        (LAW.format(1).replace('"own"', '"fujita"'), "line 4", "taken by the built-in law"),
        (LAW.format(1).replace('name = "own"', ""), "line 4", "needs a name"),
        (LAW.format(1).replace("exponent =", "porosity ="), "line 6", "'porosity' is taken"),
        (LAW.format(1).replace("4.0", "4.0, usual=(5, 1)"), "line 6", "lower and then a higher"),
        (CRUST.replace("crust_time", "swelling_time"), "line 7", "taken by the built-in mechanism swelling"),
        (CRUST.replace('unit="d"', 'unit="h"'), "line 7", "cm, g and d"),
        (CRUST.replace("log_permeability", "log_permeabilty"), "line 4", "Did you mean log_permeability"),
        (
            CRUST.replace('"crust"', '"crust"; states = ("swelling",)'),
            "line 4",
            "state name 'swelling' is taken",
        ),
        (
            CRUST.replace('"crust"', '"crust"; states = ("a", "b")').replace("- state)", "- state.a)"),
            "lines 9 to 10",
            "one value for each of a, b",
        ),
        (
            CRUST + CRUST.replace("class Crust", "class Other").replace("10.0", "5"),
            "line 17",
            "taken by the mechanism Crust",
        ),
        ("print('hello')", "", "defines no law"),
    ],
)
def test_a_mistake_gets_its_line(text, place, advice, cli, tmp_path):
    (file := tmp_path / "own.py").write_text(text)
    done = cli("simulate", "--plugin", file, "--json")
    assert done.status == 2 and done.json["status"] == "bad-input"
    assert f"own.py{place and ', '}{place}" in done.err and advice in done.err, done.err


def test_a_law_is_checked_at_the_values_that_it_is_given():
    @ro.register
    class Linear(ro.DiffusivityLaw):
        name = "linear"
        fall = ro.parameter(0.5)

        def relative_diffusivity(self, p, saturation):
            return 1 - p.fall * (1 - saturation)

    with pytest.raises(ro.InputError, match=r"test_plugins.py, lines .* is negative .* with fall = 2"):
        ro.CapillaryParameters(law="linear", fall=2)
    assert math.isnan(float(ca.SX.sym("x")))  # CasADi is left as it was


def test_a_subclass_cannot_replace_a_built_in():
    before = ro.simulate(ro.CapillaryParameters(), [1])

    class Slower(type(plugins.catalogue.model_named("capillary"))):
        def balances(self, p):
            return super().balances(p.replace(reference_diffusivity=1))

    class Swelling(ro.Mechanism):
        name = "swelling"

        def rate(self, p, saturation, state):
            return 0

    with pytest.raises(ro.InputError, match="taken by the built-in"):
        ro.register(Swelling)
    assert ro.simulate(ro.CapillaryParameters(), [1]) == before and not registry.plugged_in()
