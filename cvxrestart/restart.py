"""The options of the restarted FISTA loop, and the history that it can record."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from cvxrestart.core.layout import Record, Zeros, constant, enumerators

_CHOICES = ("restart", "on_restart", "algorithm", "momentum", "metric")
_NUMBERS = ("period", "mu", "optimal_value", "damping")
OPTION_NAMES: frozenset[str] = frozenset((*_CHOICES, *_NUMBERS, "history"))
_READ_BY = {"period": ("fixed", "speed"), "mu": ("fixed",), "optimal_value": ("optimal_value",)}
_HISTORY_ROWS = 1_000_000
# What a rule's paper runs it with, where that is not the default. Any other rule is in the thesis.
_AS_PUBLISHED = {"growth": {"momentum": "linear"}, "nonmonotone": {"on_restart": "keep"}}
# The rules that Giselsson's Alg. 2 and Bao's Alg. 2 are stated for, and the method without one.
_REDOING_RULES = ("none", "function", "gradient", "nonmonotone")


@dataclass(frozen=True)
class History:
    """What the FISTA loop did, with one entry for each of its iterations."""

    iteration: np.ndarray
    objective: np.ndarray
    gradient_norm: np.ndarray  # of the gradient mapping, in the inverse metric
    mu: np.ndarray  # the estimate of restart="growth"; NaN where there is none
    restarts: np.ndarray  # positions in these arrays at which a new run began


def choices(option: str) -> tuple[str, ...]:
    """The words that an option takes, its default first."""
    return tuple(name[len(option) + 4 :].lower() for name in enumerators(f"cr_{option}"))


def fista_settings(options: Mapping[str, Any]) -> Record:
    """Check the options in OPTION_NAMES, for which None is the default.

    With a true `published`, the defaults are those of the rule's paper. Other keys are ignored.
    """
    given = {name: options[name] for name in OPTION_NAMES if options.get(name) is not None}
    rule = given.get("restart", choices("restart")[0])
    if isinstance(rule, str) and rule == "delayed":
        given.setdefault("algorithm", "mfista")
    if options.get("published") and isinstance(rule, str):
        given = _AS_PUBLISHED.get(rule, {}) | given
    values: dict[str, Any] = {
        name: _choice(name, given[name]) for name in _CHOICES if name in given
    }
    values |= {name: _number(name, given[name]) for name in _NUMBERS if name in given}
    _check_combination(rule, given)
    if options.get("published"):
        values |= {"opening": _choice("opening", _published_opening(rule, given)), "reads_start": 1}
    if not isinstance(given.get("history", False), bool | np.bool_):
        raise ValueError(f"history must be True or False, not {given['history']!r}.")
    if given.get("history"):
        size = 1 + _HISTORY_ROWS * constant("CR_HISTORY_COLUMNS")
        values |= {"history": Zeros(size), "history_capacity": _HISTORY_ROWS}
    return Record("cr_fista_settings", **values)


def fista_workspace(length: int, capacity: int = 1024) -> Record:
    """For points of `length` entries, carried ones included.

    Rules that look back are exact on runs of up to `capacity` steps, and sample longer ones.
    """
    vectors = Zeros(constant("CR_FISTA_VECTORS") * length)
    return Record("cr_fista", vectors=vectors, values=Zeros(capacity), capacity=capacity)


def take_history(buffer: np.ndarray) -> History:
    """Copy out the `history` array of live settings, and empty it for the next solve."""
    rows = buffer[1:].reshape(-1, constant("CR_HISTORY_COLUMNS"))[: int(buffer[0])]
    buffer[0] = 0
    iteration, objective, norm, restarted, mu = rows.T.copy()
    mu[mu == 0] = np.nan
    return History(iteration.astype(int), objective, norm, mu, np.flatnonzero(restarted))


def _published_opening(rule: str, given: Mapping[str, Any]) -> str:
    """Which runs open with the uncounted step z₀ = T(r), in the paper that states the method."""
    if given.get("on_restart", "reset") != "reset":
        return "restarts" if rule in _REDOING_RULES else "always"
    stated = (("none", "ista"), ("none", "mfista"), ("delayed", "mfista"))  # thesis Alg. 1, 5, 10
    return "never" if (rule, given.get("algorithm")) in stated else "always"


def _choice(option: str, word: Any) -> int:
    words = choices(option)
    if not isinstance(word, str) or word not in words:
        raise ValueError(
            f"{option}={word!r} is unknown. Choose from {', '.join(map(repr, words))}."
        )
    return words.index(word)


def _number(option: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{option} must be a finite number, not {value!r}.")
    number = float(value)
    if option == "period" and not (isinstance(value, Integral) and 1 <= number < 2**31):
        raise ValueError(f"period must be a whole number of iterations, at least 1, not {value!r}.")
    if option == "mu" and number <= 0:
        raise ValueError(f"mu must be positive, not {value!r}. If unknown, use restart='growth'.")
    if option == "damping" and number < 2:
        raise ValueError(f"damping must be at least 2 for FISTA to converge, not {value!r}.")
    return number


def _check_combination(rule: str, given: Mapping[str, Any]) -> None:
    for option, rules in _READ_BY.items():
        if option in given and rule not in rules:
            raise ValueError(
                f"restart={rule!r} does not use {option}. Drop it, or pass restart={rules[0]!r}."
            )
    if rule == "fixed" and ("period" in given) == ("mu" in given):
        raise ValueError(
            "restart='fixed' needs exactly one of period= (iterations between restarts) and mu= "
            "(the growth constant). If neither is known, use restart='growth'."
        )
    if rule == "optimal_value" and "optimal_value" not in given:
        raise ValueError(
            "restart='optimal_value' needs optimal_value=, the least value of the objective. "
            "If it is unknown, use restart='doubling'."
        )
    if "damping" in given and given.get("momentum") != "linear":
        raise ValueError("damping belongs to momentum='linear'. Pass that too, or drop it.")
