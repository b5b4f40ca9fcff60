"""The algebra, the step length and the scaling of a second-order cone, against dense formulas."""

from fractions import Fraction

import numpy as np
import pytest
from cone_shapes import POWERS, Sets, Shape, load_cones

SIZES = [2, 3, 5, 11]


@pytest.fixture
def core(target):
    return load_cones(target)


def interior_point(rng, size):
    tail = rng.standard_normal(size - 1)
    return np.r_[np.linalg.norm(tail) * (1 + 10 ** rng.uniform(-2, 1)), tail]


def arrow(a):
    """The matrix of the Jordan product with a."""
    matrix = a[0] * np.eye(len(a))
    matrix[0], matrix[:, 0] = a, a
    return matrix


def mirror(size):
    return np.diag(np.r_[1.0, -np.ones(size - 1)])


def test_the_determinant_keeps_its_digits_near_the_boundary(core):
    x = np.array([5 + 1e-9, 3, 4])
    found = core.call("cr_determinant", 3, x, returns=float)
    assert found == pytest.approx(float(Fraction(x[0]) ** 2 - 25), rel=1e-15, abs=0)


@pytest.mark.parametrize("size", SIZES)
def test_the_jordan_product_and_its_inverse(core, rng, size):
    for _ in range(20):
        a, b = interior_point(rng, size), rng.standard_normal(size)
        product, quotient = b.copy(), b.copy()
        core.call("cr_jordan_multiply", size, a, product)
        core.call("cr_jordan_divide", size, a, quotient)
        np.testing.assert_allclose(product, arrow(a) @ b, 0, 1e-13)
        wanted = np.linalg.solve(arrow(a), b)
        np.testing.assert_allclose(quotient, wanted, 0, 1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize("size", SIZES)
def test_a_step_ends_at_the_boundary_or_at_its_limit(core, rng, size):
    limit, form, limited = 3.0, mirror(size), set()
    for _ in range(100):
        x, d = interior_point(rng, size), rng.standard_normal(size)
        roots = np.roots([d @ form @ d, 2 * x @ form @ d, x @ form @ x])  # of the determinant
        wanted = roots[roots > 0].min(initial=limit)
        found = core.call("cr_step_in_cone", size, x, d, limit, returns=float)
        assert found == pytest.approx(wanted, rel=1e-10, abs=0)
        limited.add(found == limit)
    assert limited == {True, False}


def test_a_step_through_the_apex_ends_there(core, rng):
    x = interior_point(rng, 4)
    assert core.call("cr_step_in_cone", 4, x, -2 * x, 9.0, returns=float) == pytest.approx(0.5)


def two_pairs(core, size):
    return Sets(core, {"other": Shape(0, 1, (0, 0)), "own": Shape(0, 1, (0,) * (size - 1))})


@pytest.mark.parametrize("size", SIZES)
def test_each_side_gets_its_nesterov_todd_scaling(core, rng, size):
    sets, form = two_pairs(core, size), mirror(size)
    for _ in range(20):
        points = [(interior_point(rng, size), interior_point(rng, size)) for _ in range(2)]
        for side, (s, multiplier) in enumerate(points):
            sets.call("cr_nesterov_todd_weight", side, 1, s, multiplier, sets.weights)
        for side, (s, multiplier) in enumerate(points):
            # Only one positive definite map takes s to the multiplier and the cone onto itself.
            weight = sets.weight("own", side)
            values, vectors = np.linalg.eigh(weight)
            assert values[0] > 0
            np.testing.assert_allclose(weight, weight.T, 0, 1e-14 * values[-1])
            np.testing.assert_allclose(weight @ s, multiplier, 0, 1e-13 * values[-1] * s[0])
            growth = (multiplier @ form @ multiplier) / (s @ form @ s)
            kept = weight @ form @ weight
            np.testing.assert_allclose(kept, growth * form, 0, 1e-13 * values[-1] ** 2)
            for power in POWERS:
                wanted = vectors * values**power @ vectors.T
                found = sets.weight("own", side, power)
                np.testing.assert_allclose(found, wanted, 0, 1e-10 * np.abs(wanted).max())


def test_parallel_vectors_are_scaled_by_a_number(core):
    sets, s = two_pairs(core, 3), np.array([3.0, 1, 2])
    sets.call("cr_nesterov_todd_weight", 0, 1, s, 4 * s, sets.weights)
    np.testing.assert_allclose(sets.weight("own"), 4 * np.eye(3), 0, 1e-14)
