import numpy as np
import pytest
from mpc_cases import two_states, violation
from numpy.testing import assert_allclose

from cvxrestart import mpc


def test_scaled_system_is_a_change_of_coordinates():
    units = {"x_op": [4, 3], "u_op": 0.2, "x_scale": [0.1, 5], "u_scale": 3}
    system = two_states(E=[1, 2], F=[3], y_bounds=(None, 11), **units)
    scaled = system.scaled()
    assert_allclose(system.step([4, 3], [0.2]), [4, 3])
    for x, u in [([12, -9], [0]), ([0, 0], [2]), ([9, 9], [0.4])]:
        z, v = system.x_scale * (x - system.x_op), system.u_scale * (u - system.u_op)
        assert_allclose(scaled.step(z, v), system.x_scale * (system.step(x, u) - system.x_op))
        assert violation(scaled, z, v) == pytest.approx(violation(system, np.array(x), np.array(u)))


def test_system_keeps_its_own_copy_of_the_matrices():
    A = np.array([[0.5]])
    system = mpc.LinearSystem(A, 1)
    A[0, 0] = 9
    assert system.step([2], [0]) == 1


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"A": np.ones((2, 3))}, "A must be a square"),
        ({"B": np.ones((3, 1))}, "B must have 2 rows"),
        ({"A": [[1, np.nan], [0, 1]]}, "A contains NaN"),
        ({"A": [[1j, 0], [0, 1]]}, "A must hold real numbers"),
        ({"x_bounds": ([0, 2], [1, 1])}, "x_bounds are crossed at entry 1"),
        ({"u_bounds": ([0, 0], [1, 1])}, r"u_bounds\[0\] must have 1 entries"),
        ({"u_bounds": 1}, "must be a pair"),
        ({"E": [1, 0]}, "need y_bounds"),
        ({"E": np.eye(2), "F": [[1]], "y_bounds": (0, 1)}, "same number of rows"),
        ({"x_scale": [1, 0]}, "x_scale must be positive"),
        ({"dt": -1}, "dt must be a positive"),
        ({"x_names": ["p"]}, "2 names"),
        ({"B": [1, 0]}, "not stabilisable.*eigenvalue 1"),
        ({"A": np.diag([2, 2]), "B": [1, 1]}, "not stabilisable.*eigenvalue 2"),
    ],
)
def test_bad_systems_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mpc.LinearSystem(**{"A": [[1, 0.1], [0, 1]], "B": [0, 0.1]} | arguments)


@pytest.mark.parametrize("seed", range(10))
def test_only_unstable_hidden_modes_are_refused(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((6, 6)), rng.standard_normal((6, 2))
    A[-1], B[-1] = 0, 0
    basis = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    A[-1, -1] = 0.5
    assert mpc.LinearSystem(basis @ A @ basis.T, 1e-9 * basis @ B).n == 6
    A[-1, -1] = 1.5
    with pytest.raises(ValueError, match="eigenvalue 1.5"):
        mpc.LinearSystem(basis @ A @ basis.T, basis @ B)


@pytest.mark.parametrize(
    "plant",
    [
        mpc.plants.masses(),
        mpc.plants.mass_chain(8),
        mpc.plants.ball_and_plate(),
        mpc.plants.reactor(),
    ],
)
def test_example_references_are_admissible_steady_states(plant):
    for version in plant, plant.scaled():
        system, x, u = version.system, version.x_ref, version.u_ref
        assert_allclose(system.step(x, u), x, atol=1e-10)
        assert_allclose(system.steady_input(x), u, atol=1e-6)
        assert violation(system, x, u) < 0


@pytest.mark.parametrize("plant", [mpc.plants.ball_and_plate(), mpc.plants.reactor()])
def test_linear_models_match_the_nonlinear_ones_near_the_operating_point(plant):
    system, nonlinear = plant.scaled().system, plant.scaled().nonlinear
    x, u = np.full(system.n, 1e-3), np.full(system.m, 1e-3)
    drift = nonlinear(0 * x, 0 * u)
    assert np.abs(drift).max() < 1e-3
    assert_allclose(nonlinear(x, u) - drift, system.step(x, u), atol=1e-6)


def test_aircraft_is_as_unstable_as_published():
    poles = np.linalg.eigvals(mpc.plants.afti16().system.A)
    assert np.abs(poles).max() == pytest.approx(1.313, abs=2e-3)
