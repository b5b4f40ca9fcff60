"""Check a solve's options, and turn them into the core's settings."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from cvxrestart import restart
from cvxrestart.core.binding import BACKENDS
from cvxrestart.core.layout import Record

DEFAULTS: dict[str, Any] = {
    "backend": "auto",
    "eps_abs": 1e-6,
    "eps_rel": 1e-6,
    "max_iter": 100_000,
    "time_limit": math.inf,
    "rho": 0.0,
    "rho_stiff": 0.0,
    "polish": True,
    "published": False,
    "warm_start": True,
    "verbose": False,
}
_PRECOMPUTE_BUDGET = 6e7  # flops; about what CVXPY needs to compile a small model
_ALIASES = {"max_iters": "max_iter", "polishing": "polish"}
_TOLERANCES = ("eps_abs", "eps_rel")  # SCS's `eps` stands for those that are not given
NAMES = frozenset(DEFAULTS) | restart.OPTION_NAMES | frozenset(_ALIASES) | {"eps"}
# Keywords of Problem.solve that steer CVXPY's compiler, and those that only it can serve.
_COMPILER_KEYWORDS = ("canon_backend", "enforce_dpp", "ignore_dpp", "use_quad_obj")
_OTHER_GRAMMARS = ("gp", "qcp", "nlp", "requires_grad")


@dataclass(frozen=True)
class Options:
    backend: str
    backend_is_implied: bool  # by an option that steers it
    published: bool
    verbose: bool
    time_limit: float
    settings: Record


def split_off_compiler(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords for CVXPY's compiler, and the rest."""
    for name in _OTHER_GRAMMARS:
        if options.get(name):
            raise ValueError(
                f"{name}=True cannot be compiled. Drop it, or pass it to problem.solve."
            )
    keywords = {name: options[name] for name in _COMPILER_KEYWORDS if options.get(name) is not None}
    theirs = _COMPILER_KEYWORDS + _OTHER_GRAMMARS
    return keywords, {name: value for name, value in options.items() if name not in theirs}


def normalise(options: Mapping[str, Any], parameters: tuple[str, ...] = ()) -> dict[str, Any]:
    """Refuse unknown names, and resolve the second names that other solvers use."""
    for name in options:
        if name in _COMPILER_KEYWORDS:
            raise ValueError(f"{name} steers the compilation. Pass it to cvxrestart.compile.")
        if name not in NAMES:
            close = difflib.get_close_matches(str(name), [*parameters, *sorted(NAMES)], n=1)
            what = "a Parameter of this problem nor an option" if parameters else "an option"
            raise ValueError(
                f"{name!r} is {'neither' if parameters else 'not'} {what} of cvxrestart. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + (f"The Parameters are {', '.join(parameters)}. " if parameters else "")
                + f"The options are {', '.join(sorted(NAMES))}."
            )
    for alias, name in _ALIASES.items():
        if alias in options and name in options and options[alias] != options[name]:
            raise ValueError(f"{alias} and {name} are the same option. Pass one of them.")
    named = {_ALIASES.get(name, name): value for name, value in options.items()}
    if "eps" in named:
        eps = named.pop("eps")
        eps = eps if eps is None else _checked("eps", eps)
        named |= {name: eps for name in _TOLERANCES if named.get(name) is None}
    return named


def parse(options: Mapping[str, Any]) -> Options:
    """None stands for an option's default."""
    given = {name: value for name, value in normalise(options).items() if value is not None}
    values = DEFAULTS | {name: _checked(name, given[name]) for name in DEFAULTS if name in given}
    if values["eps_abs"] == values["eps_rel"] == 0:
        raise ValueError("eps_abs and eps_rel are both 0, which no answer can meet. Raise one.")
    named = values["backend"]
    if named == "auto":
        values["backend"] = _steered_backend(given)
    implied = values["backend"] != named
    if values["published"]:
        if given.get("polish"):
            raise ValueError("The published algorithms have no polish. Drop polish or published.")
        values["polish"] = False
        values["backend"] = "fista" if values["backend"] == "auto" else values["backend"]
        given.setdefault("restart", "none")
    time_limit = values.pop("time_limit") or math.inf  # 0 is no limit, as for SCS
    backend, verbose = values.pop("backend"), values.pop("verbose")
    settings = Record(
        "cr_settings",
        **values,
        backend=BACKENDS.index(backend),
        precompute_budget=0 if time_limit < math.inf else _PRECOMPUTE_BUDGET,
        fista=restart.fista_settings(given),
    )
    return Options(backend, implied, values["published"], verbose, time_limit, settings)


def _steered_backend(given: Mapping[str, Any]) -> str:
    """The backend that the user has tuned, and so expects to run; "auto" if there is none."""
    tuned = {name for name, value in given.items() if name != "history" or value is not False}
    if tuned & restart.OPTION_NAMES:
        return "fista"
    return "admm" if "rho" in tuned else "auto"


def _checked(name: str, value: Any) -> Any:
    default = DEFAULTS.get(name)
    if name == "backend":
        valid, wanted = isinstance(value, str) and value in BACKENDS, f"one of {BACKENDS}"
    elif isinstance(default, bool):
        valid, wanted = isinstance(value, np.bool_ | Integral) and value in (0, 1), "True or False"
    elif isinstance(value, bool) or not isinstance(value, Real):
        valid, wanted = False, "a number"
    elif name == "max_iter":
        valid, wanted = (
            float(value).is_integer() and float(value) >= 1,
            "a whole number, at least 1",
        )
        value = min(int(float(value)), 2**31 - 1) if valid else value
    elif name.startswith("rho"):
        valid, wanted = 0 < float(value) < math.inf, "positive and finite"
    elif name == "time_limit":
        valid, wanted = float(value) >= 0, "a number of seconds, at least 0"
    else:
        valid, wanted = 0 <= float(value) < math.inf, "finite and at least 0"
    if not valid:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return value
