"""What a race is run on: a sequence of solves, and the way to judge their answers."""

from typing import NamedTuple

import numpy as np

ACCURACY = 1e-4  # of a variable
OBJECTIVE_ACCURACY = 1e-5  # of the objective and the constraints


def assign(problem, values):
    for parameter in problem.parameters():
        parameter.value = values[parameter.name()]


def distance(found, wanted):
    return np.inf if found is None else abs(found - wanted).max() / max(1, abs(wanted).max())


class Quality(NamedTuple):
    objective: float
    violation: float  # the largest, relative to the largest variable


class Case:
    """One problem, which is solved for a sequence of values of its Parameters.

    `script(rng, plan)` yields those values by name. Between two of them, `plan(name)` is the
    reference's last value of a variable. Answers are compared in the variable `compared`. Where
    minimisers are not unique that is None, and the objective and the constraints decide.
    """

    warms_up = True

    def __init__(self, problem, script=None, compared="u"):
        self.problem, self._script, self.compared = problem, script, compared

    def script(self, rng):
        return self._script(rng, lambda name: self.problem.var_dict[name].value.copy())

    def pose(self, values):
        """The problem to solve for these values."""
        assign(self.problem, values)
        return self.problem

    def answer(self):
        """What is judged of the values that the variables hold; None if they hold none."""
        problem = self.problem
        values = [variable.value for variable in problem.variables()]
        if any(value is None for value in values):
            return None
        if self.compared:
            return problem.var_dict[self.compared].value.copy()
        size = max(1, *(np.abs(value).max() for value in values))
        violation = max((np.max(c.violation()) for c in problem.constraints), default=0)
        return Quality(problem.objective.value, violation / size)

    def quality_of(self, result, values):
        """The same for a Program's result, where no variable is compared."""
        for variable in self.pose(values).variables():
            value = result[variable]
            variable.value = None if value is None else variable.project(value)
        return self.answer()

    def is_accurate(self, found, wanted):
        if self.compared:
            return distance(found, wanted) <= ACCURACY
        if found is None:
            return False
        excess = abs(found.objective - wanted.objective) / max(1, abs(wanted.objective))
        return excess <= OBJECTIVE_ACCURACY and found.violation <= OBJECTIVE_ACCURACY


class Rebuilt(Case):
    """A script that calls `write(**values)` for a new problem of plain numbers at each step."""

    def __init__(self, write, script, compared="u"):
        super().__init__(None, script, compared)
        self._write = write

    def pose(self, values):
        self.problem = self._write(**values)
        return self.problem


class OneOff(Rebuilt):
    """One cold solve of `write()`, with its compilation."""

    warms_up = False

    def __init__(self, write, compared=None):
        super().__init__(write, lambda rng, plan: [{}], compared)
