"""The discretisation against closed forms, and against the paper's equations written out a second time."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import erfc, erfcinv

import rewet_opt as ro
from rewet_opt.models.published import parameters
from rewet_opt.models.published.balances import published_balances
from rewet_opt.numerics import volumes
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.mesh import Grading, Uniform
from rewet_opt.numerics.rosenbrock.method import repeated_steps
from rewet_opt.numerics.rosenbrock.steppers import make_stepper
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.numerics.volumes import mass_balance_error

# Every term is active, and no two like coefficients are equal.
COUPLED = ro.Parameters(
    length=2,
    alite_diffusivity=0.3,
    belite_diffusivity=0.2,
    csh_diffusivity=0.1,
    k_dissolution=3,
    reaction_cutoff=0.035,
    water_density=0.98,
    gel_density=2.4,
    rate_scale=0.3,
)


def paper_rates(p, theta, alite, belite, aqueous, gel):
    """The sources of θ, θC_α, θC_β, θC_q and θC_g, as the paper prints them."""
    wet = theta - p.reaction_cutoff
    r_alite = p.rate_scale * p.k_alite * alite * (alite / parameters.initial_alite(p)) ** (p.n_alite - 1)
    r_belite = (
        p.rate_scale * p.k_belite * belite * (belite / parameters.initial_belite(p)) ** (p.n_belite - 1)
    )
    r_csh = p.csh_molar_mass / 2 * (r_alite / p.alite_molar_mass + r_belite / p.belite_molar_mass)
    settling = p.rate_scale * p.k_precipitation * aqueous - p.k_dissolution * gel
    bound = p.water_stoichiometry * p.water_molar_mass * r_csh / (p.water_density * p.csh_molar_mass)
    return [-wet * bound, -wet * r_alite, -wet * r_belite, wet * (r_csh - settling), wet * settling]


def manufactured(p):
    """(x, t) → smooth amounts that meet the boundary conditions, and the forcing that they solve."""
    x, t = ca.SX.sym("x"), ca.SX.sym("t")
    rise, most = ca.sin(np.pi * x / (2 * p.length)), parameters.initial_porosity(p)
    theta = most - 0.015 * rise * (1 + 0.5 * ca.sin(3 * t))
    solutes = [0.1 * rise * ca.exp(-t), 0.05 * rise * (1 + t), 0.02 * rise * (2 - ca.cos(2 * t))]
    gel = 0.02 * rise * (1 + t)
    share_open = (most - gel / p.gel_density - p.residual_water) / (most - p.residual_water)
    diffusivity = share_open**p.clogging_exponent * p.moisture_prefactor * ca.exp(p.moisture_exponent * theta)
    velocity = -diffusivity * ca.gradient(theta, x)
    spreads = (p.alite_diffusivity, p.belite_diffusivity, p.csh_diffusivity)
    carried = [velocity * c - theta * d * ca.gradient(c, x) for c, d in zip(solutes, spreads, strict=True)]
    amounts = ca.vertcat(theta - p.residual_water, *(theta * c for c in (*solutes, gel)))
    sources = ca.vertcat(*paper_rates(p, theta, *solutes, gel))
    forcing = ca.jacobian(amounts, t) + ca.jacobian(ca.vertcat(velocity, *carried, 0), x) - sources
    units = ca.DM([1, parameters.initial_alite(p), parameters.initial_belite(p), 1, 1])
    return ca.Function("manufactured", [x, t], [amounts / units, forcing / units])


def manufactured_errors(mesh):
    exact, x = manufactured(COUPLED).map(mesh.cells), ca.DM(mesh.centres * COUPLED.length).T
    system, t = (
        volumes.system(SystemStructure.of(published_balances(COUPLED), mesh), mesh.cells),
        ca.SX.sym("t"),
    )
    system.update(t=t, ode=system["ode"] + ca.vertcat(ca.DM.zeros(5), ca.vec(exact(x, t)[1])))
    options = {"linear_solver": "csparse", "reltol": 1e-10, "abstol": 1e-12}
    end = ca.integrator("forced", "cvodes", system, 0, 0.5, options)(
        x0=ca.vertcat(ca.DM.zeros(5), ca.vec(exact(x, 0)[0])),
        p=np.append(published_balances(COUPLED).values, mesh.links),
    )["xf"]
    return np.sqrt(mesh.widths @ (end.full().reshape(-1, 5)[1:] - exact(x, 0.5)[0].full().T) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [Uniform().mesh, Grading(near=0.2, reach=0.6).mesh], ids=["uniform", "graded"]
)
def test_second_order_in_space_for_every_balance(family):
    orders = np.log2(manufactured_errors(family(80)) / manufactured_errors(family(160)))
    assert orders == pytest.approx([2] * 5, abs=0.1)


def test_fourth_order_in_time():
    c, mesh = published_balances(ro.Parameters()), Grading(near=0.05, reach=0.2).mesh(12)
    start, end = integrate(c, mesh, np.array([0.05, 0.1]), 1e-11).states

    def error(steps):
        stepper = make_stepper(c, mesh, start, np.empty((len(start), 0)), np.empty((len(c.values), 0)))
        list(repeated_steps(stepper, np.linspace(0.05, 0.1, steps + 1)))
        return np.abs(stepper.state - end).max()

    assert np.log2(error(16) / error(32)) == pytest.approx(4, abs=0.3)


def test_the_inert_limit_is_the_similarity_solution():
    # The constants are from the `fronts` package, which solves the Boltzmann-transformed equation.
    times = np.array([1 / 1440, 0.1, 7])
    result = ro.simulate(ro.Parameters(rate_scale=0), times, accuracy=2e-4)
    assert result.uptake == pytest.approx(0.0297844 * np.sqrt(times), rel=2e-4)
    assert result.front_depth == pytest.approx(2.04380 * np.sqrt(times), rel=2e-4)


def test_constant_diffusivity_is_the_erfc_solution():
    p = ro.Parameters(rate_scale=0, moisture_exponent=0, moisture_prefactor=0.5, porosity=0.14, length=50)
    result = ro.simulate(p, [2], accuracy=5e-4)
    spread = 2 * np.sqrt(0.5 * 2)
    assert result.profiles.water_content[0] == pytest.approx(
        0.04 + 0.1 * erfc(result.profiles.position / spread), abs=2e-5
    )
    assert result.uptake[0] == pytest.approx(0.1 * spread / np.sqrt(np.pi), rel=5e-4)
    assert result.front_depth[0] == pytest.approx(spread * erfcinv(0.0005 / 0.1), rel=5e-4)


@pytest.mark.parametrize("extra", [{}, {"initial_gel": 0.01, "initial_aqueous_csh": 0.02}])
def test_each_amount_changes_by_what_crosses_the_face_and_what_reacts(extra):
    p = COUPLED.replace(n_alite=2, n_belite=3, **extra)
    c, mesh, times = published_balances(p), Grading(near=0.05, reach=1).mesh(30), np.linspace(0, 1, 1501) ** 2
    states = np.vstack([volumes.initial_state(c, mesh), integrate(c, mesh, times[1:], 1e-6).states])
    blocks = states.reshape(len(times), -1, 5) * [1, c.c.initial_alite, c.c.initial_belite, 1, 1]
    theta, widths = p.residual_water + blocks[:, 1:, 0], mesh.widths * p.length
    sources = np.array(paper_rates(p, theta, *np.moveaxis(blocks[:, 1:, 1:], 2, 0) / theta))
    reacted, crossed = trapezoid(sources @ widths, times), np.append(blocks[-1, 0, :4], 0)
    assert np.abs(crossed[:4]).min() > 1e-5
    assert widths @ (blocks[-1, 1:] - blocks[0, 1:]) == pytest.approx(crossed + reacted, rel=1e-4)


@pytest.mark.parametrize("amount", range(5))
def test_the_reported_mass_balance_sees_a_leak_of_any_amount(amount):
    c, mesh = published_balances(ro.Parameters()), Grading(near=0.02, reach=0.2).mesh(30)
    states = integrate(c, mesh, np.array([1.0]), 1e-3).states
    assert mass_balance_error(c, mesh, states) < 1e-12
    states[0, 5 + amount :: 5] *= 1.01
    assert mass_balance_error(c, mesh, states) > 1e-5


def test_reactions_wait_for_the_cut_off_and_a_floor_lets_them_run_dry():
    def gel_ahead(**values):
        return ro.simulate(ro.Parameters(**values), [28]).profiles.gel[0]

    assert gel_ahead(reaction_cutoff=0.07).max() == 0
    assert gel_ahead()[-1] == pytest.approx(0, abs=1e-9)
    assert gel_ahead(reaction_floor=5e-5)[-1] > 0.01
