"""Change one thing at a time in random models: a template never changes an answer."""

import os
import zlib
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import assert_optimal, distance, ours, read, snapshot

import cvxrestart
from cvxrestart.plugin.solver import is_dpp

SEEDS = range(int(os.environ.get("CVXRESTART_EXAMPLES", "10")))
TIGHT = {"eps_abs": 1e-9, "eps_rel": 1e-9}
EDITS = {
    "negated": lambda value: -value,
    "zero": lambda value: 0 * value,
    "one zero": lambda value: np.where(value == value.max(), 0, value),
    "infinite": lambda value: np.where(value == value.max(), np.inf, value),
}


class Genes:
    """Every choice and number of a model, each drawn by its name, so that one can change alone."""

    def __init__(self, seed, as_parameters=False):
        self.seed, self.draws, self.edits = seed, Counter(), {}
        self.choices, self.numbers = {}, {}  # those that the last model used
        self.parameters = {} if as_parameters else None

    def random(self, name):
        return np.random.default_rng([self.seed, zlib.crc32(name.encode()), self.draws[name]])

    def pick(self, name, *options):
        first = np.random.default_rng([self.seed, zlib.crc32(name.encode())]).integers(len(options))
        self.choices[name] = None
        return options[(first + self.draws[name]) % len(options)]

    def number(self, name, *shape, **attributes):
        value = self.random(name).standard_normal(shape)
        if "nonneg" in attributes:
            value = np.abs(value) + 0.3
        if "PSD" in attributes:
            value = value @ value.T + 0.1 * np.eye(len(value))
        self.numbers[name] = None
        if self.parameters is None or zlib.crc32(name.encode()) % 3 == 0:
            return EDITS[self.edits[name]](value) if name in self.edits else value
        parameter = self.parameters.setdefault(name, cp.Parameter(shape, **attributes))
        parameter.value = value
        return parameter


class RandomModel:
    def __init__(self, genes):
        self.genes, self.pick, self.number = genes, genes.pick, genes.number
        genes.choices, genes.numbers = {}, {}
        declared = self.pick("declared", {}, {"nonneg": True}, {"nonpos": True}, {"bounds": None})
        if "bounds" in declared:
            declared = {"bounds": [-0.5, np.abs(genes.random("bound").standard_normal(3))]}
            genes.numbers["bound"] = None
        self.matrices = [cp.Variable((3, 3)), cp.Variable((3, 3))]
        self.vector = cp.Variable(3, **declared)

    def problem(self):
        variables = (*self.matrices, self.vector)
        cost = sum(
            cp.sum_squares(v - self.number(f"v{k}", *v.shape)) for k, v in enumerate(variables)
        )
        cost += self.convex("f", 2) + self.convex("g", 1)
        objective = self.pick("sense", cp.Minimize, lambda cost: cp.Maximize(-cost))(cost)
        return cp.Problem(objective, [self.constraint(name) for name in "abc"])

    def leaf(self, name):
        X, k = self.pick(name + "X", *self.matrices), self.pick(name + "k", 0, 1, 2)
        return self.pick(
            name + "leaf",
            lambda: self.vector,
            lambda: X[k],
            lambda: X[:, k],
            lambda: X[:: self.pick(name + "step", 1, -1), k],
            lambda: X[[0, 1, 2], [k, 1, 0]],
            lambda: cp.sum(X, axis=self.pick(name + "axis", 0, 1)),
            lambda: cp.reshape(X, 9, order=self.pick(name + "order", "F", "C"))[k : k + 3],
            lambda: cp.vec(cp.diag(X), order="F"),  # by itself, it can crash CVXPY in a product
            lambda: (self.number(name + "L", 3, 3) @ X.T)[k],
            lambda: cp.multiply(X, self.number(name + "row", 1, 3))[:, k],
        )()

    def affine(self, name, depth):
        if depth == 0:
            return self.leaf(name)
        inner, number = self.affine(name + "<", depth - 1), self.number
        return self.pick(
            name + "affine",
            lambda: number(name + "A", 3, 3) @ inner,
            lambda: inner @ number(name + "A", 3, 3),
            lambda: sparse_if_constant(number(name + "A", 3, 3)) @ inner,
            lambda: number(name + "s") * inner,
            lambda: inner / number(name + "d", nonneg=True),
            lambda: inner / number(name + "D", 3, nonneg=True),
            lambda: cp.multiply(number(name + "c", 3), inner),
            lambda: inner - number(name + "c", 3),
            lambda: inner + cp.multiply(number(name + "s"), cp.abs(number(name + "c", 3))),
            lambda: inner - self.affine(name + ">", depth - 1),
            lambda: cp.hstack([inner[1:], number(name + "s") + inner[0]]),
        )()

    def convex(self, name, depth):
        number = self.number
        if depth:
            inner = self.convex(name + "<", depth - 1)
            return self.pick(
                name + "sum",
                lambda: number(name + "w", nonneg=True) * inner,
                lambda: inner / number(name + "w", nonneg=True),
                lambda: inner + self.convex(name + ">", depth - 1),
                lambda: inner + number(name + "c", 3) @ self.affine(name + "l", 1),
                lambda: cp.maximum(inner, number(name + "s")),
            )()
        e = self.affine(name + "e", 2)
        return self.pick(
            name + "atom",
            lambda: cp.sum_squares(e),
            lambda: cp.quad_form(e, number(name + "P", 3, 3, PSD=True)),
            lambda: cp.quad_over_lin(e, number(name + "w", nonneg=True)),
            lambda: cp.norm(e, self.pick(name + "p", 1, 2, "inf")),
            lambda: cp.sum(cp.huber(e, self.pick(name + "M", 0.3, 1))),
            lambda: cp.sum(cp.power(cp.pos(e), self.pick(name + "p", 1, 2))),
            lambda: cp.sum_squares(cp.abs(e) + number(name + "W", 3, nonneg=True)),
            lambda: (
                number(name + "W", 3, nonneg=True) @ self.pick(name + "of", cp.abs, cp.square)(e)
            ),
            lambda: cp.sum_largest(e, self.pick(name + "count", 1, 2)),
            lambda: (
                cp.sum_squares(cp.vstack([e, e[::-1], self.vector]), self.pick(name + "by", 0, 1))
                @ np.array([1, 2, 3])
            ),
        )()

    def constraint(self, name):
        e = self.affine(name, 2)
        return self.pick(
            name + "kind",
            lambda: e <= self.number(name + "b", 3),
            lambda: cp.cumsum(e) <= self.number(name + "b", 3),
            lambda: e >= self.number(name + "b", 3),
            lambda: e[0] == self.number(name + "s"),
            lambda: cp.SOC(self.number(name + "r", nonneg=True) + self.leaf(name + "t")[0], e),
            lambda: self.convex(name + "f", 1) <= 10 * self.number(name + "r", nonneg=True),
        )()


