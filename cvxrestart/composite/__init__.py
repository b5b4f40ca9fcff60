"""Smooth terms and penalties for `cvxrestart.minimize`. Both kinds add with `+`."""

from cvxrestart.composite.penalties import (
    L1,
    Box,
    ElasticNet,
    GroupNorm,
    L1Ball,
    L2Ball,
    NonNegative,
    Prox,
    RowNorm,
    Simplex,
)
from cvxrestart.composite.smooth import Huber, LeastSquares, Linear, Logistic, Quadratic, Smooth
from cvxrestart.composite.solve import minimize

__all__ = [
    "L1",
    "Box",
    "ElasticNet",
    "GroupNorm",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Linear",
    "Logistic",
    "NonNegative",
    "Prox",
    "Quadratic",
    "RowNorm",
    "Simplex",
    "Smooth",
    "minimize",
]
