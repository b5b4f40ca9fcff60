"""The work of a batch, in a form that a thread or another machine can do a chunk of."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxrestart.core.binding import Call, Kernel, packed_info, solve_many
from cvxrestart.core.layout import Record, fields
from cvxrestart.plugin.identities import IdsInUse
from cvxrestart.plugin.overrides import NOT_DPP
from cvxrestart.result import Result

INFO = np.dtype(
    [(name, np.intc if kind == "int" else float) for name, kind, *_ in fields("cr_info").values()],
    align=True,
)


def blank_infos(count: int) -> np.ndarray:
    """Rows of bytes, which NumPy copies far more quickly than records of dtype INFO."""
    return np.zeros((count, INFO.itemsize), np.uint8)


class Block(NamedTuple):
    """What a chunk gives back: for each item a packed cr_info, a time, and an answer."""

    infos: np.ndarray
    seconds: np.ndarray
    answers: Any


@contextmanager
def _borrowed(idle: list[Any], make: Callable[[], Any]) -> Iterator[Any]:
    """A workspace that no other thread has, which keeps its factors for the next chunk."""
    try:
        workspace = idle.pop()
    except IndexError:
        workspace = make()
    try:
        yield workspace
    finally:
        idle.append(workspace)


@dataclass
class CoreJob:
    """Loops inside the core. It holds arrays only, so a worker has nothing to compile.

    A chunk is rows of values for the `columns` of theta, with the infos and seconds of their
    earlier attempts. An answer is a row [x | memo] of `width` numbers.
    """

    solver: Record
    settings: Record
    time_limit: float
    width: int
    theta: np.ndarray
    columns: np.ndarray
    idle: list[Kernel]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"idle": []}

    def solve(self, chunk: tuple[np.ndarray, np.ndarray, np.ndarray], stop: np.ndarray) -> Block:
        rows, infos, seconds = (np.array(part) for part in chunk)  # some arrive read-only
        answers, size = np.empty((len(rows), self.width)), len(self.theta) + self.width
        with _borrowed(self.idle, lambda: Kernel(self.solver.instantiate())) as kernel:
            call = Call(kernel, self.settings.instantiate(), size, self.time_limit, None, None)
            solve_many(call, self.theta, self.columns, rows, answers, infos, seconds, stop)
        return Block(infos, seconds, answers)


@dataclass
class Answer:
    """A Result, read out: it would otherwise take its compiled model along when it is pickled."""

    value: float | None
    variables: dict[int, Any]
    duals: list[Any]


@dataclass
class LoopJob:
    """Calls `Program.solve` for each item, for Parameters that must pass through CVXPY.

    A chunk is the number of its first item in the batch, and values by id for each item.
    """

    program_type: Any
    problem: cp.Problem
    options: dict[str, Any]
    idle: list[Any] = field(default_factory=list)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another solver may have left objects in the problem's caches that do not pickle.
        bare = cp.Problem(self.problem.objective, self.problem.constraints)
        return _restore, (IdsInUse(), self.program_type, bare, self.options)

    def solve(self, chunk: tuple[int, list[Mapping[int, Any]]], stop: np.ndarray) -> Block:
        first, items = chunk
        block = Block(blank_infos(len(items)), np.zeros(len(items)), [])
        parameters = {parameter.id: parameter for parameter in self.problem.parameters()}
        with _borrowed(self.idle, self._compile) as program:
            for item, values in enumerate(items):
                try:
                    result = program.solve({parameters[key]: values[key] for key in values})
                except ValueError as error:
                    raise ValueError(f"Item {first + item}: {error}") from None
                block.infos[item] = np.frombuffer(packed_info(result), np.uint8)
                block.seconds[item] = result.solve_time
                block.answers.append(self._read(result))
        return block

    def _compile(self) -> Any:
        with warnings.catch_warnings():  # `compile` has already warned
            warnings.filterwarnings("ignore", NOT_DPP)
            return self.program_type(self.problem, **self.options)

    def _read(self, result: Result) -> Answer:
        variables = {variable.id: result[variable] for variable in self.problem.variables()}
        return Answer(result.value, variables, [result.dual(c) for c in self.problem.constraints])


def _restore(_: IdsInUse, *parts: Any) -> LoopJob:
    return LoopJob(*parts)
