"""Harmonic MPC against MPC for tracking on the ball and plate.

Reproduces Table 6.2 of P. Krupa, "Implementation of MPC in embedded systems using first order
methods" (2021). Usage: python hmpc_vs_mpct.py [picture.png]
"""

import argparse
from pathlib import Path

import numpy as np

from cvxrestart import mpc, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
picture = parser.parse_args().picture

plant = mpc.plants.ball_and_plate(position_scale=1)
system, Q, R = plant.system, plant.Q, plant.R
offset = np.tile([600, 50, 50, 50], 2)

controllers = {
    f"MPCT, N = {N}": mpc.TrackingMPC(system, N=N, Q=Q, R=R, T=offset, S=0.3) for N in (5, 8, 15)
}
controllers["HMPC, N = 5"] = mpc.HarmonicMPC(
    system, N=5, Q=Q, R=R, Te=offset, Se=0.3, Th=offset, Sh=0.15, w=0.3254
)

runs = {}
print(f"{'controller':<14}{'cost':>9}{'median solve':>15}")
for label, controller in controllers.items():
    run = runs[label] = mpc.simulate(controller, np.zeros(8), plant.x_ref, steps=51)
    # The published cost sums steps 1 to 50.
    print(f"{label:<14}{run.stage_cost[1:].sum():9.2f}{1e6 * np.median(run.solve_time):12.0f} µs")

figure = plot.trajectories(runs, states=["p1", "v1"], inputs=["α1"])
for ax, label in zip(figure.axes, ["position [m]", "speed [m/s]", "input [rad/s²]"], strict=True):
    ax.set_ylabel(label)
figure.axes[-1].set_xlabel("time [s]")
figure.set_size_inches(7.5, 5)
figure.savefig(picture, dpi=100)
print(f"Saved {picture}")
