"""What an export tells its caller."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, repr=False)
class Export:
    """The outcome of `Program.export_c`. Code and stack come on top of the two sizes."""

    folder: Path
    prefix: str
    files: tuple[Path, ...]
    constant_bytes: int  # of data that can stay in flash
    workspace_bytes: int  # of static RAM

    def __repr__(self) -> str:
        return (
            f"<{self.prefix}_solve in {self.folder}: {self.constant_bytes:,} bytes of constant "
            f"data, {self.workspace_bytes:,} bytes of static RAM>"
        )
