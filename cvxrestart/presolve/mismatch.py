"""How the analysis says that a problem lacks a structure."""

from __future__ import annotations

from typing import NamedTuple


class Mismatch(NamedTuple):
    """Why a problem does not have a structure, in words for its author."""

    reason: str


class NotComposite(Exception):
    """Ends the search for a composite problem from any depth. The message is the reason."""
