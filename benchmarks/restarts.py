"""Compare the restart rules, their behaviours and the metrics on kinds of composite problem.

    OPENBLAS_NUM_THREADS=1 python benchmarks/restarts.py [--seeds 5]

FISTA runs alone, without working sets or Newton steps. The first columns are mean gradient steps,
those of restarts included; the last is the time relative to the default, as a geometric mean
over the kinds.
"""

import argparse

import numpy as np

from cvxrestart import composite as c
from cvxrestart.restart import choices


def problems(seed):
    rng = np.random.default_rng(seed)

    def regression(rows, size):
        A = rng.standard_normal((rows, size)) / np.sqrt(rows)
        A[:, 1:] += 0.8 * A[:, :-1]
        A *= np.exp(0.5 * rng.standard_normal(size))
        truth = rng.standard_normal(size) * (rng.random(size) < 0.1)
        return A, A @ truth + 0.02 * rng.standard_normal(rows)

    wide, tall = regression(200, 500), regression(400, 300)
    return {
        "lasso": (c.LeastSquares(*wide), c.L1(0.01)),
        "groups": (c.LeastSquares(*wide), c.GroupNorm(0.03, 5)),
        "nonnegative": (c.LeastSquares(*tall), c.NonNegative()),
        "ridge": (c.LeastSquares(*tall) + c.Quadratic(1e-4), None),
        "logistic": (c.Logistic(tall[0], np.sign(tall[1])), c.L1(0.03)),
    }


def measure(cases, options):
    """Mean steps and seconds of each kind."""
    table = []
    for kinds in cases:
        for terms, best in kinds:
            known = {"optimal_value": best} if options["restart"] == "optimal_value" else {}
            runs = [
                c.minimize(*terms, published=True, eps_abs=1e-8, **options, **known)
                for _ in range(2)
            ]
            table.append((runs[0].nit + runs[0].restarts, min(run.solve_time for run in runs)))
    return np.reshape(table, (len(cases), -1, 2)).mean(axis=0).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    drawn = [problems(seed) for seed in range(parser.parse_args().seeds)]
    cases = [[(terms, c.minimize(*terms).fun) for terms in kinds.values()] for kinds in drawn]
    variants = [
        {"restart": rule} | {"period": 100} if rule == "fixed" else {"restart": rule}
        for rule in choices("restart")
    ]
    for option in ("on_restart", "algorithm", "momentum", "metric"):
        variants += [{option: word} for word in choices(option)[1:] if word != "ista"]
    print("| Options |", " | ".join(drawn[0]), "| Time |")
    print("|---" * (len(drawn[0]) + 2) + "|")
    # Named, because published=True would otherwise take them from each rule's paper.
    defaults = {option: choices(option)[0] for option in ("restart", "on_restart", "momentum")}
    default = None
    for variant in variants:
        iterations, seconds = measure(cases, defaults | variant)
        default = seconds if default is None else default
        label = ", ".join(f"{name}={value!r}" for name, value in variant.items()).replace("'", '"')
        cells = [f"{count:.0f}" for count in iterations]
        print(
            f"| `{label}` |",
            " | ".join(cells),
            f"| {np.exp(np.log(seconds / default).mean()):.2f} |",
        )
