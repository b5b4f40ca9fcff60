"""Write a model once, in unit scale, and build it in any units and about any origin."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

UNIT_EXPONENTS = -6, 5
OFFSET_EXPONENTS = 0, 6  # in ranges


class Measure(NamedTuple):
    """A quantity of unit scale reads `offset + unit * quantity`."""

    unit: np.ndarray
    offset: np.ndarray

    def read(self, quantity):
        return self.offset + self.unit * quantity

    def normalise(self, reading):
        if isinstance(reading, cp.Expression):
            return cp.multiply(1 / self.unit, reading - self.offset)
        return (reading - self.offset) / self.unit


class Units:
    """Hands out quantities of unit scale, each an affine function of a leaf in other units.

    Without `rng`, every unit is one and every offset zero. `style` draws the way that things are
    written, if that is to stay the same in other units. With `numbers`, by name and in unit scale,
    Constants stand in for the Parameters.
    """

    def __init__(self, rng=None, style=None, numbers=None):
        self.rng, self.style, self.numbers = rng, style or rng, numbers
        self.leaves = {}
        self.rescales = rng is not None and self.style.random() < 0.85
        self.shifts = rng is not None and (self.style.random() < 0.75 or not self.rescales)
        self.cost_unit = self.factors(())
        self.cost_offset = self.cost_unit * self._offsets(())

    def factors(self, shape):
        """A unit for each entry along the first axis."""
        if not self.rescales:
            return np.ones(shape)
        return _along_first_axis(10.0 ** self.rng.uniform(*UNIT_EXPONENTS, shape[:1]), shape)

    def _offsets(self, shape):
        if not self.shifts:
            return np.zeros(shape)
        sizes = 10.0 ** self.rng.uniform(*OFFSET_EXPONENTS, shape[:1])
        return _along_first_axis(sizes * self.rng.choice([-1, 0, 1, 1], shape[:1]), shape)

    def _add(self, kind, name, shape, like):
        shape = shape if isinstance(shape, tuple) else (shape,)
        if like is None:
            unit = self.factors(shape)
            measure = Measure(unit, unit * self._offsets(shape))
        else:
            firsts = (np.reshape(part, (len(part), -1))[:, 0] for part in self.leaves[like][1])
            measure = Measure(*(_along_first_axis(first, shape) for first in firsts))
        leaf = self._leaf(kind, name, shape, measure)
        return leaf if self.rng is None else measure.normalise(leaf)

    def _leaf(self, kind, name, shape, measure):
        if kind is cp.Parameter and self.numbers is not None:
            leaf = cp.Constant(measure.read(self.numbers[name]))
        else:
            leaf = kind(shape, name=name)
        self.leaves[name] = leaf, measure
        return leaf

    def variable(self, name, shape, like=None):
        """`like` names a leaf whose units and origin it shares."""
        return self._add(cp.Variable, name, shape, like)

    def parameter(self, name, shape, like=None):
        return self._add(cp.Parameter, name, shape, like)

    def coefficients(self, name, shape):
        """A Parameter that stays as it is, so that it can multiply a variable."""
        return self._leaf(cp.Parameter, name, shape, Measure(np.ones(shape), np.zeros(shape)))

    def rows(self, expression):
        """The expression in other units. Compare it with zero."""
        return cp.multiply(self.factors(expression.shape), expression)

    def within(self, expression, low, high):
        """Two-sided rows, in one of the ways that people write them."""
        factors = self.factors(expression.shape)
        scaled = cp.multiply(factors, expression)
        if self.rng is not None and self.style.random() < 0.3:
            return [cp.abs(scaled - factors * (high + low) / 2) <= factors * (high - low) / 2]
        return [scaled >= factors * low, scaled <= factors * high]

    def norm_at_most(self, expression, bound, axis=None):
        factor = self.factors(())
        return cp.norm(factor * expression, 2, axis=axis) <= factor * bound

    def problem(self, cost, constraints):
        return cp.Problem(cp.Minimize(self.cost_unit * cost + self.cost_offset), constraints)


class Instance(NamedTuple):
    """`draw(rng, last)` gives the Parameters of the next solve, by name and in unit scale.

    `last` holds the variables of the answer before it in the same way, or is None.
    """

    problem: cp.Problem
    draw: Callable


def _along_first_axis(values, shape):
    return np.broadcast_to(np.reshape(values, shape[:1] + (1,) * (len(shape) - 1)), shape).copy()
