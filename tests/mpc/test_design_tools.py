import cvxpy as cp
import numpy as np
import pytest
from mpc_cases import two_states, violation
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from cvxrestart import mpc

PLANTS = mpc.plants.masses(), mpc.plants.ball_and_plate(), mpc.plants.reactor()
COUPLED = two_states(E=[0, 1], F=[2], y_bounds=(-1, 3), x_scale=[0.1, 3], u_scale=7)


@pytest.mark.parametrize(
    "system, x_ref, u_ref",
    [(plant.system, plant.x_ref, plant.u_ref) for plant in PLANTS]
    + [(mpc.plants.afti16().system, np.zeros(4), np.zeros(2)), (COUPLED, [4, 0.5], [0])],
    ids=["masses", "ball", "reactor", "aircraft", "coupled"],
)
def test_ellipsoids_are_invariant_admissible_and_tight(system, x_ref, u_ref):
    e = mpc.design_ellipsoid(system, x_ref, u_ref, Q=2, R=3)
    assert_allclose(e.c, x_ref)
    loop = system.A + system.B @ e.K
    shrinkage = np.linalg.eigvals(np.linalg.solve(e.P, loop.T @ e.P @ loop)).real.max()
    assert shrinkage == pytest.approx(e.contraction) and shrinkage < 0.9501

    rows = np.vstack([np.eye(system.n), e.K, system.E + system.F @ e.K])
    extremes = np.linalg.solve(e.P, np.vstack([rows, -rows]).T).T
    extremes *= e.r / np.sqrt(np.sum(extremes @ e.P * extremes, axis=1, keepdims=True))
    assert -1e-4 < violation(system, e.c + extremes, u_ref + extremes @ e.K.T) < 1e-9
    assert e.contains(e.c + extremes).all() and not e.contains(e.c + 1.01 * extremes).any()

    x, sx, su = extremes[0], system.x_scale, system.u_scale
    now, later = sx * x, sx * (loop @ x)
    stage = 2 * now @ now + 3 * np.sum((su * (e.K @ x)) ** 2)
    assert now @ e.T @ now - later @ e.T @ later == pytest.approx(stage)


def test_scalar_ellipsoid_is_the_known_interval():
    # The weakest gain that contracts x⁺ = 2 x + u by 0.5 is −1.5, and |u| <= 3 then gives |x| <= 2.
    e = mpc.design_ellipsoid(mpc.LinearSystem(2, 1, u_bounds=(-3, 3)), contraction=0.25)
    assert_allclose([e.K[0, 0], e.r / np.sqrt(e.P[0, 0])], [-1.5, 2], rtol=1e-5)


class PanicException(BaseException):
    """As Clarabel raises it."""


def spoil(monkeypatch, faults):
    """Make solvers raise an error, or lose their gain if the fault is None. Lists those asked."""
    solve, asked = cp.Problem.solve, []

    def spoilt(problem, solver, **options):
        asked.append(solver)
        if faults.get(solver):
            raise faults[solver]
        solve(problem, solver=solver, **options)
        for variable in problem.variables():
            if solver in faults and not variable.is_symmetric():
                variable.value = 0 * variable.value

    monkeypatch.setattr(cp.Problem, "solve", spoilt)
    return asked


@pytest.mark.parametrize("plant", PLANTS[:2], ids=["masses", "ball"])
def test_a_named_solver_is_the_only_one_asked(plant, monkeypatch):
    asked, arguments = spoil(monkeypatch, {}), (plant.system, plant.x_ref, plant.u_ref)
    usual, named = mpc.design_ellipsoid(*arguments), mpc.design_ellipsoid(*arguments, solver="scs")
    assert asked == ["CLARABEL", "SCS"]
    assert_allclose(np.linalg.eigvals(np.linalg.solve(usual.P, named.P)), 1, atol=1e-2)
    assert named.contraction < 0.9501


@pytest.mark.parametrize("fault", [cp.SolverError("Failed."), PanicException("Eigval"), None])
def test_scs_steps_in_when_clarabel_fails_or_is_wrong(fault, monkeypatch):
    usual, asked = mpc.design_ellipsoid(two_states()), spoil(monkeypatch, {"CLARABEL": fault})
    assert_allclose(mpc.design_ellipsoid(two_states()).P, usual.P, rtol=1e-3)
    assert asked == ["CLARABEL", "SCS"]


def test_each_solvers_failure_is_named(monkeypatch):
    spoil(monkeypatch, {"CLARABEL": cp.SolverError("Out of luck."), "SCS": None})
    with pytest.raises(ValueError, match="CLARABEL: Out of luck. SCS: Its ellipsoid changes by"):
        mpc.design_ellipsoid(two_states(), contraction=0.9)


def test_unusable_solvers_are_named():
    for solver in ("CLARABLE", 3):
        with pytest.raises(ValueError, match="not the name of an installed solver"):
            mpc.design_ellipsoid(two_states(), solver=solver)
    with pytest.raises(ValueError, match="OSQP: .*cannot solve"):
        mpc.design_ellipsoid(two_states(), solver="OSQP")


def test_ellipsoid_does_not_depend_on_the_scaling():
    plain, scaled = (mpc.design_ellipsoid(two_states(x_scale=s)) for s in (1, [1e-3, 1e3]))
    assert_allclose(scaled.P, plain.P, rtol=1e-3)


