"""What the cones stand for: logistic losses, norms in the objective, and balls."""

from __future__ import annotations

import numpy as np

from cvxrestart.detect.terms.draft import Draft, Groups, Losses, Solution, any_member
from cvxrestart.presolve.factored import UNBOUNDED
from cvxrestart.presolve.formulas import Values
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.mixed_terms import MIXED_NORM
from cvxrestart.presolve.problem import HUGE

NOT_LOGISTIC = "its exponential cones do not come from a sum of logistic terms in the objective"
# A radius comes from head^2 - constants^2. Where they are closer than this, it has few digits left.
_LEAST_RADIUS_SHARE = 1e-9


def _expect(condition: np.ndarray | bool) -> None:
    if not np.all(condition):
        raise NotComposite(NOT_LOGISTIC)


def take_logistic(draft: Draft) -> None:
    """exp(a - t) <= u, exp(b - t) <= v and u + v <= 1 say t >= a + log(1 + exp(b - a))."""
    reduced, slack, count = draft.reduced, draft.reduced.slack, draft.reduced.problem.exp
    if not count:
        return

    # Each cone is (exponent, 1, share), with a share that is used in just one other row.
    firsts = reduced.cone_starts[-1] + 3 * np.arange(count)
    lengths, offset = slack.matrix.row_counts, slack.offset.fixed
    _expect((lengths[firsts + 1] == 0) & (offset[firsts + 1] == 1))
    _expect((lengths[firsts + 2] == 1) & (offset[firsts + 2] == 0))
    _, shares, value = slack.matrix.rows(firsts + 2).entries
    auxiliary = (draft.uses == 2) & (draft.squared_uses == 0)
    _expect((value.fixed == 1) & auxiliary[shares] & ~draft.cost.nonzero[shares])

    # That row is u + v <= 1, which pairs the cones.
    cone_of = np.full(draft.size, -1)
    cone_of[shares] = np.arange(count)
    entries = reduced.inequalities()
    row, col, value = entries.where(cone_of[entries.col] >= 0)
    _expect(len(row) == count and count % 2 == 0)
    _expect((value.fixed == -1) & (lengths[row] == 2) & (offset[row] == 1))
    _expect(row[::2] == row[1::2])
    sums, pairs = row[::2], firsts[cone_of[col]].reshape(-1, 2)
    shares = col.reshape(-1, 2)
    swap = lengths[pairs[:, 0]] > lengths[pairs[:, 1]]
    pairs[swap], shares[swap] = pairs[swap, ::-1], shares[swap, ::-1]

    # The exponents are a - t and b - t, with a variable t that is nowhere else.
    base, other = slack[pairs[:, 0]], slack[pairs[:, 1]]
    argument = other + base.scaled(-1.0)
    row, col, value = base.matrix.keeping(auxiliary & (other.matrix.column_counts == 1)).entries
    bounds = (value.fixed == -1) & (argument.matrix.column_counts[col] == 0)
    t = np.full(len(sums), -1)
    t[row[bounds]] = col[bounds]
    _expect(t >= 0)
    base, weight = base.without(t), draft.cost[t]
    reduced.require(weight, UNBOUNDED)
    draft.logistic = Losses(argument, weight)
    draft.add_linear(base, weight)
    reduced.free[t] = reduced.free[shares] = False
    reduced.live[sums] = reduced.live[firsts[0] :] = False

    def invert(solution: Solution) -> None:
        loss = solution.logistic.log_add_exp(draft.formulas.zeros(len(t)))
        solution.set_variables(t, base.at(solution.x) + loss)
        solution.add_duals(sums, weight)
        for side, log_share in enumerate((-loss, solution.logistic - loss)):
            share = log_share.map("exp")
            solution.set_variables(shares[:, side], share)
            duals = [-weight * share, weight * share * (log_share - 1.0), weight]
            rows = np.concatenate([pairs[:, side] + k for k in range(3)])
            solution.add_duals(rows, draft.formulas.join(duals))

    draft.inverses.append(invert)


def take_norms(draft: Draft) -> None:
    """Sort the second-order cones by what bounds them."""
    reduced = draft.reduced
    heads = reduced.cone_starts[:-1]
    if not len(heads):
        return
    lengths = reduced.slack.matrix.row_counts[heads]
    cone, t, value = reduced.slack.matrix.rows(heads).entries
    named = (lengths[cone] == 1) & (value.fixed > 0) & (draft.uses[t] == 1)
    if not (named & ~reduced.slack.offset.nonzero[heads[cone]]).all():
        raise NotComposite("a norm is neither a term of the objective nor bounded by a constant")
    squared = draft.squared_uses[t] > 0
    rows, owner = _tails(draft, np.arange(len(heads)))
    empty = np.bincount(owner, reduced.slack.matrix.row_counts[rows], len(heads)) == 0
    idle = ~squared & (empty[cone] | ~draft.cost.nonzero[t])
    for take, chosen in (
        (_take_squared_norms, squared),
        (_take_idle_norms, idle),
        (_take_norm_terms, ~squared & ~idle),
    ):
        if chosen.any():
            take(draft, cone[chosen], t[chosen], value.coefficient[chosen])
    for take_balls, chosen in ((_take_balls, ~empty), (_check_empty_balls, empty)):
        if (chosen & (lengths == 0)).any():
            take_balls(draft, np.flatnonzero(chosen & (lengths == 0)))
    reduced.free[t] = False
    reduced.live[heads[0] : reduced.cone_starts[-1]] = False


