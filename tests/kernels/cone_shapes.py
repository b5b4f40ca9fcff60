"""The core's sets described by their corners, rims and rays, and laid out for its functions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from kernel_library import load

from cvxrestart.core.layout import Record, Zeros
from cvxrestart.detect.sets import ConeKind, SetProblem, padded
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import HUGE
from cvxrestart.workspace.problem import lay_out_sets

SHIM = """
#include "cones/weights.h"
void weigh(const cr_sets *sets, const cr_weights *weights, int side, int cone, int power,
           cr_real *x) {
    cr_weigh_cone(sets, weights, side, cone, (cr_power)power, x);
}
"""
POWERS = (-1, -0.5, 0.5, 1)  # in the order of cr_power


def load_cones(target):
    return load(target, "cones/*.c", "linalg/matrix.c", shim=SHIM)


@dataclass(frozen=True)
class Shape:
    """The (t, x) with |x - centre| <= min(t - low, high - t). Without x, that is an interval.

    A ball has t = 0, so its radius is -low.
    """

    low: float = -np.inf
    high: float = np.inf
    centre: tuple[float, ...] = ()
    kind: ConeKind = ConeKind.CONE

    @property
    def size(self):
        return 1 + len(self.centre)

    def violation(self, v):
        radius = np.linalg.norm(v[1:] - self.centre)
        return max(radius - min(v[0] - self.low, self.high - v[0]), 0)

    def support(self, y, slack=1e-12):
        """max y'v over the set. A ray along which y rises by at most `slack` counts as level."""
        head, tail = y[0], np.linalg.norm(y[1:])
        at_centre = y[1:] @ self.centre
        if self.kind != ConeKind.CONE:
            return at_centre - self.low * tail
        rises_upwards = self.high == np.inf and tail + head > slack
        rises_downwards = self.low == -np.inf and tail - head > slack
        if rises_upwards or rises_downwards:
            return np.inf
        values = [head * apex for apex in (self.low, self.high) if np.isfinite(apex)]
        if len(values) == 2:  # the rim
            values.append(head * (self.low + self.high) / 2 + tail * (self.high - self.low) / 2)
        return at_centre + max(values, default=0)


INTERVALS = {
    "interval": Shape(-1, 0.5),
    "floor": Shape(low=0.3),
    "ceiling": Shape(high=-0.2),
    "one value": Shape(0.7, 0.7),
    "line": Shape(),
}
CONES = {
    "cone": Shape(low=-0.5, centre=(0.3, -0.2, 0.6)),
    "falling cone": Shape(high=0.4, centre=(-0.4, 0.1)),
    "pair": Shape(-1, 2, (0.2, -0.5)),
    "flat pair": Shape(-1.5, 0.5, (0.4,)),
    "closed pair": Shape(0.3, 0.3, (0.1, 0.2)),
    "ball": Shape(low=-1.2, centre=(0.5, -0.3, 0.1), kind=ConeKind.BALL),
}
SHAPES = INTERVALS | CONES


class Sets:
    """A product of shapes, intervals first. `rows[name]` is where a shape's rows are."""

    def __init__(self, core, shapes):
        self.core, self.shapes = core, shapes
        intervals = [name for name, shape in shapes.items() if shape.size == 1]
        self.cones = [name for name in shapes if name not in intervals]
        start = padded(len(intervals)) + np.cumsum([0, *(shapes[name].size for name in self.cones)])
        heads = {name: k for k, name in enumerate(intervals)}
        heads |= dict(zip(self.cones, start[:-1], strict=True))
        self.rows = {name: slice(head, head + shapes[name].size) for name, head in heads.items()}
        self.size = m = padded(int(start[-1]))

        low, high = np.full(m, -np.inf), np.full(m, np.inf)
        for name, shape in shapes.items():
            low[self.rows[name]] = shape.low, *shape.centre
            high[self.rows[name]] = shape.high, *shape.centre
        none = sp.csr_array((0, 1))
        problem = SetProblem(
            P=Matrix.fixed(none),
            q=none,
            G=Matrix.fixed(none),
            b=none,
            C=Matrix.fixed(sp.csr_array((m, 1))),
            low=sp.csr_array(low.clip(-HUGE, HUGE)[:, None]),
            high=sp.csr_array(high.clip(-HUGE, HUGE)[:, None]),
            has_side=np.isfinite([low, high]),
            variable=np.zeros(0, int),
            simple=0,
            cone_start=start,
            cone_kind=np.array([shapes[name].kind for name in self.cones], int),
            duals=none,
        )
        self.instance = lay_out_sets(problem).instantiate()
        self.call("cr_load_sets", np.ones(1))
        self.weights = Record(
            "cr_weights",
            weight=Zeros(2 * m),
            direction=Zeros(4 * (start[-1] - start[0])),
            ratio=Zeros(4 * len(self.cones)),
        ).instantiate()

    def call(self, function, *arguments, returns=None):
        return self.core.call(function, self.instance, *arguments, returns=returns)

    def points(self, rng, count):
        """Near the sets and far from them. A ball's head is zero, as Cz makes it."""
        points = rng.standard_normal((count, self.size)) * rng.choice([0.3, 1, 4], (count, 1))
        for name, shape in self.shapes.items():
            if shape.kind != ConeKind.CONE:
                points[:, self.rows[name].start] = 0
        return points

    def project(self, w):
        out = np.full(self.size, np.nan)
        self.call("cr_project", w, out)
        return out

    def weight(self, name, side=0, power=1):
        """A power of the weight J on one side of a shape, as a matrix."""
        if name not in self.cones:
            by_row = self.weights.arrays["weight"].reshape(2, -1)[side]
            return np.diag(by_row[self.rows[name]] ** power)
        matrix, cone = np.eye(self.shapes[name].size), self.cones.index(name)
        for column in matrix:
            self.call("weigh", self.weights, side, cone, POWERS.index(power), column)
        return matrix.T
