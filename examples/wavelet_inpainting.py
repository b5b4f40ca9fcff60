"""Fill in the missing pixels of an image that is sparse in a wavelet basis.

After §3.3.2 of J.-F. Aujol, C. Dossal, H. Labarrière and A. Rondepierre, "FISTA restart using an
automatic estimation of the growth parameter" (2021). Here the objective costs a wavelet transform,
which "growth" pays only at restarts. Usage: python wavelet_inpainting.py [picture.png] [--quick]
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pywt
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cvxrestart.composite import L1, LeastSquares, minimize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
parser.add_argument("--quick", action="store_true", help="a smaller problem")
args = parser.parse_args()

side, iterations = (64, 150) if args.quick else (256, 600)
image = pywt.data.camera().reshape(side, 512 // side, side, -1).mean(axis=(1, 3)) / 255
known = np.random.default_rng(0).random(image.shape) < 0.5
damaged = image * known

basis = {"wavelet": "db4", "mode": "periodization"}
_, bands = pywt.coeffs_to_array(pywt.wavedec2(image, level=3, **basis))


def analyse(pixels):
    return pywt.coeffs_to_array(pywt.wavedec2(pixels.reshape(side, side), level=3, **basis))[0]


def synthesise(coefficients):
    parts = pywt.array_to_coeffs(coefficients.reshape(side, side), bands, "wavedec2")
    return pywt.waverec2(parts, **basis)


wavelets = LinearOperator((image.size, image.size), analyse, synthesise, dtype=float)
fit = LeastSquares(sp.diags_array(known.ravel().astype(float)), damaged.ravel())
penalty = L1(0.02, transform=wavelets)
plain = {"metric": 1, "published": True, "eps_abs": 1e-7, "max_iter": iterations}

figure, panels = plt.subplot_mosaic("dr;it", figsize=(9, 8), layout="constrained")
runs, seconds = {}, {}
for rule in ("none", "function", "doubling", "growth"):
    runs[rule] = minimize(fit, penalty, damaged, restart=rule, history=True, **plain)
    # A history evaluates the objective at every step, so the time is taken without one.
    start = time.thread_time()
    minimize(fit, penalty, damaged, restart=rule, **plain)
    seconds[rule] = time.thread_time() - start
best = min(runs.values(), key=lambda run: run.fun)
for rule, run in runs.items():
    steps, norm = run.history.iteration, run.history.gradient_norm
    panels["i"].semilogy(steps, norm, label=rule)
    panels["t"].semilogy(seconds[rule] * steps / run.nit, norm)
    print(f"{rule:<10}{run.nit:5} iterations{seconds[rule]:7.2f} s   |G| = {norm[-1]:.1e}")

for key, picture, title in (("d", damaged, "half of the pixels"), ("r", best.x, "restored")):
    panels[key].imshow(picture, cmap="gray", vmin=0, vmax=1)
    panels[key].set(title=f"{title}, {-10 * np.log10(np.mean((picture - image) ** 2)):.1f} dB")
    panels[key].set_axis_off()
panels["i"].set(xlabel="iterations", ylabel="norm of the gradient mapping")
panels["i"].legend(title="restart=", frameon=False)
panels["t"].set(xlabel="time [s]")
figure.savefig(args.picture, dpi=100)
print(f"Saved {args.picture}")
