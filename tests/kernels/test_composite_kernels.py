"""The penalty's prox against SCS, and the Newton step on its face against finite differences."""

import cvxpy as cp
import numpy as np
import pytest
from kernel_library import load

from cvxrestart.core.layout import Record
from cvxrestart.workspace.composite_solver import columns, composite_solver, group_kinds

SHIM = """
#include "composite/newton.h"
#include "composite/start.h"

/* One Newton step from s->x, which leaves its face and its full step in s->newton. */
cr_real newton_step(cr_composite *s) {
    const cr_settings settings = {.eps_abs = 1e-9, .eps_rel = 1e-9};
    cr_monitor monitor = {0};
    cr_info info = {0};
    const cr_call call = {.settings = &settings, .monitor = &monitor, .info = &info};
    cr_search search = {.s = s, .call = &call, .lipschitz = 1};
    int count;
    if (!cr_start_search(&search, 1)) return -1;
    cr_assess_point(&search);
    cr_face_cost(&search, &count);
    return cr_face_step(&search, count);
}
"""
KINDS = ["budget", "exact_budget", "ball", "norm"]
SIZE, GROUPED, ROWS = 9, 6, 30


@pytest.fixture
def core(target):
    return load(target, "composite/*.c", "fista/*.c", shim=SHIM)


def random_penalty(rng, kind, level):
    """Kinks and a box on every variable, and a group on the first ones."""
    curved = kind in ("ball", "norm")
    return Record(
        "cr_penalty",
        size=SIZE,
        groups=1,
        start=[0, GROUPED],
        kind=group_kinds([kind]),
        level=[level],
        weight=rng.uniform(0.1, 0.5, SIZE),
        centre=rng.uniform(-0.1, 0.1, SIZE),
        lower=rng.uniform(-2, -1, SIZE),
        upper=rng.uniform(1, 2, SIZE),
        scale=rng.uniform(0.5, 2, GROUPED),
        spread=rng.uniform(0.1, 0.4, GROUPED) * (kind == "budget"),
        origin=rng.uniform(-0.2, 0.2, GROUPED) * curved,
    )


def total(penalty, kind, x):
    """What the group holds against its level, as a CVXPY expression."""
    members = x[:GROUPED]
    if kind in ("ball", "norm"):
        return cp.norm(cp.multiply(penalty["scale"], members - penalty["origin"]))
    linear = cp.sum(cp.multiply(penalty["scale"], members))
    if kind == "exact_budget":
        return linear
    return linear + penalty["spread"] @ cp.abs(members - penalty["centre"][:GROUPED])


@pytest.mark.parametrize("strength", [1.0, 0.0], ids=["prox", "projection"])
@pytest.mark.parametrize(
    ("kind", "level"),
    [
        *((kind, 0.7) for kind in KINDS),
        ("budget", 50.0),  # slack
        ("exact_budget", 6.0),  # a negative multiplier
        ("ball", 50.0),  # slack
        ("ball", 0.0),  # a point
        ("norm", 50.0),  # collapsed
    ],
)
def test_the_prox_is_the_minimiser_from_any_multiplier(core, rng, kind, level, strength):
    penalty = random_penalty(rng, kind, level)
    u, metric = 0.5 + 1.5 * rng.standard_normal(SIZE), rng.uniform(0.2, 5, SIZE)
    x = cp.Variable(SIZE)
    value, held = penalty["weight"] @ cp.abs(x - penalty["centre"]), total(penalty, kind, x)
    constraints = [x >= penalty["lower"], x <= penalty["upper"]]
    if kind == "norm":
        value += level * held
    else:
        constraints.append(held == level if kind == "exact_budget" else held <= level)
    problem = cp.Problem(cp.Minimize(strength * value + metric @ (x - u) ** 2 / 2), constraints)
    problem.solve(solver="SCS", eps_abs=1e-11, eps_rel=1e-11)
    assert problem.status == cp.OPTIMAL

    live = penalty.instantiate()
    for guess in (0.0, 0.3, 1e6):
        got, multiplier = np.full(SIZE, np.nan), np.array([guess])
        core.call("cr_penalty_prox", live, u, metric, strength, multiplier, got)
        np.testing.assert_allclose(got, x.value, 0, 1e-8)
        if "budget" in kind:
            assert multiplier[0] == pytest.approx(constraints[-1].dual_value, abs=1e-7)
    assert core.call("cr_penalty_value", live, got, returns=float) == pytest.approx(
        value.value, abs=1e-7
    )


