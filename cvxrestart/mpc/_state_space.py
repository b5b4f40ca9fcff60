"""Read the state-space models of python-control and SciPy, without importing either."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def is_state_space(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt"))


def state_space_arguments(
    model: Any, disturbances: Sequence[int | str], options: dict[str, Any]
) -> dict[str, Any]:
    """The keywords of `LinearSystem` for this model. The user's `options` prevail."""
    if not is_state_space(model):
        advice = (
            "For matrices, write LinearSystem(A, B, C=C, D=D), or LinearSystem.from_continuous."
            if isinstance(model, tuple | list | np.ndarray)
            else "Convert a transfer function with control.ss(model) or model.to_ss(), and a "
            "nonlinear model with control.linearize."
        )
        raise TypeError(f"Expected a state-space model, got a {type(model).__name__}. {advice}")
    B, D = np.asarray(model.B), np.asarray(model.D)
    labels = getattr(model, "input_labels", None)
    measured = _input_indices(disturbances, labels or [], B.shape[1])
    free = [i for i in range(B.shape[1]) if i not in measured]

    arguments = {"A": model.A, "B": B[:, free], "x_names": getattr(model, "state_labels", None)}
    arguments["u_names"] = labels and [labels[i] for i in free]
    if measured:
        arguments |= {"Bd": B[:, measured], "d_names": labels and [labels[i] for i in measured]}
    if "C" not in options and len(model.C):
        names = getattr(model, "output_labels", None)
        arguments |= {"C": model.C, "D": D[:, free], "y_names": names}
        arguments["Dd"] = D[:, measured] if measured else None
    return arguments | options


def sampling_time(model: Any, dt: float | None) -> float | None:
    # Both libraries write dt=True for "discrete, with no stated period".
    if not model.dt or model.dt is True:
        return dt
    if dt is not None and not np.isclose(dt, model.dt, atol=0):
        raise ValueError(f"The model is already sampled at {model.dt:g}. Leave dt out.")
    return model.dt


def _input_indices(keys: Any, labels: Sequence[str], count: int) -> list[int]:
    indices = []
    for key in [keys] if np.isscalar(keys) else keys:
        if key in labels:
            indices.append(labels.index(key))
        elif isinstance(key, int | np.integer) and -count <= key < count:
            indices.append(int(key) % count)
        else:
            raise ValueError(
                f"The model has no input {key!r} to take as a disturbance. Give an index below "
                f"{count}, or one of the names {list(labels)}."
            )
    return indices
