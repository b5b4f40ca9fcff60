"""What a batch returns: the contents of a Result, each with a leading axis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxrestart.batch.jobs import INFO, Block, blank_infos
from cvxrestart.core.binding import STATUSES, unpacked_report
from cvxrestart.plugin.model import Model
from cvxrestart.result import ANSWERED, Decoder, Result, Source
from cvxrestart.workspace.route import Route

_IS_ANSWERED = np.array([status in ANSWERED for status in STATUSES])


class Outcome:
    """The latest cr_info and time of each item."""

    def __init__(self, count: int) -> None:
        self.packed, self.seconds = blank_infos(count), np.zeros(count)

    @property
    def infos(self) -> np.ndarray:
        return self.packed.view(INFO)[:, 0]

    def note(self, items: np.ndarray, block: Block) -> None:
        self.packed[items], self.seconds[items] = block.infos, block.seconds


class CoreAnswers(Outcome):
    """Reads the blocks of CoreJobs. The objective and the duals wait until they are asked for."""

    def __init__(
        self, model: Model, theta: np.ndarray, columns: np.ndarray, rows: np.ndarray
    ) -> None:
        super().__init__(len(rows))
        self.theta, self.columns, self.rows = theta, columns, rows
        self._model = model
        self._parts: list[tuple[np.ndarray, Block, Source]] = []

    def add(self, route: Route, chunks: list[np.ndarray], blocks: list[Block]) -> None:
        """`chunks` holds the items of each block, whose earlier answers it replaces."""
        source = Source(Decoder(self._model.compiled.analysis.problem, route), self._model)
        for items, block in zip(chunks, blocks, strict=True):
            self.note(items, block)
            self._parts.append((items, block, source))

    def variable(self, variable: Any) -> np.ndarray:
        if variable.id not in self._model.places:
            return _stacked(self._each(lambda result: result[variable]), variable.shape)
        own, shape, project = self._model.places[variable.id]
        values, slots = np.empty((len(self.rows), variable.size)), len(self.theta)
        for items, block, _ in self._parts:
            values[items] = block.answers[:, own.start - slots : own.stop - slots]
        values[~_IS_ANSWERED[self.infos["status"]]] = np.nan
        values = values.reshape(len(self.rows), *shape, order="F")
        return np.ascontiguousarray(project(values) if project else values)

    def values(self) -> list[float | None]:
        return self._each(lambda result: result.value)

    def duals(self, position: int) -> list[Any]:
        constraint = self._model.problem.constraints[position]
        return self._each(lambda result: result.dual(constraint))

    def _each(self, read: Callable[[Result], Any]) -> list[Any]:
        found = [None] * len(self.rows)
        for items, block, source in self._parts:
            for item, info, rest in zip(items, block.infos, block.answers, strict=True):
                answer = np.concatenate([self.theta, rest])
                answer[self.columns] = self.rows[item]
                found[item] = read(unpacked_report(Result, info.tobytes(), answer, source))
        return found


class LoopAnswers(Outcome):
    """Reads the blocks of a LoopJob."""

    def __init__(self, chunks: list[np.ndarray], blocks: list[Block]) -> None:
        self._answers = [answer for block in blocks for answer in block.answers]
        super().__init__(len(self._answers))
        for items, block in zip(chunks, blocks, strict=True):
            self.note(items, block)

    def variable(self, variable: Any) -> np.ndarray:
        return _stacked([answer.variables[variable.id] for answer in self._answers], variable.shape)

    def values(self) -> list[float | None]:
        return [answer.value for answer in self._answers]

    def duals(self, position: int) -> list[Any]:
        return [answer.duals[position] for answer in self._answers]


class BatchResult:
    """The answers of `Program.solve_batch`. Everything has one entry for each item.

    `batch["u"]` and `batch[u]` are a variable's values, with NaN for items without an answer.
    `status`, `iterations`, `solve_time`, `primal_residual` and `dual_residual` are arrays.
    """

    def __init__(self, model: Model, answers: CoreAnswers | LoopAnswers) -> None:
        self._model, self._answers = model, answers
        self.status: np.ndarray = np.array(STATUSES, object)[answers.infos["status"]]
        self.iterations: np.ndarray = answers.infos["iterations"]
        self.primal_residual: np.ndarray = answers.infos["primal_residual"]
        self.dual_residual: np.ndarray = answers.infos["dual_residual"]
        self.solve_time: np.ndarray = answers.seconds

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._answers.variable(self._model.find_variable(key))

    @cached_property
    def value(self) -> np.ndarray:
        """What `problem.value` would be, with NaN where that is None."""
        return _stacked(self._answers.values(), ())

    def dual(self, constraint: Any) -> np.ndarray | list[np.ndarray]:
        """What `constraint.dual_value` would be; for an infeasible item, the certificate."""
        constraints = self._model.problem.constraints
        position = next((k for k, own in enumerate(constraints) if own is constraint), None)
        if position is None:
            raise KeyError(f"{constraint!r} is not a constraint of this problem.")
        duals, parts = self._answers.duals(position), constraint.dual_variables
        if len(parts) == 1:
            return _stacked(duals, parts[0].shape)
        return [
            _stacked([dual and dual[k] for dual in duals], part.shape)
            for k, part in enumerate(parts)
        ]

    def __repr__(self) -> str:
        counts = "".join(f", {count} {word}" for word, count in Counter(self.status).most_common())
        return f"<batch of {len(self)}{counts}>"


def _stacked(values: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """NaN stands in for None. `shape` is that of an item, if none of them tells."""
    dense = [value.toarray() if sp.issparse(value) else value for value in values]
    shape = next((np.shape(value) for value in dense if value is not None), shape)
    missing = np.full(shape, np.nan)
    return np.array([missing if value is None else value for value in dense]).reshape(
        len(dense), *shape
    )
