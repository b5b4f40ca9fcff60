"""Exported solvers on problems at the edge of their digits."""

import re

import cvxpy as cp
import numpy as np
import pytest
from cancelling_models import OPEN_SIDED, nearly_linear
from deploy_cases import by_clarabel
from exported_solver import ExportedSolver, needs_compiler
from numpy.testing import assert_allclose

import cvxrestart
from cvxrestart import mpc

pytestmark = needs_compiler
PRECISIONS = pytest.mark.parametrize("precision", ["double", "single"])
ERROR = {"double": 2e-5, "single": 2e-3}


def exported(problem, folder, **options):
    return ExportedSolver(cvxrestart.compile(problem).export_c(folder, **options))


def balanced(start):
    u = cp.Variable(3, name="u")
    return cp.sum_squares(u - start), [cp.sum(u) == 0, cp.sum(u) >= 0]


def landing(start, goal=(0, 0, 0)):
    p, v, u = cp.Variable((3, 6)), cp.Variable((3, 6)), cp.Variable((3, 5), name="u")
    rows = [p[:, 0] == start + np.add(goal, [0, 0, 12]), v[:, 0] == [0, 1, -7]]
    rows += [cp.diff(v, axis=1) == u, cp.diff(p, axis=1) == v[:, :-1] + u / 2]
    rows += [p[:, -1] == goal, v[:, -1] == 0]
    offset = p - np.reshape(goal, (3, 1))
    return cp.sum_squares(u), [*rows, cp.norm(offset[:2], axis=0) <= 2 * offset[2]]


def shared_between_two_that_cannot_give(start):
    u = cp.Variable(5, name="u")
    rows = [u[3:] >= 0, cp.sum(u[3:]) == 0, cp.sum(u) == cp.sum(start)]
    return cp.sum_squares(u[:3] - 2 * start) + cp.sum_squares(u[3:]), rows


@PRECISIONS
@pytest.mark.parametrize(
    "model",
    [balanced, landing, lambda p: landing(p, (7, -3, 1)), shared_between_two_that_cannot_give],
)
def test_equalities_may_hold_a_set_on_its_boundary(model, precision, tmp_path):
    cost, rows = model(cp.Parameter(3, name="start"))
    problem = cp.Problem(cp.Minimize(cost), rows)
    solver = exported(problem, tmp_path, precision=precision)
    assert solver.export.not_condensed is None
    for start in 2 * np.random.default_rng(1).standard_normal((20, 3)):
        outcome = solver.solve(start=start)
        by_clarabel(problem, start=start)
        assert outcome.status == "optimal"
        assert outcome.objective == pytest.approx(problem.value, rel=ERROR[precision])


@pytest.mark.parametrize(("precision", "weight"), [("single", 1e-6), ("double", 1e-14)])
@pytest.mark.parametrize("example", [0, 1])
@pytest.mark.parametrize("shape", ["polytope", "simplex"])
def test_a_faint_regulariser_does_not_loosen_the_test(shape, example, precision, weight, tmp_path):
    """Prices of zero hide from the export that the cost is nearly linear."""
    x = cp.Variable(5, name="x")
    problem = nearly_linear(shape, x, weight)
    price = example * np.array([-1.3, 0.7, -0.9, 0.2, 0.4])
    solver = exported(problem, tmp_path, precision=precision, price=price)
    for price in np.random.default_rng(1).standard_normal((20, 5)):
        outcome = solver.solve(price=price)
        assert outcome.status in ("optimal", "optimal_inaccurate", "solver_error")
        assert outcome.status == "optimal" or not example
        if outcome.status == "optimal":
            by_clarabel(problem, price=price)
            assert outcome.objective == pytest.approx(problem.value, abs=ERROR[precision])
            x.value = solver.variables["x"]
            assert max(np.max(row.violation()) for row in OPEN_SIDED[shape](x)) < ERROR[precision]


