"""The short cuts that large problems take give what the long way gives."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import assert_agrees, ours
from scipy.sparse.csgraph import shortest_path

import cvxrestart
from cvxrestart.detect.graph import UNREACHED, EqualityGraph
from cvxrestart.presolve import factored_steps, mixed_terms
from cvxrestart.presolve.hashing import first_equals, repeated
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.sparse import Sparse
from cvxrestart.workspace import panels

SIZE = 200


def fit(penalty):
    rng, x = np.random.default_rng(0), cp.Variable(SIZE)
    y = cp.Variable(SIZE)
    term, *constraints = penalty(x, y, rng.standard_normal((20, SIZE)))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.random(SIZE)) + term), constraints)


MIXED = {
    "total variation": lambda x, y, A: [cp.tv(x)],
    "hinge": lambda x, y, A: [cp.sum(cp.pos(1 - A @ x))],
    "norm": lambda x, y, A: [cp.norm(A @ x - 1)],
}
# Each has long rows under a maximum or in a cone, and splits all the same.
SEPARABLE = {
    "a common part": lambda x, y, A: [
        cp.sum(cp.maximum(x + y, y - 2 * x)) + cp.sum_squares(y),
    ],
    "a name that cancels": lambda x, y, A: [cp.norm1(y - x), y == 3 * x],
    "a name that cancels in a norm": lambda x, y, A: [cp.norm(y - x), y == 3 * x],
    "a squared norm": lambda x, y, A: [cp.norm(A @ x - 1) ** 2],
    "a half-space": lambda x, y, A: [
        cp.sum(y) + cp.norm1(x) + cp.sum_squares(y[1:]),
        y >= 0,
        cp.sum(y) >= 1,
    ],
}


@pytest.mark.parametrize("name", MIXED)
def test_mixed_terms_are_refused_at_once_and_for_the_same_reason(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(factored_steps, "refuse_mixed_terms", lambda *_: None)
        slowly = cvxrestart.explain(fit(MIXED[name]))
    monkeypatch.setattr(factored_steps, "presolve", None)  # reaching it would raise
    assert str(cvxrestart.explain(fit(MIXED[name]))) == str(slowly)
    assert "several variables" in str(slowly)


@pytest.mark.parametrize("name", SEPARABLE)
def test_the_quick_refusal_lets_composite_problems_through(name, monkeypatch):
    monkeypatch.setattr(mixed_terms, "_FEW_ENTRIES", 0)
    problem = fit(SEPARABLE[name])
    assert cvxrestart.explain(problem).structure == "composite"
    assert_agrees(problem, ours(problem))


def test_equal_keys():
    keys = np.array([7, 3, 9, 3, 1, 7, 3], np.uint64)
    assert repeated(keys).tolist() == [0, 1, 3, 5, 6]
    assert first_equals(keys).tolist() == [0, 1, 2, 1, 4, 0, 1]
    assert repeated(keys[:3]).tolist() == []


def test_panels_with_one_fingerprint_keep_their_own_values(monkeypatch):
    monkeypatch.setattr(panels, "_LANE_WEIGHTS", np.zeros(4, np.uint64))
    rng = np.random.default_rng(0)
    dense = np.tile(rng.standard_normal((4, 50)), (6, 1))
    dense[9, 3], dense[12:16, 7] = 2, 0
    laid_out = panels.lay_out_and_locate(Matrix.fixed(sp.csr_array(dense)), len(dense))
    found = np.zeros_like(dense)
    found[laid_out.row, laid_out.col] = laid_out.record["fixed"][laid_out.source]
    assert np.array_equal(found, dense)
    assert laid_out.record["fixed"].size == 4 * (50 + 50 + 49)


@pytest.mark.parametrize("seed", range(4))
def test_levels_are_distances(seed):
    rng = np.random.default_rng(seed)
    band = sp.eye_array(70, 90) + sp.eye_array(70, 90, k=1)
    pattern = Sparse.of(band + sp.csr_array(1.0 * (rng.random((70, 90)) < 0.001 * seed)))
    seeds = rng.choice(70, 2, replace=False)
    found = EqualityGraph(pattern, np.ones(pattern.nnz, bool)).levels(seeds)
    edges = sp.block_array([[None, pattern], [pattern.T, None]]).toarray()
    distance = shortest_path(edges, unweighted=True, indices=seeds).min(axis=0)
    wanted = np.where(np.isfinite(distance), np.floor(distance / 2), UNREACHED)
    assert np.array_equal(np.concatenate(found), wanted)
