"""Every derivative that a solver or a user is given, against central differences."""

import casadi as ca
import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.models.capillary.registry import MECHANISMS
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.published.balances import published_balances
from rewet_opt.numerics import volumes
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.mesh import Grading
from rewet_opt.numerics.observables import Probes, front_depths
from rewet_opt.numerics.rosenbrock.method import kernels
from rewet_opt.numerics.stretching import Stretching
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.numerics.volumes import chain_function, chain_pattern
from rewet_opt.optimise.case import Case, Discretisation, Variable, Variables
from rewet_opt.optimise.collocation import Collocation
from rewet_opt.optimise.dynamics import Dynamics
from rewet_opt.optimise.ipopt import Equations, reduce
from rewet_opt.optimise.shooting import Shooting

# Off every bound and kink, so that each parameter can move both ways.
INSIDE = ro.Parameters(
    k_dissolution=0.5,
    initial_gel=0.002,
    initial_aqueous_csh=0.001,
    reaction_cutoff=0.0399,
    length=3,
    uptake_offset=0.001,
)
CAPILLARY = ro.CapillaryParameters(
    mechanisms=["swelling", "slow-pores", "rehydration"],
    water_cement_ratio=0.45,
    reference_diffusivity=8,
    initial_saturation=0.15,
    hydration_rate=20,
    slow_time=1,
    length=3,
    uptake_offset=0.001,
)
GRADING = Grading(near=0.05, reach=0.6)
MESH = GRADING.mesh(10)


def central(function, point, step=1e-6):
    steps = step * np.eye(len(point))
    return np.column_stack([(function(point + each) - function(point - each)) / (2 * step) for each in steps])


def assert_close(exact, differences, tolerance=1e-6):
    rows = np.abs(differences).max(axis=1, keepdims=True)
    assert np.abs(differences).max() > 0
    assert (np.abs(exact - differences) <= tolerance * rows + 1e-8).all()


@pytest.fixture(scope="module", params=["published", "capillary", "capillary, stretching"])
def wet(request):
    p = INSIDE if request.param == "published" else CAPILLARY
    mesh = Stretching(0.1, 0.1, 0.2, 0.5).mesh(10) if "stretching" in request.param else MESH
    balances = model_of(p).balances(p)
    return balances, mesh, integrate(balances, mesh, np.array([0.1]), 1e-4).states[0]


@pytest.mark.parametrize("algebraic", [False, True], ids=["cvodes", "idas"])
def test_the_sparse_jacobians_of_the_ode_and_the_dae(wet, algebraic):
    balances, mesh, state = wet
    system = volumes.system(SystemStructure.of(balances, mesh), mesh.cells, mesh.front_edge, algebraic)
    unknowns, equations = (
        ca.vertcat(*(system[k] for k in keys if k in system)) for keys in ("xz", ("ode", "alg"))
    )
    function = ca.Function("both", [unknowns, system["p"]], [equations, ca.jacobian(equations, unknowns)])
    solved = getattr(balances.local_state(volumes.cell_amounts(balances, mesh, state)), balances.algebraic)
    point, p = np.append(state, solved)[: unknowns.numel()], np.append(balances.values, mesh.links)
    differences = central(lambda y: function(y, p)[0].full().ravel(), point, 1e-9)
    assert_close(function(point, p)[1].full(), differences, 1e-5)
    assert function.nnz_out(1) < (20 if mesh.own_states else 10) * len(point)


def test_the_jacobian_of_the_rosenbrock_method(wet):
    balances, mesh, state = wet
    pair = [
        kernels(SystemStructure.of(balances, mesh), on_wet_face).linearised for on_wet_face in (True, False)
    ]
    function, exact = chain_function(*pair, mesh.cells), np.zeros((len(state),) * 2)
    fixed = (mesh.links.T, balances.values)
    np.add.at(exact, chain_pattern(*pair, 1, mesh.cells), function(state, *fixed)[1].full().ravel())
    assert_close(exact, central(lambda y: function(y, *fixed)[0].full().ravel(), state, 1e-9), 1e-5)


def every_parameter():
    capillary = CAPILLARY.replace(mechanisms=list(MECHANISMS))
    for p, settings in ((INSIDE, {"cells": 24}), (capillary, {"accuracy": 0.02})):
        model = model_of(p)
        # Those of drying are checked under a schedule, in test_schedules.py.
        # A position_offset moves only the readings of a profile, and test_laws.py estimates it from those.
        for name in (
            model.units.keys() - model.unused(p).keys() - {*model.drying_parameters, "position_offset"}
        ):
            yield pytest.param(p, name, settings, id=f"{model.name}-{name}")