def differences(function, x, step):
    """The derivative along each axis, by central differences."""
    moves = step * np.eye(len(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves])


def fit(rng, near, logistic=0, huber=0):
    """Losses whose minimiser is close to `near`, as a cr_smooth and as a function."""
    design, weight = rng.standard_normal((ROWS, SIZE)), rng.uniform(5, 10, ROWS)
    offset, threshold = 0.1 * rng.standard_normal(ROWS) - design @ near, np.full(huber, 0.8)
    root = rng.standard_normal((SIZE, SIZE)) / 4
    quadratic, squares = root @ root.T, logistic + huber

    def value(x):
        r = design @ x + offset
        losses = r**2 / 2
        losses[:logistic] = np.logaddexp(0, r[:logistic])
        bend, size = threshold / weight[logistic:squares], np.abs(r[logistic:squares])
        losses[logistic:squares] = np.where(size <= bend, size**2 / 2, bend * (size - bend / 2))
        return weight @ losses + x @ quadratic @ x / 2

    record = Record(
        "cr_smooth",
        size=SIZE,
        logistic=logistic,
        huber=huber,
        design=columns(design),
        quadratic=columns(quadratic),
        offset=np.r_[offset, np.zeros(SIZE)],
        weight=weight,
        threshold=threshold,
        linear=np.zeros(SIZE),
    )
    return record, value


def newton_step(core, smooth, penalty, x):
    """The end of the full step, the multiplier that it used, and where x went."""
    solver = composite_solver(smooth, penalty).instantiate()
    solver.arrays["x"][:SIZE] = x
    assert core.call("newton_step", solver, returns=float) > 0
    size, end = solver.struct.newton.size, x.copy()
    end[solver.arrays["newton.face"][:size]] = solver.arrays["newton.end"][:size]
    return end, solver.arrays["multiplier"][0], solver.arrays["x"][:SIZE]


@pytest.mark.parametrize("losses", [{}, {"logistic": 4, "huber": 8}], ids=["squares", "mixed"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_newton_step_solves_the_differenced_kkt_system(core, rng, kind, losses):
    x = rng.uniform(0.5, 0.7, SIZE) * np.where(np.arange(SIZE) % 3, 1, -1)  # off every kink
    penalty = random_penalty(rng, kind, 3.0).replace(lower=[-9] * SIZE, upper=[9] * SIZE)
    smooth, loss = fit(rng, 1.3 * x, **losses)  # which pushes x against its group

    def held(x):
        z = penalty["scale"] * (x[:GROUPED] - penalty["origin"])
        if kind in ("ball", "norm"):
            return np.linalg.norm(z)
        return z.sum() + penalty["spread"] @ np.abs(x - penalty["centre"])[:GROUPED]

    def constraint(x):
        return held(x) ** 2 / 2 if kind == "ball" else held(x)

    if kind != "norm":
        penalty = penalty.replace(level=[held(x)])
    end, multiplier, _ = newton_step(core, smooth, penalty, x)
    assert multiplier > 0

    def lagrangian(x):
        group = (penalty["level"][0] if kind == "norm" else multiplier) * constraint(x)
        return loss(x) + penalty["weight"] @ np.abs(x - penalty["centre"]) + group

    hessian = differences(lambda x: differences(lagrangian, x, 1e-4), x, 1e-4)
    normal = differences(constraint, x, 1e-6)[:, None][:, : kind != "norm"]
    rows = normal.shape[1]
    kkt = np.block([[hessian, normal], [normal.T, np.zeros((rows, rows))]])
    step = np.linalg.solve(kkt, np.r_[-differences(lagrangian, x, 1e-6), np.zeros(rows)])[:SIZE]
    assert np.abs(step).max() > 0.05
    np.testing.assert_allclose(end - x, step, 0, 1e-7)


def test_the_newton_step_pins_a_variable_at_its_bound_and_one_at_its_kink(core, rng):
    x, near = np.full(SIZE, 0.6), np.r_[np.full(SIZE - 2, 0.7), 2.2, -0.4]
    penalty = random_penalty(rng, "ball", 50.0)
    smooth, loss = fit(rng, near)
    end, _, moved = newton_step(core, smooth, penalty, x)
    assert list(end[-2:]) == list(moved[-2:]) == [penalty["upper"][-2], penalty["centre"][-1]]
    slopes = differences(loss, end, 1e-5) + penalty["weight"]
    np.testing.assert_allclose(slopes[:-2], 0, 0, 1e-7)
