"""Race `minimize` against skglm and scikit-learn on lassos, at equal accuracy.

    OPENBLAS_NUM_THREADS=1 python benchmarks/lasso.py [--quick] [--million]

Each solver gets its loosest tolerance that brings every coefficient within --accuracy of a
reference, relative to the largest. Times are the best of several fits, input checks included, on
data that are already stored by columns. The reference is checked by its duality gap.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import scipy.sparse as sp
import skglm
import sklearn.linear_model

from cvxrestart.composite import L1, LeastSquares, minimize

# Rows, columns, nonzeros in a column (None is dense), and the weight over the least that gives 0.
CASES = [
    (500, 2000, None, 0.05),
    (500, 2000, None, 0.01),
    (200, 10_000, None, 0.05),
    (5000, 500, None, 0.01),
    (2000, 5000, None, 0.02),
    (2000, 10_000, 20, 0.1),
    (10_000, 50_000, 20, 0.05),
    (20_000, 5000, 50, 0.01),
]
MILLION = (100_000, 1_000_000, 10, 0.2)
TOLERANCES = 10.0 ** -np.arange(1, 14)


def lasso(rows, columns, per_column, fraction):
    rng = np.random.default_rng(0)
    if per_column is None:
        A = rng.standard_normal((columns, rows)).T
        A[:, 1:] += 0.5 * A[:, :-1]
    else:
        count = columns * per_column
        starts = np.arange(0, count + 1, per_column, dtype=np.int32)
        indices = rng.integers(rows, size=count, dtype=np.int32)
        A = sp.csc_matrix((rng.standard_normal(count), indices, starts), (rows, columns))
        A.sum_duplicates()
    truth = rng.standard_normal(columns) * (rng.random(columns) < min(rows / columns, 1) / 10)
    b = A @ truth + 0.3 * rng.standard_normal(rows)
    return A, b, fraction * np.abs(A.T @ b).max()


def ours(A, b, weight, tolerance):
    return minimize(LeastSquares(A, b), L1(weight), eps_abs=tolerance, eps_rel=tolerance).x


def estimator(kind, max_iter):
    def fit(A, b, weight, tolerance):
        options = {"fit_intercept": False, "tol": tolerance, "max_iter": max_iter}
        if kind is sklearn.linear_model.Lasso:
            options["copy_X"] = False
        return kind(alpha=weight / len(b), **options).fit(A, b).coef_

    return fit


SOLVERS = {
    "cvxrestart": ours,
    "skglm": estimator(skglm.Lasso, 200),
    "scikit-learn": estimator(sklearn.linear_model.Lasso, 100_000),
}


def relative_gap(A, b, weight, x):
    residual = b - A @ x
    dual = residual * min(1, weight / np.abs(A.T @ residual).max())
    objective = residual @ residual / 2 + weight * np.abs(x).sum()
    return (objective - dual @ (b - dual / 2)) / objective


def best_time(solve, problem, reference, accuracy):
    """Seconds, at the loosest tolerance that is accurate enough."""
    for tolerance in TOLERANCES:
        if (
            np.abs(solve(*problem, tolerance) - reference).max()
            <= accuracy * np.abs(reference).max()
        ):
            break
    else:
        return np.inf
    times = []
    while len(times) < 7 and sum(times) < 2:
        start = time.perf_counter()
        solve(*problem, tolerance)
        times.append(time.perf_counter() - start)
    return min(times)


def race(case, accuracy):
    problem = lasso(*case)
    reference = ours(*problem, 1e-11)
    assert relative_gap(*problem, reference) < 1e-9
    times = [best_time(solve, problem, reference, accuracy) for solve in SOLVERS.values()]
    kind = "dense" if case[2] is None else "sparse"
    cells = [f"{kind} {case[0]} × {case[1]}", case[3], np.count_nonzero(reference)]
    cells += [f"{1e3 * t:.1f}" for t in times] + [f"{min(times[1:]) / times[0]:.2f}"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def memory(case):
    A, b, weight = lasso(*case)
    tracemalloc.start()
    result = minimize(LeastSquares(A, b), L1(weight))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{A.shape[1]} variables, {A.nnz} nonzeros: {result.status} in {result.solve_time:.2f} s, "
        f"with {peak / 1e6:.0f} MB reserved beside the {12 * A.nnz / 1e6:.0f} MB of A"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", type=float, default=1e-6)
    parser.add_argument("--quick", action="store_true", help="only the first case")
    parser.add_argument("--million", action="store_true", help="add a million variables")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Data | Weight | Support |", " | ".join(f"{name}, ms" for name in SOLVERS), "| Lead |")
    print("|---" * (4 + len(SOLVERS)) + "|")
    for case in CASES[: 1 if args.quick else None] + [MILLION] * args.million:
        race(case, args.accuracy)
    if args.million:
        memory(MILLION)
