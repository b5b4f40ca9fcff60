import math
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.error import ParameterError
from deploy_cases import by_clarabel, double_integrator, lasso, not_dpp, states

import cvxrestart
from cvxrestart import mpc


def rows_of(comparison):
    return {row["solver"]: row for row in comparison.records()}


@pytest.fixture
def problem():
    problem = double_integrator(N=4)
    problem.param_dict["x0"].value = np.array([3.0, 1.0])
    return problem


def test_by_default_every_installed_solver_has_a_row(problem):
    rows = rows_of(cvxrestart.compare(problem, repeats=1))
    ours = ["RESTART_FISTA", "RESTART_FISTA (method=)", "RESTART_ADMM"]
    assert list(rows)[:3] == ours
    assert set(cp.installed_solvers()) - set(rows) <= {"RESTART_EADMM"}
    for label in (*ours, "CLARABEL"):
        row = rows[label]
        assert (row["status"], row["error"]) == ("optimal", "")
        assert row["objective_gap"] < 1e-6 and row["violation"] < 1e-6
        assert min(row[key] for key in ("iterations", "first_time", "repeat_time")) > 0
        assert 0 < row["solver_time"] <= row["repeat_time"]


def test_the_extended_admm_joins_where_it_fits():
    system = mpc.LinearSystem([[0.9, 0.8], [0, 1]], [0.8, 1], u_bounds=(-0.5, 0.5))
    controller = mpc.TrackingMPC(system, N=4, Q=1, R=1)
    controller([0, 0], [3, 0.375])
    row = rows_of(cvxrestart.compare(controller.problem, repeats=0))["RESTART_EADMM"]
    assert row["status"] == "optimal" and math.isnan(row["repeat_time"])


def test_gap_and_violation_are_those_of_the_returned_point(problem):
    rough = {"solver": "SCS", "eps": 1e-1, "warm_start": False}
    (row,) = cvxrestart.compare(problem, [rough], repeats=0).records()
    optimum = by_clarabel(problem).value
    problem.solve(**rough)
    violation = max(constraint.violation().max() for constraint in problem.constraints)
    assert row["violation"] == pytest.approx(violation) and violation > 1e-5
    assert row["objective_gap"] == pytest.approx(abs(problem.objective.value / optimum - 1))
    assert row["iterations"] == problem.solver_stats.num_iters
    (own_judge,) = cvxrestart.compare(problem, [rough], repeats=0, reference=rough).records()
    assert own_judge["objective_gap"] == 0 or problem.status != "optimal"


def test_backends_restart_schemes_and_options(problem):
    solvers = ["admm", "gradient", "none", {"max_iter": 2, "backend": "admm"}, "osqp"]
    rows = rows_of(cvxrestart.compare(problem, solvers, repeats=0, polish=False))
    assert list(rows)[3:] == ["RESTART_FISTA (max_iter=2, backend=admm)", "OSQP"]
    assert [row["status"] for row in rows.values()] == [*["optimal"] * 3, "user_limit", "optimal"]
    for scheme in ("gradient", "none"):
        problem.solve(
            solver="RESTART_FISTA", backend="fista", polish=False, restart=scheme, warm_start=False
        )
        assert rows[scheme]["iterations"] == problem.solver_stats.num_iters
    assert rows["gradient"]["iterations"] != rows["none"]["iterations"]


def test_a_solver_that_fails_is_a_row():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= 1])
    solvers = {"qp": "OSQP", "<b>": "NOWHERE", "bad": {"restart": "never"}, "fine": "RESTART_FISTA"}
    comparison = cvxrestart.compare(problem, solvers, repeats=0)
    rows = rows_of(comparison)
    assert [row["status"] for row in rows.values()] == ["error"] * 3 + ["optimal"]
    assert "restart='never' is unknown" in rows["bad"]["error"]
    assert math.isnan(rows["qp"]["objective_gap"]) and rows["fine"]["objective_gap"] < 1e-6
    assert str(comparison).splitlines()[1].split() == ["qp", "error", *"-" * 7]
    assert "qp: SolverError" in str(comparison)
    page = comparison._repr_html_()
    assert page.count("<tr>") == 5 and "&lt;b&gt;" in page and "<b>" not in page


