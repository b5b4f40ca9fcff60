"""Both sets of sparse kernels agree with NumPy, and the public one takes over when it must."""

import pickle
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import assert_agrees, ours
from spellings import Design, write

from cvxrestart.presolve import sparse
from cvxrestart.presolve.kernels import PrivateKernels, PublicKernels, choose_kernels
from cvxrestart.presolve.sparse import Sparse, selection, stacked

TOOLS = "scipy.sparse._sparsetools"


@pytest.fixture(params=["chosen", "public"])
def either_kernels(request, monkeypatch):
    if request.param == "public":
        monkeypatch.setattr(sparse, "_kernels", PublicKernels())


@pytest.mark.usefixtures("either_kernels")
@pytest.mark.parametrize("shape", [(7, 5), (1, 9), (0, 4), (4, 0)])
def test_operations(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.integers(-1, 2, shape).astype(float) for _ in range(2))
    A, rows = Sparse.of(sp.csc_array(a)), rng.integers(max(shape[0], 1), size=shape[0])
    mirrored = A[:, np.arange(shape[1])[::-1]]  # its rows are not sorted
    for got, want in (
        (A.T, a.T),
        (A @ sp.coo_array(b.T), a @ b.T),
        (A + sp.csr_array(b), a + b),
        (A - Sparse.of(sp.csr_array(b)), a - b),
        (A * 0.5, a / 2),
        (A.take(rows), a[rows]),
        (A.between(shape[0] // 2, shape[0]), a[shape[0] // 2 :]),
        (A.where(A.data > 0), np.maximum(a, 0)),
        (A.where(A.indices != 1), a * (np.arange(shape[1]) != 1)),
        (A.columns(np.arange(shape[1])[::2]), a[:, ::2]),
        (A.columns(np.arange(shape[1])[::-2]).T, a[:, ::-2].T),
        (A.enlarged(shape[0] + 2, shape[1] + 3, left=1), np.pad(a, [(0, 2), (1, 2)])),
        (stacked([A, mirrored, A]), np.vstack([a, a[:, ::-1], a])),
        ((-A).T, -a.T),
        (mirrored.with_values(2 * mirrored.data) + A, 2 * a[:, ::-1] + a),
        (pickle.loads(pickle.dumps(A)) @ A.T, a @ a.T),
    ):
        got.check_format()
        assert got.has_canonical_format and got.data.all()
        assert np.array_equal(got.toarray(), want)
    assert np.array_equal(A @ np.ones(shape[1]), a.sum(axis=1))


@pytest.mark.usefixtures("either_kernels")
def test_a_product_that_picks_rows_of_a_large_matrix():
    a = np.random.default_rng(0).standard_normal((60, 50))
    a[3, :5] = 1e-200  # these vanish in the product
    picker = selection(np.array([0, 2, 3]), np.array([9, 3, 9]), (5, 60), np.array([2, 1e-200, 1]))
    product = picker @ sp.csr_array(a)
    assert product.has_canonical_format and product.data.all()
    assert np.array_equal(product.toarray(), picker.toarray() @ a)


@pytest.mark.usefixtures("either_kernels")
def test_merged_rows():
    a = np.array([[0, 0, 1.0], [2, 0, 3], [0, 0, 0], [0, 0, 0], [0, 4, 0], [0, 0, 0]])
    start, column, values = Sparse.of(sp.csr_array(a)).merged_rows(2)
    assert (start.tolist(), column.tolist()) == ([0, 2, 2, 3], [0, 2, 1])
    assert values.tolist() == [[0, 2], [1, 3], [4, 0]]
    assert sparse.zeros(4, 0).merged_rows(2)[0].tolist() == [0, 0, 0]


@pytest.mark.usefixtures("either_kernels")
def test_entries_add_up_and_stay_inside():
    rows, cols = np.array([1, 1, 0, 0]), np.array([2, 2, 0, 0])
    assert selection(rows, cols, (2, 3), np.array([1, 2, 5, -5])).data.tolist() == [3]
    with pytest.raises(ValueError):
        selection(rows, cols, (1, 3))
    with pytest.raises(ValueError):
        selection(rows, cols - 1, (2, 3))


@pytest.mark.parametrize("ending", ["cost", "ellipsoid", "harmonic"])
def test_the_public_kernels_solve_mpc(ending, monkeypatch):
    monkeypatch.setattr(sparse, "_kernels", PublicKernels())
    problem = write(Design(1, ending=ending, features=("plant parameter",))).problem
    assert_agrees(problem, ours(problem))


def test_the_public_kernels_solve_a_lasso(monkeypatch):
    monkeypatch.setattr(sparse, "_kernels", PublicKernels())
    A, x = np.random.default_rng(0).standard_normal((9, 4)), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) + cp.norm1(x)))
    assert_agrees(problem, ours(problem))


def test_this_scipy_gets_the_quick_kernels():
    """A failure here costs users time only. Adapt PrivateKernels to the new SciPy."""
    assert type(choose_kernels()) is PrivateKernels


def test_the_public_kernels_take_over_from_a_missing_module(monkeypatch):
    monkeypatch.setitem(sys.modules, TOOLS, None)
    assert type(choose_kernels()) is PublicKernels


@pytest.mark.parametrize("change", ["removed", "other arguments", "other result"])
@pytest.mark.parametrize(
    "name",
    [
        "csr_sort_indices",
        "csr_eliminate_zeros",
        "csr_matvec",
        "csr_row_index",
        "csr_tocsc",
        "csr_tobsr",
        "csr_count_blocks",
        "csr_plus_csr",
    ],
)
def test_the_public_kernels_take_over_from_a_changed_kernel(name, change, monkeypatch):
    tools = dict(vars(sys.modules[TOOLS]))
    del tools[name]
    if change != "removed":
        tools[name] = (lambda: None) if change == "other arguments" else (lambda *_: None)
    monkeypatch.setitem(sys.modules, TOOLS, SimpleNamespace(**tools))
    assert type(choose_kernels()) is PublicKernels


def test_the_public_kernels_take_over_when_the_shape_is_stored_elsewhere(monkeypatch):
    monkeypatch.setattr(sp.csr_array, "shape", property(lambda self: (1, 1)))
    assert type(choose_kernels()) is PublicKernels
