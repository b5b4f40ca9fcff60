"""The warm start moves each variable and each row to the same one of the next stage."""

import numpy as np
import pytest
from spellings import PLANTS, Design, Spelling, write

import cvxrestart
from cvxrestart.detect.sets import collect_sets
from cvxrestart.detect.stages import row_successors, spans, successors
from cvxrestart.plugin.model import Model
from cvxrestart.presolve.sparse import selection
from cvxrestart.presolve.unlift import fix_variables

FEATURES = [
    (),
    ("rate limit",),
    ("coupled",),
    ("slacks",),
    ("output variables",),
    ("move variables",),
    ("thrust", "one-sided"),
    ("plant parameter", "bound parameter", "rate limit"),
]
N = 14
MIDDLE = range(4, N - 5)


def presolved(problem):
    model = Model(problem)
    analysis = model.compiled.analysis
    reduction = fix_variables(analysis._unlifted)
    stages = analysis._stages.of(np.searchsorted(analysis._unlifted.columns, reduction.columns))
    return model, reduction, stages, collect_sets(reduction.problem, precedence=stages.precedence)


def columns(written, model, reduction, expressions):
    """The presolved variable behind each entry, found by giving variables their numbers."""
    for variable in written.problem.variables():
        own, first = model.places[variable.id][0], model.compiled.analysis.problem.slots
        numbers = np.arange(own.start - first, own.stop - first, dtype=float)
        variable.save_value(numbers.reshape(variable.shape, order="F"))
    return [np.searchsorted(reduction.columns, e.value.astype(int)) for e in expressions]


@pytest.mark.parametrize("seed", range(32))
def test_a_shift_takes_each_step_to_the_next(seed):
    features, plant = FEATURES[seed % len(FEATURES)], PLANTS[seed % 5]
    ending = "equality" if seed % 3 == 0 else "cost"
    written = write(Design(seed, 4, 2, N, plant, ending, features), Spelling.random(seed))
    model, reduction, stages, sets = presolved(written.problem)
    following = successors(stages.rank, stages.level)
    for trajectory in (written.x, written.u):
        places = columns(written, model, reduction, trajectory)
        for k in MIDDLE:
            assert following[places[k]].tolist() == places[k + 1].tolist()

    # A row's successor is the same row, with the same sign, of the variables' successors.
    C, next_row = sets.C.constant.toarray(), row_successors(sets, stages)
    C /= np.maximum(abs(C).max(axis=1, keepdims=True), 1e-300)
    rows = [i for i, row in enumerate(C) if row.any() and set(stages.level[row != 0]) <= {*MIDDLE}]
    assert len(rows) >= 2 * len(MIDDLE)
    for i in rows:
        used = np.flatnonzero(C[i])
        assert C[next_row[i], following[used]] == pytest.approx(C[i, used])


def test_the_shifted_active_set_is_right_in_a_closed_loop():
    written = write(Design(3, 4, 2, 30, "integrators", features=("rate limit",)))
    steps = {}
    for warm_start in (True, False):
        program = cvxrestart.compile(written.problem, warm_start=warm_start)
        result, steps[warm_start] = program.solve(), 0
        for _ in range(10):
            result = program.solve(x0=result["x"][:, 1], u_last=result["u"][:, 0])
            steps[warm_start] += result.iterations
    assert steps[True] <= steps[False] / 2


def test_the_span_of_a_row_when_there_are_fewer_variables_than_stages():
    rows = selection(np.array([0, 0, 1]), np.array([0, 1, 1]), (3, 2))
    first, last = spans(rows, level=np.array([7, 8]))
    assert first[:2].tolist() == [7, 8]
    assert last[:2].tolist() == [8, 8]
    assert last[2] < 0
