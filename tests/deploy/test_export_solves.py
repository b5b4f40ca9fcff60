"""Exported solvers, compiled and run against Python."""

import re
import shutil
import sys

import cvxpy as cp
import numpy as np
import pytest
from deploy_cases import boxed, by_clarabel, double_integrator, lasso
from exported_solver import STRICT, ExportedSolver, needs_compiler, run, source_of
from numpy.testing import assert_allclose, assert_array_equal

import cvxrestart
from cvxrestart import mpc

pytestmark = needs_compiler
PLANT = mpc.plants.masses()
REFERENCE = {"xr": PLANT.x_ref, "ur": PLANT.u_ref}
KINDS = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
INPUT_ERROR = {"double": 1e-6, "single": 1e-3}  # the inputs are bounded by 0.8
AWKWARD_NAMES = [
    *("int", "class", "NAN", "INFINITY", "M_PI", "I", "errno", "isnan", "cr_abs", "linux", "EOF"),
    *("a b", "a-b", "a_b", "a_b_2", "a_b", "*/ int oops; /*", "why??/", "two\nlines\\", "1st"),
    *("θ", "速度", "", "_Bool", "{entry}", "@{prefix}", "%s", "odd_real", "x" * 300, "x" * 301),
]


def declare(kind, **options):
    if kind is mpc.EllipMPC:
        options["terminal"] = mpc.design_ellipsoid(PLANT.system, PLANT.x_ref, PLANT.u_ref)
    return kind(PLANT.system, N=PLANT.N, Q=PLANT.Q, R=PLANT.R, **options)


def assert_example_passes(solver):
    example = solver.export.folder / "example"
    run("cc", *STRICT, example.with_name("main.c"), solver.library_path, "-o", example, "-lm")
    assert "PASSED" in run(example)


def assert_same_closed_loop(solver, controller, error, steps=30):
    """Each of the two drives its own plant."""
    expected = mpc.simulate(controller, PLANT.system.x_op, PLANT.x_ref, PLANT.u_ref, steps=steps)
    x = expected.x[0]
    for u in expected.u:
        outcome = solver.solve(x0=x)
        assert outcome.status == "optimal"
        assert_allclose(solver.variables["u"][0], u, atol=error)
        x = PLANT.system.A @ x + PLANT.system.B @ solver.variables["u"][0]
    assert abs(expected.u).max() == pytest.approx(0.8, abs=1e-4)  # the bounds did matter


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_formulation_matches_python_over_a_closed_loop(kind, precision, tmp_path):
    controller = declare(kind)
    solver = ExportedSolver(controller.export_c(tmp_path, precision=precision, **REFERENCE))
    assert_same_closed_loop(solver, controller, INPUT_ERROR[precision])
    assert_example_passes(solver)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (mpc.TrackingMPC, {"backend": "eadmm"}),
        (mpc.EquMPC, {"published": True, "restart": "doubling"}),
    ],
)
def test_other_methods_take_the_steps_that_python_takes(kind, options, tmp_path):
    controller = declare(kind, max_iter=60, polish=False, **options)
    solver = ExportedSolver(controller.export_c(tmp_path, **REFERENCE))
    outcome, expected = solver.solve(), controller.program.solve(**REFERENCE)
    assert (outcome.status, outcome.iterations) == (expected.status, 60) == ("user_limit", 60)
    assert_allclose(solver.variables["u"], expected["u"], atol=1e-8)


def logistic_in_a_ball():
    rng = np.random.default_rng(0)
    x, offset = cp.Variable(5, name="x"), cp.Parameter(30, name="b", value=rng.standard_normal(30))
    weight = cp.Parameter(nonneg=True, name="weight", value=1.0)
    loss = cp.sum(cp.logistic(rng.standard_normal((30, 5)) @ x + offset))
    return cp.Problem(cp.Maximize(3 - loss - weight * cp.norm1(x[:2])), [cp.norm(x[2:]) <= 0.2])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("make", "precision", "error"), [(lasso, "single", 1e-4), (logistic_in_a_ball, "double", 1e-5)]
)
def test_composite_problems(make, precision, error, tmp_path):
    problem, rng = make(), np.random.default_rng(2)
    solver = ExportedSolver(cvxrestart.compile(problem).export_c(tmp_path, precision=precision))
    assert "#define CR_WITH_CONIC 0" in source_of(solver.export).read_text()
    for weight in (0.1, 1, 3):
        values = {"weight": weight, "b": rng.standard_normal(solver.parameters["b"].shape)}
        outcome = solver.solve(**values)
        by_clarabel(problem, **values)
        assert outcome.status == "optimal"
        assert outcome.objective == pytest.approx(problem.value, rel=error)
        assert_allclose(solver.variables["x"], problem.var_dict["x"].value, atol=error)
    assert solver.solve(weight=-1).status == "invalid_input"
    assert_example_passes(solver)


