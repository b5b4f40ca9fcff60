"""The support function and the multipliers of the sides, against the sets' corners and rays."""

import numpy as np
import pytest
from cone_shapes import SHAPES, Sets, Shape, load_cones

from cvxrestart.detect.sets import ConeKind


@pytest.fixture
def sets(target):
    return Sets(load_cones(target), SHAPES)


def dual_feasible(sets, y):
    """Rows that only pad carry no multiplier."""
    moved = np.zeros(sets.size)
    for rows in sets.rows.values():
        moved[rows] = y[rows]
    sets.call("cr_make_dual_feasible", moved)
    return moved


def split(sets, y):
    sides = np.full((2, sets.size), np.nan)
    sets.call("cr_split_multipliers", y, sides)
    return sides


@pytest.mark.parametrize("name", SHAPES)
def test_a_multiplier_moves_only_if_its_support_is_infinite(sets, rng, name):
    shape, rows = SHAPES[name], sets.rows[name]
    for y in sets.points(rng, 100):
        moved = dual_feasible(sets, y)[rows]
        assert np.isfinite(shape.support(moved))
        if np.isfinite(shape.support(y[rows])):
            np.testing.assert_allclose(moved, y[rows], 0, 1e-14)


def test_the_support_function_about_a_point(sets, rng):
    for y, v in zip(sets.points(rng, 100), sets.points(rng, 100), strict=True):
        y, magnitude = dual_feasible(sets, y), np.full(1, np.nan)
        terms = [SHAPES[name].support(y[at]) - y[at] @ v[at] for name, at in sets.rows.items()]
        found = sets.call("cr_support", y, v, magnitude, returns=float)
        assert magnitude[0] == pytest.approx(np.abs(terms).sum(), rel=1e-14, abs=0)
        assert found == pytest.approx(sum(terms), rel=0, abs=1e-14 * magnitude[0])


@pytest.mark.parametrize("name", SHAPES)
def test_the_sides_multipliers_are_in_the_cone_and_complementary(sets, rng, name):
    shape, rows = SHAPES[name], sets.rows[name]
    for w in sets.points(rng, 100):
        s = sets.project(w)
        y = dual_feasible(sets, w - s)  # a normal at s
        lower, upper = split(sets, y)[:, rows]
        first = int(shape.kind != ConeKind.CONE)  # a ball's head multiplies a row of zeros
        np.testing.assert_allclose((upper - lower)[first:], (w - s)[rows][first:], 0, 1e-14)
        for multiplier, apex, sign in (lower, shape.low, 1), (upper, shape.high, -1):
            assert multiplier[0] >= np.linalg.norm(multiplier[1:]) - 1e-14
            if np.isfinite(apex):
                slack = sign * (s[rows] - [apex, *shape.centre])
                assert multiplier @ slack == pytest.approx(0, abs=1e-13)
            else:
                assert not multiplier.any()


def test_a_squared_ball_gets_the_multiplier_of_its_cone(target):
    h, c, radius = 5.0, 3.0, 4.0  # |(c, x)| <= h
    shape = Shape(low=h - c, centre=(h + c, 0, 0), kind=ConeKind.SQUARED_BALL)
    sets = Sets(load_cones(target), {"ball": shape})
    x, y, rows = radius * np.array([0.6, -0.8]), np.zeros(sets.size), sets.rows["ball"]
    y[rows] = 0, 0, *(0.7 * x)
    # On the boundary, the only complementary multipliers are multiples of the slack's mirror image.
    np.testing.assert_allclose(split(sets, y)[0, rows], 0.7 * np.r_[h, -c, -x], 1e-14)
