"""Fill a template of the export."""

from __future__ import annotations

import string
from collections.abc import Mapping
from importlib.resources import files
from typing import Any


class _Template(string.Template):
    delimiter = "@"  # make has a use for the dollar


def fill(name: str, words: Mapping[str, Any]) -> str:
    text = (files(__package__) / "templates" / f"{name}.in").read_text("utf-8")
    return _Template(text).substitute(words)
