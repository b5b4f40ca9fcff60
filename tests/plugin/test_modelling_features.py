"""Whatever CVXPY lets one write comes back as it does from a stock solver."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import distance, oracle, ours

import cvxrestart

RNG = np.random.default_rng(0)
GOAL, TABLE, WEIGHT = np.array([2.0, -1.5, 0.5]), RNG.normal(size=(3, 4)), RNG.normal(size=(3, 3))
WEIGHT = WEIGHT @ WEIGHT.T + np.eye(3)
MODELS = {}
OLD_CVXPY = cp.__version__.startswith("1.8")

pytestmark = [
    pytest.mark.filterwarnings("ignore:You are solving a parameterized problem"),
    pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression"),
]


def model(build):
    MODELS[build.__name__] = build
    return build


def nearest(x, goal, *constraints):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), list(constraints))


@model
def scalar_constraints():
    x, y, z = cp.Variable(), cp.Variable(1), cp.Variable((1, 1))
    cost = cp.square(x) + cp.sum_squares(y) + cp.sum_squares(z)
    return cp.Problem(cp.Minimize(cost), [x >= 1, y == 2, z <= -1])


@model
def matrix_constraints():
    X = cp.Variable((3, 4))
    return nearest(X, TABLE, X <= 0.4, cp.sum(X, axis=0) == 0.1, X.T[:2] >= -0.6)


@model
def three_dimensions():
    X = cp.Variable((2, 3, 2))
    return nearest(X, TABLE.reshape(2, 3, 2), X <= 0.2)


@model
def constraint_classes():
    x = cp.Variable(3)
    return nearest(x, GOAL, cp.NonNeg(1 - x), cp.Zero(x[2] - 0.1), cp.NonNeg(x[1] + 1))


@model
def cones_of_every_shape():
    X, t = cp.Variable((3, 4)), cp.Variable(4)
    cones = [cp.SOC(t, X), cp.SOC(t[:3] + 0.1, X, axis=1), cp.SOC(t[0], 2 * X[0])]
    cones += [cp.SOC(cp.Constant(0.1), X[2, 2]), cp.SOC(t[1:2], X[:2, 1:2] - 1)]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - 3 * TABLE) + cp.sum_squares(t)), cones)


@model
def convex_constraints():
    x = cp.Variable(3)
    limits = cp.norm(x) <= 2, cp.quad_form(x, WEIGHT) <= 3, cp.abs(x) <= 1, cp.norm1(x) <= 5
    return nearest(x, GOAL, *limits, cp.min(x) >= -0.7)


@model
def atoms_that_become_cones():
    x = cp.Variable(3)
    cost = cp.inv_pos(x[0]) - cp.sqrt(x[1]) + cp.quad_over_lin(x[:2], x[2]) + cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost + cp.huber(x[0] - 3)), [cp.sum(x) <= 2])


@model
def signs():
    kinds = ("nonneg", "nonpos", "pos", "neg")
    vectors, scalar = [cp.Variable(3, **{kind: True}) for kind in kinds], cp.Variable(nonneg=True)
    return nearest(cp.hstack([*vectors, scalar]), np.r_[np.tile(GOAL, 4), -1])


@model
def bounds():
    x = cp.Variable(3, bounds=[np.array([-1, -1, -np.inf]), np.array([1, np.inf, 0.2])])
    y, z = cp.Variable((3, 4), bounds=[None, 0.3]), cp.Variable(3, nonneg=True, bounds=[-1, 1])
    return nearest(cp.hstack([x, cp.vec(y, "F"), z]), np.r_[GOAL, TABLE.ravel(), GOAL])


@model
def parameter_bounds():
    x = cp.Variable(3, bounds=[cp.Parameter(value=-1.0), cp.Parameter(3, value=np.ones(3))])
    return nearest(x, GOAL, x[2] <= 0.2)


@model
def symmetric_variable():
    X = cp.Variable((3, 3), symmetric=True)
    return nearest(X, TABLE[:, :3], cp.trace(X) == 1, X[0] <= 0.1)


@model
def diagonal_variable():
    X = cp.Variable((3, 3), diag=True)
    return nearest(X, TABLE[:, :3], cp.trace(X) == 1)


@model
def sparse_variable():
    X = cp.Variable((3, 4), sparsity=([0, 1, 2], [3, 0, 1]))
    return nearest(X, TABLE, cp.sum(X) == 1)


@model
def maximise_with_offsets():
    x, offset = cp.Variable(3), cp.Parameter(value=7.0)
    return cp.Problem(cp.Maximize(3 - cp.sum_squares(x - GOAL) - 2 * offset), [x <= 1])


@model
def complex_leaves():
    z, goal = cp.Variable(3, complex=True), cp.Parameter(3, complex=True, value=GOAL * (1 + 2j))
    return nearest(z, goal, cp.sum(z) == 1j, cp.abs(z[0]) <= 1, cp.real(z) >= -0.5)


@model
def imaginary_and_hermitian():
    z, H = cp.Variable(imag=True), cp.Variable((2, 2), hermitian=True)
    cost = cp.square(cp.abs(z - 1 - 2j)) + cp.sum_squares(H - np.array([[1, 2j], [1, 3]]))
    return cp.Problem(cp.Minimize(cost))


@model
def symmetric_parameter():
    x, S = cp.Variable(3), cp.Parameter((3, 3), symmetric=True, value=WEIGHT)
    return nearest(S @ x, GOAL, x <= 0.1)


@model
def semidefinite_weight():
    x, Q = cp.Variable(3), cp.Parameter((3, 3), PSD=True, value=WEIGHT)
    return cp.Problem(cp.Minimize(cp.quad_form(x, Q) - 5 * GOAL @ x), [x <= 0.1])


@model
def diagonal_parameter():
    x, D = cp.Variable(3), cp.Parameter((3, 3), diag=True, value=np.diag([1.0, 2, 3]))
    return nearest(D @ x, GOAL, x <= 0.3)


@model
def sparse_parameter():
    where = ([0, 1, 2, 2], [0, 1, 0, 2])
    x, S = cp.Variable(3), cp.Parameter((3, 3), sparsity=where)
    S.value_sparse = sp.coo_array(([1.0, 2, 3, 4], where), shape=(3, 3))
    return nearest(S @ x, GOAL, x <= 0.3)


@model
def declared_parameters():
    x, count = cp.Variable(3), cp.Parameter(3, integer=True, value=np.arange(3))
    on, limit = (
        cp.Parameter(3, boolean=True, value=np.arange(3) % 2),
        cp.Parameter(bounds=[0, 2], value=1),
    )
    return nearest(x, cp.multiply(count, GOAL), cp.multiply(on, x) <= limit)


@model
def computed_parameter():
    x = cp.Variable(3)
    return nearest(x, cp.CallbackParam(lambda: GOAL, (3,)), x <= 1)


@model
def not_dpp():
    x, gain = cp.Variable(3), cp.Parameter(value=2.0)
    return nearest(gain * gain * x, GOAL, x <= 0.5 / gain)


@model
def infinite_parameter_bound():
    x, limit = cp.Variable(3), cp.Parameter(3, value=np.array([1, np.inf, np.inf]))
    return nearest(x, GOAL, x <= limit, x >= -np.inf)


@model
def no_constraints():
    return nearest(cp.Variable(3), GOAL)


@model
def constant_constraints():
    x, p = cp.Variable(3), cp.Parameter(value=1.0)
    return nearest(x, GOAL, cp.Constant(1) >= 0, p <= 2, 0 * x <= 1, x <= 1)


@model
def every_variable_pinned():
    x = cp.Variable(3)
    return nearest(x, GOAL, x == 1, x <= 2)


@model
def zero_sized_things():
    x, nothing = cp.Variable(3), cp.Variable(0)
    return nearest(cp.hstack([x, nothing]), GOAL, x[3:] >= 0, nothing == 1, x <= 1)


@model
def one_constraint_twice():
    x = cp.Variable(3)
    return nearest(x, GOAL, *[x <= 5] * 2, x >= -1)


def build(label):
    try:
        problem = MODELS[label]()
        return problem, oracle(problem, "CLARABEL" if problem.is_qp() else "SCS")
    except (ValueError, TypeError) as error:
        if OLD_CVXPY:
            pytest.skip(f"CVXPY 1.8 cannot state or solve this model: {error}")
        raise


def kinds(value):
    if isinstance(value, list):
        return [kinds(part) for part in value]
    return type(value), np.shape(value), getattr(value, "dtype", None)


def known(answer, want):
    """Where a stock solver gives no dual, we give none."""
    assert [d is None for d in answer.duals] == [d is None for d in want.duals]
    return ([d for d in side.duals if d is not None] for side in (answer, want))


@pytest.mark.parametrize("label", MODELS)
def test_values_duals_and_their_types(label, entrance, name):
    problem, want = build(label)
    for _ in range(2):
        answer = ours(problem, entrance, name)
        assert answer.status == want.status == "optimal"
        assert distance([answer.value, answer.variables], [want.value, want.variables]) < 1e-5
        assert distance(*known(answer, want)) < 1e-4
        assert kinds([answer.variables, answer.duals]) == kinds([want.variables, want.duals])
        assert isinstance(answer.value, float)


@pytest.mark.parametrize("label", MODELS)
def test_method_leaves_the_solution_that_solver_does(label):
    problem = build(label)[0]
    value, solution = problem.solve(solver="RESTART_FISTA", warm_start=False), problem.solution
    again = problem.solve(method="RESTART_FISTA", warm_start=False)
    assert again == problem.value == pytest.approx(value, rel=1e-7, abs=1e-9)
    assert isinstance(again, float)
    assert problem.solution.status == "optimal"
    assert problem.solution.opt_val == pytest.approx(solution.opt_val, rel=1e-12)
    assert problem.solution.attr.keys() == solution.attr.keys()
    for field in ("primal_vars", "dual_vars"):
        got, want = getattr(problem.solution, field), getattr(solution, field)
        assert got.keys() == want.keys()
        assert distance([got[key] for key in want], list(want.values())) < 1e-9


@pytest.mark.parametrize("label", [k for k in MODELS if "param" in k or k.endswith(("dpp", "ht"))])
@pytest.mark.parametrize("how", ["solver", "method"])
def test_new_values_of_parameters_are_noticed(label, how):
    problem = build(label)[0]
    problem.solve(**{how: "RESTART_FISTA"})
    for parameter in problem.parameters():
        if not isinstance(parameter, cp.CallbackParam):
            parameter.value = parameter.value * (0 if parameter.attributes["boolean"] else 2)
    answer = ours(problem, how)
    assert distance(answer.variables, oracle(problem).variables) < 1e-5


def test_a_squared_parameter_counts_in_the_value():
    x, p = cp.Variable(3), cp.Parameter(3, name="p")
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(x - p) - 2 * cp.sum(cp.square(p))), [x <= 0])
    program = cvxrestart.compile(problem)
    results = [program.solve(p=np.full(3, size)) for size in (1, 2)]
    assert [result.value for result in results] == pytest.approx([-9, -36])
    for size, how in ((1, "method"), (2, "method"), (3, "solver")):
        p.value = np.full(3, size)
        assert problem.solve(**{how: "RESTART_FISTA"}) == pytest.approx(-9 * size**2)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("verdict", ["infeasible", "unbounded"])
def test_problems_without_an_answer(verdict, sense, entrance, name):
    x, limit = cp.Variable(2), cp.Parameter(value=1.0)
    constraints = [x[0] <= limit, x[0] >= 0, x[1] * limit == 0 * limit, cp.SOC(x[0] + 5, x[:1])]
    problem = cp.Problem(sense(cp.sum(x)), constraints)
    assert ours(problem, entrance, name).status == "optimal"
    limit.value = -1.0 if verdict == "infeasible" else 0.0
    answer, want = ours(problem, entrance, name), oracle(problem)
    assert (answer.status, answer.value) == (verdict, want.value)
    assert answer.variables == [None]
    if verdict == "unbounded":
        assert answer.duals == [None, None, None, [None, None]]
    elif entrance == "compile" or not OLD_CVXPY:  # which passes on no solver's certificate
        assert answer.duals[0] == pytest.approx(answer.duals[1], rel=1e-3)
        assert answer.duals[0] > 0
    limit.value = 2.0
    assert ours(problem, entrance, name).value == pytest.approx(
        2 * (sense is cp.Maximize), abs=1e-6
    )


@pytest.mark.parametrize("how", ["solver", "method"])
class TestKeywordsOfSolve:
    def test_no_variables(self, how, name):
        p = cp.Parameter(value=3.0)
        assert cp.Problem(cp.Minimize(p), [p >= 0]).solve(**{how: name}) == 3
        assert ours(cp.Problem(cp.Minimize(p), [p <= 0]), how, name).status == "infeasible"

    def test_no_objective(self, how, name):
        x = cp.Variable(2)
        assert cp.Problem(cp.Minimize(0), [x >= 1, cp.sum(x) == 2]).solve(**{how: name}) == 0
        assert x.value == pytest.approx([1, 1], abs=1e-5)

    @pytest.mark.parametrize(
        "keyword",
        [
            {"ignore_dpp": True},
            {"enforce_dpp": True},
            {"use_quad_obj": False},
            {"canon_backend": "SCIPY"},
            {"solver_verbose": False},
            {"max_iters": 5000},
        ],
        ids=str,
    )
    def test_keyword(self, how, name, keyword):
        x, limit = cp.Variable(3), cp.Parameter()
        problem = nearest(x, GOAL, x <= limit)
        for limit.value, extra in ((1.0, keyword), (0.0, keyword), (0.3, {}), (-2.0, keyword)):
            problem.solve(**{how: name}, **extra)
            assert x.value == pytest.approx(np.minimum(GOAL, limit.value), abs=1e-4)

    def test_quasiconvex(self, how, name):
        x, y = cp.Variable(), cp.Variable(pos=True)
        problem = cp.Problem(cp.Minimize(-cp.sqrt(x) / y), [x + 1 <= y])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert problem.solve(**{how: name}, qcp=True) == pytest.approx(-0.5, abs=1e-4)

    def test_geometric_program_that_is_linear_in_logarithms(self, how, name):
        x, y, limit = cp.Variable(pos=True), cp.Variable(pos=True), cp.Parameter(pos=True)
        problem = cp.Problem(cp.Maximize(x * y), [x <= limit, y / x <= 2])
        for limit.value in (3.0, 1.0):
            assert problem.solve(**{how: name}, gp=True) == pytest.approx(2 * limit.value**2)


def test_solver_path_moves_on_when_we_refuse():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    problem.solve(solver_path=["RESTART_FISTA", "CLARABEL"])
    assert problem.solver_stats.solver_name == "CLARABEL"
    problem = nearest(x, GOAL[:2], x <= 1)
    problem.solve(solver_path=[("RESTART_ADMM", {"eps_abs": 1e-8}), "CLARABEL"])
    assert problem.solver_stats.solver_name == "RESTART_ADMM"
