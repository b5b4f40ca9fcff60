"""Products with a matrix in panels, against NumPy."""

import numpy as np
import pytest
from kernel_library import load

from cvxrestart.presolve.formulas import NO_FORMULAS, Values
from cvxrestart.presolve.matrix import Entries, Matrix
from cvxrestart.presolve.sparse import selection
from cvxrestart.workspace.panels import lay_out


@pytest.fixture
def core(target):
    return load(target, "linalg/matrix.c")


def panels(dense):
    row, col = np.nonzero(dense)
    return lay_out(selection(row, col, dense.shape, dense[row, col]), len(dense)).instantiate()


def product(core, matrix, x, first=0, base=None):
    out = np.full(4 * (matrix.struct.panels - first), np.nan)
    core.call("cr_multiply_from", matrix, first, x, base, out)
    return out


@pytest.fixture
def dense(rng):
    """Its panels have from none to nine columns."""
    matrix = rng.standard_normal((40, 13)) * (rng.random((40, 13)) < 0.7)
    for panel in range(10):
        matrix[4 * panel : 4 * panel + 4, rng.permutation(13)[panel:]] = 0
    return matrix


@pytest.mark.parametrize("first", [0, 3, 9])
def test_a_product_from_any_panel(core, rng, dense, first):
    matrix, x, base = panels(dense), rng.standard_normal(13), rng.standard_normal(40 - 4 * first)
    plain = dense[4 * first :] @ x
    np.testing.assert_allclose(product(core, matrix, x, first), plain, 0, 1e-14)
    np.testing.assert_allclose(product(core, matrix, x, first, base), base + plain, 0, 1e-14)
    in_place = base.copy()
    core.call("cr_multiply_from", matrix, first, x, in_place, in_place)
    np.testing.assert_allclose(in_place, base + plain, 0, 1e-14)


def test_equal_stages_share_their_values(core, rng):
    stage = rng.standard_normal((8, 5))
    dense, x = np.kron(np.eye(20), stage), rng.standard_normal(100)
    matrix = panels(dense)
    assert matrix.arrays["fixed"].size == stage.size
    np.testing.assert_allclose(product(core, matrix, x), dense @ x, 0, 1e-14)


@pytest.mark.parametrize(("largest", "fold"), [(0, np.sum), (1, np.max)])
def test_folded_magnitudes(core, rng, dense, largest, fold):
    x, out = rng.standard_normal(13), rng.random(40)
    wanted = fold(np.c_[out, np.abs(dense * x)], axis=1)
    core.call("cr_fold_magnitudes", panels(dense), x, largest, out)
    np.testing.assert_allclose(out, wanted, 1e-14)


def test_parameters_feed_entries_afresh_each_time(core, rng):
    # More terms than entries, so that constants and several parameters meet in one entry.
    row, col, slot = rng.integers(8, size=90), rng.integers(5, size=90), rng.integers(-1, 3, 90)
    value, x = rng.standard_normal(90), rng.standard_normal(5)
    fed = Entries(row, col, Values(NO_FORMULAS, value, slot)).where(slot >= 0)
    constant = selection(row, col, (8, 5), value * (slot < 0))
    matrix = lay_out(Matrix.from_parts(constant, fed), 8).instantiate()
    for theta in rng.standard_normal((3, 3)):
        dense = np.zeros((8, 5))
        np.add.at(dense, (row, col), value * np.r_[theta, 1][slot])
        core.call("cr_update_matrix", matrix, theta)
        np.testing.assert_allclose(product(core, matrix, x), dense @ x, 0, 1e-13)
