"""Models in which large terms cancel, each with a well-posed twin."""

import cvxpy as cp
import numpy as np
from numpy.polynomial import Polynomial


def smoothest_path(waypoints, degree=7, order=4, local_time=False):
    """Polynomial pieces of one second each, from rest to rest, of least squared derivative."""
    powers = [Polynomial.basis(k) for k in range(degree + 1)]
    pieces = cp.Variable((len(waypoints) - 1, degree + 1))

    def derivatives(piece, end):
        time = end + (0 if local_time else piece)
        return np.array([[p.deriv(k)(time) for p in powers] for k in range(order)]) @ pieces[piece]

    nodes, weights = np.polynomial.legendre.leggauss(degree)
    cost, rows = 0, [derivatives(0, 0)[1:] == 0, derivatives(len(waypoints) - 2, 1)[1:] == 0]
    for piece in range(len(waypoints) - 1):
        times = (nodes + 1) / 2 + (0 if local_time else piece)
        samples = np.array([np.sqrt(weights / 2) * p.deriv(order)(times) for p in powers]).T
        cost += cp.sum_squares(samples @ pieces[piece])
        rows += [derivatives(piece, end)[0] == waypoints[piece + end] for end in (0, 1)]
        if piece:
            rows += [derivatives(piece - 1, 1)[1:] == derivatives(piece, 0)[1:]]
    return cp.Problem(cp.Minimize(cost), rows)


def data_driven(seed, level, past=3, horizon=10, from_data=True):
    """Control of an integrating plant from a Hankel matrix of one record, about an output `level`.

    Without noise or regularisation that is the same as control from the model.
    """
    rng = np.random.default_rng(seed)
    A, B = np.array([[1, 0.2], [0, rng.uniform(0.7, 1)]]), np.array([0.02, 0.2])
    length = past + horizon
    u, y = cp.Variable(length, name="u"), cp.Variable(length)

    def outputs(start, inputs):
        states = [np.array([start, 0])]
        for value in inputs[:-1]:
            states.append(A @ states[-1] + B * value)
        return np.array(states)[:, 0]

    rows = [u[:past] == 0, y[:past] == 0, cp.abs(u) <= 1]
    if from_data:
        record = rng.uniform(-1, 1, 80)
        window = np.lib.stride_tricks.sliding_window_view
        mix = cp.Variable(len(record) - length + 1)
        rows += [window(record, length).T @ mix == u]
        rows += [window(outputs(level, record), length).T @ mix == y]
    else:
        rows += [np.transpose([outputs(0, pulse) for pulse in np.eye(length)]) @ u == y]
    return cp.Problem(cp.Minimize(cp.sum_squares(y - 1) + 0.1 * cp.sum_squares(u)), rows)


_FACETS = np.vstack([np.random.default_rng(1).standard_normal((15, 5)), np.eye(5), -np.ones(5)])
# Bounded regions, in none of whose constraints a width can be seen.
OPEN_SIDED = {
    "polytope": lambda x: [_FACETS @ x <= 1],
    "simplex": lambda x: [x >= 0, cp.sum(x) <= 1],
    "standard form": lambda x: [x >= 0, abs(_FACETS[:2]) @ (x - 1) == 0],
    "cone": lambda x: [cp.norm(x[:-1]) <= x[-1] + 1, cp.sum(x) / 4 + x[-1] <= 2],
}


def nearly_linear(shape, x, weight):
    """The cost's own minimiser lies 1 / weight times further out than the region."""
    cost = cp.Parameter(5, name="price") @ x + weight * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), OPEN_SIDED[shape](x))
