"""Which of CVXPY's backends compiles templates, and how many changing numbers it can take."""

from __future__ import annotations

import math
import re

import cvxpy as cp
from cvxpy.settings import COO_CANON_BACKEND, CPP_CANON_BACKEND

from cvxrestart.plugin.reuse.outline import NoTemplate

_RELEASE = tuple(map(int, re.findall(r"\d+", cp.__version__)[:3]))
# Only the COO backend takes time in proportion to the size of a Parameter. In earlier releases it
# silently misplaces the entries of an expression of Parameters, such as P.T in P.T @ x.
_COO_IS_SOUND = _RELEASE >= (1, 9, 4)
CANON_BACKEND = COO_CANON_BACKEND if _COO_IS_SOUND else CPP_CANON_BACKEND
# Beyond these, a template takes more than about three ordinary solves to build.
_MOST_ENTRIES = 250_000
_MOST_IN_ONE_ARRAY = _MOST_ENTRIES if _COO_IS_SOUND else 1000
# COO's `multiply` by a Parameter takes the square of its size, in time and in memory.
MOST_IN_MULTIPLY = 256 if _COO_IS_SOUND else math.inf


def require_affordable(in_this_array: int, in_all: int) -> None:
    if in_all > _MOST_ENTRIES:
        raise NoTemplate(f"more than {_MOST_ENTRIES:,} of its numbers change")
    if in_this_array > _MOST_IN_ONE_ARRAY:
        raise NoTemplate(
            f"a changing array of more than {_MOST_IN_ONE_ARRAY:,} entries needs CVXPY 1.9.4"
        )
