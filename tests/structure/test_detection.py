"""`explain` finds the structure and the horizon, and the answers are the oracles'."""

import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from field_models import CONTROL, ORDINARY
from oracles import ENTRANCES, assert_agrees, oracle, ours
from spellings import CHOICES, ENDINGS, FEATURES, PLANTS, Design, Spelling, write

import cvxrestart


def check(design, spelling, solvers=("CLARABEL",)):
    written = write(design, spelling)
    report = cvxrestart.explain(written.problem)
    assert (report.structure, report.horizon) == (written.structure, design.horizon)
    answer = ours(written.problem, "method")
    assert answer.status == "optimal"
    for solver in solvers:
        assert_agrees(written.problem, answer, solver)


@pytest.mark.parametrize(("choice", "value"), [(c, v) for c in CHOICES for v in CHOICES[c][1:]])
def test_each_way_of_writing(choice, value):
    design = Design(1, horizon=6, ending="ellipsoid" if choice == "ball" else "cost")
    check(design, Spelling(**{choice: value}), ("CLARABEL", "ECOS", "SCS"))


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature):
    seed = FEATURES.index(feature)
    check(Design(seed, 4, 2, 7, PLANTS[seed % 6], features=(feature,)), Spelling.random(seed))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("features", [(), ("coupled", "plant parameter")], ids=["box", "coupled"])
def test_each_ending(ending, features):
    seed = len(ending) + len(features)
    check(Design(seed, 3, 2, 6, "dense", ending, features), Spelling.random(seed), ("SCS",))


@pytest.mark.parametrize("horizon", [1, 2, 3])
@pytest.mark.parametrize("ending", ["cost", "equality", "ellipsoid", "steady state", "harmonic"])
@pytest.mark.parametrize("plant", ["dense", "integrators"])
def test_short_horizons(horizon, ending, plant):
    check(
        Design(horizon, 4, 2, horizon, plant, ending), Spelling(sliced=plant == "dense"), ("SCS",)
    )


@pytest.mark.parametrize("label", CONTROL)
def test_controllers_from_the_field(label):
    build, structure, horizon = CONTROL[label]
    problem = build(np.random.default_rng(0))
    report = cvxrestart.explain(problem)
    assert (report.structure, report.horizon) == (structure, horizon)
    answer = ours(problem)
    assert answer.status == "optimal"
    assert_agrees(problem, answer)


@pytest.mark.parametrize("label", ORDINARY)
def test_ordinary_problems_are_not_called_mpc(label):
    for seed in range(4):
        problem = ORDINARY[label](np.random.default_rng(seed))
        report = cvxrestart.explain(problem)
        assert report.structure in ("general", "composite")
        assert report.horizon is None
    assert report.structure == "composite" or "not banded MPC" in str(report)
    assert_agrees(problem, ours(problem))


def test_explain_needs_no_values_and_prints_what_it_found():
    problem = write(Design(features=("plant parameter",))).problem
    for parameter in problem.parameters():
        parameter.value = None
    printed = str(cvxrestart.explain(problem))
    for words in ("structure: mpc", "horizon:   8", "8 steps of 4", "Parameters feed a matrix"):
        assert words in printed


@pytest.mark.parametrize("form", [cp.sum_squares, lambda v: cp.quad_form(v, np.eye(4)), cp.norm])
def test_a_radius_of_zero_is_a_terminal_equality(form):
    equality, free = (write(Design(ending=ending)) for ending in ("equality", "cost"))
    centre, radius = equality.problem.param_dict["target"], cp.Parameter(nonneg=True, value=1.0)
    ball = form(free.x[-1] - centre) <= radius
    problem = cp.Problem(free.problem.objective, [*free.problem.constraints, ball])
    assert_agrees(problem, ours(problem))
    radius.value = 0.0
    assert ours(problem).value == pytest.approx(oracle(equality.problem).value, rel=1e-5)
    assert problem.solver_stats.extra_stats.structure == "mpc_ellipsoid"


@pytest.mark.filterwarnings("error")
def test_a_reference_inside_quad_form_is_compiled_once():
    written = write(Design(), Spelling(square="quad_form"))
    report = cvxrestart.explain(written.problem)
    assert (report.structure, report.backend, report.reasons) == ("mpc", "fista", ())
    for entrance in ENTRANCES:
        written.perturb(np.random.default_rng(0), 0.2)
        answer = ours(written.problem, entrance)
        assert_agrees(written.problem, answer)
    assert written.problem.solver_stats.extra_stats.factorizations == 0


def python_calls(function):
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        function()
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize("ending", ["equality", "steady state"])
def test_the_analysis_grows_no_faster_than_the_horizon(ending):
    design, calls, entries = Design(ending=ending, features=("rate limit", "peak")), [], []
    for horizon in (30, 120):
        problem = write(replace(design, horizon=horizon), Spelling(sliced=True)).problem
        problem.get_problem_data("RESTART_FISTA")
        calls.append(python_calls(lambda: cvxrestart.explain(problem)))  # noqa: B023
        entries.append(int(cvxrestart.explain(problem).facts[-1].split()[-2]))
    assert calls[1] < 4 * calls[0]
    assert entries[1] < 4.4 * entries[0]
