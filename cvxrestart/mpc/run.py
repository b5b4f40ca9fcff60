"""The record of a closed loop."""

from dataclasses import dataclass, field

import numpy as np

from cvxrestart.mpc.controller import Plan
from cvxrestart.mpc.system import LinearSystem


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A closed loop. `x` has a row for each step and one for the end; the rest, one per step.

    `y` are the plant's outputs. `measured` is what the controller got, with its noise: the state,
    or else the outputs, and `reads_outputs` says which. `x_estimate` and `y_estimate` are those of
    an observer, or None. `y_ref` and `d` are None unless they were given. `plans` has, by step,
    predictions that were made with a preview.
    """

    system: LinearSystem
    x: np.ndarray
    u: np.ndarray
    x_ref: np.ndarray
    u_ref: np.ndarray
    stage_cost: np.ndarray
    iterations: np.ndarray
    solve_time: np.ndarray
    y: np.ndarray | None = None
    y_ref: np.ndarray | None = None
    d: np.ndarray | None = None
    measured: np.ndarray | None = None
    reads_outputs: bool = False
    x_estimate: np.ndarray | None = None
    y_estimate: np.ndarray | None = None
    plans: dict[int, Plan] = field(default_factory=dict)

    @property
    def t(self) -> np.ndarray:
        """The time of each row of `x`, in samples if the system has no `dt`."""
        return np.arange(len(self.x)) * (self.system.dt or 1.0)

    def __repr__(self) -> str:
        return f"Run(steps={len(self.u)}, cost={self.stage_cost.sum():.6g})"
