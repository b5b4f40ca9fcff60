"""A controller has a compiled problem for constant references, and another for previews."""

from typing import Any, NamedTuple

import cvxpy as cp

from cvxrestart.mpc._model import Model
from cvxrestart.program import Program, compile

Instance = dict[str, Any]  # the values of a call's Parameters, by name


class Version(NamedTuple):
    """A compiled problem of a controller, with those of its Parameters that each call sets.

    `released` is the same without the control horizon, if that may give way.
    """

    problem: cp.Problem
    program: Program
    parameters: dict[str, cp.Parameter]
    initial_condition: cp.Constraint
    is_preview: bool
    released: "Version | None" = None

    def assign(self, instance: Instance) -> None:
        for name, value in instance.items():
            self.parameters[name].value = value


def compile_version(model: Model, additions: list[cp.Problem], options: dict[str, Any]) -> Version:
    problem = sum(additions, cp.Problem(cp.Minimize(model.cost), list(model.constraints)))
    used = {parameter.id for parameter in problem.parameters()}
    parameters = {name: p for name, p in model.parameters.items() if p.id in used}
    program = compile(problem, **options)
    return Version(problem, program, parameters, model.initial_condition, model.preview)
