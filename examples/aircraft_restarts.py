"""Restarts in the dual FISTA that pitches the AFTI-16 aircraft to 10° and back.

After Table I of P. Giselsson and S. Boyd, "Monotonicity and restart in fast gradient methods"
(2014). Their preconditioner and exit test differ from ours, so compare the trend.
Usage: python aircraft_restarts.py [picture.png] [--quick]
"""

import argparse
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxrestart
from cvxrestart import mpc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
parser.add_argument("--quick", action="store_true", help="a smaller problem")
args = parser.parse_args()

plant = mpc.plants.afti16()
system, N = plant.system, plant.N
x, u = cp.Variable((N + 1, 4)), cp.Variable((N, 2), name="u")
below, above = cp.Variable((N, 2), nonneg=True), cp.Variable((N, 2), nonneg=True)
state, goal = cp.Parameter(4, name="state"), cp.Parameter(4, name="goal")
angles, limit = x[1:, 1::2], np.tile([0.5, 100], (N, 1))
cost = sum(cp.sum_squares(np.sqrt(plant.Q) @ (x[k] - goal)) for k in range(N + 1))
cost += 0.01 * cp.sum_squares(u) + 1e6 * (cp.sum_squares(below) + cp.sum_squares(above))
constraints = [x[0] == state, x[1:] == x[:-1] @ system.A.T + u @ system.B.T, u >= -25, u <= 25]
constraints += [angles >= -limit - below, angles <= limit + above]
program = cvxrestart.compile(cp.Problem(cp.Minimize(cost / 2), constraints))

steps = 20 if args.quick else 120
goals = np.outer(np.arange(steps) < steps / 2, plant.x_ref)
states = np.zeros((steps + 1, 4))
for k in range(steps):
    states[k + 1] = system.step(states[k], program.solve(state=states[k], goal=goals[k])["u"][0])

# Every variant solves the same problems, from cold and by FISTA alone.
plain = {"backend": "fista", "polish": False, "warm_start": False, "eps_abs": 1e-4, "eps_rel": 1e-4}
variants = {"no restart": {"restart": "none"}, "MFISTA": {"restart": "none", "algorithm": "mfista"}}
for rule in ("function", "gradient", "nonmonotone"):
    for behaviour in ("reset", "keep"):
        variants[f"{rule}, {behaviour}"] = {"restart": rule, "on_restart": behaviour}

counts = {}
print(f"{'variant':<20}{'mean':>7}{'max':>6}{'mean time':>13}")
for label, options in variants.items():
    results = [
        program.solve(state=states[k], goal=goals[k], **plain, **options) for k in range(steps)
    ]
    count = counts[label] = np.array([result.iterations for result in results])
    seconds = np.mean([result.solve_time for result in results])
    print(f"{label:<20}{count.mean():7.1f}{count.max():6}{1e6 * seconds:10.0f} µs")

figure, panels = plt.subplot_mosaic("pm;am;im", figsize=(10, 5.5), layout="constrained")
time = system.dt * np.arange(steps)
panels["p"].plot(time, states[:-1, 3], time, goals[:, 3], "k:")
panels["p"].set(ylabel="pitch [°]")
panels["a"].plot(time, states[:-1, 1])
panels["a"].hlines([-0.5, 0.5], 0, time[-1], colors="black", linestyles=":")
panels["a"].set(ylabel="attack angle [°]")
for label in ("no restart", "gradient, keep"):
    panels["i"].plot(time, counts[label], label=label)
panels["i"].set(xlabel="time [s]", ylabel="iterations")
panels["i"].legend(frameon=False)
panels["m"].barh(list(counts), [count.mean() for count in counts.values()])
panels["m"].set(xlabel="mean iterations")
panels["m"].invert_yaxis()
figure.savefig(args.picture, dpi=100)
print(f"Saved {args.picture}")
