"""A Program that is unpickled in a new process, whose CVXPY has numbered nothing yet."""

import subprocess
import sys

WRITE = """
import pickle, sys, cvxpy as cp, cvxrestart
xs, goal = [cp.Variable(2) for _ in range(40)], cp.Parameter(2, name="goal")
cost = sum(cp.sum_squares(x - goal) + cp.norm(x + 1) for x in xs)
program = cvxrestart.compile(cp.Problem(cp.Minimize(cost), [sum(xs) <= 1]))
pickle.dump((program, program.solve(goal=[1, 2]).value), open(sys.argv[1], "wb"))
"""
READ = """
import pickle, sys, cvxpy as cp
program, value = pickle.load(open(sys.argv[1], "rb"))
assert cp.Variable().id > max(v.id for v in program.problem.variables())
print(program.solve().value - value)
"""


def test_it_gives_the_same_answer(tmp_path):
    path = tmp_path / "program.pickle"
    subprocess.run([sys.executable, "-c", WRITE, path], check=True)
    assert abs(float(subprocess.check_output([sys.executable, "-c", READ, path]))) < 1e-8
