"""A tuned controller is the one that would have been declared, and is not compiled again."""

import copy
import pickle

import numpy as np
import pytest
from mpc_cases import FORMULATIONS, STRUCTURES, cart, on, solve_sharply, tanks
from numpy.testing import assert_allclose

from cvxrestart import mpc

TANKS = tanks(Bd=[0.005, 0, 0, 0], y_bounds=(0, 20), x_scale=[1, 2, 3, 4], u_scale=[2, 1])
PATH = TANKS.y_op + np.outer(np.linspace(0, 0.3, 9), [1, 0.5])
ELLIPSOID = mpc.design_ellipsoid(TANKS)
OF_SYSTEM = ("A", "B", "u_bounds", "x_bounds", "y_bounds", "du_bounds")
OWN = {"lax": ["T"], "equ": [], "ellip": ["T"], "tracking": ["T", "S"], "harmonic": ["Te", "Sh"]}
OPEN = dict.fromkeys(OF_SYSTEM[2:])
CHANGES = [
    OPEN | {"A": TANKS.A, "B": TANKS.B, "Q": 0, "R": 0.01, "Qy": 1, "Rdu": 0},
    {"A": 0.99 * TANKS.A, "Qy": [3, 1], "Rdu": 0.2, "u_bounds": (2, [3.6, None])},
    {"B": 1.1 * TANKS.B, "Q": 0.1, "R": 0, "du_bounds": (-0.2, 0.1), "x_bounds": (1, None)},
    OPEN | {"Qy": 20, "y_bounds": (None, 12.8)},
]


def declared(formulation, system=TANKS, **weights):
    extra = {
        "ellip": {"terminal": ELLIPSOID, "follow_reference": True},
        "harmonic": {"w": 0.2},
    }.get(formulation, {})
    return on(system, formulation, 20, **{"Qy": 1, "R": 0.1} | extra | weights)


def assert_same_plans(tuned, fresh):
    for reference in {"y_ref": PATH[-1] - 0.1}, {"y_ref": PATH - 0.1, "d": [0, 1, 0.5]}:
        for controller in tuned, fresh:
            controller.reset()
            controller(TANKS.x_op, **reference)
        assert_allclose(tuned.plan.u, fresh.plan.u, atol=2e-5)


@pytest.mark.parametrize("formulation, structure", list(zip(FORMULATIONS, STRUCTURES, strict=True)))
def test_tuning_gives_the_declared_controller_and_compiles_once(formulation, structure):
    controller, settings, programs = declared(formulation), {}, set()
    for number, changes in enumerate(CHANGES):
        changes = changes | dict.fromkeys(OWN[formulation], [None, 5, None, 2][number])
        controller.tune(**changes)
        settings |= changes
        system = TANKS._replace(**{name: settings[name] for name in OF_SYSTEM})
        weights = {name: value for name, value in settings.items() if name not in OF_SYSTEM}
        assert_same_plans(controller, declared(formulation, system, **weights))
        programs.add(controller.program)
    assert len(programs) == 1
    assert controller.problem.is_dpp()
    controller.problem.solve(solver="CLARABEL")
    assert controller.result.value == pytest.approx(controller.problem.value, rel=1e-5, abs=1e-6)
    controller(TANKS.x_op, y_ref=PATH[-1] - 0.1)
    assert controller.result.structure == structure
    assert_allclose(TANKS.u_bounds, [[0, 0], [6, 6]])


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_full_weights_can_be_tuned_too(formulation):
    controller, programs = declared(formulation), set()
    for weight in [[2, 1], [1, 3]], 1.0, [[1, 1], [1, 1]]:
        weights = {"Qy": weight, "Rdu": [[0.2, 0.1], [0.1, 0.2]]}
        controller.tune(**weights)
        assert_same_plans(controller, declared(formulation, **weights))
        programs.add(controller.program)
    assert len(programs) == 1


def test_tuning_keeps_additions_and_the_last_input():
    controller = mpc.LaxMPC(cart(du_bounds=(-0.5, 0.5)), 20, [10, 1], 0.1)
    controller.add(constraints=controller.u <= 1.2)
    inputs = [controller([0, 0], [3, 0])]
    for R in 0.2, 0.3:
        controller.tune(R=R)
        inputs.append(controller([0, 0], [3, 0]))
    assert_allclose(np.ravel(inputs), [0.5, 1, 1.2], atol=1e-6)
    assert controller.result.value == pytest.approx(solve_sharply(controller.problem), rel=1e-6)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"N": 5}, "cannot tune 'N', only Q, R, Qy, Rdu, T, A, B"),
        ({"Q": 9, "R": -1}, "R must be positive semidefinite"),
        ({"R": 9, "u_bounds": (1, -1)}, "crossed"),
        ({"B": [0, 0]}, "not stabilisable"),
        ({"B": np.eye(2)}, "entries|inputs|columns"),
        ({"du_bounds": (0.1, 0.2)}, "stay as it is"),
    ],
)
def test_a_refused_change_leaves_the_controller_as_it_was(changes, message):
    controller = mpc.LaxMPC(cart(), 10, 1, 1)
    controller.tune(Q=2, R=2)
    u = controller([0.1, 0])
    with pytest.raises((ValueError, TypeError), match=message):
        controller.tune(**changes)
    assert_allclose(controller([0.1, 0]), u)


def test_an_observer_follows_a_tuned_model():
    plant, loop = tanks((0.6, 0.7)), mpc.OutputFeedback(declared("lax", tanks()), offset_free=False)
    assert (
        np.abs(mpc.simulate(loop, plant.x_op, y_ref=14, steps=300, plant=plant).y[-1] - 14).max()
        > 0.01
    )
    loop.tune(B=plant.B)
    assert_allclose(mpc.simulate(loop, plant.x_op, y_ref=14, steps=300, plant=plant).y[-1], 14)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("formulation", ["ellip", "harmonic"])
def test_a_copy_goes_on_alike_and_is_tuned_apart(formulation, duplicate):
    loop = mpc.OutputFeedback(declared(formulation, Rdu=1, control_horizon=8))
    loop.tune(R=0.2)
    loop(TANKS.y_op, y_ref=PATH)
    loop(TANKS.y_op + 0.01, y_ref=PATH)
    twin, other = duplicate(loop), duplicate(loop)
    assert_allclose(twin.plan.u, loop.plan.u)
    other.tune(R=50)
    other.tune(Qy=2)
    u, v, w = (each(TANKS.y_op, y_ref=PATH[-1]) for each in (loop, twin, other))
    assert_allclose(u, v, atol=1e-6)
    assert np.abs(u - w).max() > 1e-3
