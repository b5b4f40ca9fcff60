"""Keep an answer inside the domains of the atoms, where CVXPY can evaluate them.

CVXPY writes powers, roots, means and quotients as rotated cones, |w|^2 <= 4 f g with f, g >= 0.
An answer meets them only within the tolerances, and sqrt(f) is NaN for f = -1e-12. So where the
smaller factor falls clearly short of what its cone needs, the answer moves until it does not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.constraints import SOC
from cvxpy.expressions.variable import Variable
from scipy.sparse.linalg import lsmr

from cvxrestart.options import DEFAULTS
from cvxrestart.presolve.problem import NO_BOUND, ConeProblem
from cvxrestart.presolve.sparse import row_numbers, selection
from cvxrestart.result import Result

_ROUNDING = 4 * np.finfo(float).eps  # of a row, relative to its terms
_POSITIVE = 1e-100  # keeps a quotient from being 0 / 0
_ENOUGH = 0.999  # of what its cone needs; a factor that has this much is left alone
_EDGE = DEFAULTS["eps_abs"]  # a factor below this is at the edge, and a row may be missed by this
_NEAR = 1e3  # in primal residuals; a factor that is further from zero has enough
_HARMLESS = 4  # in primal residuals: how much the move may add to the violation of a row
_DENSE_ENTRIES = 40_000  # up to here, LAPACK finds a step sooner than LSMR
_ROUNDS = 16
_EXACT_ROUNDS = 8  # which raise each factor by no more than it needs
_NESTING = 3  # of atoms inside an argument, as in sqrt(1 - max(abs(x)))


class Edges:
    """The rotated cones of one problem. Each is the rows [f + g | f - g | w]."""

    def __init__(self, problem: ConeProblem, cones: np.ndarray) -> None:
        self._problem, self._cones = problem, cones
        heads, count = problem.cone_heads[cones], len(cones)
        # [f | g] from the rows. The terms of the other factor cancel exactly, before any sum.
        split = selection(
            np.tile(np.arange(2 * count), 2),
            np.r_[heads, heads, heads + 1, heads + 1],
            (2 * count, problem.rows),
            np.repeat([0.5, 0.5, 0.5, -0.5], count),
        )
        self._A, self._b = problem.A.combine_rows(split), split @ problem.b
        # Each linear row is one constraint, and so is each second-order cone.
        sizes = np.r_[np.ones(problem.zero + problem.nonneg, np.intp), problem.soc]
        self._owners = np.arange(len(sizes)).repeat(sizes)

    @classmethod
    def of(cls, problem: ConeProblem, cones: np.ndarray) -> Edges | None:
        return cls(problem, cones) if len(cones) else None

    def move_inside(self, result: Result) -> None:
        """The answer stays as it is if the move would cost more than the tolerances allow."""
        if result.status not in ("optimal", "optimal_inaccurate"):
            return
        theta = result._answer[: self._problem.slots]
        x = result._answer[result._source.decoder.variables]
        A, b = self._A.at(theta), self._b @ theta
        if (b - A @ x).min() > max(_NEAR * result.primal_residual, _EDGE):
            return
        factors, rows = _Rows(A, b), _Rows(self._problem.A.at(theta), self._problem.b @ theta)
        allowed = max(_HARMLESS * result.primal_residual, _EDGE)
        allowed = allowed + np.maximum(-self._slack(rows, x), 0) + self._rounding(rows, x)
        # CVXPY clips a variable to its declared bounds afterwards, so first try within all bounds.
        for bounds in (self._bounds(rows), (-np.inf, np.inf)):
            moved = self._raise_factors(factors, rows, np.clip(x, *bounds), *bounds)
            if moved is not None and (-self._slack(rows, moved) <= allowed).all():
                nested = self._pass_on(factors, rows, moved, moved != x)
                x[:] = nested if (-self._slack(rows, nested) <= allowed).all() else moved
                return

    def _shortfall(self, factors: _Rows, rows: _Rows, x: np.ndarray) -> np.ndarray:
        """By factor: how far to raise it, with room for rounding. Zero if it has enough."""
        values, margin = factors.at(x), factors.rounding(x) + _POSITIVE
        half = self._norms(rows.at(x), skip=2)[self._cones] / 2
        half, other = np.tile(half, 2), np.roll(values, len(half))
        # The smaller factor makes up the product. If both are too small for that, both rise.
        needed = np.where(values <= other, half**2 / np.maximum(other, _POSITIVE), 0)
        needed = np.where(np.maximum(values, other) < half, half, needed)
        short = (values < _ENOUGH * needed + margin) & factors.movable
        return np.where(short, needed + 2 * margin - values, 0)

    def _raise_factors(
        self, factors: _Rows, rows: _Rows, x: np.ndarray, low: Any, high: Any
    ) -> np.ndarray | None:
        free = np.ones(len(x), bool)
        for attempt in range(_ROUNDS):
            shortfall = self._shortfall(factors, rows, x)
            if not shortfall.any():
                return x
            if attempt >= _EXACT_ROUNDS:  # coupled factors push each other down: raise them alike
                shortfall = shortfall.max() * ((shortfall > 0) | (factors.at(x) <= _EDGE))
            wanted = x - _least_step(factors.A, shortfall, free)
            x = np.where(wanted == x, x, np.clip(wanted, low, high))
            free &= x == wanted
        return None

    def _pass_on(
        self, factors: _Rows, rows: _Rows, x: np.ndarray, settled: np.ndarray
    ) -> np.ndarray:
        """A factor may only bound an inner atom, whose own inequalities must then hold too."""
        problem = self._problem
        near = factors.at(x) <= _EDGE
        settled = settled | (near @ factors.sizes > 0)
        for _ in range(_NESTING):
            margin, slack = self._rounding(rows, x), self._slack(rows, x)
            short = (slack < margin) & (self._gather(rows.sizes @ settled) > 0)
            short[: problem.zero] = False
            short[problem.zero + problem.nonneg + self._cones] = False
            if not (short & (self._gather(rows.sizes @ ~settled) > 0)).any():
                break
            step = _least_step(self._gradients(rows, x), short * (2 * margin - slack), ~settled)
            x, settled = x + step, settled | (step != 0)
        return x

    def _bounds(self, rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
        problem, A = self._problem, rows.A
        row = np.arange(problem.zero, problem.zero + problem.nonneg)
        row = row[np.diff(A.indptr)[row] == 1]
        col, weight = A.indices[A.indptr[row]], A.data[A.indptr[row]]
        low, high = np.full((2, problem.variables), [[-np.inf], [np.inf]])
        np.minimum.at(high, col[weight > 0], (rows.b[row] / weight)[weight > 0])
        np.maximum.at(low, col[weight < 0], (rows.b[row] / weight)[weight < 0])
        return low, high

    def _gather(self, values: np.ndarray) -> np.ndarray:
        """The sums of the rows of each constraint."""
        return np.bincount(self._owners, values[: len(self._owners)])

    def _norms(self, values: np.ndarray, skip: int) -> np.ndarray:
        """By cone: the norm of its rows after the first `skip`."""
        problem, squares = self._problem, np.minimum(abs(values), NO_BOUND) ** 2
        for k in range(skip):
            squares[problem.cone_heads[problem.soc > k] + k] = 0
        return np.sqrt(self._gather(squares)[problem.zero + problem.nonneg :])

    def _slack(self, rows: _Rows, x: np.ndarray) -> np.ndarray:
        problem, values = self._problem, rows.at(x)
        equalities, inequalities, _ = np.split(values, np.cumsum([problem.zero, problem.nonneg]))
        cones = values[problem.cone_heads] - self._norms(values, skip=1)
        return np.r_[-abs(equalities), inequalities, cones]

    def _rounding(self, rows: _Rows, x: np.ndarray) -> np.ndarray:
        return self._gather(rows.rounding(x))

    def _gradients(self, rows: _Rows, x: np.ndarray) -> sp.csr_array:
        """Of the slacks of the inequalities and the cones."""
        problem, owners, values = self._problem, self._owners, rows.at(x)
        linear, row = problem.zero + problem.nonneg, np.arange(len(owners))
        norms = np.maximum(self._norms(values, skip=1), _POSITIVE)
        weights = np.r_[-np.ones(linear), values[row[linear:]] / norms.repeat(problem.soc)]
        weights[problem.cone_heads] = -1
        return sp.csr_array((weights, (owners, row)), (owners[-1] + 1, problem.rows)) @ rows.A


class _Rows:
    """The affine function b - Ax, for one value of theta."""

    def __init__(self, A: sp.csr_array, b: np.ndarray) -> None:
        self.A, self.b = sp.csr_array((A.data, A.indices, A.indptr), A.shape), b
        self.movable, self.sizes = np.diff(A.indptr) > 0, abs(self.A)

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.b - self.A @ x

    def rounding(self, x: np.ndarray) -> np.ndarray:
        return _ROUNDING * (abs(self.b) + self.sizes @ abs(x))


def _least_step(gradients: sp.csr_array, rise: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The shortest step of the free variables that raises each row with a positive `rise` by it."""
    row, col = row_numbers(gradients), gradients.indices
    kept = (rise[row] > 0) & free[col] & (gradients.data != 0)
    (rows, row), (cols, col) = (np.unique(a[kept], return_inverse=True) for a in (row, col))
    step, norms = np.zeros(len(free)), np.sqrt(np.bincount(row, gradients.data[kept] ** 2))
    if not len(rows):
        return step
    block = selection(row, col, (len(rows), len(cols)), gradients.data[kept] / norms[row])
    wanted = rise[rows] / norms
    if len(row) == len(rows) == len(cols):  # each row has a variable to itself
        step[cols] = block.T @ wanted
    elif len(rows) * len(cols) <= _DENSE_ENTRIES:
        step[cols] = np.linalg.lstsq(block.toarray(), wanted)[0]
    else:
        unit = wanted.max()
        step[cols] = unit * lsmr(block, wanted / unit, atol=_ROUNDING, btol=_ROUNDING)[0]
    return step


