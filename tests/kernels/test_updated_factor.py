"""The dense factor that gains and loses rows, against NumPy's Cholesky factor."""

import numpy as np
import pytest
from kernel_library import load

from cvxrestart.workspace.dual_methods import updated_factor

CAPACITY = 16


class Updated:
    """The factor of some rows and columns of a positive definite matrix."""

    def __init__(self, core, matrix):
        self.core, self.matrix, self.rows = core, matrix, []
        self.factor = updated_factor(CAPACITY).instantiate()

    def eliminate(self, row):
        out, diagonal = np.zeros(CAPACITY), self.matrix[row, row]
        arguments = self.factor, padded(self.matrix[row, self.rows]), diagonal, out
        return out, self.core.call("cr_updated_eliminate", *arguments, returns=float)

    def append(self, row):
        self.core.call("cr_updated_append", self.factor, *self.eliminate(row))
        self.rows.append(row)

    def remove(self, position):
        self.core.call("cr_updated_remove", self.factor, position, padded([]))
        del self.rows[position]

    def assert_is_numpys(self, rng):
        size, part = len(self.rows), self.matrix[np.ix_(self.rows, self.rows)]
        assert self.factor.struct.size == size
        cholesky = np.linalg.cholesky(part)
        stored = np.arange(CAPACITY) >= np.arange(CAPACITY)[:, None] // 4 * 4
        columns = np.zeros((CAPACITY, CAPACITY))
        columns[stored] = self.factor.arrays["lower"]
        lower = columns.T[:size, :size]
        np.testing.assert_allclose(lower + np.eye(size), cholesky / np.diag(cholesky), 0, 1e-12)
        np.testing.assert_allclose(
            self.factor.arrays["pivot"][:size], np.diag(cholesky) ** 2, 1e-12
        )
        right = rng.standard_normal(size)
        x = padded(right)
        self.core.call("cr_updated_solve", self.factor, x)
        np.testing.assert_allclose(x[:size], np.linalg.solve(part, right), 0, 1e-12)


def padded(values):
    """Whatever follows the values must not reach the result."""
    return np.r_[values, np.full(CAPACITY - len(values), np.nan)]


@pytest.fixture
def updated(target, rng):
    root = rng.standard_normal((2 * CAPACITY, 3 * CAPACITY))
    return Updated(load(target, "linalg/updated.c"), root @ root.T)


@pytest.mark.parametrize("place", [0, 0.5, 1], ids=["first", "middle", "last"])
def test_filling_and_emptying_it_twice(updated, rng, place):
    for first in (0, CAPACITY):
        for row in range(first, first + CAPACITY):
            updated.append(row)
            updated.assert_is_numpys(rng)
        while updated.rows:
            updated.remove(int(place * (len(updated.rows) - 1)))
            updated.assert_is_numpys(rng)


def test_a_long_run_of_updates_does_not_drift(updated, rng):
    for _ in range(300):
        if rng.random() < len(updated.rows) / CAPACITY:
            updated.remove(int(rng.integers(len(updated.rows))))
        else:
            updated.append(rng.choice(np.setdiff1d(range(2 * CAPACITY), updated.rows)))
        updated.assert_is_numpys(rng)


def test_a_dependent_row_has_no_pivot(updated):
    for row in range(6):
        updated.append(row)
    out, pivot = updated.eliminate(5)
    assert abs(pivot) < 1e-14 * updated.matrix[5, 5]
    assert out[5] == pytest.approx(1)
