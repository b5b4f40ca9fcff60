"""The user's Parameters and variables as members of C structs, and the loops over them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxrestart.export.data import StaticData, braced
from cvxrestart.export.names import as_comment, identifiers


@dataclass(frozen=True)
class Member:
    """It is indexed as in NumPy, while the core's answer holds it by columns from `offset` on."""

    leaf: Any
    identifier: str
    offset: int

    def declaration(self, real: str) -> str:
        name, axes = self.leaf.name(), "".join(f"[{length}]" for length in self.leaf.shape)
        note = "" if name == self.identifier else f' /* "{as_comment(name)}" */'
        return f"    {real} {self.identifier}{axes};{note}"

    def for_each(self, statement: str) -> str:
        """Repeat a statement about `{entry}`, which is at `{place}` within the member's columns."""
        shape = self.leaf.shape
        strides = [math.prod(shape[:axis]) for axis in range(len(shape))]
        terms = [f"{stride} * i{k}".removeprefix("1 * ") for k, stride in enumerate(strides)]
        lines = [f"for (int i{k} = 0; i{k} < {length}; i{k}++)" for k, length in enumerate(shape)]
        entry = self.identifier + "".join(f"[i{k}]" for k in range(len(shape)))
        lines.append(statement.format(entry=entry, place=" + ".join(terms) or "0"))
        return "\n".join("    " * (depth + 1) + line for depth, line in enumerate(lines))

    def of(self, answer: np.ndarray) -> np.ndarray:
        flat = answer[self.offset : self.offset + self.leaf.size]
        return flat.reshape(self.leaf.shape, order="F")


def members(placed: Iterable[tuple[Any, int]], prefix: str) -> list[Member]:
    """From leaves and their offsets, in the order of their creation. C has no empty arrays."""
    kept = sorted((pair for pair in placed if pair[0].size), key=lambda pair: pair[0].id)
    names = identifiers([leaf.name() for leaf, _ in kept], prefix)
    return [Member(leaf, name, offset) for (leaf, offset), name in zip(kept, names, strict=True)]


def declarations(fields: Sequence[Member], real: str) -> str:
    lines = [member.declaration(real) for member in fields]
    return "\n".join(lines) or "    char none; /* C has no empty structs */"


def initialiser(fields: Sequence[Member], answer: np.ndarray, data: StaticData) -> str:
    return braced([f".{m.identifier} = {data.nested(m.of(answer), 1)}" for m in fields], 0)