def sparse_if_constant(matrix):
    if not isinstance(matrix, np.ndarray):
        return matrix
    upper = np.triu_indices(3)
    return sp.csr_array((matrix[upper], upper))


def outcome(problem, solve):
    """The answer, or the type of the error."""
    try:
        return solve(problem)
    except (ValueError, cp.error.DCPError, cp.SolverError) as error:
        return type(error)


def fresh(problem):
    twin = cp.Problem(problem.objective, problem.constraints)
    twin.solve(solver="RESTART_FISTA", warm_start=False, ignore_dpp=True, **TIGHT)
    return snapshot(twin)


def assert_as_fresh(problem, got):
    want = outcome(problem, fresh)
    if want is cp.SolverError:  # as when a negative denominator makes it nonconvex
        return
    if isinstance(want, type) or isinstance(got, type):
        assert got == want
    elif "inaccurate" not in got.status + want.status:
        assert got.status == want.status
        if want.status == "optimal":
            assert got.value == pytest.approx(want.value, rel=1e-6)
            # Duals need not be unique, and a flat cost leaves the variables less sharp.
            if distance([got.variables, got.duals], [want.variables, want.duals]) > 1e-5:
                assert_optimal(problem, got)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_rebuilt_model_after_one_change(seed):
    genes, random, reused = Genes(seed), np.random.default_rng(seed), Counter()
    entrance = "solver" if seed % 5 == 4 else "method"

    def solve_and_check():
        try:
            problem = RandomModel(genes).problem()
        except ValueError:  # CVXPY's atoms refuse some numbers at once
            return
        got = outcome(problem, lambda problem: ours(problem, entrance, **TIGHT))
        reused[problem.solver_stats and problem.solver_stats.extra_stats.reused] += 1
        if isinstance(got, type) or problem.solver_stats.extra_stats.reused:
            assert_as_fresh(problem, got)

    solve_and_check()
    moving = [name for name in genes.numbers if name == "v0" or random.random() < 0.6]
    for _ in range(2):
        genes.draws.update(moving)
        solve_and_check()
    choices, numbers = list(genes.choices), list(genes.numbers)
    for kind in ("choice", "edit", "choice", "number", "edit", "choice", "edit"):
        name = str(random.choice(choices if kind == "choice" else numbers))
        if kind == "edit":
            genes.edits[name] = random.choice(list(EDITS))
        else:
            genes.draws[name] += 1
        solve_and_check()
        if kind == "choice":
            genes.draws[name] -= 1
        genes.edits.clear()
    assert reused["template"] + reused["analysis"] >= 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_compiled_model_with_parameters_anywhere(seed):
    genes = Genes(seed, as_parameters=True)
    problem = RandomModel(genes).problem()
    program = cvxrestart.compile(problem, **TIGHT)
    assert program._template or is_dpp(problem)
    for _ in range(2):
        genes.draws.update(genes.parameters.keys())
        RandomModel(genes).problem()  # sets the Parameters
        result = program.solve()
        assert_as_fresh(problem, read(problem, result))
