"""The route for a composite problem: its solver, and the formulas on either side of it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxrestart.core.layout import Record, Zeros, enumerators
from cvxrestart.detect.terms.model import Composite
from cvxrestart.presolve.formulas import Formulas, Values
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import NO_BOUND, ConeProblem
from cvxrestart.workspace.composite_solver import (
    CAPACITY,
    columns,
    composite_solver,
    group_kinds,
    is_dense,
)
from cvxrestart.workspace.route import Route

# The least and most iterations for a tenfold gain, past which the general route is the better one.
PATIENCE = 300, 10_000
# Without a Newton step to judge by, the residuals go this far below the tolerances.
MARGIN = 1e-6
# The flops of an iteration, to weigh against those of a banded factor: a product with the data
# and one with its transpose, and the vector operations of FISTA.
_FLOPS_PER_ENTRY = 4
_FLOPS_PER_VARIABLE = 20


def build(found: Composite, problem: ConeProblem) -> Route:
    formulas, vectors, n = found.formulas, dict(found.vectors), len(found.variables)
    quadratic = found.quadratic.rows(np.arange(0)) if found.quadratic.is_zero else found.quadratic
    design, vectors["design"] = _laid_out(found.design)
    square, vectors["quadratic"] = _laid_out(quadratic)
    vectors["offset"] = formulas.join([vectors["offset"], formulas.zeros(square["rows"])])
    varies = {name: bool(values.varies.any()) for name, values in vectors.items()}
    names = [name[len("CR_FED_") :].lower() for name in enumerators("cr_fed")]
    fed = [formulas.store(vectors[name]) if varies[name] else -1 for name in names]
    data = {name: np.zeros(0) if varies[name] else vectors[name].coefficient for name in names}
    checks, solution = formulas.store(found.checks), formulas.size
    outputs = found.invert(formulas.inputs(found.solution_size))

    smooth = Record(
        "cr_smooth",
        size=n,
        logistic=found.logistic,
        huber=len(vectors["threshold"]),
        design=design,
        quadratic=square,
        weight=data["row_weight"],
        **{name: data[name] for name in ("offset", "threshold", "linear")},
    )
    penalty = Record(
        "cr_penalty",
        size=n,
        groups=len(found.group_kinds),
        start=found.group_starts,
        kind=group_kinds(found.group_kinds),
        **{name: data[name] for name in names[names.index("weight") :]},
    )
    solver = composite_solver(
        smooth,
        penalty,
        steady=not (varies["design"] or varies["quadratic"] or varies["row_weight"]),
        patience=0 if problem.exp else _patience(found),
        margin=MARGIN,
    )
    program = Record(
        "cr_composite_program",
        solver=solver,
        formulas=_code(formulas),
        fed=fed,
        checks=checks,
        guards=len(found.checks) - 1,
        solution=solution,
        outputs=len(outputs),
        output_slot=outputs.slot,
        output_coefficient=outputs.coefficient,
    )
    before = problem.slots + problem.variables
    duals = sp.eye_array(problem.rows, before + problem.rows, k=before, format="csr")
    return Route(program, duals, "composite", "fista", facts=_facts(found, design))


def _patience(found: Composite) -> int:
    """Little, if the Hessian is too large for Newton steps but has a narrow band."""
    n, width, entries = len(found.variables), 1, 0
    if n <= CAPACITY[0]:
        return PATIENCE[1]
    for pattern in (found.design.support, found.quadratic.support):
        if pattern.nnz:
            starts = pattern.indptr[:-1][np.diff(pattern.indptr) > 0]
            first = np.minimum.reduceat(pattern.indices, starts)
            last = np.maximum.reduceat(pattern.indices, starts)
            width = max(width, int((last - first).max()))
            entries += pattern.nnz
    iteration_flops = _FLOPS_PER_ENTRY * entries + _FLOPS_PER_VARIABLE * n
    return int(np.clip(n * width**2 / iteration_flops, *PATIENCE))


def _laid_out(matrix: Matrix) -> tuple[Record, Values]:
    """A cr_columns, and its values if theta feeds any of them."""
    if not matrix.varies:
        return columns(matrix.constant), matrix.formulas.zeros(0)
    (rows, count), (col, row, value) = matrix.shape, matrix.T.entries
    if is_dense(matrix.pattern):
        value = value.sum_by(col * rows + row, rows * count)
    return columns(matrix.pattern), value


def _code(formulas: Formulas) -> Record:
    ops, lengths, operands = zip(*formulas.blocks, strict=True)
    numbers = [enumerators("cr_op").index(f"CR_OP_{op.upper()}") for op in ops]
    joined = formulas.join(operands)
    return Record(
        "cr_formulas",
        slots=formulas.one + 1,
        count=formulas.size - formulas.one - 1,
        op=np.repeat(numbers, [len(block) for block in lengths]),
        start=np.cumsum(np.concatenate([[0], *lengths])),
        slot=joined.slot,
        coefficient=joined.coefficient,
        registers=Zeros(formulas.size),
    )


def _facts(found: Composite, design: Record) -> tuple[str, ...]:
    vectors, kinds, huber = found.vectors, found.group_kinds, len(found.vectors["threshold"])
    bounded = ~(vectors["lower"].fixed <= -NO_BOUND) | ~(vectors["upper"].fixed >= NO_BOUND)
    smooth = {
        "least squares on {} rows": design["rows"] - found.logistic - huber,
        "Huber loss on {} rows": huber,
        "logistic loss on {} rows": found.logistic,
        "a quadratic form in {} variables": np.count_nonzero(found.quadratic.row_counts),
    }
    penalty = {
        "absolute values of {} variables": np.count_nonzero(vectors["weight"].nonzero),
        "bounds on {} variables": np.count_nonzero(bounded),
        "group norms ({})": np.count_nonzero(kinds == "norm"),
        "l2 balls ({})": np.count_nonzero(kinds == "ball"),
        "l1 balls or half-spaces ({})": np.count_nonzero(kinds == "budget"),
        "simplices or hyperplanes ({})": np.count_nonzero(kinds == "exact_budget"),
    }
    facts = [f"{len(found.variables)} variables, {'dense' if design['dense'] else 'sparse'} data"]
    for title, terms in (("smooth part", smooth), ("penalty", penalty)):
        listed = ", ".join(words.format(count) for words, count in terms.items() if count)
        facts.append(f"{title}: {listed or 'none'}")
    return tuple(facts)