def test_a_general_problem_with_matrices_bounds_and_infinity(tmp_path):
    rng = np.random.default_rng(3)
    low = -rng.uniform(0.1, 0.5, (3, 2))
    X, t = cp.Variable((3, 2), bounds=[low, 0.3], name="X"), cp.Variable(nonneg=True, name="t")
    M, cap = cp.Parameter((4, 3), name="M"), cp.Parameter(name="cap")
    residual = M @ X - rng.standard_normal((4, 2))
    limits = [cp.sum(X) <= cap, cp.abs(residual) <= t]
    problem = cp.Problem(cp.Minimize(t + cp.sum_squares(X)), limits)
    solver = ExportedSolver(cvxrestart.compile(problem).export_c(tmp_path))
    assert_example_passes(solver)
    for cap in (-1.0, np.inf):
        matrix = rng.standard_normal((4, 3))
        assert solver.solve(M=matrix, cap=cap).status == "optimal"
        by_clarabel(problem, M=matrix, cap=min(cap, 10))
        assert_allclose(solver.variables["X"], X.value, atol=1e-5)
        assert (solver.variables["X"] >= low).all() and solver.variables["X"].max() <= 0.3
        assert solver.variables["t"] == pytest.approx(t.value, abs=1e-5)


@pytest.mark.parametrize("polish", [True, False])
def test_an_instance_that_the_composite_route_cannot_decide_takes_another(polish, tmp_path):
    solver = ExportedSolver(
        cvxrestart.compile(boxed()).export_c(tmp_path, polish=polish, low=[2, 0, 0])
    )
    assert [solver.solve(low=low).status for low in (2, 0)] == ["infeasible", "optimal"]
    assert_example_passes(solver)


def test_any_name_compiles_and_keeps_its_meaning(tmp_path):
    variables = [cp.Variable(name=name) for name in AWKWARD_NAMES]
    parameters = [cp.Parameter(name=name, value=k) for k, name in enumerate(AWKWARD_NAMES)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.hstack(variables) - cp.hstack(parameters))))
    export = cvxrestart.compile(problem).export_c(tmp_path / "$(odd) ;folder", prefix="odd")
    solver = ExportedSolver(export)
    assert solver.solve().status == "optimal"
    assert_allclose(solver.variables.tolist(), range(len(AWKWARD_NAMES)), atol=1e-6)
    assert {"a_b", "a_b_2", "int_", "theta"} <= set(solver.variables.dtype.names)
    assert solver.variables["a_b"] == pytest.approx(AWKWARD_NAMES.index("a_b"))
    assert all(path.read_bytes().isascii() for path in export.files)
    assert_example_passes(solver)
    headers = "".join(f"#include <{name}.h>\n" for name in ("complex", "errno", "math", "stdio"))
    for language in ("c", "c++") if shutil.which("g++") else ("c",):
        command = ["cc", "-x", language, "-fsyntax-only", "-Werror", "-I", export.folder, "-"]
        run(*command, input=f'{headers}#include "odd_solver.h"\n')


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    program = cvxrestart.compile(double_integrator())
    return ExportedSolver(program.export_c(tmp_path_factory.mktemp("c") / "cart", x0=[4, 1]), "-O2")


def test_a_warm_start_saves_work_and_a_cold_start_forgets(small):
    cold = {"warm_start": 0}
    first, warm, again = (small.solve(how, x0=[4, 1]) for how in (cold, {}, cold))
    assert warm.iterations < first.iterations == again.iterations


def test_the_iteration_cap(small):
    outcome = small.solve({"warm_start": 0, "max_iter": 2}, x0=[4, 1])
    assert (outcome.status, outcome.iterations) == ("user_limit", 2)
    assert abs(small.variables["u"]).max() <= 1


@pytest.mark.parametrize(
    ("settings", "x0", "status"),
    [
        ({}, [9, 9], "infeasible"),
        ({}, [np.nan, 0], "invalid_input"),
        ({}, [0, -np.inf], "invalid_input"),
        ({"max_iter": 0}, [0, 0], "invalid_input"),
        ({"eps_abs": np.nan}, [0, 0], "invalid_input"),
    ],
)
def test_a_failure_leaves_the_variables_and_the_solver_alone(small, settings, x0, status):
    small.solve(x0=[3, 1])
    before = small.variables["u"].copy()
    assert small.solve(settings, x0=x0).status == status
    assert_array_equal(small.variables["u"], before)
    assert small.solve(x0=[3, 1]).status == "optimal"
    assert_allclose(small.variables["u"], before, atol=1e-6)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_checks_the_example_and_two_solvers_link_together(small, tmp_path):
    x = cp.Variable(2, name="x")
    fixed = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2])), [x <= 1.5])
    other = cvxrestart.compile(fixed).export_c(tmp_path / "other", precision="single")
    for export in (small.export, other):
        assert "PASSED" in run("make", "-C", export.folder, "check", "CFLAGS=-O0")
    (tmp_path / "both.c").write_text(
        '#include "cart_solver.h"\n#include "other_solver.h"\n'
        "int main(void) { cart_variables a; other_variables b;\n"
        "  return cart_solve(&cart_default_parameters, &a, 0, 0) || a.u[0][0] > -0.99 ||\n"
        "         other_solve(&other_default_parameters, &b, 0, 0) || b.x[1] != 1.5f; }\n"
    )
    parts = [(f"-I{e.folder}", source_of(e).with_suffix(".o")) for e in (small.export, other)]
    run("cc", *STRICT, tmp_path / "both.c", *parts[0], *parts[1], "-o", tmp_path / "both", "-lm")
    run(tmp_path / "both")

    main = other.folder / "main.c"
    main.write_text(re.sub(r"(\.x = \{)[^,]+", r"\g<1>1.2f", main.read_text()))
    with pytest.raises(AssertionError, match="FAILED"):
        run("make", "-C", other.folder, "--always-make", "check", "CFLAGS=-O0")