def test_a_sequence_as_dicts_or_as_arrays():
    problem, x0 = double_integrator(N=4), np.r_[states(3), [[9, 9]]]
    key = problem.param_dict["x0"]
    forms = {"x0": x0, "xr": [1, 0]}, ({key: x, "xr": [1, 0]} for x in x0)
    comparisons = [cvxrestart.compare(problem, "RESTART_FISTA", parameters=form) for form in forms]
    expected = [by_clarabel(problem, x0=x, xr=np.array([1.0, 0])).value for x in x0]
    for comparison in comparisons:
        (row,) = comparison.records()
        assert row["status"] == "3 optimal, 1 infeasible" and row["objective_gap"] < 1e-6
        objectives = [solve["objective"] for solve in comparison.records(per_solve=True)]
        assert objectives == pytest.approx(expected)


def state_of(problem):
    leaves = problem.variables() + problem.parameters()
    leaves += [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    held = [leaf._value for leaf in leaves]
    held += [*vars(problem).values(), *vars(problem._cache).values()]
    held += problem._solver_cache.values()
    return held, [np.array(leaf.value).tolist() for leaf in leaves]


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize(("make", "name"), [(lasso, "weight"), (not_dpp, "gain")])
def test_the_problem_is_left_as_it_was(make, name, solved):
    problem = make()
    if solved:
        problem.solve(solver="OSQP")
    objects, numbers = state_of(problem)
    solvers = ["RESTART_FISTA", {"method": "RESTART_FISTA"}, "OSQP", "NOWHERE"]
    comparison = cvxrestart.compare(problem, solvers, parameters={name: [0.5, 3]})
    assert [row["status"] for row in comparison.records()] == ["optimal"] * 3 + ["error"]
    objects_after, numbers_after = state_of(problem)
    assert numbers_after == numbers
    assert all(old is new for old, new in zip(objects, objects_after, strict=True))


def test_records_suit_pandas(problem):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(cvxrestart.compare(problem, ["auto", "NOWHERE"]).records())
    assert list(table.solver) == ["auto", "NOWHERE"]
    assert table.first_time.dtype == float and list(table.first_time.isna()) == [False, True]


def test_the_plot_shows_the_records(problem, tmp_path):
    pytest.importorskip("matplotlib").use("Agg")
    comparison = cvxrestart.compare(problem, {"$ours_$": "auto", "absent": "NOWHERE"}, repeats=1)
    figure = comparison.plot()
    figure.savefig(tmp_path / "comparison.png")
    times = figure.axes[0]
    assert [label.get_text() for label in times.get_yticklabels()] == ["$ours_$", "absent: error"]
    assert times.lines[0].get_xdata()[0] == 1e3 * comparison.records()[0]["first_time"]
    cvxrestart.compare(problem, "NOWHERE").plot().savefig(tmp_path / "nothing.png")
    sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"solvers": []}, ValueError, "solvers is empty"),
        ({"solvers": [3]}, TypeError, "does not name a solver"),
        ({"solvers": ["OSQP", "osqp"]}, ValueError, "listed twice"),
        ({"repeats": -1}, ValueError, "repeats must be"),
        ({"tolerance": 1e-3}, ValueError, "not an option"),
        ({"reference": "NOWHERE"}, ValueError, "reference failed"),
        ({"parameters": []}, ValueError, "parameters is empty"),
        ({"parameters": [1.0]}, TypeError, "list of dicts"),
        ({"parameters": [{"wait": 1}]}, ValueError, "'wait' does not name"),
        ({"parameters": {"weight": [1, -1]}}, ValueError, "'weight' refuses"),
        ({"parameters": [{"b": [1, 2]}]}, ValueError, "has shape"),
    ],
)
def test_bad_input_is_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        cvxrestart.compare(lasso(), **arguments)


def test_a_parameter_without_a_value_is_refused():
    with pytest.raises(ParameterError, match="'x0' has no value"):
        cvxrestart.compare(double_integrator())


def test_a_callback_parameter_works_unless_it_would_go_stale():
    x, base = cp.Variable(), cp.Parameter(name="base", value=2.0)
    twice = cp.CallbackParam(lambda: 2 * base.value)
    problem = cp.Problem(cp.Minimize(x), [x >= twice + base])
    (solve,) = cvxrestart.compare(problem, "CLARABEL", repeats=0).records(per_solve=True)
    assert solve["objective"] == pytest.approx(6)
    with pytest.raises(ValueError, match="callback"):
        cvxrestart.compare(problem, parameters={"base": [1, 2]})
