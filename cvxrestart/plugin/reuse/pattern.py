"""For `solver=`: the form of all cone programs whose matrices have one pattern."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cvxrestart.detect.rotated import find_legs
from cvxrestart.plugin.reuse.form import Form, Span
from cvxrestart.plugin.reuse.outline import digest
from cvxrestart.presolve import sparse
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem, Hints, constant_part
from cvxrestart.presolve.sparse import Sparse, selection


def pattern_key(problem: ConeProblem, domain_cones: np.ndarray) -> bytes:
    P, A = problem.P.constant, problem.A.constant
    # The narrowest type is the quickest to hash.
    narrow = np.min_scalar_type(problem.variables)
    columns = [matrix.indices.astype(narrow) for matrix in (P, A)]
    sizes = np.array([problem.zero, problem.nonneg, problem.exp])
    arrays = (sizes, P.indptr, A.indptr, *columns, problem.soc, domain_cones)
    return digest([array.tobytes() for array in arrays])


def pattern_numbers(problem: ConeProblem) -> np.ndarray:
    """Of a problem without Parameters. Vectors are taken whole, as their zeros come and go."""
    matrices = problem.P.constant.data, problem.A.constant.data
    vectors = constant_part(problem.q), constant_part(problem.b)
    return np.concatenate([*matrices, *vectors, problem.offset])


class PatternForm(Form):
    """Its values are the entries of P, A, q and b, and the offset."""

    reuses = "analysis"

    def __init__(self, problem: ConeProblem, hints: Hints, domain_cones: np.ndarray) -> None:
        P, A = problem.P.constant, problem.A.constant
        sizes = [len(P.data), len(A.data), problem.variables, problem.rows, 1, 1]
        slots = sum(sizes)
        in_P, in_A, in_q, in_b, in_offset, _ = np.split(np.arange(slots), np.cumsum(sizes[:-1]))
        # Rotated cones are recognised by two rows that are alike, so those stay as they are.
        heads = problem.cone_heads[find_legs(problem.A, problem.cone_heads, problem.soc) > 0]
        is_leg = marked(np.r_[heads, heads + 1], problem.rows)[A.row]
        offset = np.zeros(slots)
        offset[in_offset] = 1
        general = replace(
            problem,
            P=_fed_matrix(P, in_P),
            q=_fed_vector(in_q, slots),
            offset=offset,
            A=replace(_fed_matrix(A.where(~is_leg), in_A[~is_leg]), constant=A.where(is_leg)),
            b=_fed_vector(in_b, slots),
        )
        # The entries of one variable or linear constraint tend to change together. Those of a
        # cone stay apart, since its constants are what it is recognised by.
        linear = problem.zero + problem.nonneg
        group = np.arange(slots)
        group[in_q] = slots + hints.variable
        group[in_b[:linear]] = 2 * slots + hints.constraint[:linear]
        self._is_linear = group >= slots
        self._group = np.unique(group, return_inverse=True)[1]
        parameter = np.r_[self._group[:-1], -1]
        super().__init__(general, hints._replace(parameter=parameter), domain_cones)
        self.low[in_A[is_leg]] = self.high[in_A[is_leg]] = A.data[is_leg]

    def values(self, numbers: np.ndarray) -> np.ndarray:
        return np.append(numbers, 1.0)

    def likely_to_change(self, span: Span, values: np.ndarray) -> np.ndarray:
        changes = np.bincount(self._group, np.append(span.changed(), False))
        return (changes[self._group] > 0) | (self.problem.offset != 0)

    def harmless(self, values: np.ndarray, *, zeros: bool) -> np.ndarray:
        """CVXPY's own rows are made of ones, which the analysis must go on seeing."""
        return (values != 0) & (abs(values) != 1) | (zeros & self._is_linear)


def _fed_matrix(pattern: Sparse, slots: np.ndarray) -> Matrix:
    return Matrix(
        sparse.zeros(*pattern.shape), pattern.row, pattern.indices, slots, np.ones(len(slots))
    )


def _fed_vector(own: np.ndarray, slots: int) -> Sparse:
    return selection(np.arange(len(own)), own, (len(own), slots))