@pytest.mark.skipif(sys.platform != "linux", reason="needs the sanitizers")
@pytest.mark.parametrize("make", [lambda: declare(mpc.HarmonicMPC).problem, lasso])
def test_no_access_strays_from_the_static_arrays(make, tmp_path):
    problem = make()
    values = REFERENCE if "xr" in problem.param_dict else {}
    export = cvxrestart.compile(problem).export_c(tmp_path, **values)
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("cc", *checks, source_of(export), tmp_path / "main.c", "-o", tmp_path / "example", "-lm")
    assert "PASSED" in run(tmp_path / "example", env={"ASAN_OPTIONS": "detect_leaks=0"})


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
@pytest.mark.parametrize("make", [lambda: declare(mpc.HarmonicMPC).problem, lasso])
def test_a_cortex_m_build_has_no_heap_no_doubles_and_the_reported_size(make, tmp_path):
    export = cvxrestart.compile(make()).export_c(tmp_path, precision="single")
    target = ["-Os", "-mcpu=cortex-m4", "-mfloat-abi=hard", "-Wdouble-promotion"]
    run("arm-none-eabi-gcc", *STRICT, *target, "-c", source_of(export), "-o", tmp_path / "s.o")
    needed = run("arm-none-eabi-nm", "--undefined-only", tmp_path / "s.o").split()[1::2]
    assert all(re.fullmatch(r"mem\w+|str\w+|(sqrt|exp|log|log1p)f", name) for name in needed)
    _, data, zeros = map(
        int, run("arm-none-eabi-size", tmp_path / "s.o").splitlines()[1].split()[:3]
    )
    assert 0.9 * export.workspace_bytes <= data + zeros <= export.workspace_bytes


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
@pytest.mark.parametrize(
    ("kind", "flash", "ram"), [(mpc.LaxMPC, 17, 3.5), *((kind, 32, 8) for kind in KINDS[2:])]
)
def test_a_project_compiles_every_file_and_links_a_small_controller(kind, flash, ram, tmp_path):
    declare(kind).export_c(tmp_path, prefix="s", precision="single")
    (tmp_path / "firmware.c").write_text(
        '#include "s_solver.h"\nfloat x[6], u[2];\n'
        "int main(void) { return s_control(x, x, 0, u); }\n"
    )
    target = [*STRICT, "-Os", "-mcpu=cortex-m4", "-mfloat-abi=hard", "-Wdouble-promotion"]
    target += ["-fno-math-errno", "-ffunction-sections", "-fdata-sections", "--specs=nano.specs"]
    for source in tmp_path.rglob("*.c"):
        run("arm-none-eabi-gcc", *target, "-c", source, "-o", source.with_suffix(".o"))
    linking = ["-nostartfiles", "-Wl,--gc-sections,--entry=main", *tmp_path.rglob("*.o"), "-lm"]
    run("arm-none-eabi-gcc", *target, *linking, "-o", tmp_path / "firmware")
    text, data, zeros = map(int, run("arm-none-eabi-size", tmp_path / "firmware").split()[6:9])
    assert text + data <= 1024 * flash and data + zeros <= 1024 * ram


@pytest.mark.parametrize("side", [None, 1.0])
def test_a_callback_parameter_is_an_input_whose_default_follows_the_given_values(side, tmp_path):
    x, side = cp.Variable(name="x"), cp.Parameter(name="side", value=side)
    area = cp.CallbackParam(lambda: side.value**2, name="area")
    program = cvxrestart.compile(cp.Problem(cp.Minimize(x), [x >= side + area]))
    assert_example_passes(ExportedSolver(program.export_c(tmp_path / "unset")))
    solver = ExportedSolver(program.export_c(tmp_path / "square", side=3))
    assert solver.solve().objective == pytest.approx(12)
    assert solver.solve(side=2, area=4).objective == pytest.approx(6)
