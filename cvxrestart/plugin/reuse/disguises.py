"""Wraps that tell CVXPY's rules what holds for a canonical form, and vanish in making it."""

from __future__ import annotations

from typing import Any

from cvxpy.atoms.affine.wraps import Wrap


class _Disguise(Wrap):
    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        return (args or self.args)[0]


class WithoutParameters(_Disguise):
    """For a nonlinear atom. CVXPY replaces it by variables, which a Parameter may multiply."""

    def parameters(self) -> list[Any]:
        return []


class AsSquare(_Disguise):
    """For a variable that stands in for a quadratic term."""

    def is_concave(self) -> bool:
        return False

    def is_nonneg(self) -> bool:
        return True
