"""The shortcuts into SciPy's kernels give what SciPy's public operations give."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from cvxrestart.presolve.sparse import Sparse, selection


@pytest.mark.parametrize("shape", [(7, 5), (1, 9), (0, 4), (4, 0)])
def test_operations(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.integers(-1, 2, shape).astype(float) for _ in range(2))
    A, rows = Sparse.of(sp.csc_array(a)), rng.integers(max(shape[0], 1), size=shape[0])
    for got, want in (
        (A.T, a.T),
        (A @ sp.coo_array(b.T), a @ b.T),
        (A + sp.csr_array(b), a + b),
        (A - Sparse.of(sp.csr_array(b)), a - b),
        (A * 0.5, a / 2),
        (A.take(rows), a[rows]),
        ((-A).T, -a.T),
        (pickle.loads(pickle.dumps(A)) @ A.T, a @ a.T),
    ):
        got.check_format()
        assert got.has_canonical_format and got.data.all()
        assert np.array_equal(got.toarray(), want)
    assert np.array_equal(A @ np.ones(shape[1]), a.sum(axis=1))


def test_entries_add_up_and_stay_inside():
    rows, cols = np.array([1, 1, 0, 0]), np.array([2, 2, 0, 0])
    assert selection(rows, cols, (2, 3), np.array([1, 2, 5, -5])).data.tolist() == [3]
    with pytest.raises(ValueError):
        selection(rows, cols, (1, 3))
