"""Zero columns, rows and weights change neither the structure that is found nor the answer."""

import cvxpy as cp
import numpy as np
import pytest
from composite_models import Data

import cvxrestart

PENALTIES = {
    "l1": lambda x, w: (cp.norm1(cp.multiply(w, x)), []),
    "shifted l1": lambda x, w: (w @ cp.abs(x - 0.1), []),
    "upper hinge": lambda x, w: (w @ cp.pos(x), []),
    "lower hinge": lambda x, w: (w @ cp.neg(x), []),
    "price": lambda x, w: (-0.1 * w @ x, [x <= 2]),
    "groups": lambda x, w: (cp.norm(cp.multiply(w, x)[:2]) + w[2] * cp.norm(x[2:]), []),
    "l1 ball": lambda x, w: (0, [w @ cp.abs(x) <= 1]),
    "l2 balls": lambda x, w: (0, [cp.norm(cp.multiply(w, x)[:2]) <= 1, cp.norm(x[2:]) <= 0.5]),
    "half-space": lambda x, w: (cp.norm1(x), [w @ x >= 4]),
    "hyperplane": lambda x, w: (cp.norm1(x), [w @ x == 1]),
}


def assert_composite_and_right(problem):
    assert cvxrestart.explain(problem).structure == "composite"
    wanted = problem.solve(solver="CLARABEL")
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(wanted, rel=1e-6)
    assert problem.status == cp.OPTIMAL
    assert all(np.max(constraint.violation()) < 1e-9 for constraint in problem.constraints)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("floors", [(), (0,), (0, -1)])
@pytest.mark.parametrize("zeros", ["columns", "columns, rows and weights"])
def test_a_feature_that_never_occurs(penalty, floors, zeros):
    d = Data(size=6)
    d.A[:, :2] = 0
    if "weights" in zeros:
        d.A[3] = d.w[:2] = 0
    cost, constraints = PENALTIES[penalty](d.x, d.w)
    constraints += [d.x >= floor for floor in floors]
    cost += cp.sum_squares(d.A @ d.x - d.b)
    assert_composite_and_right(cp.Problem(cp.Minimize(cost), constraints))


@pytest.mark.parametrize(
    "term", [cp.tv, lambda x: cp.norm1(x - 1), lambda x: cp.norm(x[2:5] - x[:3])]
)
def test_a_term_with_weight_zero_need_not_split(term):
    d = Data()
    cost = d.fit + d.l1 + d.groups + 0 * term(d.x)
    assert_composite_and_right(cp.Problem(cp.Minimize(cost)))


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        (lambda d: cp.sum(cp.pos(cp.abs(d.x) - 1)), "taken of another one"),
        (lambda d: cp.sum(cp.pos(1 - d.A @ d.x)), "several variables"),
    ],
)
def test_true_reasons_are_still_given(term, reason):
    d = Data()
    assert reason in str(cvxrestart.explain(cp.Problem(cp.Minimize(d.fit + term(d)))))
