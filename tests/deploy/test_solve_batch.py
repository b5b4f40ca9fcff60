import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.error import ParameterError
from deploy_cases import (
    boxed,
    by_clarabel,
    double_integrator,
    lasso,
    not_dpp,
    states,
    symmetric_parameter,
)
from numpy.testing import assert_allclose, assert_array_equal

import cvxrestart
from cvxrestart.batch import jobs, schedule
from cvxrestart.plugin.model import Model

pytestmark = pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
MATRICES = np.array([[[k, 0.5], [0.5, 2]] for k in (1.0, 2.0, 3.0, 4.0)])
SWEEPS = {
    "mpc": (double_integrator, {"x0": np.r_[states(5), [[9, 9]]]}),
    "lasso": (lasso, {"weight": np.array([0.1, 1, 5, 100])}),
    "fallback": (boxed, {"low": np.array([[0, 0, 0], [2, 0, 0], [0.5, 0.5, -1]])}),
    "not dpp": (not_dpp, {"gain": np.array([0.5, 1, 2])}),
    "symmetric": (symmetric_parameter, {"M": MATRICES}),
}


def assert_like_clarabel(batch, problem, swept):
    for item in range(len(batch)):
        by_clarabel(problem, **{name: values[item] for name, values in swept.items()})
        assert batch.status[item] == problem.status
        assert_allclose(batch.value[item], problem.value, rtol=1e-6, atol=1e-6)
        for variable in problem.variables():
            expected = np.nan if variable.value is None else variable.value
            assert_allclose(batch[variable][item], expected, atol=1e-5)
        for constraint in problem.constraints if problem.status == "optimal" else ():
            assert_allclose(batch.dual(constraint)[item], constraint.dual_value, atol=1e-4)


@pytest.fixture
def program():
    return cvxrestart.compile(double_integrator())


@pytest.mark.parametrize("case", SWEEPS)
def test_items_match_an_independent_solver(case):
    make, swept = SWEEPS[case]
    problem = make()
    batch = cvxrestart.compile(problem).solve_batch(**swept)
    assert len(batch) == len(*swept.values())
    assert_like_clarabel(batch, problem, swept)


def test_an_infeasible_item_is_a_status_and_nan(program):
    batch = program.solve_batch(x0=[[1, 0], [9, 9], [0, 1]])
    assert list(batch.status) == ["optimal", "infeasible", "optimal"]
    assert_array_equal(np.isnan(batch["u"]).all(axis=(1, 2)), batch.status != "optimal")
    assert repr(batch) == "<batch of 3, 2 optimal, 1 infeasible>"
    assert batch.iterations.shape == batch.solve_time.shape == batch.primal_residual.shape == (3,)


@pytest.mark.parametrize("options", [{"threads": 2}, {"threads": 7, "chunk_size": 3}])
def test_threads_do_not_change_the_answers(program, options):
    x0 = 2 * states(300)
    alone, together = program.solve_batch(x0=x0, threads=1), program.solve_batch(x0=x0, **options)
    assert set(alone.status) == {"optimal", "infeasible"}
    assert_array_equal(together.status, alone.status)
    assert_allclose(together["u"], alone["u"], atol=1e-6)


def test_matrices_and_sparse_values_keep_their_layout():
    X, M = cp.Variable((2, 3), nonneg=True), cp.Parameter((2, 3))
    program = cvxrestart.compile(cp.Problem(cp.Maximize(-cp.sum_squares(X - M))))
    stack = np.random.default_rng(0).standard_normal((4, 2, 3))
    for given in (stack, [sp.csr_array(item) for item in stack]):
        batch = program.solve_batch({M: given})
        assert_allclose(batch[X], stack.clip(min=0), atol=1e-6)
        assert_allclose(batch.value, -(stack.clip(max=0) ** 2).sum(axis=(1, 2)), atol=1e-6)


def test_a_symmetric_variable_and_a_cone_are_read_through_cvxpy():
    X, M = cp.Variable((2, 2), symmetric=True), cp.Parameter((2, 2), name="M")
    cone = cp.SOC(cp.Constant(1.0), X[0])
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [cone]))
    batch, last = program.solve_batch(M=MATRICES), program.solve(M=MATRICES[-1])
    assert_allclose(batch[X][-1], last[X], atol=1e-5)
    for part, expected in zip(batch.dual(cone), last.dual(cone), strict=True):
        assert_allclose(part[-1], expected, atol=1e-4)


def test_a_bound_may_be_infinite():
    batch = cvxrestart.compile(boxed()).solve_batch(low=[[0.5, 0.5, -np.inf], [0.5, 0.5, -100]])
    assert_allclose(batch["x"][0], batch["x"][1], atol=1e-6, equal_nan=False)


def test_shapes_broadcast(program):
    x0, xr = states(2), np.array([1.0, 0])
    expected = [program.solve(x0=x, xr=xr)["u"] for x in x0]
    for given in (xr, xr[None], xr[:, None], [xr, xr], np.tile(xr[:, None], (2, 1, 1))):
        assert_allclose(program.solve_batch(x0=x0, xr=given)["u"], expected, atol=1e-6)
    assert program.solve_batch(x0=x0[:1])["u"].shape == (1, 8, 1)
    empty = program.solve_batch(x0=x0[:0])
    assert (len(empty), empty["u"].shape, empty.value.shape) == (0, (0, 8, 1), (0,))


