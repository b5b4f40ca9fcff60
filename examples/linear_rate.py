"""The gradient restart converges linearly, as an iteration and as the ODE that it discretises.

After Theorems 2 and 3 of C. Bao, L. Chen, J. Li and Z. Shen, "Accelerated gradient methods with
gradient restart: global linear convergence" (2025).
Usage: python linear_rate.py [picture.png] [--quick]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from cvxrestart.composite import L1, Quadratic, minimize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
parser.add_argument("--quick", action="store_true", help="a smaller problem")
args = parser.parse_args()

rng = np.random.default_rng(0)
size, mu, L = (10 if args.quick else 60), 0.01, 1.0
rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
H = rotation * np.geomspace(mu, L, size) @ rotation.T
start, step = 10 * rng.standard_normal(size), 0.5 / L
figure, (discrete, continuous) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

terms = Quadratic(H, rng.standard_normal(size)), L1(0.1)
solution = minimize(*terms).x
for rule, label in (("none", "no restart"), ("gradient", "gradient restart")):
    points = []
    options = {"metric": 1 / step, "published": True, "eps_abs": 1e-11, "max_iter": 1000}
    minimize(*terms, start, restart=rule, on_restart="redo", callback=points.append, **options)
    errors = np.sum((points - solution) ** 2, axis=1)
    discrete.semilogy(errors, label=label)
    rate = (errors[-1] / errors[0]) ** (1 / len(errors))
    print(f"{label:<17} {rate:.4f} of the squared error is left by a step")
rho = 1 - (1 - L * step) * mu * step / 3
bound = (1 - mu * step) * rho ** np.arange(1000) * np.sum((start - solution) ** 2)
discrete.semilogy(bound, "k--", label="proven bound")
discrete.set(title="the iteration", xlabel="iterations", ylabel="‖x − x*‖²")
discrete.legend(frameon=False)
print(f"{'proven bound':<17} {rho:.4f}")


def motion(t, state):
    """x'' + 3 x' / t + Hx = 0"""
    x, velocity = np.split(state, 2)
    return np.r_[velocity, -3 * velocity / t - H @ x]


def climbing(t, state):
    x, velocity = np.split(state, 2)
    return velocity @ H @ x


climbing.terminal, climbing.direction = True, 1


def trajectory(duration, restart_when):
    """Times and values of f. A restart stops the motion and sets its clock back to zero."""
    x, times, values = start, [0.0], [start @ H @ start / 2]
    while (left := duration - times[-1]) > 1e-3:
        accuracy = {"rtol": 1e-8, "atol": 1e-10 * np.abs(x).max()}
        run = solve_ivp(motion, (1e-6, left), np.r_[x, 0 * x], events=restart_when, **accuracy)
        path = run.y[:size]
        times.extend(times[-1] + run.t)
        values.extend(np.sum(path * (H @ path), axis=0) / 2)
        x = path[:, -1]
    return times, values


for event, label in ((None, "no restart"), (climbing, "gradient restart")):
    continuous.semilogy(*trajectory(300, event), label=label)
continuous.set(title="its ODE, on a quadratic", xlabel="t", ylabel="f − f*")
continuous.legend(frameon=False)
figure.savefig(args.picture, dpi=100)
print(f"Saved {args.picture}")
