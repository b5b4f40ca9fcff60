"""The states from which three formulations reach the origin, as the horizon grows.

The system is that of §6.5.2 in P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021). Usage: python domains_of_attraction.py [picture.png]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from cvxrestart import mpc, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
picture = parser.parse_args().picture

system = mpc.LinearSystem(
    A=[[0.9, 0.8], [0, 1]],
    B=[[0.8], [1]],
    x_bounds=([-10, -np.inf], [10, np.inf]),
    u_bounds=(-0.5, 0.5),
)

figure, axes = plt.subplots(1, 3, figsize=(11, 4.4), sharey=True, layout="constrained")
for ax, N in zip(axes, (2, 4, 8), strict=True):
    controllers = {
        "HMPC": mpc.HarmonicMPC(system, N=N, Q=5, R=5, w=np.pi / 16),
        "MPCT": mpc.TrackingMPC(system, N=N, Q=5, R=5),
        "equMPC": mpc.EquMPC(system, N=N, Q=5, R=5),
    }
    domains = {
        label: mpc.domain_of_attraction(controller, tolerance=1e-3)
        for label, controller in controllers.items()
    }
    print(f"N = {N}:", ", ".join(f"{label} {d.area:.1f}" for label, d in domains.items()))
    plot.domains(domains, ax)
    ax.plot([-10, 10], [-1.25, 1.25], "k:", linewidth=1, label="steady states")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, fontsize=8, frameon=False)
    ax.set(title=f"N = {N}", xlabel="x[0]")
axes[0].set_ylabel("x[1]")
figure.savefig(picture, dpi=100)
print(f"Saved {picture}")
