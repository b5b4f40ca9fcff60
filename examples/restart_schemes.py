"""Every restart scheme on one lasso, by iterations and by time.

The lasso is that of Table 3.1 in P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021). Usage: python restart_schemes.py [picture.png] [--quick]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from cvxrestart.composite import L1, LeastSquares, minimize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
parser.add_argument("--quick", action="store_true", help="a smaller problem")
args = parser.parse_args()

rng = np.random.default_rng(0)
rows, size = (150, 200) if args.quick else (600, 800)
A = sp.csc_array(rng.standard_normal((rows, size)) * (rng.random((rows, size)) < 0.1))
terms = LeastSquares(A, rng.standard_normal(rows), weight=1 / rows), L1(rng.uniform(0, 0.003, size))
exact = minimize(*terms)

# Two of the rules need what is not known beforehand: the optimal value, and the growth constant.
support = A[:, np.flatnonzero(exact.x)].toarray()
mu = np.linalg.eigvalsh(support.T @ support / rows)[0]
schemes = {
    "none": {},
    "gradient": {},
    "function": {},
    "nonmonotone": {},
    "speed": {},
    "fixed": {"mu": mu},
    "optimal_value": {"optimal_value": exact.fun},
    "doubling": {},
    "gradient_norm": {},
    "delayed": {},
    "growth": {},
}

figure, (by_count, by_time) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
print(f"{'restart':<15}{'iterations':>10}{'restarts':>10}{'time':>11}")
for (rule, known), colour in zip(schemes.items(), ["black", *plt.cm.tab10.colors], strict=True):
    options = {"restart": rule, "published": True, "metric": "scalar", "eps_abs": 1e-8, **known}
    run = minimize(*terms, history=True, **options)
    # A history evaluates the objective at every step, so the time is taken without one.
    seconds = min(minimize(*terms, **options).solve_time for _ in range(3))
    steps, gap = run.history.iteration, np.maximum(run.history.objective - exact.fun, 1e-16)
    by_count.semilogy(steps, gap, color=colour, linewidth=1.2, label=rule)
    by_time.semilogy(1e3 * seconds * steps / run.nit, gap, color=colour, linewidth=1.2)
    print(f"{rule:<15}{run.nit:>10}{run.restarts:>10}{1e3 * seconds:>8.1f} ms")

by_count.set(xlabel="iterations", ylabel="f − f*", ylim=(1e-14, None))
by_time.set(xlabel="time [ms]")
for axes in (by_count, by_time):
    axes.set_xlim(0, 0.4 * axes.get_xlim()[1])
figure.legend(loc="outside right center", title="restart=", frameon=False)
figure.savefig(args.picture, dpi=100)
print(f"Saved {args.picture}")
