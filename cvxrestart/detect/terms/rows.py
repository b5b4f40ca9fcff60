"""What the linear rows stand for: absolute values, bounds, and budgets such as a simplex."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxrestart.detect.terms.draft import Draft, Groups, Solution, any_member
from cvxrestart.detect.terms.maxima import find_maxima
from cvxrestart.presolve.expressions import Expressions
from cvxrestart.presolve.factored import UNBOUNDED
from cvxrestart.presolve.formulas import Values
from cvxrestart.presolve.hashing import firsts
from cvxrestart.presolve.matrix import Entries
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.mixed_terms import MIXED_MAXIMUM
from cvxrestart.presolve.problem import HUGE, NO_BOUND

_SAME_CENTRE = 1e-15  # relative; two quotients for one point differ by a few roundings


class Kinks(NamedTuple):
    """t = mean + |a x + b| for each of the variables t. Where no x is, `a` is zero."""

    t: np.ndarray
    mean: Expressions
    variable: np.ndarray
    size: Values  # |a|
    flat: Values  # |b| where a is zero


def take_kinks(draft: Draft) -> Kinks:
    """A variable that is only held above two lines is their maximum: abs, pos and the like."""
    reduced, n = draft.reduced, draft.size
    entries = reduced.inequalities()
    entries = entries.where(reduced.live[entries.row])
    floors, is_t = entries.value.fixed > 0, find_maxima(draft, entries)
    lines = entries.where(floors & is_t[entries.col])
    lines = lines.where(np.argsort(lines.col, kind="stable"))
    t, height = lines.col[::2], lines.value.coefficient
    first, second = (
        reduced.slack[lines.row[side::2]].without(t).scaled(-0.5 / height[side::2])
        for side in (0, 1)
    )
    mean, half_gap = first + second, first + second.scaled(-1.0)
    # One with a zero weight and no budget leaves no term, whatever it is taken of.
    matters = draft.cost.nonzero[t] | (draft.uses[t] > 2)
    if (half_gap.matrix.row_counts[matters] > 1).any():
        raise NotComposite(MIXED_MAXIMUM)
    gaps = half_gap.matrix.entries
    row, col, value = gaps.where(matters[gaps.row])
    variable = np.zeros(len(t), int)
    variable[row] = col
    a, b, cost = value.sum_by(row, len(t)), half_gap.offset, draft.cost[t]
    is_flat = a.is_zero()
    kinks = Kinks(t, mean, variable, abs(a), is_flat * abs(b))
    reduced.require(cost, UNBOUNDED)
    draft.add_linear(mean, cost)
    draft.constant = draft.constant + (cost * kinks.flat).total()
    draft.weight = (cost * kinks.size).sum_by(variable, n)
    _set_centres(draft, col, (-b / a)[row])
    reduced.free[t] = reduced.live[lines.row] = False
    budgeted = entries.where(~floors & is_t[entries.col])
    reduced.require(-budgeted.value, "an absolute value is bounded from below")

    def invert(solution: Solution) -> None:
        solution.set_variables(t, mean.at(solution.x) + abs(half_gap.at(solution.x)))
        relief = (budgeted.value * solution.y[budgeted.row]).sum_by(budgeted.col, n)[t]
        sign = solution.kink[variable] * a.sign() + is_flat * b.sign()
        for side, lean in enumerate((sign, -sign)):
            duals = (cost - relief) * (lean + 1.0) * (0.5 / height[side::2])
            solution.add_duals(lines.row[side::2], duals)

    draft.inverses.append(invert)
    return kinks


def _set_centres(draft: Draft, variable: np.ndarray, centre: Values) -> None:
    last = np.zeros(draft.size, int)
    last[variable] = np.arange(len(variable))
    is_last = last[variable] == np.arange(len(variable))
    draft.centre = centre[is_last].sum_by(variable[is_last], draft.size)
    other, chosen = centre[~is_last], draft.centre[variable[~is_last]]
    reason = "a variable has absolute values with kinks at different points"
    if (other.varies != chosen.varies).any():
        raise NotComposite(reason)
    draft.reduced.require(abs(chosen) * _SAME_CENTRE - abs(other - chosen), reason)


def take_constraints(draft: Draft, kinks: Kinks) -> None:
    """The rows that are left: on no variable, on one, or on several."""
    reduced = draft.reduced
    rows = np.flatnonzero(reduced.live)
    left = reduced.slack[rows]
    entries, lengths = left.matrix.entries, left.matrix.row_counts
    is_equality = rows < reduced.problem.zero
    reason = "a constraint without variables does not hold"
    reduced.require(left.offset[lengths == 0], reason)
    reduced.require(-left.offset[(lengths == 0) & is_equality], reason)
    is_bound = (lengths[entries.row] == 1) & ~entries.value.varies & reduced.free[entries.col]
    bounds = entries.where(is_bound)
    _take_bounds(draft, bounds._replace(row=rows[bounds.row]))
    is_budget = np.bincount(entries.row, ~is_bound, len(rows)) > 0
    for kind, chosen in (("budget", ~is_equality), ("exact_budget", is_equality)):
        if (is_budget & chosen).any():
            _take_budgets(draft, kinks, kind, rows[is_budget & chosen])


def _take_bounds(draft: Draft, bounds: Entries) -> None:
    reduced, n = draft.reduced, draft.size

    def tightest(side: float) -> Values:
        """The largest of the lower bounds on side * x."""
        applies = (side * bounds.value.coefficient > 0) | (bounds.row < reduced.problem.zero)
        row, col, value = bounds.where(applies)
        offset = reduced.slack.offset[row]
        limits = -offset / (value.coefficient * side)
        absent = (offset.fixed >= NO_BOUND) & (row >= reduced.problem.zero)
        row, col, value, limits = row[~absent], col[~absent], value[~absent], limits[~absent]
        limit = limits.max_by(col, n).maximum(-HUGE)

        def invert(solution: Solution) -> None:
            # Equal bounds share the multiplier.
            share = draft.formulas.constant(np.ones(len(row)))
            if np.bincount(col).max(initial=0) > 1:
                share = (limits - limit[col]).map("step")
                share = share / share.sum_by(col, n)[col]
            push = (solution.normal[col] * -side).maximum(0.0)
            solution.add_duals(row, push * share / (value.coefficient * side))

        draft.inverses.append(invert)
        return limit

    draft.lower, draft.upper = tightest(1.0), -tightest(-1.0)


def _take_budgets(draft: Draft, kinks: Kinks, kind: str, rows: np.ndarray) -> None:
    n, count = draft.size, len(rows)
    written = draft.reduced.slack[rows]
    linear = written.substitute(kinks.t, kinks.mean)
    row, kink, value = written.matrix.columns(kinks.t).entries
    level = linear.offset + (value * kinks.flat[kink]).sum_by(row, count)
    bent = kinks.size.nonzero[kink]
    row, kink, value = row[bent], kink[bent], value[bent]
    terms = linear.matrix.entries
    places = np.r_[terms.row * n + terms.col, row * n + kinks.variable[kink]]
    group, variable = np.divmod(places[firsts(places)], n)
    scale = (-terms.value).sum_by(terms.col, n)[variable]
    spread = (-value * kinks.size[kink]).sum_by(kinks.variable[kink], n)[variable]
    groups = Groups(kind, level, group, variable, scale, spread, draft.formulas.zeros(len(group)))
    draft.add_groups(groups)
    draft.inverses.append(lambda s: s.add_duals(rows, s.multiplier[any_member(groups)]))
