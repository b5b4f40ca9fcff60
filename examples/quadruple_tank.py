"""Two pumps hold the levels of a quadruple tank, from noisy sensors and with a wrong model.

The plant is that of K. H. Johansson, "The quadruple-tank process" (2000). It is nonlinear, its
valves are not where the model has them, and a leak opens on the way.
Usage: python quadruple_tank.py [picture.png]
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from cvxrestart import mpc, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
picture = parser.parse_args().picture

DT, STEPS, GRAVITY = 5.0, 300, 981  # seconds, and centimetres
AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
DRAINS = np.eye(4, k=2) - np.eye(4)  # the upper tanks, 3 and 4, drain into the lower ones
VOLTS, NOISE = np.array([3.0, 3.0]), 0.05


def pumps(first, second):
    """The flow into each tank per volt. The valves send these shares to the lower tanks."""
    return np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]]) * [3.33, 3.35]


def plant(levels, volts):
    def rates(_, h):
        outflows = OUTLETS * np.sqrt(2 * GRAVITY * h.clip(min=0))
        return (DRAINS @ outflows + pumps(0.64, 0.55) @ volts) / AREAS

    return solve_ivp(rates, (0, DT), levels).y[:, -1]


outflows = np.linalg.solve(-DRAINS, pumps(0.7, 0.6) @ VOLTS)
levels = (outflows / OUTLETS) ** 2 / (2 * GRAVITY)
model = mpc.LinearSystem.from_continuous(
    A=DRAINS * outflows / (2 * levels) / AREAS[:, None],
    B=pumps(0.7, 0.6) / AREAS[:, None],
    dt=DT,
    C=np.eye(2, 4),
    x_op=levels,
    u_op=VOLTS,
    u_bounds=(0, 5),
    du_bounds=(-0.25, 0.25),
    y_bounds=(5, 16),
    y_names=["level 1 [cm]", "level 2 [cm]"],
    u_names=["pump 1 [V]", "pump 2 [V]"],
)

runs = {}
for label, offset_free in (("offset-free", True), ("Kalman filter alone", False)):
    controller = mpc.LaxMPC(model, N=30, Qy=1, Rdu=3, soft=1e3)
    run = runs[label] = mpc.simulate(
        mpc.OutputFeedback(controller, offset_free, measurement_noise=NOISE**2),
        levels,
        y_ref=lambda k: [12.3, 12.8] if k < 60 else [14, 13.5],
        steps=STEPS,
        plant=plant,
        disturbance=lambda k: [-0.12 * (k >= 170), 0, 0, 0],
        noise=NOISE,
    )
    print(f"{label}: the levels end at {run.y[-30:].mean(axis=0).round(2)} for {run.y_ref[-1]}")

figure = plot.trajectories(runs, outputs=[0, 1], inputs=[0, 1])
for ax in figure.axes[-2:]:
    ax.set_xlabel("time [s]")
figure.set_size_inches(8.5, 4.8)
figure.savefig(picture, dpi=100)
print(f"Saved {picture}")
