"""The algebra, the step length and the scaling of a second-order cone, against dense formulas."""

from fractions import Fraction

import numpy as np
import pytest
from cone_shapes import POWERS, SHIM, Sets, Shape
from kernel_library import load

SIZES = [2, 3, 5, 11]
# A scaling is stored as [axis | image | numbers].
BARRIER = """
#include "cones/barrier.h"
#define SCALING (cr_cone_scaling){size, memory, memory + size, memory + 2 * size}
cr_real determinant(int size, const cr_real *x) { return cr_determinant(size, x); }
void scale(int size, cr_real *memory, const cr_real *s, const cr_real *lambda) {
    cr_scale_cone(SCALING, s, lambda);
}
void apply(int size, cr_real *memory, cr_real *x) { cr_apply_scaling(SCALING, x, x); }
cr_real rate(int size, cr_real *memory, const cr_real *d, cr_real least) {
    return cr_rate_in_cone(SCALING, d, least);
}
void quotient(int size, cr_real *memory, cr_real share, const cr_real *a, const cr_real *b,
              cr_real mu, cr_real *target) {
    cr_add_jordan_quotient(SCALING, share, a, b, mu, target);
}
void set_weight(const cr_sets *sets, int side, int cone, int size, cr_real *memory,
                cr_weights *weights) {
    cr_nesterov_todd_weight(sets, side, cone, SCALING, weights);
}
"""


@pytest.fixture
def core(target):
    return load(target, "cones/*.c", "linalg/matrix.c", shim=SHIM + BARRIER)


class Scaling:
    def __init__(self, core, s, multiplier):
        self.core, self.size, self.memory = core, len(s), np.zeros(2 * len(s) + 8)
        self.call("scale", s, multiplier)
        self.image = self.times(multiplier)

    def call(self, name, *arguments, **keywords):
        return self.core.call(name, self.size, self.memory, *arguments, **keywords)

    def times(self, x):
        x = x.copy()
        self.call("apply", x)
        return x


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
    found = core.call("determinant", 3, x, returns=float)
    assert found == pytest.approx(float(Fraction(x[0]) ** 2 - 25), rel=1e-15, abs=0)


@pytest.mark.parametrize("size", SIZES)
def test_the_scaling_takes_both_vectors_to_one_image(core, rng, size):
    for _ in range(20):
        s = interior_point(rng, size)
        scaling = Scaling(core, s, interior_point(rng, size))
        np.testing.assert_allclose(scaling.times(scaling.image), s, 0, 1e-12 * s[0])


@pytest.mark.parametrize("size", SIZES)
def test_the_jordan_quotient_is_added(core, rng, size):
    for _ in range(20):
        scaling = Scaling(core, interior_point(rng, size), interior_point(rng, size))
        a, b, target = rng.standard_normal((3, size))
        product = 0.7 * arrow(a) @ b - 0.2 * np.eye(size)[0]
        wanted = target + np.linalg.solve(arrow(scaling.image), product)
        scaling.call("quotient", 0.7, a, b, 0.2, target)
        np.testing.assert_allclose(target, wanted, 0, 1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize("size", SIZES)
def test_a_step_ends_at_the_boundary_or_at_its_limit(core, rng, size):
    limit, form, limited = 2.0, mirror(size), set()
    for _ in range(100):
        scaling = Scaling(core, interior_point(rng, size), interior_point(rng, size))
        x, d = scaling.image, rng.standard_normal(size)
        roots = np.roots([d @ form @ d, 2 * x @ form @ d, x @ form @ x])  # of the determinant
        wanted = roots[roots > 0].min(initial=limit)
        found = 1 / scaling.call("rate", d, 1 / limit, returns=float)
        assert found == pytest.approx(wanted, rel=1e-10, abs=0)
        limited.add(found == limit)
    assert limited == {True, False}


def test_a_step_through_the_apex_ends_there(core, rng):
    scaling = Scaling(core, interior_point(rng, 4), interior_point(rng, 4))
    assert scaling.call("rate", -2 * scaling.image, 0.1, returns=float) == pytest.approx(2)


def two_pairs(core, size):
    return Sets(core, {"other": Shape(0, 1, (0, 0)), "own": Shape(0, 1, (0,) * (size - 1))})


@pytest.mark.parametrize("size", SIZES)
def test_each_side_gets_its_nesterov_todd_scaling(core, rng, size):
    sets, form = two_pairs(core, size), mirror(size)
    for _ in range(20):
        points = [(interior_point(rng, size), interior_point(rng, size)) for _ in range(2)]
        for side, (s, multiplier) in enumerate(points):
            sets.call(
                "set_weight", side, 1, size, Scaling(core, s, multiplier).memory, sets.weights
            )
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
    sets.call("set_weight", 0, 1, 3, Scaling(core, s, 4 * s).memory, sets.weights)
    np.testing.assert_allclose(sets.weight("own"), 4 * np.eye(3), 0, 1e-14)