def test_the_program_is_left_as_it_was():
    used, untouched = (cvxrestart.compile(double_integrator(), polish=False) for _ in range(2))
    first = used.solve(x0=[3, 1], xr=[1, 0])
    untouched.solve(x0=[3, 1], xr=[1, 0])
    before = first["u"]
    earlier = used.solve_batch(x0=states(9))
    kept = earlier["u"]
    used.solve_batch(x0=states(9, seed=1), xr=[-2, 0])
    after, expected = used.solve(), untouched.solve()
    assert after.iterations == expected.iterations
    assert_array_equal(after["u"], expected["u"])
    assert_array_equal(first["u"], before)
    assert_array_equal(earlier["u"], kept)
    assert used.problem.param_dict["x0"].value is None


@pytest.mark.parametrize(
    ("make", "swept", "name"),
    [(double_integrator, {"x0": states(2)}, "xr"), (symmetric_parameter, {"M": MATRICES}, "shift")],
)
def test_a_parameter_left_out_has_its_last_value(make, swept, name):
    problem = make()
    program = cvxrestart.compile(problem)
    first = {key: values[0] for key, values in swept.items()}
    by_name = program.solve(**first, **{name: [2, 0]})["x"]
    assert_allclose(program.solve_batch(**swept)["x"][0], by_name, atol=1e-6)
    problem.param_dict[name].value = np.array([-1.0, 0])
    assert_like_clarabel(program.solve_batch(**swept), problem, swept)


def test_limits_apply_to_each_item(program):
    for limit in ({"max_iter": 2}, {"time_limit": 1e-9}):
        batch = program.solve_batch(x0=[[4, 1], [-4, -1]], backend="admm", polish=False, **limit)
        assert list(batch.status) == ["user_limit"] * 2
        assert batch.iterations.max() <= 2


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x0": [1, 0]}, ValueError, "Nothing is swept"),
        ({"x0": states(3), "xr": states(4)}, ValueError, "'x0' has 3, 'xr' has 4"),
        ({"x0": states(3).T}, ValueError, r"first axis: \(count, 2\)"),
        ({"x0": [[0, 0], [0, np.nan]]}, ValueError, "Item 1: Parameter 'x0' contains NaN"),
        ({"x0": [[0, 0], [np.inf, 0]]}, ValueError, "Item 1: .* contains Inf"),
        ({"x0": [[0, 0], [0]]}, ValueError, "real numbers"),
        ({"x0": states(3) * 1j}, ValueError, "real numbers"),
        ({"xr": states(3)}, ParameterError, "'x0' has no value"),
        ({"x_0": states(3)}, ValueError, "Did you mean 'x0'"),
        ({"x0": states(3), "threads": 0}, ValueError, "threads must be"),
        ({"x0": states(3), "chunk_size": 1.5}, ValueError, "chunk_size must be"),
        ({"x0": states(3), "executor": 4}, TypeError, "pass threads="),
        ({"x0": states(3), "verbose": True}, ValueError, "single solve"),
        ({"x0": states(3), "backend": "eadmm"}, cp.SolverError, "extended ADMM"),
    ],
)
def test_bad_input_is_refused(program, arguments, error, words):
    with pytest.raises(error, match=words):
        program.solve_batch(**arguments)
    assert set(program.solve_batch(x0=states(2)).status) == {"optimal"}


def test_cvxpy_refusing_an_item_names_it():
    with pytest.raises(ValueError, match="Item 1: Parameter 'M'"):
        cvxrestart.compile(symmetric_parameter()).solve_batch(M=[np.eye(2), np.triu(np.ones(2))])


def test_the_bar_appears_only_on_long_work_or_on_request(program, capsys, monkeypatch):
    def shown(**options):
        program.solve_batch(x0=states(5), **options)
        return "5/5" in capsys.readouterr().err

    monkeypatch.setattr(schedule, "_SECONDS_BEFORE_BAR", 1e9)
    assert (shown(), shown(progress=True)) == (False, True)
    monkeypatch.setattr(schedule, "_SECONDS_BEFORE_BAR", 0)
    assert (shown(), shown(progress=False)) == (True, False)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert shown()


@pytest.mark.skipif(os.name == "nt", reason="sends itself a POSIX signal")
def test_ctrl_c_stops_the_solves_that_are_running(program, monkeypatch):
    solve_many, finished, first = jobs.solve_many, threading.Event(), threading.Lock()

    def interrupted(*arguments):
        if first.acquire(blocking=False):
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        solve_many(*arguments)
        finished.set()

    monkeypatch.setattr(jobs, "solve_many", interrupted)
    endless = {"eps_abs": 1e-300, "eps_rel": 0, "max_iter": 2**31 - 1, "polish": False}
    with pytest.raises(KeyboardInterrupt):
        program.solve_batch(x0=states(1000), backend="admm", threads=2, **endless)
    assert finished.wait(60)
    assert set(program.solve_batch(x0=states(4)).status) == {"optimal"}


def assert_executor_solves_every_case(executor):
    for make, swept in SWEEPS.values():
        problem = make()
        batch = cvxrestart.compile(problem).solve_batch(**swept, executor=executor, chunk_size=2)
        assert_like_clarabel(batch, problem, swept)


def test_on_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_executor_solves_every_case(pool)


def test_on_a_local_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    workers = {"n_workers": 1, "threads_per_worker": 2, "local_directory": tmp_path}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**workers, **loopback) as cluster, cluster.get_client() as client:
        assert_executor_solves_every_case(client)
        assert_executor_solves_every_case(client.get_executor())


@pytest.mark.parametrize(("case", "compilations"), [("mpc", 0), ("symmetric", 1)])
def test_a_worker_does_not_compile_for_each_chunk(case, compilations, monkeypatch):
    make, swept = SWEEPS[case]
    program, built, build = cvxrestart.compile(make()), [], Model.__init__
    monkeypatch.setattr(Model, "__init__", lambda *a, **named: built.append(build(*a, **named)))
    with ThreadPoolExecutor(1) as pool:
        program.solve_batch(**swept, executor=pool, chunk_size=1)
    assert len(built) == compilations