def tank(offset=0.0):
    x, u = cp.Variable(9), cp.Variable(8, name="u")
    x0, xr = cp.Parameter(name="x0", value=offset + 1), cp.Parameter(name="xr", value=offset)
    rows = [x[0] == x0, cp.diff(x) == u, cp.abs(u) <= 0.5, cp.norm(u) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - xr) + cp.sum_squares(u)), rows)


@pytest.mark.parametrize(("precision", "largest"), [("single", 38), ("double", 308)])
def test_any_finite_parameter_ends_within_the_cap_and_spoils_nothing(precision, largest, tmp_path):
    solver = exported(tank(), tmp_path, precision=precision)
    wanted = solver.solve().objective
    for x0 in np.logspace(10, largest, 30):
        assert solver.solve(x0=x0).iterations <= solver.export.max_iter
        assert solver.solve(x0=1).objective == pytest.approx(wanted, rel=ERROR[precision])


@pytest.mark.parametrize("options", [{}, {"backend": "fista"}])
def test_the_objective_keeps_its_digits_far_from_the_origin(options, tmp_path):
    solver = exported(tank(1000), tmp_path, precision="single", **options)
    assert solver.solve().objective == pytest.approx(tank().solve(solver="CLARABEL"), rel=1e-3)


@pytest.mark.parametrize("kind", [mpc.TrackingMPC, mpc.HarmonicMPC])
def test_matrix_parameters_cause_no_spikes_at_rest_in_single_precision(kind, tmp_path):
    plant, rng = mpc.plants.masses(), np.random.default_rng(0)
    controller = kind(plant.system, plant.N, plant.Q, plant.R)
    controller.tune(A=plant.system.A)
    x = plant.x_ref
    controller(x, plant.x_ref)
    solver = ExportedSolver(controller.program.export_c(tmp_path, precision="single"))
    assert "matrices" in solver.export.not_condensed
    for _ in range(100):
        outcome = solver.solve(x0=x)
        assert outcome.status == "optimal" and outcome.iterations <= 3
        assert_allclose(solver.variables["u"][0], controller(x, plant.x_ref), atol=3e-4)
        x = plant.system.step(x, solver.variables["u"][0]) + 1e-4 * rng.standard_normal(6)


def test_no_prefix_can_make_a_public_name_equal_to_another_name(tmp_path):
    plant = mpc.plants.masses()
    controller = mpc.LaxMPC(plant.system, plant.N, plant.Q, plant.R)
    mpc.OutputFeedback(controller).export_c(tmp_path, prefix="zz")
    text = "".join(path.read_text() for path in tmp_path.glob("*.[ch]"))
    names = set(re.findall(r"\b[A-Za-z]\w*", re.sub(r"/\*.*?\*/", "", text, flags=re.S)))
    endings = tuple(name[2:] for name in names if name.lower().startswith("zz_"))
    outside = re.findall(r"^(?:static|#define|typedef) [^=({\n]*", text, flags=re.M)
    own = {name for line in outside for name in re.findall(r"\w+", line)}
    own = {name for name in own if not name.lower().startswith(("zz_", "cr_"))}
    assert "expected" in own and not [name for name in own if name.endswith(endings)]


@pytest.mark.parametrize(
    ("precision", "unit", "is_solved"),
    [("single", 1, True), ("single", 1e3, False), ("double", 1e2, True), ("double", 1e6, False)],
)
def test_a_square_in_large_units_is_never_dropped(precision, unit, is_solved, tmp_path):
    line, generator = cp.Variable(), cp.Variable(name="generator")
    rows = [generator >= 5 * unit + line + 0.01 / unit * line**2, line >= -3 * unit]
    problem = cp.Problem(cp.Minimize(generator**2 + 0.01 * line**2), rows)
    solver = exported(problem, tmp_path, precision=precision)
    status = solver.solve().status
    assert status == "optimal" or (not is_solved and status != "infeasible")
    if status == "optimal":
        assert solver.variables["generator"] == pytest.approx(2.09 * unit, rel=ERROR[precision])
