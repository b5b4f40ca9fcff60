"""The interface between a Program and the leaves that work on it: batches, exports, benchmarks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from cvxrestart.core.binding import Inputs, Kernel
from cvxrestart.engine import Plan
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import GivenValues


class ProgramParts(NamedTuple):
    """From `cvxrestart.program.parts_of`. A leaf changes none of them but `idle_kernels`."""

    program_type: type  # to compile the problem again in another thread or process
    model: Model
    plan: Plan  # of a solve with the Program's own options
    inputs: Inputs
    given: GivenValues
    held_values: Callable[[], dict[int, Any]]  # by id: given to `solve`, and still in force
    idle_kernels: dict[int, list[Kernel]]  # by id of route: left by batches, with their factors