def test_contraction_slows_down_for_a_mode_that_cannot_be_hurried():
    system = mpc.LinearSystem(np.diag([0.998, 1.1]), [0, 1], (-1, 1), (-1, 1))
    assert 0.996 <= mpc.design_ellipsoid(system).contraction < 0.9991
    with pytest.raises(ValueError, match="no invariant ellipsoid"):
        mpc.design_ellipsoid(system, contraction=0.9)


def test_ellipsoid_stays_useful_at_a_fast_sampling_rate():
    cart = mpc.LinearSystem.from_continuous(
        [[0, 1], [0, 0]], [0, 1], 1e-3, x_bounds=(-1, 1), u_bounds=(-1, 1)
    )
    assert mpc.design_ellipsoid(cart).contains(0.1 * np.eye(2)).all()
    assert not mpc.design_ellipsoid(cart, contraction=0.95).contains([0.1, 0])


def test_ellipsoid_is_finite_where_no_constraint_stops_it():
    e = mpc.design_ellipsoid(mpc.LinearSystem(0.5, 1, u_bounds=(-1, 1)))
    assert e.contains([100]) and e.P[0, 0] > 0


@pytest.mark.parametrize("design", [mpc.design_ellipsoid, mpc.maximal_invariant_set])
def test_unusable_references_are_named(design):
    with pytest.raises(ValueError, match="not a steady state"):
        design(two_states(), [1, 1])
    with pytest.raises(ValueError, match=r"strictly inside.*x\[0\]"):
        design(two_states(), [10, 1.25])
    with pytest.raises(ValueError, match="no constraints"):
        design(two_states(x_bounds=None, u_bounds=None))


@pytest.mark.parametrize(
    "system, x_ref, spread", [(COUPLED, [4, 0.5], 3), (PLANTS[0].system, PLANTS[0].x_ref, 0.05)]
)
def test_maximal_set_holds_exactly_the_states_that_stay_admissible(system, x_ref, spread):
    polyhedron, u_ref = mpc.maximal_invariant_set(system, x_ref), system.steady_input(x_ref)
    starts = x_ref + np.random.default_rng(0).uniform(-spread, spread, (150, system.n))
    loop = system.A + system.B @ polyhedron.K
    powers = np.array([np.linalg.matrix_power(loop, k) for k in range(150)])
    paths = (powers @ (x - x_ref) for x in starts)
    stays = [violation(system, x_ref + dx, u_ref + dx @ polyhedron.K.T) <= 0 for dx in paths]
    assert 5 < sum(stays) < 145
    assert list(polyhedron.contains(starts)) == stays


def test_maximal_set_is_minimal_and_contains_the_ellipsoid_of_the_same_gain():
    e = mpc.design_ellipsoid(two_states())
    polyhedron = mpc.maximal_invariant_set(two_states(), K=e.K)
    H, h = polyhedron.H, polyhedron.h
    assert (np.sqrt(np.sum(H @ np.linalg.inv(e.P) * H, axis=1)) <= h + 1e-9).all()
    assert len(HalfspaceIntersection(np.c_[H, -h], np.zeros(2)).intersections) == len(H)
    with pytest.raises(ValueError, match="does not stabilise"):
        mpc.maximal_invariant_set(two_states(), K=-e.K)
    with pytest.raises(ValueError, match="Raise max_steps"):
        mpc.maximal_invariant_set(two_states(), K=e.K, max_steps=1)


def test_domain_of_a_terminal_equality_is_the_known_zonotope():
    system = two_states()
    generators = [np.linalg.matrix_power(system.A, -k) @ system.B[:, 0] for k in (1, 2, 3)]
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) @ generators
    domain = mpc.domain_of_attraction(mpc.EquMPC(system, 3, 1, 1), [4, 0.5])
    assert domain.area == pytest.approx(ConvexHull(corners).volume, rel=1e-5)
    for vertex in domain.vertices:
        weights = np.vstack([corners.T, np.ones(8)])
        assert linprog(np.zeros(8), A_eq=weights, b_eq=[*0.999 * (vertex - [4, 0.5]), 1]).success


def test_domains_nest_and_separate_feasible_from_infeasible_states():
    classes = mpc.EquMPC, mpc.TrackingMPC, mpc.HarmonicMPC
    controllers = [formulation(two_states(), 2, 5, 5) for formulation in classes]
    domains = [mpc.domain_of_attraction(c, tolerance=1e-3) for c in controllers]
    assert domains[0].area < domains[1].area < domains[2].area / 2
    for controller, domain in zip(controllers, domains, strict=True):
        for vertex in domain.vertices[np.abs(domain.vertices[:, 0]) < 9][::5]:
            controller(0.97 * vertex)
            with pytest.raises(mpc.InfeasibleError):
                controller(1.03 * vertex)


def test_domain_leaves_the_controller_on_its_last_instance():
    controller = mpc.EquMPC(two_states(), 5, 1, 1)
    controller([1, 0], [0.8, 0.1])
    mpc.domain_of_attraction(controller, [4, 0.5])
    assert_allclose(controller.problem.param_dict["xr"].value, [0.8, 0.1])


def test_domains_that_cannot_be_drawn_are_named():
    with pytest.raises(ValueError, match="two states"):
        mpc.domain_of_attraction(mpc.EquMPC(PLANTS[0].system, 10, 1, 1))
    with pytest.raises(ValueError, match="unbounded"):
        mpc.domain_of_attraction(mpc.LaxMPC(two_states(x_bounds=None), 3, 1, 1))
    with pytest.raises(mpc.InfeasibleError, match="everywhere"):
        mpc.domain_of_attraction(mpc.EquMPC(two_states(), 3, 1, 1), [800, 100])
