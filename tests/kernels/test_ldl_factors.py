"""The L D L' in each kind of order, against NumPy."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from kernel_library import load

from cvxrestart.core.layout import Record, Zeros
from cvxrestart.workspace.ordering import Round, choose_pattern

SHIM = """
#include "linalg/ldl.h"
static int stop(cr_monitor *monitor, const cr_info *info) { return monitor && info; }

int factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit, cr_real *work, int stops) {
    cr_monitor monitor = {.poll = stops ? stop : 0};
    cr_info info = {0};
    const cr_call call = {.monitor = &monitor, .info = &info};
    return cr_ldl_factor(pattern, ldl, unit, work, &call);
}
"""
FLOOR = 1e-8
pytestmark = pytest.mark.parametrize("kind", ["banded", "minimum degree", "rounds"])


@pytest.fixture
def core(target):
    return load(target, "linalg/ldl.c", "linalg/blocks.c", "linalg/leaves.c", shim=SHIM)


def quasi_definite(rng, size, width, border):
    """A band with full last rows. Up to a permutation it is [P, A'; A, -R] with P, R definite."""
    row, col = np.indices((size, size))
    present = (col < row) & ((row - col <= width) | (row >= size - border))
    matrix = rng.standard_normal((size, size)) * present
    matrix += matrix.T
    sign = rng.choice([-1.0, 1.0], size)
    within_block = np.abs(matrix * (sign[:, None] == sign)).sum(axis=1)
    return matrix + np.diag(sign * (within_block + rng.uniform(0.1, 1, size))), sign


class Factor:
    """A matrix, assembled where the pattern wants it. Padding gets a unit diagonal."""

    def __init__(self, core, kind, matrix, sign):
        row, col = np.nonzero(np.tril(matrix))
        every = np.arange(len(matrix))
        rounds = [Round(every[k::7]) for k in range(3)] if kind == "rounds" else []
        band = None if kind == "minimum degree" else every
        pattern = choose_pattern(len(matrix), row, col, rounds, band)
        self.core, self.node, self.size = core, pattern.node, pattern.record["size"]
        lower, every = np.zeros(pattern.record["entries"]), np.arange(self.size)
        lower[pattern.place(every, every)] = 1
        lower[pattern.place(self.node[row], self.node[col])] = matrix[row, col]
        self.unit = np.ones(self.size)
        self.unit[self.node] = sign
        self.pattern, self.record = pattern.record.instantiate(), pattern.record
        record = Record("cr_ldl", floor=FLOOR, lower=lower, inverse_pivot=Zeros(self.size))
        self.ldl = record.instantiate()

    def factor(self, stops=False):
        work = np.full(5 * self.size, np.nan)
        return self.core.call("factor", self.pattern, self.ldl, self.unit, work, stops, returns=int)

    def pivots(self):
        return 1 / self.ldl.arrays["inverse_pivot"][self.node]

    def solve(self, right):
        x = np.zeros(self.size)
        x[self.node] = right
        self.core.call("cr_ldl_solve", self.pattern, self.ldl, x)
        return x[self.node]


@pytest.mark.parametrize(
    ("size", "width", "border"),
    [(1, 0, 0), (4, 3, 0), (7, 1, 0), (30, 2, 1), (41, 6, 5), (64, 13, 9), (23, 23, 0)],
)
def test_pivots_and_solutions_are_numpys(core, rng, kind, size, width, border):
    matrix, sign = quasi_definite(rng, size, width, border)
    factor = Factor(core, kind, matrix, sign)
    assert factor.factor() == 1

    # A pivot is the ratio of two leading minors, in the order of elimination.
    order = np.argsort(factor.node)
    minors = [np.linalg.det(matrix[np.ix_(order[:k], order[:k])]) for k in range(size + 1)]
    np.testing.assert_allclose(factor.pivots()[order], np.divide(minors[1:], minors[:-1]), 1e-11)
    for right in rng.standard_normal((2, size)):
        np.testing.assert_allclose(factor.solve(right), np.linalg.solve(matrix, right), 0, 1e-12)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_pivot_that_cancels_is_replaced_in_any_units(core, kind, sign, unit):
    factor = Factor(core, kind, np.full((2, 2), sign * unit), sign)
    assert factor.factor() == 1
    pivots = factor.pivots()[np.argsort(factor.node)]
    np.testing.assert_allclose(pivots, sign * unit * np.array([1, 2 * FLOOR]), 1e-12)


def test_the_host_can_stop_a_factorisation(core, rng, kind):
    factor = Factor(core, kind, *quasi_definite(rng, 20, 3, 2))
    assert factor.factor(stops=True) == 0
    assert not factor.ldl.arrays["inverse_pivot"][factor.record["leaves"]["count"] :].any()


def bordered(rng, groups, length, rows_each):
    """Chains, whose k-th nodes all meet the k-th group of dense rows. Those are interleaved."""
    count, rows = groups * length, length * rows_each
    matrix = np.zeros((count + rows, count + rows))
    node = np.arange(count)
    linked = node[node % length > 0]
    matrix[linked, linked - 1] = rng.uniform(-1, 1, len(linked))
    meets = np.arange(rows)[:, None] % length == node % length
    matrix[count:, :count] = rng.standard_normal((rows, count)) * meets
    sign = np.r_[np.ones(count), -np.ones(rows)]
    return matrix + matrix.T + np.diag(3 * sign), sign


@pytest.mark.parametrize(
    ("groups", "length", "rows_each"), [(60, 5, 11), (700, 1, 90), (350, 2, 50)]
)
def test_dense_rows_are_factored_with_little_fill(core, rng, kind, groups, length, rows_each):
    matrix, sign = bordered(rng, groups, length, rows_each)
    factor = Factor(core, kind, matrix, sign)
    assert factor.factor() == 1
    right = rng.standard_normal(len(matrix))
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(matrix, right), 0, 1e-11)
    assert factor.record["entries"] < 1.3 * len(matrix) * (length * rows_each + 8)


@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(1, 70), st.floats(0.005, 0.3), st.integers(0, 2**32))
def test_any_sparse_matrix_is_solved(core, kind, size, density, seed):
    rng = np.random.default_rng(seed)
    matrix, sign = quasi_definite(rng, size, size, 0)
    kept = np.tril(rng.random((size, size)) < density)
    matrix *= kept | kept.T | np.eye(size, dtype=bool)
    factor, right = Factor(core, kind, matrix, sign), rng.standard_normal(size)
    assert factor.factor() == 1
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(matrix, right), 0, 1e-11)
