"""Composite models in many spellings, and near misses of them."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


class Data:
    """Seeded data, variables and parameters to write models with."""

    def __init__(self, seed=0, rows=30, size=12):
        rng = self.rng = np.random.default_rng(seed)
        self.m, self.n = rows, size
        self.A = rng.standard_normal((rows, size))
        self.S = sp.csr_array(self.A * (rng.random((rows, size)) < 0.15)) + sp.eye_array(rows, size)
        self.b = self.A @ (rng.standard_normal(size) * (rng.random(size) < 0.5))
        self.b += rng.standard_normal(rows)
        self.B = rng.standard_normal((rows, 3))
        self.labels = np.where(rng.random(rows) < 0.8, 1, -1) * np.sign(self.b)
        self.c, self.w = rng.standard_normal(size), rng.uniform(0.5, 2, size)
        self.Q = self.A.T @ self.A / rows + 0.1 * np.eye(size)
        self.x, self.X = cp.Variable(size, name="x"), cp.Variable((size, 3), name="X")
        self.t, self.z = cp.Variable(name="t"), cp.Variable(rows, name="z")
        self.s = cp.Variable(size, name="s")
        self.r = self.A @ self.x - self.b
        self.fit = cp.sum_squares(self.r)
        self.fits = cp.sum_squares(self.A @ self.X - self.B)
        self.logit = cp.sum(cp.logistic(-cp.multiply(self.labels, self.A @ self.x)))
        self.l1, self.ridge = cp.norm1(self.x), cp.sum_squares(self.x)
        self.blocks = [self.x[k : k + 3] for k in range(0, size, 3)]
        self.groups = sum(cp.norm(block) for block in self.blocks)

    def positive(self, *shape):
        return cp.Parameter(shape, nonneg=True, value=self.rng.uniform(0.5, 2, shape))

    def free(self, *shape):
        return cp.Parameter(shape, value=self.rng.standard_normal(shape))

    def redraw(self, problem):
        """New values for every Parameter."""
        for parameter in problem.parameters():
            draw = self.positive if parameter.is_nonneg() else self.free
            parameter.value = draw(*parameter.shape).value


def problem_of(model, data):
    objective, *constraints = written if isinstance(written := model(data), tuple) else [written]
    return cp.Problem(
        (cp.Minimize if objective.is_convex() else cp.Maximize)(objective), constraints
    )


def attribute(d, **attributes):
    return cp.sum_squares(d.A @ cp.Variable(d.n, name="v", **attributes) - d.b)


def with_zeros(weights):
    return weights * (np.arange(len(weights)) % 3 > 0)


MODELS = {
    "least squares": lambda d: d.fit,
    "lasso": lambda d: 0.5 * d.fit + 5 * d.l1,
    "sparse lasso": lambda d: cp.sum_squares(d.S @ d.x - d.b) + d.l1,
    "sum of squares and of abs": lambda d: cp.sum(cp.square(d.r)) + cp.sum(cp.abs(3 * d.x)),
    "squared norm": lambda d: cp.norm(d.r) ** 2 + 4 * cp.norm(d.x, 1) + cp.norm(d.x, 2) ** 2,
    "loops": lambda d: sum(e**2 for e in d.r) + sum(4 * cp.abs(e) for e in d.x),
    "quad_over_lin": lambda d: cp.quad_over_lin(d.r, 3) + d.l1,
    "maximised": lambda d: 7 - d.fit - 3 * d.l1,
    "weighted l1": lambda d: d.fit + cp.norm1(cp.multiply(5 * with_zeros(d.w), d.x)),
    "weights outside": lambda d: d.fit + 5 * with_zeros(d.w) @ cp.abs(d.x),
    "diagonal weights": lambda d: d.fit + cp.norm1(np.diag(5 * d.c) @ d.x),
    "shifted l1": lambda d: d.fit + 20 * cp.norm1(d.x - d.c),
    "hinges": lambda d: d.fit + cp.sum(9 * cp.pos(d.x) + 2 * cp.neg(d.x)),
    "elastic net": lambda d: d.fit + 4 * d.l1 + 2 * d.ridge,
    "denoising": lambda d: cp.sum_squares(d.x - d.c) + d.l1,
    "intercept": lambda d: cp.sum_squares(d.r + d.t) + 6 * d.l1,
    "named residual": lambda d: (cp.sum_squares(d.z) + 5 * d.l1, d.z == d.r),
    "named product": lambda d: (cp.sum_squares(d.z - d.b) + 5 * d.l1, d.A @ d.x == d.z),
    "copy": lambda d: (d.fit + 5 * cp.norm1(d.s), d.s == 2 * d.x),
    "epigraph": lambda d: (d.fit + 5 * cp.sum(d.s), -d.s <= d.x, d.x <= d.s),
    "epigraph of abs": lambda d: (d.fit + 5 * cp.sum(d.s), cp.abs(d.x) <= d.s),
    "epigraph of l1": lambda d: (d.fit + 5 * d.t, d.l1 <= d.t),
    "epigraph of l2": lambda d: (d.fit + 5 * d.t, cp.norm(d.x) <= d.t),
    "quadratic form": lambda d: cp.quad_form(d.x, d.Q) + d.c @ d.x + 0.5 * d.l1,
    "shifted form": lambda d: (cp.quad_form(d.x - d.c, d.Q), d.x >= 0),
    "form of residuals": lambda d: cp.quad_form(d.r[: d.n], d.Q) + d.ridge + d.l1,
    "huber": lambda d: cp.sum(cp.huber(d.r, 0.5)),
    "huber lasso": lambda d: cp.sum(cp.huber(d.S @ d.x - d.b)) + d.l1 + 0.1 * d.ridge,
    "huber penalty": lambda d: d.fit + 5 * cp.sum(cp.huber(d.x, 0.2)),
    "logistic": lambda d: d.logit + d.l1,
    "ridge logistic": lambda d: d.logit / d.m + 0.01 * d.ridge,
    "likelihood": lambda d: (
        (d.labels > 0) @ (d.A @ d.x + d.t) - cp.sum(cp.logistic(d.A @ d.x + d.t)) - d.l1
    ),
    "log_sum_exp": lambda d: (
        cp.sum(cp.log_sum_exp(cp.vstack([np.zeros(d.m), d.r]), axis=0)) + d.ridge
    ),
    "named margin": lambda d: (cp.sum(cp.logistic(d.z)) + d.ridge, d.z == d.r),
    "three losses": lambda d: d.logit + cp.sum(cp.huber(d.r)) + 0.1 * d.fit + d.c @ d.x + d.l1,
    "logistic on a ball": lambda d: (d.logit, cp.norm(d.x) <= 0.5),
    "group lasso": lambda d: d.fit + 40 * d.groups,
    "sparse group lasso": lambda d: d.fit + 20 * d.groups + 8 * d.l1,
    "nonnegative groups": lambda d: (d.fit + 20 * d.groups, d.x >= 0),
    "weighted norm": lambda d: d.fit + 9 * cp.norm(cp.multiply(with_zeros(d.w), d.x - d.c)),
    "row norms": lambda d: d.fits + 15 * cp.sum(cp.norm(d.X, axis=1)),
    "mixed norm": lambda d: d.fits + 15 * cp.mixed_norm(d.X, 2, 1),
    "frobenius": lambda d: cp.norm(d.A @ d.X - d.B, "fro") ** 2 + 3 * cp.sum(cp.abs(d.X)),
    "nonnegative": lambda d: (d.fit, d.x >= 0),
    "nonneg attribute": lambda d: attribute(d, nonneg=True),
    "bounds attribute": lambda d: attribute(d, bounds=[-0.2, 0.3]),
    "box": lambda d: (d.fit + d.l1, -2 * d.x <= d.w, d.x <= np.where(d.c > 0, 0.1, 9)),
    "repeated bounds": lambda d: (d.fit, d.x >= 0, d.x >= -1, d.x[:4] >= 0),
    "fixed entries": lambda d: (d.fit + d.l1, d.x[0] == 1, 2 * d.x[3] == -1),
    "box by abs": lambda d: (d.fit, cp.abs(d.x - 0.1) <= 0.3),
    "box by norm": lambda d: (d.fit + d.l1, cp.norm_inf(d.x) <= 0.3),
    "l1 ball": lambda d: (d.fit, d.l1 <= 1.5),
    "slack l1 ball": lambda d: (d.fit, d.l1 <= 100),
    "weighted l1 ball": lambda d: (d.fit + d.l1, d.w @ cp.abs(d.x) <= 2, d.x <= 0.3),
    "l2 ball": lambda d: (d.fit, cp.norm(d.x - d.c) <= 1),
    "slack l2 ball": lambda d: (d.fit, cp.norm(d.x) <= 100),
    "ball by squares": lambda d: (d.fit + d.l1, d.ridge <= 0.5),
    "row balls": lambda d: (d.fits, cp.norm(d.X, axis=1) <= 0.2),
    "simplex": lambda d: (d.fit, d.x >= 0, cp.sum(d.x) == 1),
    "capped simplex": lambda d: (d.fit, d.x >= 0, d.x <= 0.2, d.w @ d.x == 1),
    "solid simplex": lambda d: (d.fit, d.x >= 0, cp.sum(d.x) <= 0.5),
    "simplices": lambda d: (d.fits, d.X >= 0, cp.sum(d.X, axis=0) == 1),
    "hyperplane": lambda d: (d.fit, cp.sum(d.x) == 1),
    "portfolio": lambda d: (d.c @ d.x - cp.quad_form(d.x, d.Q), cp.sum(d.x) == 1, d.x >= 0),
    "portfolio with cash": lambda d: (
        cp.quad_form(d.x, d.Q) - 0.1 * d.w @ d.x - 0.1 * d.t,
        cp.sum(d.x) + d.t == 1,
        d.x >= 0,
        d.t >= 0,
    ),
    "parameter weight": lambda d: d.fit + 5 * d.positive() * d.l1,
    "parameter target": lambda d: cp.sum_squares(d.A @ d.x - d.free(d.m)) + d.l1,
    "parameter matrix": lambda d: cp.sum_squares(d.free(d.m, d.n) @ d.x - d.b) + d.l1,
    "parameter rows": lambda d: cp.sum_squares(cp.multiply(d.free(d.m), d.S @ d.x) - d.b) + d.ridge,
    "parameter weights": lambda d: d.fit + 5 * cp.norm1(cp.multiply(d.free(d.n), d.x)),
    "parameter centre": lambda d: d.fit + 20 * cp.norm1(d.x - d.free(d.n)),
    "parameter net": lambda d: d.positive() * d.fit + d.positive() * d.ridge + d.positive() * d.l1,
    "parameter form": lambda d: d.positive() * cp.quad_form(d.x - d.c, d.Q) + d.free(d.n) @ d.x,
    "parameter box": lambda d: (d.fit, d.x <= d.positive(d.n) / 4, d.x >= -d.positive(), d.x >= -1),
    "parameter balls": lambda d: (
        d.fit,
        cp.norm1(d.x[:5]) <= d.positive() / 4,
        cp.norm(d.x[5:9] - d.free(4)) <= d.positive() / 4,
        cp.sum_squares(d.x[9:]) <= d.positive() / 50,
    ),
    "parameter simplex": lambda d: (d.fit, d.x >= 0, d.positive(d.n) @ d.x == d.positive()),
    "parameter signs": lambda d: (d.fit, cp.multiply(d.free(d.n), d.x) >= 0),
    "parameter groups": lambda d: d.fit + 30 * d.positive() * d.groups,
    "parameter huber": lambda d: cp.sum(cp.huber(d.A @ d.x - d.free(d.m), d.positive())),
    "parameter logistic": lambda d: (
        cp.sum(cp.logistic(d.free(d.m, d.n) @ d.x - 1)) + d.positive() * d.l1
    ),
}

NEAR_MISSES = {
    "total variation": (lambda d: d.fit + cp.tv(d.x), "total variation"),
    "one coupled abs": (lambda d: d.fit + d.l1 + cp.abs(d.x[0] + d.x[1]), "several variables"),
    "two kinks": (lambda d: d.fit + d.l1 + cp.norm1(d.x - d.c), "different points"),
    "overlapping groups": (lambda d: d.fit + d.groups + cp.norm(d.x[2:5]), "more than one"),
    "square-root lasso": (lambda d: cp.norm(d.r) + d.l1, "mix several"),
    "polyhedron": (lambda d: (d.fit, d.A @ d.x <= 1), "more than one"),
    "simplex and a row": (
        lambda d: (d.fit, d.x >= 0, cp.sum(d.x) == 1, d.w @ d.x == 1.2),
        "equality constraints",
    ),
    "cone": (lambda d: (d.fit, cp.norm(d.x[1:]) <= d.x[0]), "norm"),
    "smoothed norm": (lambda d: d.fit + cp.norm(cp.hstack([d.x, [1.0]])), "constant entries"),
    "largest entry": (lambda d: d.fit + 9 * cp.norm_inf(d.x), "more than one"),
    "group ball": (lambda d: (d.fit, d.groups <= 1), "norm"),
    "linear program": (lambda d: (d.c @ d.x, d.x >= 0, cp.sum(d.x) == 1), "no smooth term"),
    "hidden coupling": (
        lambda d: d.fit + cp.norm1(d.x + cp.Parameter(value=0.0) * d.x[::-1]),
        "several variables",
    ),
}

NOT_LOGISTIC = {
    "exp": lambda d: cp.sum(cp.exp(d.r)) + d.l1,
    "entropy": lambda d: d.fit - cp.sum(cp.entr(d.x)),
    "softmax": lambda d: cp.log_sum_exp(d.r[:4]) + d.ridge,
    "logistic constraint": lambda d: (d.ridge, d.logit <= 15),
    "squared logistic": lambda d: cp.sum_squares(cp.logistic(d.r)) + d.ridge,
}
