"""Lay out the core's cr_kkt: the unknowns of the linear system, their order and their entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxrestart.core.layout import Record, Scratch, Zeros
from cvxrestart.detect.sets import SetProblem, padded
from cvxrestart.detect.slacks import NONE, Slacks
from cvxrestart.detect.stages import Stages
from cvxrestart.presolve.hashing import marked
from cvxrestart.workspace.ordering import Round, choose_pattern
from cvxrestart.workspace.panels import Panels
from cvxrestart.workspace.patterns import BLOCK
from cvxrestart.workspace.problem import lay_out_slacks
from cvxrestart.workspace.small_cones import SmallCones
from cvxrestart.workspace.stage_order import stage_order

# Refinement in a Krylov space takes a step for each direction that the factor has lost. Its memory
# is in reals, and is touched only by a solve that everything else has failed on.
_MOST_KRYLOV_STEPS = 40
_KRYLOV_MEMORY = 8_000_000
# The time of a slack in a solve or a factorisation, in flops of a dense kernel. A cone takes two.
_FORMULA_FLOPS = 300


class _Unknowns:
    """Numbers what the factor holds of [z | nu | lower sides | upper sides | terms], or -1."""

    def __init__(self, problem: SetProblem, slacks: Slacks, small: np.ndarray) -> None:
        (p, n), m, intervals = problem.G.shape, problem.C.shape[0], problem.intervals
        self.sides = problem.has_side.copy()
        self.sides[0, :intervals] |= problem.C.support.lengths[:intervals] > 0
        self.sides[1, :intervals] = self.sides[0, : problem.simple] = False
        self.sides[0, slacks.rows[slacks.rows[:, 1] != NONE, 1]] = False
        self.sides[:, intervals : problem.cone_start[-1]] &= ~small.repeat(
            np.diff(problem.cone_start)
        )
        self.terms = np.tile(self.sides[:, problem.cone_start[:-1]], (2, 1))
        exists = np.concatenate(
            [
                np.arange(padded(n)) < n,
                np.arange(padded(p)) < p,
                self.sides.ravel(),
                self.terms.ravel(),
            ]
        )
        self._listed = np.flatnonzero(exists)
        exists[slacks.variable] = False
        self.count = int(exists.sum())
        self.number = np.where(exists, np.cumsum(exists) - 1, -1)
        self.first_side = padded(n) + padded(p)
        self.of_sides = self.number[self.first_side : self.first_side + 2 * m]
        self.of_terms = self.number[self.first_side + 2 * m :].reshape(4, -1)

    def in_stages(self, problem: SetProblem, stages: Stages) -> np.ndarray:
        order = stage_order(problem, stages, self.sides, self.terms)
        return _present(self.number[self._listed[order]])

    def rounds(self, problem: SetProblem) -> list[Round]:
        """Rows go before their variables, which may have no other curvature."""
        in_one_equality = np.flatnonzero(np.bincount(problem.G.support.indices) == 1)
        return [
            Round(_present(self.of_sides)),
            Round(_present(self.of_terms[:2].ravel())),
            Round(_present(self.of_terms[2:].ravel())),
            Round(self.number[in_one_equality], most=1),
        ]


class _Entries(NamedTuple):
    """Of the lower triangle: their two unknowns, and their places among their matrix's values."""

    first: np.ndarray
    second: np.ndarray
    source: np.ndarray


