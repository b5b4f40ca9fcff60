"""The steady states and steady oscillations of a system that come nearest to what is wanted."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from cvxrestart.mpc.system import LinearSystem

_RANK_TOLERANCE = 1e-10  # of a direction's effect, relative to the terms that sum to it


class SteadyMap(NamedTuple):
    """z = (x, u) is `of_output` r + `of_push` w + `of_preference` z_preferred.

    `tracking` spans the changes of z that each move the weighted outputs by one unit, and `spare`
    those that do not move them.
    """

    of_output: np.ndarray
    of_push: np.ndarray
    of_preference: np.ndarray
    tracking: np.ndarray
    spare: np.ndarray


def steady_map(system: LinearSystem, root: np.ndarray, pole: complex = 1.0) -> SteadyMap:
    """Solve pole x = A x + B u + w, with three aims, each within the freedom left by the last.

    They are the least ‖(C x + D u − r) @ root‖, the input nearest to the preferred one, and the
    state nearest to it. A pole of exp(i ω) gives the phasors of an oscillation.
    """
    n, m, p = system.n, system.m, system.p
    A, B = system._scaled_dynamics
    scale = np.concatenate([system.x_scale, system.u_scale])
    dynamics = np.hstack([A - pole * np.eye(n), B])
    free = la.null_space(dynamics)

    # The columns of `gain` belong to r, w and the preferred z, in that order.
    sources = np.eye(p + n + n + m)
    push, preferred = (
        system.x_scale[:, None] * sources[p : p + n],
        scale[:, None] * sources[p + n :],
    )
    gain = -np.linalg.pinv(dynamics) @ push
    aims = [
        (root.T @ system._output_map / scale, root.T @ sources[:p]),
        (np.eye(n + m)[n:], preferred[n:]),
        (np.eye(n + m)[:n], preferred[:n]),
    ]
    steps: list[np.ndarray] = []
    for rows, wanted in aims:
        left, gains, right = np.linalg.svd(rows @ free)
        rank = np.count_nonzero(gains > _RANK_TOLERANCE * np.abs(rows).max(initial=0))
        step = free @ right[:rank].conj().T / gains[:rank]
        correction = step @ left[:, :rank].conj().T
        gain = gain + correction @ (wanted - rows @ gain)
        steps = [*(earlier - correction @ rows @ earlier for earlier in steps), step]
        free = free @ right[rank:].conj().T
    of_output, of_push, of_preference = np.split(gain / scale[:, None], [p, p + n], axis=1)
    tracking, spare = steps[0], np.hstack(steps[1:])
    return SteadyMap(
        of_output, of_push, of_preference, tracking / scale[:, None], spare / scale[:, None]
    )