def domain_cones(cone_program: Any) -> np.ndarray:
    """The numbers of the second-order cones that Edges looks after."""
    constraints = [c for c in cone_program.constraints if isinstance(c, SOC) and c.size]
    marks = [np.full(c.args[0].size, _limits_a_domain(c)) for c in constraints]
    return np.flatnonzero(np.concatenate(marks)) if marks else np.zeros(0, np.intp)


def _limits_a_domain(cone: Any) -> bool:
    """Whether it is a rotated cone, other than that of a square, which is defined everywhere."""
    head, tail = cone.args
    while isinstance(head, reshape):
        head = head.args[0]
    if not isinstance(head, AddExpression) or not tail.args:
        return False
    varying = [term for term in head.args if term.variables()]
    return len(varying) != 1 or not _is_epigraph(varying[0], tail)


def _is_epigraph(factor: Any, tail: Any) -> bool:
    """CVXPY makes the variable that bounds an atom after those of the atom's argument."""
    while isinstance(factor, reshape):
        factor = factor.args[0]
    if not isinstance(factor, Variable) or factor.name() != f"var{factor.id}":
        return False
    # A variable that stands in for one with attributes is newer, but keeps the older one's name.
    return all(v.id <= factor.id or v.name() != f"var{v.id}" for v in tail.variables())
