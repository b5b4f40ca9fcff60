"""Projections against the variational inequality, and their Jacobians against differences."""

import numpy as np
import pytest
from cone_shapes import CONES, SHAPES, Sets, Shape, load_cones

from cvxrestart.detect.sets import ConeKind

# The rank of the Jacobian tells the regions apart: inside, a face, the rim, and an apex or an end.
RANKS = {
    "interval": {1, 0},
    "floor": {1, 0},
    "ceiling": {1, 0},
    "one value": {0},
    "line": {1},
    "cone": {4, 3, 0},
    "falling cone": {3, 2, 0},
    "pair": {3, 2, 1, 0},
    "flat pair": {2, 1, 0},
    "closed pair": {0},
    "ball": {4, 3},
}


@pytest.fixture
def sets(target):
    return Sets(load_cones(target), SHAPES)


def linearise(sets, w, stiffness):
    out = np.full(sets.size, np.nan)
    sets.call("cr_project_and_linearise", w, out, stiffness, sets.weights)
    return out


@pytest.mark.parametrize("name", SHAPES)
def test_no_point_of_the_set_is_nearer_than_the_projection(sets, rng, name):
    shape, rows = SHAPES[name], sets.rows[name]
    for w in sets.points(rng, 200):
        s = sets.project(w)[rows]
        normal = w[rows] - s
        assert shape.violation(s) <= 1e-14
        assert shape.support(normal) == pytest.approx(normal @ s, rel=0, abs=1e-13)


@pytest.mark.parametrize("name", SHAPES)
def test_a_point_inside_keeps_every_bit(sets, rng, name):
    shape, rows = SHAPES[name], sets.rows[name]
    points = sets.points(rng, 200)
    points[0, rows] = np.clip(0, shape.low, shape.high), *shape.centre
    inside = [w for w in points if shape.violation(w[rows]) == 0]
    assert inside
    for w in inside:
        np.testing.assert_array_equal(sets.project(w)[rows], w[rows])


@pytest.mark.parametrize("name", SHAPES)
def test_the_weight_is_the_stiffness_times_one_less_the_jacobian(sets, rng, name):
    rows, step, ranks = sets.rows[name], 1e-6, set()
    stiffness = np.ones(sets.size)
    for own in sets.rows.values():
        stiffness[own] = rng.uniform(0.5, 50)
    for w in sets.points(rng, 200):
        np.testing.assert_allclose(linearise(sets, w, stiffness), sets.project(w), 0, 1e-14)
        moves = step * np.eye(sets.size)[rows]
        jacobian = np.array([sets.project(w + d) - sets.project(w - d) for d in moves]) / (2 * step)
        jacobian = jacobian[:, rows].T
        found = sets.weight(name) / stiffness[rows.start]
        np.testing.assert_allclose(found, np.eye(len(found)) - jacobian, 0, 1e-8)
        ranks.add(np.linalg.matrix_rank(jacobian, 1e-6))
    assert ranks == RANKS[name]


@pytest.mark.parametrize(
    ("head", "projected", "weight"), [(-3, -1, 1), (0.5, 0.5, 0), (5, 2, 1)], ids=str
)
def test_on_the_axis_of_a_pair_nothing_is_divided_by_zero(sets, head, projected, weight):
    w, rows, centre = np.zeros(sets.size), sets.rows["pair"], CONES["pair"].centre
    w[rows] = head, *centre
    s = linearise(sets, w, np.ones(sets.size))
    np.testing.assert_array_equal(s[rows], [projected, *centre])
    np.testing.assert_array_equal(sets.weight("pair"), weight * np.eye(3))


@pytest.mark.parametrize("name", ["one value", "closed pair"])
def test_a_single_point_is_held_even_where_it_is_met(sets, name):
    shape, w = SHAPES[name], np.zeros(sets.size)
    w[sets.rows[name]] = shape.low, *shape.centre
    linearise(sets, w, np.ones(sets.size))
    np.testing.assert_array_equal(sets.weight(name), np.eye(shape.size))


@pytest.mark.parametrize("radius", [0, 1e-9, 0.7, 1e9])
def test_a_squared_ball_has_the_root_for_its_radius(target, rng, radius):
    # |x|^2 <= r is the cone |(r - 1, 2x)| <= r + 1, stored as the difference and the sum.
    centre = radius * rng.standard_normal(3)
    shape = Shape(low=2, centre=(radius**2 / 2, *centre), kind=ConeKind.SQUARED_BALL)
    sets = Sets(load_cones(target), {"ball": shape})
    w, tail = np.zeros(sets.size), np.arange(sets.size)[sets.rows["ball"]][2:]
    direction = np.array([2, -1, 2]) / 3
    w[tail] = centre + (1 + 3 * radius) * direction
    np.testing.assert_allclose(
        sets.project(w)[tail], centre + radius * direction, 0, 1e-14 * radius
    )


def test_a_cones_violation_is_in_its_head(sets, rng):
    for v in sets.points(rng, 50):
        wanted, found = np.zeros(sets.size), np.full(sets.size, np.nan)
        for name, shape in SHAPES.items():
            wanted[sets.rows[name].start] = shape.violation(v[sets.rows[name]])
        sets.call("cr_violations", v, found)
        np.testing.assert_allclose(found, wanted, 0, 1e-14)