def _tails(draft: Draft, cones: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows under the heads of these cones, and for each the position of its cone."""
    sizes = draft.reduced.problem.soc[cones] - 1
    owner = np.repeat(np.arange(len(cones)), sizes)
    tops = draft.reduced.cone_starts[cones] + 1 - (np.cumsum(sizes) - sizes)
    return tops[owner] + np.arange(len(owner)), owner


def _lengths(values: Values, owner: np.ndarray, count: int) -> Values:
    return (values * values).sum_by(owner, count).map("sqrt")


def _take_squared_norms(draft: Draft, cones: np.ndarray, t: np.ndarray, head: np.ndarray) -> None:
    """norm(e) ** 2 is least squares."""
    reduced = draft.reduced
    row, col, weight = reduced.P.rows(t).entries
    plain = (draft.squared_uses[t] == 1) & ~draft.cost.nonzero[t]
    if not (plain.all() and len(row) == len(t) and (col == t).all()):
        raise NotComposite("a norm is inside a quadratic term, and is not simply squared")
    rows, owner = _tails(draft, cones)
    weight = weight / head**2
    draft.squared_norms, draft.norm_squares = t, Losses(reduced.slack[rows], weight[owner])

    def invert(solution: Solution) -> None:
        tails = solution.squares[: len(rows)]
        norms = _lengths(tails, owner, len(t))
        solution.set_variables(t, norms / head)
        solution.add_duals(reduced.cone_starts[cones], weight * norms)
        solution.add_duals(rows, -weight[owner] * tails)

    draft.inverses.append(invert)


def _take_idle_norms(draft: Draft, cones: np.ndarray, t: np.ndarray, head: np.ndarray) -> None:
    """Zero weights, outside a norm or on all that is inside, leave a constant."""
    reduced, level = draft.reduced, draft.cost[t] / head
    rows, owner = _tails(draft, cones)
    tails = reduced.slack[rows]
    reduced.require(level, UNBOUNDED)
    draft.constant = draft.constant + (level * _lengths(tails.offset, owner, len(t))).total()

    def invert(solution: Solution) -> None:
        z = tails.at(solution.x)
        norms = _lengths(z, owner, len(t))
        solution.set_variables(t, norms / head)
        solution.add_duals(reduced.cone_starts[cones], level)
        solution.add_duals(rows, -(level / norms)[owner] * z)

    draft.inverses.append(invert)


def _check_empty_balls(draft: Draft, cones: np.ndarray) -> None:
    reduced, (rows, owner) = draft.reduced, _tails(draft, cones)
    offset = reduced.slack.offset
    room = offset[reduced.cone_starts[cones]] - _lengths(offset[rows], owner, len(cones))
    reduced.require(room, "a constraint without variables does not hold")


def _members(
    draft: Draft, kind: str, level: Values, rows: np.ndarray, owner: np.ndarray
) -> tuple[Groups, np.ndarray]:
    """The groups that these rows form, and the row of each member."""
    tails = draft.reduced.slack[rows]
    if (tails.matrix.row_counts > 1).any():
        raise NotComposite(MIXED_NORM)
    row, variable, scale = tails.matrix.entries
    offset = tails.offset[row]
    draft.reduced.require(-scale.is_zero() * abs(offset), "a norm has constant entries")
    spread = draft.formulas.zeros(len(row))
    groups = Groups(kind, level, owner[row], variable, scale, spread, -offset / scale)
    draft.add_groups(groups)
    return groups, rows[row]


def _take_norm_terms(draft: Draft, cones: np.ndarray, t: np.ndarray, head: np.ndarray) -> None:
    reduced, level = draft.reduced, draft.cost[t] / head
    rows, owner = _tails(draft, cones)
    reduced.require(level, UNBOUNDED)
    constants = rows[reduced.slack.matrix.row_counts[rows] == 0]
    reduced.require(-abs(reduced.slack.offset[constants]), "a norm has constant entries")
    groups, rows = _members(draft, "norm", level, rows, owner)

    def invert(solution: Solution) -> None:
        z = groups.scale * (solution.x[groups.variable] - groups.origin)
        solution.set_variables(t, _lengths(z, groups.group, len(t)) / head)
        solution.add_duals(reduced.cone_starts[cones], level)
        solution.add_duals(rows, -solution.pull[groups.variable])

    draft.inverses.append(invert)


def _take_balls(draft: Draft, cones: np.ndarray) -> None:
    """sum_squares(e) <= r arrives as |(1 - r, 2e)| <= 1 + r, so entries may be constant."""
    reduced, count = draft.reduced, len(cones)
    heads, (rows, owner) = reduced.cone_starts[cones], _tails(draft, cones)
    is_constant = reduced.slack.matrix.row_counts[rows] == 0
    constants, holder = rows[is_constant], owner[is_constant]
    head, constant = reduced.slack.offset[heads], reduced.slack.offset[constants]
    taken = _lengths(constant, holder, count)
    reason = "the radius of a ball is negative, or so extreme that its square has lost its digits"
    reduced.require(head - taken * (1 + _LEAST_RADIUS_SHARE), reason)
    radius = (head - taken).map("sqrt") * (head + taken).map("sqrt")
    groups, rows = _members(draft, "ball", -(-radius).maximum(-HUGE), rows, owner)

    def invert(solution: Solution) -> None:
        on_constants = solution.multiplier[any_member(groups)][holder] * constant
        pulls = draft.formulas.join([solution.pull[groups.variable], on_constants])
        solution.add_duals(np.r_[rows, constants], -pulls)
        solution.add_duals(heads, _lengths(pulls, np.r_[groups.group, holder], count))

    draft.inverses.append(invert)
