"""What an export tells its caller."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True, repr=False)
class WorstCase:
    """The most work that one solve took over a sample. It is no proof that none takes more."""

    samples: int  # each was solved twice: from cold, and from the answer for another
    iterations: int
    operations: int  # floating-point ones, as the methods estimate them
    statuses: dict[str, int]  # how many solves ended with each
    values: dict[str, np.ndarray]  # of the sampled Parameters, at the most operations

    def __repr__(self) -> str:
        outcomes = ", ".join(f"{count} {status}" for status, count in self.statuses.items())
        return (
            f"At most {self.iterations:,} iterations and about {self.operations:,} operations, "
            f"over {self.samples:,} points that were each solved cold and warm ({outcomes}). "
            "This is a sample, and no proof that no solve takes more."
        )


@dataclass(frozen=True, repr=False)
class Export:
    """The outcome of `Program.export_c`. Code and stack come on top of the two sizes."""

    folder: Path
    prefix: str
    files: tuple[Path, ...]
    constant_bytes: int  # of data that can stay in flash
    workspace_bytes: int  # of static RAM
    methods: tuple[str, ...] = ()
    max_iter: int = 0
    not_condensed: str | None = None  # why nothing was computed ahead, if so
    worst_case: WorstCase | None = None

    def __repr__(self) -> str:
        notes = [
            f"{self.constant_bytes:,} bytes of constant data, {self.workspace_bytes:,} bytes of "
            f"static RAM, max_iter = {self.max_iter}."
        ]
        if self.not_condensed:
            notes.append(f"It is not condensed, since {self.not_condensed}.")
        if self.worst_case:
            notes.append(repr(self.worst_case))
        return f"<{self.prefix}_solve in {self.folder}: {' '.join(notes)}>"
