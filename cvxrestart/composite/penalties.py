"""The penalties and sets. A weight or a bound is a number, or broadcasts to the variable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.composite._parts import Groups, Parts, Penalty, Supplied


class L1(Penalty):
    """sum(weight * |x|), or sum(weight * |transform @ x|) for an orthogonal `transform`."""

    def __init__(self, weight: ArrayLike = 1.0, transform: Any = None) -> None:
        self._weight = checks.array("weight", weight, least=0)
        self._transform = None if transform is None else _orthogonal(transform)

    def _add_to(self, parts: Parts) -> None:
        weight, T = checks.spread("weight", self._weight, parts.shape), self._transform
        if T is None:
            parts.weight += weight
            return
        if T.shape[1] != parts.size:
            raise ValueError(f"transform is {T.shape}, but the variable has {parts.size} entries.")

        def prox(x: np.ndarray, step: float) -> np.ndarray:
            coefficients, reach = T @ x.ravel(), step * weight
            return T.T @ (coefficients - np.clip(coefficients, -reach, reach))

        parts.proxes.append(Supplied(prox, lambda x: weight @ abs(T @ x.ravel())))


class ElasticNet(Penalty):
    """sum(l1 * |x| + l2 * x ** 2 / 2)"""

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        self._l1, self._l2 = checks.array("l1", l1, least=0), checks.array("l2", l2, least=0)

    def _add_to(self, parts: Parts) -> None:
        parts.weight += checks.spread("l1", self._l1, parts.shape)
        parts.quadratics.append(sp.diags_array(checks.spread("l2", self._l2, parts.shape)))


class GroupNorm(Penalty):
    """The sum of weight * norm(x[group]), with one weight or one for each group.

    `groups` lists disjoint groups of flat indices, or is the size of consecutive ones.
    """

    def __init__(self, weight: ArrayLike, groups: int | Sequence[ArrayLike]) -> None:
        self._weight, self._groups = checks.array("weight", weight, least=0), groups

    def _add_to(self, parts: Parts) -> None:
        _add_norms(parts, self._weight, self._groups)


class RowNorm(Penalty):
    """The sum of weight * norm(row) over the rows of a matrix variable."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = checks.array("weight", weight, least=0)

    def _add_to(self, parts: Parts) -> None:
        if len(parts.shape) != 2:
            raise ValueError(f"RowNorm needs a matrix variable, not one of shape {parts.shape}.")
        _add_norms(parts, self._weight, parts.shape[1])


class Box(Penalty):
    """lower <= x <= upper"""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self._lower = checks.array("lower", lower, finite=False)
        self._upper = checks.array("upper", upper, finite=False)

    def _add_to(self, parts: Parts) -> None:
        lower = checks.spread("lower", self._lower, parts.shape)
        parts.bound(lower, checks.spread("upper", self._upper, parts.shape))


class NonNegative(Penalty):
    """x >= 0"""

    def _add_to(self, parts: Parts) -> None:
        parts.bound(0.0, np.inf)


class L1Ball(Penalty):
    """sum(|x|) <= radius"""

    def __init__(self, radius: float = 1.0) -> None:
        self._radius = checks.number("radius", radius, least=0)

    def _add_to(self, parts: Parts) -> None:
        parts.add_group("budget", self._radius, scale=0.0, spread=1.0)


class L2Ball(Penalty):
    """norm(x - centre) <= radius"""

    def __init__(self, radius: float = 1.0, centre: ArrayLike = 0.0) -> None:
        self._radius = checks.number("radius", radius, least=0)
        self._centre = checks.array("centre", centre)

    def _add_to(self, parts: Parts) -> None:
        origin = checks.spread("centre", self._centre, parts.shape)
        parts.add_group("ball", self._radius, origin=origin)


class Simplex(Penalty):
    """x >= 0 and sum(x) == total"""

    def __init__(self, total: float = 1.0) -> None:
        self._total = checks.number("total", total, least=0)

    def _add_to(self, parts: Parts) -> None:
        parts.bound(0.0, np.inf)
        parts.add_group("exact_budget", self._total)


class Prox(Penalty):
    """Your own convex penalty g. prox(v, step) minimises step * g(x) + norm(x - v) ** 2 / 2.

    `value` is needed only by the rules that read the objective.
    """

    def __init__(
        self,
        prox: Callable[[np.ndarray, float], ArrayLike],
        value: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        known = None if value is None else checks.function("value", value)
        self._supplied = Supplied(checks.function("prox", prox), known)

    def _add_to(self, parts: Parts) -> None:
        parts.proxes.append(self._supplied)


def _add_norms(parts: Parts, weight: np.ndarray, groups: Any) -> None:
    if isinstance(groups, Integral):
        size = int(groups)
        if size < 1 or parts.size % size:
            raise ValueError(
                f"{parts.size} entries do not split into groups of {size}. List the groups."
            )
        members, sizes = np.arange(parts.size), np.full(parts.size // size, size)
    else:
        listed = [np.asarray(group) for group in groups] if np.iterable(groups) else []
        if not listed or any(g.ndim != 1 or not g.size or g.dtype.kind not in "iu" for g in listed):
            raise ValueError("groups must be a size, or a list of non-empty lists of indices.")
        members, sizes = np.concatenate(listed).astype(int), np.array([len(g) for g in listed])
        if members.min() < 0 or members.max() >= parts.size:
            raise ValueError(f"The indices in groups must be from 0 to {parts.size - 1}.")
    parts.groups.append(
        Groups("norm", members, sizes, checks.spread("weight", weight, sizes.shape))
    )


def _orthogonal(transform: Any) -> Any:
    T = checks.operator("transform", transform)
    probe = np.random.default_rng(0).standard_normal(T.shape[1])
    image = T @ probe
    errors = np.linalg.norm(T.T @ image - probe), np.linalg.norm(image) - np.linalg.norm(probe)
    if T.shape[0] != T.shape[1] or not np.abs(errors).max() <= 1e-7 * np.linalg.norm(probe):
        raise ValueError(
            "transform must be square and orthogonal, so that its transpose undoes it. For any "
            "other, such as total variation, write the problem in CVXPY."
        )
    return T