@pytest.mark.slow
@pytest.mark.parametrize(("p", "name", "settings"), sorted(every_parameter(), key=lambda each: each.id))
def test_the_simulators_gradient_in_every_parameter(p, name, settings):
    away_from_zero = {"reaction_floor": 2e-4, "immersion_depth": 0.2}
    p = p.replace(**{name: away_from_zero[name]}) if name in away_from_zero else p
    p = model_of(p).made_explicit(p, [name])
    simulator = ro.Simulator(p, [0.05, 0.5, 3], tolerance=1e-8, **settings)
    assert (simulator._mesh.name == "stretching") == isinstance(p, ro.CapillaryParameters)
    value = getattr(p, name)

    def outputs(factor):
        out = simulator(p.replace(**{name: value * factor[0]}))
        return np.concatenate([out.front_depth, 100 * out.uptake, [out.deepest_front]])

    out = simulator(p, gradient=[name])
    exact = value * np.vstack(
        [out.front_depth_gradient, 100 * out.uptake_gradient, [out.deepest_front_gradient]]
    )
    differences = central(
        outputs, np.ones(1), 1e-2 if name == "reaction_floor" else 1e-4
    )  # its kink adds noise
    assert exact[:-1] == pytest.approx(differences[:-1], rel=2e-3, abs=1e-5)
    assert exact[-1] == pytest.approx(differences[-1], rel=0.02, abs=1e-3)
    assert np.abs(exact).max() > 1e-4


@pytest.fixture(scope="module", params=[INSIDE, CAPILLARY], ids=["published", "capillary"])
def case(request):
    starts = {
        "published": {
            "moisture_prefactor": 0.003,
            "k_alite": 15,
            "residual_water": 0.0405,
            "initial_gel": 0.002,
        },
        "capillary": {
            "saturated_diffusivity": 7,
            "hydration_rate": 15,
            "initial_saturation": 0.2,
            "porosity": 0.1,
        },
    }[model_of(request.param).name] | {"length": 3}
    variables = Variables(
        Variable(name, start, 1e-9, 99, name != "length", 2.0) for name, start in starts.items()
    )
    kinds = ["front_depth", "uptake", "water_content", "saturation"] * 3
    readings = Probes.of(kinds, np.repeat([0.02, 0.2, 0.5], 4), np.tile([0, 0, 0.02, 0.3], 3))
    return Case(request.param, variables, {name: place for place, name in enumerate(starts)}, readings)


def test_the_slopes_that_single_shooting_is_given(case):
    level, u = Discretisation(GRADING, MESH, 1e-9, GRADING), case.variables.start
    assert_close(case.predict(u, level).slopes, central(lambda at: case.values(at, level), u, 1e-4), 1e-4)


def transcriptions(case):
    u = case.variables.start
    system = Dynamics(case, case.readings, MESH, u, 1e-2)
    return {
        "multiple": Shooting(system, u, 3),
        "single": Shooting(system, u, 1),
        "collocation": Collocation(system, u, system.steps),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [["multiple"], ["single"], ["collocation"], ["multiple", "collocation", "single"]]
)
def test_the_constraint_jacobian_that_ipopt_is_given(case, names):
    chosen, u = [transcriptions(case)[name] for name in names], case.variables.start
    equations, random = Equations(chosen, len(u)), np.random.default_rng(0)
    point = np.concatenate(
        [u, *(each.guess for each in chosen), np.zeros(equations.size - equations.defects)]
    )
    point *= 1 + 1e-3 * random.standard_normal(len(point))
    # Each unknown alone, and then random mixes of all the variables.
    directions = np.hstack([np.eye(len(point), len(u)), random.standard_normal((len(point), 6))])
    exact = ca.DM(equations.sparsity(), equations.nonzeros(point)) @ ca.DM(directions)
    differences = central(lambda along: equations.values(point + directions @ along), np.zeros(11), 1e-7)
    assert_close(exact.full(), differences, 1e-5)


def test_the_transcriptions_describe_the_same_system(case):
    u = case.variables.start
    integrated = case.predict(u, Discretisation(GRADING, MESH, 1e-8, GRADING))
    for transcription in transcriptions(case).values():
        reduced = reduce(transcription, u)
        assert reduced.outputs == pytest.approx(integrated.values, rel=0.01, abs=1e-4)
        assert_close(reduced.slopes, integrated.slopes, 0.05)


def test_the_front_has_no_kink_as_it_passes_a_cell_centre():
    c, mesh = published_balances(ro.Parameters()), GRADING.mesh(20)
    shifts = np.linspace(0.1, 0.3, 2001)
    states = np.zeros((len(shifts), 5 * 21))
    states[:, 5::5] = c.c.front_tolerance * np.exp(40 * (shifts[:, None] ** 2 - mesh.centres**2))
    fronts = front_depths(c, mesh, states) / c.c.length
    assert fronts == pytest.approx(shifts, rel=0.01)
    assert np.abs(np.diff(fronts, 2)).max() / np.diff(shifts)[0] < 0.005