def lay_out_kkt(
    problem: SetProblem,
    stages: Stages | None,
    slacks: Slacks,
    objective: Panels,
    constraints: Panels,
    *,
    compact: bool,
) -> Record:
    small = SmallCones(problem, constraints)
    unknowns = _Unknowns(problem, slacks, small.is_small)
    p, m = padded(problem.G.shape[0]), problem.C.shape[0]
    number, n = unknowns.number, unknowns.first_side - p
    own = objective.row >= objective.col
    of_P = _Entries(number[objective.row[own]], number[objective.col[own]], objective.source[own])
    own = constraints.row < p
    of_G = _Entries(
        number[n + constraints.row[own]], number[constraints.col[own]], constraints.source[own]
    )
    of_C, entry_side = _entries_of_sides(unknowns, constraints, p)
    of_terms = _entries_of_terms(unknowns, problem)
    first, second = (
        np.concatenate([of_P[k], of_G[k], of_C[k], of_terms[k], number[small.pairs[k]]])
        for k in range(2)
    )
    source = np.concatenate([of_P.source, of_G.source, of_C.source])

    band = unknowns.in_stages(problem, stages) if stages else None
    weighted = _present(number[np.concatenate([small.variable, problem.variable])])
    definite = np.concatenate([of_P.first[of_P.first == of_P.second], of_C.second, weighted])
    pattern = choose_pattern(
        unknowns.count,
        first,
        second,
        unknowns.rounds(problem),
        band,
        definite,
        is_one_off=not problem.has_parameters,
    )
    size, entries = pattern.record["size"], pattern.record["entries"]
    place = pattern.place(pattern.node[first], pattern.node[second])
    place, of_its_terms, target = np.split(place, [len(source), len(source) + len(of_terms.source)])
    term_place = np.zeros(4 * (problem.cone_start[-1] - problem.intervals), np.intp)
    term_place[of_terms.source] = of_its_terms

    node, vector = np.append(pattern.node, -1)[number], n + p + 2 * m
    lower_node, own_slots = node[n + p : n + p + m], np.arange(len(slacks.variable))
    is_plain = lower_node[: problem.intervals] >= 0
    is_plain[slacks.rows[:, 0]] = False
    pair = slacks.rows[slacks.rows[:, 1] != NONE]
    lower_node[pair[:, 1]] = lower_node[pair[:, 0]]
    node[slacks.variable] = size + own_slots
    nodes = size + len(own_slots)
    other_node = np.flatnonzero(~marked(_present(node[: n + p]), nodes))
    formulas = _FORMULA_FLOPS * (len(own_slots) + 2 * len(small.cone))
    krylov_steps = 0 if compact else min(_MOST_KRYLOV_STEPS, _KRYLOV_MEMORY // (2 * vector))
    return Record(
        "cr_kkt",
        pattern=pattern.record.replace(
            solve_flops=pattern.record["solve_flops"] + formulas,
            factor_flops=pattern.record["factor_flops"] + formulas,
        ),
        factor=Record(
            "cr_ldl", lower=Scratch(entries + len(own_slots)), inverse_pivot=Zeros(nodes)
        ),
        weights=Record(
            "cr_weights",
            weight=Zeros(2 * m),
            direction=Zeros(len(term_place)),
            ratio=Zeros(unknowns.of_terms.size),
        ),
        slacks=lay_out_slacks(slacks),
        small=small.lay_out(node, target),
        equalities=problem.G.shape[0],
        other_nodes=len(other_node),
        other_node=other_node,
        bound_node=node[problem.variable],
        plain_rows=is_plain.sum(),
        plain_row=np.flatnonzero(is_plain),
        objective_entries=len(of_P.source),
        equality_entries=len(of_G.source),
        row_entries=len(of_C.source),
        place=place,
        source=source,
        entry_side=entry_side,
        node=node[:vector],
        term_node=node[vector:],
        term_place=term_place,
        diagonal=np.concatenate([pattern.diagonal, entries + own_slots]),
        unit=Zeros(nodes),
        gain=Zeros(2 * m),
        nodes=Zeros(max(nodes, size + BLOCK * pattern.record["blocks"]["columns"])),
        rows=Zeros(p + m),
        residual=Zeros(vector),
        trial=Zeros(vector),
        krylov_steps=krylov_steps,
        krylov=Scratch(2 * (krylov_steps + 1) * vector if krylov_steps else 0),
    )


def _entries_of_sides(
    unknowns: _Unknowns, constraints: Panels, first_row: int
) -> tuple[_Entries, np.ndarray]:
    """Those of C, once for each node of their row; and the side of that node."""
    rows, variable = unknowns.sides.shape[1], unknowns.number[constraints.col]
    lower, upper = np.pad(unknowns.sides, ((0, 0), (first_row, 0)))
    entry = np.flatnonzero(lower[constraints.row] & (variable >= 0))
    side = constraints.row[entry] - first_row
    if upper.any():
        again = np.flatnonzero(upper[constraints.row])
        entry, side = np.r_[entry, again], np.r_[side, constraints.row[again] - first_row + rows]
    return _Entries(unknowns.of_sides[side], variable[entry], constraints.source[entry]), side


def _entries_of_terms(unknowns: _Unknowns, problem: SetProblem) -> _Entries:
    """Their sources are among the directions of the weights."""
    start = problem.cone_start
    term = unknowns.of_terms.repeat(np.diff(start), axis=1).ravel()
    row = np.tile(unknowns.of_sides.reshape(2, -1)[:, start[0] : start[-1]].ravel(), 2)
    source = np.flatnonzero(term >= 0)
    return _Entries(term[source], row[source], source)


def _present(numbers: np.ndarray) -> np.ndarray:
    return numbers[numbers >= 0]
