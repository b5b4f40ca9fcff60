"""What other packages hand to us is checked before the core follows it."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import qdldl
import scipy.sparse as sp

from cvxrestart.workspace import minimum_degree

FAULTS = {
    "out of range": lambda L, order: (L, order + 10**6),
    "negative": lambda L, order: (L, order - len(order)),
    "repeated": lambda L, order: (L, order // 2),
    "short": lambda L, order: (L, order[:-1]),
    "another order": lambda L, order: (L, order[::-1]),
    "upper factor": lambda L, order: (L.T, order),
    "no factors": None,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_ordering_is_refused_and_the_problem_stays_usable(fault, monkeypatch):
    real = qdldl.Solver

    def faulty(*args, **options):
        L, D, order = real(*args, **options).factors()
        if FAULTS[fault] is None:
            return SimpleNamespace()
        L, order = FAULTS[fault](L, order)
        return SimpleNamespace(factors=lambda: (L, D, order))

    x = cp.Variable(30)
    rows = [x[1:] + x[0] <= 1, x[1:-1] + x[2:] <= 2, x >= 0]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), rows)
    with monkeypatch.context() as patch:
        patch.setattr(qdldl, "Solver", faulty)
        with pytest.raises(cp.SolverError, match="upgrade qdldl"):
            problem.solve(solver="RESTART_FISTA")
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(29)


def test_a_large_sparse_problem_gives_csgraph_narrow_indices(monkeypatch):
    """SciPy 1.13 and 1.14 take no others."""
    widths = []
    for name in ("dijkstra", "connected_components"):

        def spy(graph, real=getattr(minimum_degree, name), **options):  # noqa: B008
            widths.extend([graph.indices.dtype, graph.indptr.dtype])
            return real(graph, **options)

        monkeypatch.setattr(minimum_degree, name, spy)
    n = 32_000
    x, pairs = cp.Variable(n), sp.eye_array(n - 1, n) + sp.eye_array(n - 1, n, k=1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [pairs @ x <= 1])
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(n / 4, rel=1e-5)
    assert set(widths) == {np.dtype(np.int32)}
