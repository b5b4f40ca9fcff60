"""Compare exports of random controllers with Python, over calls that pass through infeasibility.

python tests/deploy/random_controllers.py [--controllers 250] [--precision single]
"""

import argparse
import tempfile
import warnings
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from exported_controller import ExportedController

from cvxrestart import mpc

KINDS = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
CALLS = 60


class Call(NamedTuple):
    """The two statuses; the difference of the inputs, which are bounded by 1; and the share of the
    cap that was used."""

    python: str
    exported: str
    error: float
    effort: float


def random_system(rng, in_units):
    n = rng.integers(2, 8)
    m, turn = rng.integers(1, min(n, 3) + 1), rng.standard_normal((n, n))
    A = la.expm(0.15 * (turn - turn.T) + 0.1 * rng.standard_normal((n, n)))
    A *= rng.uniform(0.85, 1.08) / abs(np.linalg.eigvals(A)).max()
    B, C = 0.4 * rng.standard_normal((n, m)), rng.standard_normal((rng.integers(1, m + 1), n))
    sx, su = (10 ** (in_units * rng.uniform(-4, 4, size)) for size in (n, m))
    x_op, u_op = (in_units * rng.uniform(-10, 10, len(scale)) / scale for scale in (sx, su))
    below, above = np.where(rng.random((2, n)) < 0.6, rng.uniform(1, 4, (2, n)), np.inf)
    return mpc.LinearSystem(
        A * sx / sx[:, None],
        B * su / sx[:, None],
        C=C * sx,
        x_bounds=(x_op - below / sx, x_op + above / sx),
        u_bounds=(u_op - 1 / su, u_op + 1 / su),
        du_bounds=(-0.4 / su, 0.4 / su) if rng.random() < 0.3 else None,
        x_op=x_op,
        u_op=u_op,
        x_scale=sx,
        u_scale=su,
    )


def random_controller(rng, kind, system):
    least = system.n // system.m + 2
    N = rng.integers(max(least, 4), 20)
    choices = {
        "Qy": (0.5, 10),
        "Rdu": (0.3, 1),
        "control_horizon": (0.15, max(N // 2, least)),
        "soft": (0.25, 10 ** rng.uniform(2, 4)),
        "harmonics": (0.25 * (kind is mpc.HarmonicMPC), 2),
    }
    options = {name: value for name, (chance, value) in choices.items() if rng.random() < chance}
    if "soft" in options:
        options["soft_linear"] = rng.choice([0, 100])
    if kind is mpc.EllipMPC:
        options["terminal"] = mpc.design_ellipsoid(system, system.x_op, system.u_op)
        options["follow_reference"] = rng.random() < 0.5
    Q, R = 10 ** rng.uniform(-1, 2, system.n), 10 ** rng.uniform(-2, 1, system.m)
    return kind(system, N, Q, R, **options)


def random_request(rng, system, size):
    if rng.random() < 0.5:
        return {"y_ref": system.y_op + 3 * size * rng.uniform(-1, 1, system.p)}
    push = system.B @ (rng.uniform(-1, 1, system.m) / system.u_scale)
    offset = np.linalg.solve(np.eye(system.n) - system.A, push)
    return {"x_ref": system.x_op + size * offset / max(abs(system.x_scale * offset).max(), 1)}


def compare_calls(seed, precision, folder):
    """A Call for each step of a loop whose state and reference jump now and then."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    system = random_system(rng, in_units=seed // len(KINDS) % 2)
    controller, x, u = random_controller(rng, kind, system), system.x_op, system.u_op
    with ExportedController(controller, folder, ["-O0"], precision=precision) as exported:
        for step in range(CALLS):
            if step % 10 == 0:
                most = 0.6 if kind in (mpc.EquMPC, mpc.EllipMPC) else 3
                request = random_request(rng, system, rng.uniform(0, most))
            if step % 5 == 0:
                x = (
                    system.x_op
                    + rng.uniform(0, 2.5) * rng.uniform(-1, 1, system.n) / system.x_scale
                )
            exported.reset(u)
            got, status = exported.follow(x, **request), "optimal"
            try:
                u = controller(x, **request)
            except cp.SolverError:
                status = controller.result.status if controller.result else "infeasible"
            error = (
                abs(system.u_scale * (got.u - u)).max() if status == got.status == "optimal" else 0
            )
            yield Call(status, got.status, error, got.iterations / exported.export.max_iter)
            x = system.step(x, u)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controllers", type=int, default=250)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--precision", default="single")
    arguments, calls = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for seed in arguments.first_seed + np.arange(arguments.controllers):
        with tempfile.TemporaryDirectory() as folder:
            own = list(compare_calls(seed, arguments.precision, folder))
        if odd := [call for call in own if call.python != call.exported or call.error > 1e-3]:
            print(f"seed {seed}: {len(odd)} like {odd[0]}", flush=True)
        calls += own
    errors = [call.error for call in calls if call.python == call.exported == "optimal"]
    print(dict(Counter(call[:2] for call in calls)))
    print(f"error: {np.percentile(errors, 99):.0e} in 99 %, and at most {max(errors):.0e}")
    print(f"at most {max(call.effort for call in calls):.0%} of the cap")


if __name__ == "__main__":
    main()
