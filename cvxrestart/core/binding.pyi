from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from cvxrestart.core.layout import Instance

STATUSES: tuple[str, ...]
BACKENDS: tuple[str, ...]
PHASES: tuple[str, ...]
TARGETS: tuple[str, ...]

def size_arenas(instance: Any) -> None: ...
def best_target() -> str: ...
def count_fork() -> None: ...
def compiled_structs() -> dict[str, tuple[int, list[tuple[str, str, bool, bool, int, int]]]]: ...
def compiled_numbers() -> dict[str, dict[str, int | float]]: ...
def compiled_headers() -> dict[str, int]: ...

class Report:
    solve_time: float
    status: str
    backend: str
    finished_by: str
    methods: tuple[str, ...]
    iterations: int
    polish_steps: int
    restarts: int
    factorizations: int
    primal_residual: float
    dual_residual: float
    gap: float
    _answer: np.ndarray
    _source: Any
    def _count_in(self, earlier: Report) -> None: ...
    def __reduce__(self) -> tuple[Any, ...]: ...

def core_objective(report: Report) -> float: ...
def core_flops(report: Report) -> float: ...

class Kernel:
    instance: Instance
    def __init__(self, instance: Instance) -> None: ...
    def run(
        self,
        settings: Instance,
        answer: np.ndarray,
        time_limit: float = ...,
        progress: Callable[[Report], Any] | None = ...,
    ) -> Report: ...

class Call:
    kernel: Kernel
    settings: Instance
    size: int
    time_limit: float
    def __init__(
        self,
        kernel: Kernel,
        settings: Instance,
        size: int,
        time_limit: float,
        kind: type[Report] | None,
        source: Any,
    ) -> None: ...
    def solve(self, theta: np.ndarray, progress: Callable[[Report], Any] | None = ...) -> Any: ...

def admit_rows(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[int, int] | None: ...

class OwnValue:
    def __init__(self, parameter: Any, attribute: str, assignments: Any) -> None: ...
    def note(self) -> None: ...
    def changed(self) -> bool: ...

class Inputs:
    theta: np.ndarray
    def __init__(
        self, entries: Sequence[Any], theta: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None: ...
    def load(self, values: dict[Any, Any] | None = ...) -> dict[Any, Any] | None: ...
    def solve(self, call: Call, values: dict[Any, Any]) -> Any: ...

class Place:
    def __init__(self, index: Any, low: float = ..., high: float = ...) -> None: ...
    def read(self, vector: np.ndarray) -> Any: ...

def write_values(places: list[tuple[Any, Place]], attribute: str, vector: np.ndarray) -> None: ...
def sum_of_products(values: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> float: ...

class Host:
    failure: BaseException | None
    def __init__(self, handlers: Iterable[Callable[[np.ndarray, np.ndarray], Any]]) -> None: ...
    def serve(self) -> int: ...
    def context(self) -> int: ...

def solve_many(
    call: Call,
    theta: np.ndarray,
    columns: np.ndarray,
    swept: np.ndarray,
    outputs: np.ndarray,
    infos: np.ndarray,
    seconds: np.ndarray,
    stop: np.ndarray,
) -> None: ...
def packed_info(report: Report) -> bytes: ...
def unpacked_report(kind: type[Report], info: bytes, answer: np.ndarray, source: Any) -> Any: ...
def describe_inputs(
    inputs: Inputs,
) -> tuple[list[Any], np.ndarray, np.ndarray, dict[int, np.ndarray]]: ...
