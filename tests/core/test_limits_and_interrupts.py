"""Solves that are cut short, problems that are too large, and memory over a long run."""

import os
import signal
import sys
import threading

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from core_models import BACKENDS, at, random_plant, regulator

import cvxrestart
from cvxrestart import limits
from cvxrestart.core.layout import Record, Zeros


def saturating(N=30, **settings):
    A, B, _ = random_plant(0, radius=0.99)
    return at(regulator(A, B, N, r=0.01, u_max=0.1, x_max=30, **settings), [4, -2, 2, 2])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"max_iters": 2}, {"time_limit": 1e-9}])
def test_a_limit_returns_an_iterate_within_the_input_bounds(limit, backend):
    problem = saturating()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="RESTART_FISTA", backend=backend, **limit)
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.num_iters <= 2
    assert abs(problem.var_dict["u"].value).max() <= 0.1
    problem.solve(solver="RESTART_FISTA", backend=backend)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("backend", ["fista", "admm"])
def test_more_iterations_give_a_better_iterate(backend):
    program = cvxrestart.compile(saturating(), backend=backend, warm_start=False)
    want = program.solve()["u"]
    errors = [abs(program.solve(polish=False, max_iter=k)["u"] - want).max() for k in (2, 300)]
    assert errors[1] < errors[0] / 10


def test_a_tolerance_beyond_rounding_is_not_called_optimal():
    result = cvxrestart.compile(saturating(), eps_abs=1e-30, eps_rel=0).solve()
    assert result.status == "optimal_inaccurate"
    assert result.value == pytest.approx(cvxrestart.compile(saturating()).solve().value, rel=1e-9)


@pytest.mark.parametrize("backend", ["fista", "admm"])
def test_ctrl_c_stops_an_endless_solve(backend):
    program = cvxrestart.compile(saturating(200), backend=backend)
    endless = {"polish": False, "eps_abs": 1e-300, "eps_rel": 0, "max_iter": 2**31 - 1}
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            program.solve(time_limit=60, **endless)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert program.solve().status == "optimal"


def test_too_many_variables_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNKNOWNS", 100)
    with pytest.raises(cp.SolverError, match="the limit is 100"):
        saturating().solve(solver="RESTART_FISTA")


def test_a_factor_that_would_fill_in_is_refused_before_it_is_allocated():
    rng, n = np.random.default_rng(0), 100_000
    ends = np.repeat(np.arange(n), 6), rng.integers(n, size=6 * n)
    x = cp.Variable(n)
    constraints = [sp.csr_array((rng.random(6 * n), ends), (n, n)) @ x <= 1]
    with pytest.raises(cp.SolverError, match="factor of this problem would have"):
        cp.Problem(cp.Maximize(cp.sum(x)), constraints).solve(solver="RESTART_FISTA")


def words(record):
    parts = record.values.values()
    arrays = sum(part.size for part in parts if isinstance(part, np.ndarray | Zeros))
    return arrays + sum(words(part) for part in parts if isinstance(part, Record))


def test_the_workspace_grows_no_faster_than_the_horizon():
    programs = [cvxrestart.compile(saturating(N)) for N in (1000, 4000)]
    short, long = (words(program._plan.route.solver) for program in programs)
    assert long <= 4.1 * short


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs /proc, and an allocator that reuses memory",
)
def test_memory_is_flat_over_a_million_solves():
    def allocated_bytes():
        """Not those resident, which grow whenever the kernel gathers pages into huge ones."""
        with open("/proc/self/statm") as statm:
            return int(statm.read().split()[5]) * os.sysconf("SC_PAGE_SIZE")

    A, B, rng = random_plant(0, states=2, inputs=1, radius=0.9)
    program, states = cvxrestart.compile(regulator(A, B, 4)), list(rng.uniform(-2, 2, (1000, 2)))
    readings = []
    for _ in range(1000):
        for state in states:
            program.solve(x0=state)
        readings.append(allocated_bytes())
    assert readings[-1] - readings[10] < 1 << 20


def test_a_large_grid_is_not_mistaken_for_one_that_fills_in():
    x = cp.Variable((150, 150))
    slopes = [cp.abs(cp.diff(x, axis=axis)) <= 0.1 for axis in (0, 1)]
    report = cvxrestart.explain(cp.Problem(cp.Minimize(cp.sum_squares(x - np.eye(150))), slopes))
    assert report.structure == "general"
