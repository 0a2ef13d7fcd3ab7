import casadi as ca
import numpy as np
import pytest

import rewet_opt as ro


@pytest.fixture(scope="module")
def model():
    return ro.CasadiModel(ro.Parameters(), times=[1, 28], free=["k_belite", "water_cement_ratio"])


def test_the_dae_integrates_to_the_reference(model):
    options = {"linear_solver": "csparse", "reltol": 1e-6, "abstol": 1e-9}
    p = [30.4, 0.333]
    end = ca.integrator("idas", "idas", model.dae, 0, 1, options)(p=p, **model.initial(p=p))
    assert float(end["xf"][0]) == pytest.approx(0.0099841, rel=0.005)
    assert end["zf"].numel() == len(model.position)


@pytest.mark.slow
def test_the_simulator_matches_the_reference_and_its_own_differences(model):
    p, at = ca.MX.sym("p", 2), np.array([3.04, 0.333])
    outputs = ca.vertcat(*model.simulator(p))
    function = ca.Function("both", [p], [outputs, ca.jacobian(outputs, p), ca.gradient(outputs[1], p)])
    values, jacobian, gradient = (each.full() for each in function(at))
    assert values.ravel() == pytest.approx([1.30277, 0.79346, 0.0120817, 0.0120989, 1.304], rel=0.005)
    for column, step in enumerate(1e-4 * np.diag(at)):
        differences = (function(at + step)[0] - function(at - step)[0]).full().ravel() / (2 * step[column])
        assert jacobian[:, column] == pytest.approx(differences, rel=0.02)
    assert gradient.ravel() == pytest.approx(jacobian[1])


def test_values_that_cannot_be_simulated_give_nan(model):
    assert np.isnan(float(model.simulator(p=[3.04, 0.2])["deepest_front"]))


def test_every_public_name_is_there():
    assert all(getattr(ro, name).__name__ == name for name in ro.__all__)
