"""Plants that share no equality are one chain, whichever of them have an initial condition."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_agrees, ours

import cvxrestart

HORIZON = 9


def smoother(orders, known, shuffled):
    """Chains of integrators whose positions are measured. The first `known` start at rest."""
    rng, cost, constraints = np.random.default_rng(1), 0, []
    for number, order in enumerate(orders):
        A = np.eye(order) + 0.3 * np.eye(order, k=1)
        state, push = cp.Variable((HORIZON + 1, order)), cp.Variable(HORIZON)
        steps = rng.permutation(HORIZON) if shuffled else range(HORIZON)
        constraints += [state[k + 1] == A @ state[k] + np.eye(order)[-1] * push[k] for k in steps]
        constraints += [state[0] == 0] if number < known else []
        cost += cp.sum_squares(state[:, 0] - rng.standard_normal(HORIZON + 1))
        cost += cp.sum_squares(push) + 0.01 * cp.sum_squares(state)
        constraints += [cp.abs(push) <= 2]
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("orders", [(2, 2), (2, 2, 2), (3, 2, 3, 2, 2, 2, 2)])
@pytest.mark.parametrize("known", [0, 2, 7])
@pytest.mark.parametrize("shuffled", [False, True])
def test_independent_axes_share_their_stages(orders, known, shuffled):
    problem = smoother(orders, known, shuffled)
    report = cvxrestart.explain(problem)
    assert (report.structure, report.horizon) == ("mpc", HORIZON)
    assert "border" not in report.facts[0]
    assert_agrees(problem, ours(problem))
