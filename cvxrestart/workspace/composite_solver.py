"""Lay out the core's composite solver, for the CVXPY route and `minimize` alike."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterable
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxrestart.core.layout import Record, Zeros, constant, enumerators, fields
from cvxrestart.restart import fista_workspace

# Above this share of nonzeros, dense products are faster.
DENSITY = 0.2
# The largest dense Hessian: at least the first, and up to the second for data as large as it is.
CAPACITY = 2100, 4000


def is_dense(matrix: sp.sparray) -> bool:
    return matrix.nnz >= DENSITY * matrix.shape[0] * matrix.shape[1]


def columns(matrix: np.ndarray | sp.sparray) -> Record:
    """A cr_columns, stored in the way that multiplies faster."""
    rows, count = matrix.shape
    if not isinstance(matrix, np.ndarray) and is_dense(matrix):
        matrix = matrix.toarray()
    if isinstance(matrix, np.ndarray):
        return Record("cr_columns", rows=rows, columns=count, dense=1, value=matrix.T)
    matrix = sp.csc_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    arrays = {"start": matrix.indptr, "index": matrix.indices, "value": matrix.data}
    return Record("cr_columns", rows=rows, columns=count, dense=0, **arrays)


def group_kinds(words: Iterable[str]) -> np.ndarray:
    number = {name[len("CR_GROUP_") :].lower(): k for k, name in enumerate(enumerators("cr_group"))}
    return np.array([number[word] for word in words], int)


def composite_solver(
    smooth: Record, penalty: Record, *, hessians: bool = True, **more: Any
) -> Record:
    """A cr_composite with its workspace. Without `hessians` it has no room for any."""
    design, quadratic = smooth["design"], smooth["quadratic"]
    n, rows, groups = smooth["size"], design["rows"], penalty["groups"]
    carried, grouped = rows + quadratic["rows"], int(penalty["start"][-1])
    entries = design["value"].size + quadratic["value"].size
    capacity = min(n, int(np.clip(math.sqrt(2 * entries), *CAPACITY))) if hessians else 0
    if not quadratic["rows"] and not groups:
        capacity = min(capacity, 2 * rows + 64)  # a larger Hessian is mostly singular
    subset = dict.fromkeys(fields("cr_subset"), n)
    subset |= dict.fromkeys(("start", "kind", "group", "level", "multiplier"), groups + 1)
    subset |= dict.fromkeys(("scale", "spread", "origin"), grouped)
    point = n + max(carried, capacity)
    subset |= {"offset": carried, "point": point}
    face = {name: capacity for name, field in fields("cr_face_work").items() if field.pointer}
    sizes = dict.fromkeys(("set", "place", "gradient", "stepped", "curvature", "anchor"), n)
    sizes |= dict.fromkeys(("root", "score", "tolerance", "allowed", "noise", "flat", "range"), n)
    sizes |= {"x": point, "multiplier": groups, "slopes": rows, "gram": capacity**2}
    scratch = point + n + rows + constant("CR_SCRATCH_VECTORS") * constant("CR_GUARD_ZONE")
    sizes["panel"] = design["dense"] * min(rows, constant("CR_PANEL_ROWS")) * capacity
    return Record(
        "cr_composite",
        smooth=smooth,
        penalty=penalty,
        blas=Record("cr_blas", **{name: partial(_routine, name) for name in fields("cr_blas")}),
        capacity=capacity,
        subset=Record("cr_subset", **_zeros(subset)),
        newton=Record("cr_face_work", **_zeros(face | {"factor": capacity**2})),
        fista=fista_workspace(point),
        scratch=Record("cr_arena", capacity=scratch, memory=Zeros(scratch)),
        **_zeros(sizes),
        **more,
    )


def _zeros(sizes: dict[str, int]) -> dict[str, Zeros]:
    return {name: Zeros(size) for name, size in sizes.items()}


@cache
def _routine(name: str) -> int | None:
    """The address of SciPy's double-precision routine, if it takes plain ints."""
    module = import_module(f"scipy.linalg.cython_{'lapack' if name == 'potrf' else 'blas'}")
    capsule = module.__pyx_capi__[f"d{name}"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if b", int *" not in signature:
        return None
    return pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
