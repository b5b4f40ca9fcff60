"""Who takes part: from what the user wrote to labels and keywords of `Problem.solve`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import cvxpy as cp

from cvxrestart.core.binding import BACKENDS
from cvxrestart.explanation import explain
from cvxrestart.options import normalise, parse, split_off_compiler
from cvxrestart.plugin.solver import BACKEND_OF
from cvxrestart.restart import choices

_FRONT_DOOR = "RESTART_FISTA"


def default_solvers(problem: cp.Problem) -> list[Any]:
    ours: list[Any] = [_FRONT_DOOR, {"method": _FRONT_DOOR}, "RESTART_ADMM"]
    with suppress(Exception):  # our rows will show the reason
        ours += ["RESTART_EADMM"] if explain(problem).structure == "mpc_tracking" else []
    return ours + [name for name in cp.installed_solvers() if name not in BACKEND_OF]


def entrants(solvers: Any, our_options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    keywords_of_compiler, ours = split_off_compiler(our_options)
    parse(ours)
    our_options = keywords_of_compiler | normalise(ours)
    if isinstance(solvers, Mapping):
        labelled = [(str(label), entry) for label, entry in solvers.items()]
    else:
        listed = (
            solvers if isinstance(solvers, Iterable) and not isinstance(solvers, str) else [solvers]
        )
        labelled = [(_label(entry), entry) for entry in listed]
    if not labelled:
        raise ValueError("solvers is empty. Name at least one, or leave it out to run them all.")
    found: dict[str, dict[str, Any]] = {}
    for label, entry in labelled:
        if label in found:
            raise ValueError(f"{label!r} is listed twice. To run it twice, use a dict of labels.")
        own = keywords(entry)
        found[label] = {**our_options, **own} if _name(own) in BACKEND_OF else own
    return found


def keywords(entry: Any) -> dict[str, Any]:
    if isinstance(entry, Mapping):
        return dict(entry) if _name(entry) else {**entry, "solver": _FRONT_DOOR}
    if not isinstance(entry, str):
        raise TypeError(
            f"{entry!r} does not name a solver. Give a solver's name, a backend, a restart scheme, "
            "or a dict of keywords for Problem.solve."
        )
    if entry in choices("restart"):
        # The polish would finish before the schemes have a chance to differ.
        return {"solver": _FRONT_DOOR, "backend": "fista", "polish": False, "restart": entry}
    if entry in BACKENDS:
        return {"solver": _FRONT_DOOR, "backend": entry}
    return {"solver": entry.upper()}


def _name(given: Mapping[str, Any]) -> str:
    return str(given.get("solver") or given.get("method") or "").upper()


def _label(entry: Any) -> str:
    own = keywords(entry)
    if isinstance(entry, str):
        return entry if len(own) > 1 else own["solver"]
    notes = [
        "method=" if key == "method" else f"{key}={own[key]}" for key in own if key != "solver"
    ]
    return _name(own) + (f" ({', '.join(notes)})" if notes else "")
