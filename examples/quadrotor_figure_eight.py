"""A quadrotor flies a figure of eight under harmonic MPC, with a horizon of one second.

The path is a sinusoid along x and one of twice the frequency along y, so two harmonics follow it
exactly. Usage: python quadrotor_figure_eight.py [picture.png]
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.linalg as la
from matplotlib import pyplot

from cvxrestart import mpc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
picture = parser.parse_args().picture

DT, N, LAP, STEPS = 0.1, 10, 70, 210  # a lap takes 70 steps
W = 2 * np.pi / LAP

# About hover. Each horizontal axis has a position, a speed, a tilt and its rate, under a torque.
horizontal, vertical = np.diag([1, 9.81, 1], k=1), np.eye(2, k=1)
limits = np.array([2, 2, 0.35, 3] * 2 + [2, 1])
quadrotor = mpc.LinearSystem.from_continuous(
    A=la.block_diag(horizontal, horizontal, vertical),
    B=np.eye(10)[:, [3, 7, 9]] * [10, 10, 1],
    dt=DT,
    C=np.eye(10)[[0, 4, 8]],
    x_bounds=(-limits, limits),
    u_bounds=([-1, -1, -4], [1, 1, 4]),
    du_bounds=([-0.5, -0.5, -2], [0.5, 0.5, 2]),
)
phase = W * np.arange(STEPS + N)
path = np.column_stack([1.5 * np.sin(phase), 0.6 * np.sin(2 * phase), np.ones_like(phase)])

tuning = {"N": N, "Qy": 10, "R": 0.1, "Rdu": 0.1}
harmonic = mpc.HarmonicMPC(quadrotor, w=W, harmonics=2, **tuning)
flights = {
    "HMPC with a preview": (harmonic, True),
    "MPCT with a preview": (mpc.TrackingMPC(quadrotor, **tuning), True),
    "HMPC without": (harmonic, False),
}
start = np.zeros(10)
start[4] = -1

figure, (above, errors) = pyplot.subplots(
    1, 2, figsize=(9.5, 3.8), width_ratios=[3, 2], layout="constrained"
)
for label, (controller, preview) in flights.items():
    run = mpc.simulate(controller, start, y_ref=path, steps=STEPS, preview=preview)
    error = np.linalg.norm(run.y - run.y_ref, axis=1)
    print(f"{label}: at most {error[-LAP:].max():.1e} m off in the last lap")
    above.plot(*run.y.T[:2], label=label)
    errors.semilogy(run.t[:-1], error)
above.plot(*path[: LAP + 1].T[:2], color="black", linestyle=":", label="reference")
above.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
errors.set(xlabel="time [s]", ylabel="distance from the reference [m]")
for ax in (above, errors):
    ax.grid(alpha=0.25)
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig(picture, dpi=100)
print(f"Saved {picture}")
