"""Check the weights that a user gives, and fill in those that follow from others."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._feedback import StageCost, scaled_outputs
from cvxrestart.mpc._modelling import square_root
from cvxrestart.mpc._tuning import Weight
from cvxrestart.mpc.system import LinearSystem

Weights = dict[str, Weight]


def given_weight(name: str, value: ArrayLike, scale: np.ndarray) -> Weight:
    return Weight(checks.weight(name, value, len(scale)), scale, frozenset([name]))


def stage_weights(system: LinearSystem, given: dict[str, Any], tuned: frozenset[str]) -> Weights:
    """Q and R, which default to zero, and Qy and Rdu if they are given or have been tuned."""
    if given["Q"] is None and given["Qy"] is None:
        raise TypeError("Give a weight on the states, Q, or on the outputs, Qy.")
    if given["R"] is None and given["Rdu"] is None:
        raise TypeError("Give a weight on the inputs, R, or on their moves, Rdu. It may be zero.")
    scales = {"Q": system.x_scale, "R": system.u_scale, "Qy": system.y_scale, "Rdu": system.u_scale}
    return {
        name: given_weight(name, 0 if given[name] is None else given[name], scale)
        for name, scale in scales.items()
        if name in ("Q", "R") or name in tuned or given[name] is not None
    }


def stage_cost(weights: Weights) -> StageCost:
    return StageCost(**{name: weight.matrix for name, weight in weights.items()})


def derived_weight(name: str, factor: float, source: Weight) -> Weight:
    """The default of the weight `name`: a multiple of another."""
    return source._replace(matrix=factor * source.matrix, sources=source.sources | {name})


def has_output_weight(weights: Weights) -> bool:
    return "Qy" in weights and bool(weights["Qy"].matrix.any())


def target_root(system: LinearSystem, weights: Weights) -> np.ndarray:
    """L such that ‖(y − y_ref) @ L‖ says how far a steady state is from a set point."""
    weight = np.eye(system.p)
    if has_output_weight(weights):
        weight = weights["Qy"].matrix
    elif system._outputs_are_states and weights["Q"].matrix.any():
        weight = weights["Q"].matrix
    return system.y_scale[:, None] * square_root(weight)


def ignores_some_states(system: LinearSystem, weights: Weights) -> bool:
    weight = weights["Q"].matrix
    if "Qy" in weights:
        C = scaled_outputs(system)[:, : system.n]
        weight = weight + C.T @ weights["Qy"].matrix @ C
    return bool(np.linalg.matrix_rank(weight) < system.n)


def slack_prices(
    system: LinearSystem, soft: ArrayLike | None, soft_linear: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic and linear price of each row of the limits. Input bounds are always hard."""
    rows = system.n + len(system.E)
    quadratic = checks.vector("soft", np.inf if soft is None else soft, rows, infinite=True)
    linear = checks.vector("soft_linear", soft_linear, rows)
    if (quadratic <= 0).any() or (linear < 0).any():
        raise ValueError("soft must be positive, such as 1e4, and soft_linear nonnegative.")
    if isinstance(soft, bool) or (soft is None and linear.any()):
        raise ValueError("Soft constraints need a quadratic price, such as soft=1e4.")
    return np.append(quadratic, np.full(system.m, np.inf)), np.append(linear, np.zeros(system.m))
