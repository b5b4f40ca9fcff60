"""Find the modes that do not decay and that no input reaches, or no output shows."""

import numpy as np
import scipy.linalg as la

_DECAYS = 1 - 1e-9  # a mode of this size or more does not, but for rounding
_SINGULAR = 1e-13  # relative to the largest singular value


def unreachable_mode(A: np.ndarray, B: np.ndarray) -> tuple[str, int] | None:
    """The eigenvalue of such a mode as text, and the state that has most part in it.

    This is the Popov-Belevitch-Hautus test, on a balanced pair so that units do not decide it.
    Pass Aᵀ and Cᵀ for a mode that is undetectable.
    """
    A, (balance, _) = la.matrix_balance(A, permute=False, separate=True)
    B = B / balance[:, None]
    lengths = np.linalg.norm(B, axis=0)
    B = B / np.where(lengths > 0, lengths, 1)
    for mode in np.unique(np.linalg.eigvals(A)):
        if abs(mode) < _DECAYS or mode.imag < 0:
            continue
        directions, gains, _ = la.svd(np.hstack([A - mode * np.eye(len(A)), B]))
        if gains[-1] <= _SINGULAR * gains[0]:
            return f"{mode if mode.imag else mode.real:.4g}", int(abs(directions[:, -1]).argmax())
    return None
