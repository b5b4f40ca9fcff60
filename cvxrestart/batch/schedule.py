"""Run the chunks of a job: here, on threads, or on somebody's executor."""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from cvxrestart.batch.jobs import Block, CoreJob, LoopJob
from cvxrestart.forks import in_child

_CHUNKS_PER_THREAD = 16  # enough to even out the threads' loads
_LARGEST_LOCAL_CHUNK = 4096  # keeps the bar moving
_REMOTE_CHUNKS = 64
_SECONDS_BEFORE_BAR = 2.0
_SECONDS_BETWEEN_UPDATES = 0.1
_unpacking = threading.Lock()


@in_child
def _unlock() -> None:
    global _unpacking
    _unpacking = threading.Lock()


@dataclass(frozen=True)
class Schedule:
    """Where a batch runs, as `Program.solve_batch` was told."""

    executor: Any
    threads: int | None
    chunk_size: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        for name, number in (("threads", self.threads), ("chunk_size", self.chunk_size)):
            whole = isinstance(number, Integral) and not isinstance(number, bool)
            if number is not None and not (whole and number >= 1):
                raise ValueError(f"{name} must be a whole number, at least 1, not {number!r}.")
        if self.progress is not None and not isinstance(self.progress, bool):
            raise ValueError(f"progress must be True, False or None, not {self.progress!r}.")
        if self.executor is None:
            return
        if isinstance(self.executor, type) or not hasattr(self.executor, "submit"):
            raise TypeError(
                "executor must be a running concurrent.futures executor or Dask Client, not "
                f"{self.executor!r}. For a number of local threads, pass threads=."
            )
        if self.threads is not None:
            raise ValueError("An executor has its own workers. Pass only one of it and threads=.")

    def cut(self, items: np.ndarray) -> list[np.ndarray]:
        size = -(-len(items) // _REMOTE_CHUNKS)
        if self.executor is None:
            size = min(len(items) // (self._threads() * _CHUNKS_PER_THREAD), _LARGEST_LOCAL_CHUNK)
        size = self.chunk_size or max(size, 1)
        return [items[first : first + size] for first in range(0, len(items), size)]

    def run(self, job: CoreJob | LoopJob, chunks: Iterable[Any], items: int) -> list[Block]:
        with closing(_Bar(items, self.progress)) as bar:
            if self.executor is not None:
                return _on_executor(job, chunks, self.executor, bar)
            if isinstance(job, CoreJob):
                return _on_threads(job, chunks, self._threads(), bar)
            blocks = []
            for chunk in chunks:  # CVXPY holds the GIL, so threads would gain nothing
                blocks.append(job.solve(chunk, _flag()))
                bar.advance(len(blocks[-1].infos))
            return blocks

    def _threads(self) -> int:
        if hasattr(os, "sched_getaffinity"):
            return self.threads or len(os.sched_getaffinity(0))
        return self.threads or os.cpu_count() or 1


def _on_threads(job: CoreJob, chunks: Iterable[Any], threads: int, bar: _Bar) -> list[Block]:
    """This thread only waits, so that it can take a Ctrl-C and draw the bar."""
    stop = _flag()
    with ThreadPoolExecutor(threads, "cvxrestart") as pool:
        try:
            return _gather((pool.submit(job.solve, chunk, stop) for chunk in chunks), bar)
        finally:
            stop[0] = 1


def _on_executor(
    job: CoreJob | LoopJob, chunks: Iterable[Any], executor: Any, bar: _Bar
) -> list[Block]:
    if hasattr(executor, "get_executor"):  # a Dask Client, whose own futures are another kind
        executor = executor.get_executor(pure=False)
    packed = pickle.dumps(job)
    return _gather((executor.submit(_solve_chunk, packed, chunk) for chunk in chunks), bar)


def _solve_chunk(packed: bytes, chunk: Any) -> Block:
    with _unpacking:
        job = _unpack(packed)
    return job.solve(chunk, _flag())


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> CoreJob | LoopJob:
    """Once in each worker, so that its later chunks find the workspace ready."""
    return pickle.loads(packed)


def _flag() -> np.ndarray:
    return np.zeros(1, np.intc)


def _gather(submissions: Iterator[Future[Block]], bar: _Bar) -> list[Block]:
    futures: list[Future[Block]] = []
    try:
        futures.extend(submissions)
        pending = set(futures)
        while pending:
            done, pending = wait(pending, _SECONDS_BETWEEN_UPDATES, FIRST_EXCEPTION)
            bar.advance(sum(len(future.result().infos) for future in done))
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


class _Bar:
    """Progress on stderr: always, never, or with `shown=None` once the work has proved long."""

    def __init__(self, total: int, shown: bool | None) -> None:
        delay = {True: 0.0, None: _SECONDS_BEFORE_BAR, False: np.inf}[shown]
        self._due, self._total, self._done = time.monotonic() + delay, total, 0
        self._display: Any = None

    def advance(self, items: int) -> None:
        self._done += items
        if self._display is not None:
            self._display.update(items)
        elif time.monotonic() >= self._due:
            try:
                from tqdm.auto import tqdm
            except ImportError:
                end = "\n" if self._done == self._total else ""
                print(f"\rsolve_batch: {self._done}/{self._total}", end=end, file=sys.stderr)
            else:
                self._display = tqdm(
                    desc="solve_batch", total=self._total, initial=self._done, unit=" solves"
                )

    def close(self) -> None:
        if self._display is not None:
            self._display.close()
