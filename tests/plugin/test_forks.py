"""A child that is forked while another thread is at work can use all that the thread was using."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from spellings import Design, write

import cvxrestart
from cvxrestart import engine
from cvxrestart.batch import schedule
from cvxrestart.plugin.reuse import cache
from cvxrestart.workspace import select

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork"),
]
PATIENCE = 120  # seconds, after which a child counts as hung


class Gate:
    """Holds up the first caller, unless that is the thread that made the gate."""

    def __init__(self):
        self._maker = threading.get_ident()
        self._reached, self._opened = threading.Event(), threading.Event()

    def __call__(self):
        if threading.get_ident() != self._maker and not self._reached.is_set():
            self._reached.set()
            self._opened.wait()

    def before(self, function):
        return lambda *args, **options: self() or function(*args, **options)

    @contextmanager
    def holding(self, work):
        with ThreadPoolExecutor(1) as pool:
            done = pool.submit(work)
            try:
                assert self._reached.wait(PATIENCE)
                yield
            finally:
                self._opened.set()
            done.result()


def from_a_child(function):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(PATIENCE), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("entrance", ["solver", "method", "compile"])
def test_while_the_core_is_solving(entrance, monkeypatch):
    def solver_of(problem):
        program = cvxrestart.compile(problem, backend="admm")

        def solve(**options):
            if entrance == "compile":
                return program.solve(**options)
            problem.solve(**{entrance: "RESTART_ADMM"}, **options)
            return problem.solver_stats.extra_stats

        return solve

    gate = Gate()
    # The core calls the progress table from the middle of its iteration.
    monkeypatch.setattr(engine.ProgressTable, "__call__", lambda *_: gate())
    fresh, solve = solver_of(write(Design()).problem)(), solver_of(write(Design()).problem)
    with gate.holding(lambda: solve(verbose=True)):
        found = from_a_child(solve)
    assert (found.status, found.iterations, found.gap) == ("optimal", fresh.iterations, fresh.gap)


def test_while_values_are_lent_to_a_callback():
    gate, x, level = Gate(), cp.Variable(), cp.Parameter(name="level", value=1.0)
    double = cp.CallbackParam(gate.before(lambda: 2 * level.value))
    program = cvxrestart.compile(cp.Problem(cp.Minimize(x), [x >= level + double]))
    with gate.holding(lambda: program.solve(level=5)):
        found = from_a_child(lambda: [level.value, program.solve().value])
    assert found == pytest.approx([1, 3])
    assert program.solve().value == pytest.approx(15)


@pytest.mark.parametrize(("owner", "step"), [(Dcp2Cone, "apply"), (select, "find_stages")])
def test_while_a_problem_is_compiled(owner, step, monkeypatch):
    gate, problem = Gate(), write(Design()).problem
    monkeypatch.setattr(owner, step, gate.before(getattr(owner, step)))
    with gate.holding(lambda: cvxrestart.compile(problem)):
        value = from_a_child(lambda: cvxrestart.compile(problem).solve().value)
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


def test_while_a_batch_is_unpacked(monkeypatch):
    def values():
        with ThreadPoolExecutor(1) as pool:
            return program.solve_batch(goal=np.eye(4), executor=pool).value

    def in_child():
        monkeypatch.undo()
        return values()

    gate, program = Gate(), cvxrestart.compile(write(Design()).problem)
    monkeypatch.setattr(schedule, "_unpack", gate.before(schedule._unpack))
    with gate.holding(values):
        found = from_a_child(in_child)
    assert found == pytest.approx(values(), rel=1e-6)


@pytest.mark.parametrize("owner", [cache._Cache, engine.Engine, Dcp2Cone])
def test_while_a_rebuilt_problem_is_solved(owner, monkeypatch):
    def solve(level):
        x = cp.Variable()
        problem = cp.Problem(cp.Minimize(cp.square(x - level)), [x <= 1])
        return problem.solve(method="RESTART_FISTA"), problem.solver_stats.extra_stats.reused

    solve(2.0)
    name = {cache._Cache: "_make_room", engine.Engine: "solve", Dcp2Cone: "apply"}[owner]
    gate = Gate()
    monkeypatch.setattr(owner, name, gate.before(getattr(owner, name)))
    with gate.holding(lambda: solve(3.0)):
        answers = from_a_child(lambda: [solve(4.0), solve(5.0)])
    assert answers[1] == (pytest.approx(16), "template")
