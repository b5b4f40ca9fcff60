"""From the parts of a problem to the core's solver."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cvxrestart import checks
from cvxrestart.composite._parts import HUBER, LOGISTIC, Parts, Supplied
from cvxrestart.core.binding import Host
from cvxrestart.core.layout import Record
from cvxrestart.presolve.problem import HUGE
from cvxrestart.workspace.composite_solver import columns, composite_solver, group_kinds

# Without a Newton step to judge by, the residuals go this far below the tolerances.
MARGIN = 1e-2


class Layout:
    """The core wants each group's members side by side, so it has an order of its own."""

    def __init__(self, parts: Parts, callback: Callable[[np.ndarray], Any] | None) -> None:
        self.parts, self.callback = parts, callback
        self.order = _order(parts)
        self.rows = sorted(parts.rows, key=lambda rows: rows.kind)
        self.design = _stacked([rows.matrix for rows in self.rows], parts.size)
        self.host = Host(  # in the order of cr_request
            [
                self._product,
                self._adjoint,
                self._gradient,
                lambda x, out: self._value(parts.gradients, x, out),
                self._prox,
                lambda x, out: self._value(parts.proxes, x, out),
                self._call_back,
            ]
        )

    def to_core(self, values: np.ndarray) -> np.ndarray:
        return values if self.order is None else values[self.order]

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Always a copy, so that the user's functions may keep it or change it."""
        x = np.empty(self.parts.size)
        x[slice(None) if self.order is None else self.order] = values
        return x.reshape(self.parts.shape)

    def solver(self, metric: np.ndarray | None) -> Record:
        parts, is_operator = self.parts, isinstance(self.design, LinearOperator)
        host = Record(
            "cr_host",
            serve=self.host.serve,
            context=self.host.context,
            design=is_operator,
            gradient=bool(parts.gradients),
            prox=bool(parts.proxes),
            callback=self.callback is not None,
        )
        given = {} if metric is None else {"given_metric": self.to_core(metric)}
        hessians = not (is_operator or parts.gradients)
        smooth, penalty = self._smooth(is_operator), self._penalty()
        return composite_solver(
            smooth, penalty, hessians=hessians, host=host, margin=MARGIN, **given
        )

    def _smooth(self, is_operator: bool) -> Record:
        parts, rows, nothing = self.parts, self.rows, np.zeros((0, self.parts.size))
        # It is symmetric, and its transpose is already stored by columns.
        quadratic = reduce(add, parts.quadratics).T if parts.quadratics else nothing
        design = columns(nothing if is_operator else self.design)
        return Record(
            "cr_smooth",
            size=parts.size,
            logistic=sum(len(part.offset) for part in rows if part.kind == LOGISTIC),
            huber=sum(len(part.offset) for part in rows if part.kind == HUBER),
            design=design.replace(rows=self.design.shape[0]),
            quadratic=columns(quadratic),
            offset=_joined([*(part.offset for part in rows), np.zeros(quadratic.shape[0])]),
            weight=_joined([part.weight for part in rows]),
            threshold=_joined([part.threshold for part in rows]),
            linear=parts.linear,
            **({} if self.order is None else {"column": self.order}),
        )

    def _penalty(self) -> Record:
        parts, groups = self.parts, self.parts.groups
        by_member = {
            name: _joined([np.broadcast_to(getattr(g, name), len(g.members)) for g in groups])
            for name in ("scale", "spread", "origin")
        }
        counts = [len(g.sizes) for g in groups]
        return Record(
            "cr_penalty",
            size=parts.size,
            groups=sum(counts),
            weight=self.to_core(parts.weight),
            centre=np.zeros(parts.size),
            lower=self.to_core(np.maximum(parts.lower, -HUGE)),
            upper=self.to_core(np.minimum(parts.upper, HUGE)),
            start=np.cumsum(_joined([np.zeros(1), *(g.sizes for g in groups)])),
            kind=np.repeat(group_kinds(g.kind for g in groups), np.array(counts, int)),
            level=_joined([g.level for g in groups]),
            **by_member,
        )

    def _product(self, x: np.ndarray, out: np.ndarray) -> None:
        out += self.design.matvec(self.to_user(x).ravel())

    def _adjoint(self, y: np.ndarray, out: np.ndarray) -> None:
        out += self.to_core(self.design.rmatvec(y.copy()))

    def _gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        for gradient, _ in self.parts.gradients:
            out += self.to_core(checks.returned("gradient", gradient(self.to_user(x)), len(x)))

    def _value(self, supplied: list[Supplied], x: np.ndarray, out: np.ndarray) -> None:
        for _, value in supplied:
            out += np.nan if value is None else checks.returned("value", value(self.to_user(x)), 1)

    def _prox(self, x: np.ndarray, out: np.ndarray) -> None:
        prox = self.parts.proxes[0].operation
        out[:] = checks.returned("prox", prox(self.to_user(x), float(out[0])), len(x))

    def _call_back(self, x: np.ndarray, _: np.ndarray) -> bool:
        assert self.callback is not None
        try:
            self.callback(self.to_user(x))
        except StopIteration:
            return True
        return False


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *arrays])


def _order(parts: Parts) -> np.ndarray | None:
    """The user's index of each of the core's variables; None if they are the same."""
    if not parts.groups:
        return None
    members = np.concatenate([groups.members for groups in parts.groups])
    uses = np.bincount(members, minlength=parts.size)
    if uses.max() > 1:
        raise ValueError(
            f"Entry {uses.argmax()} is in more than one group, ball or simplex, and such a sum has "
            "no cheap prox. Make them disjoint, or write the problem in CVXPY."
        )
    order = np.r_[members, np.flatnonzero(uses == 0)]
    return None if (np.diff(order) == 1).all() else order


def _stacked(matrices: list[Any], size: int) -> Any:
    if len(matrices) == 1:
        return matrices[0]
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack([np.zeros((0, size)), *matrices])
    if not any(isinstance(matrix, LinearOperator) for matrix in matrices):
        return sp.vstack([sp.csc_array(matrix) for matrix in matrices], format="csc")
    ends = np.cumsum([matrix.shape[0] for matrix in matrices])
    return LinearOperator(
        (ends[-1], size),
        matvec=lambda x: np.concatenate([matrix @ x for matrix in matrices]),
        rmatvec=lambda y: sum(
            matrix.T @ part for matrix, part in zip(matrices, np.split(y, ends[:-1]), strict=True)
        ),
        dtype=float,
    )
