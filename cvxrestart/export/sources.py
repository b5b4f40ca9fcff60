"""Choose the parts of the core that an export needs, and join their files into one text."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Collection, Iterator

from cvxrestart.core.abi import constant_names, require_current_headers
from cvxrestart.core.layout import SOURCES
from cvxrestart.options import Options
from cvxrestart.presolve.problem import HUGE
from cvxrestart.workspace.route import Route

_SWITCH = "CR_WITH_"
_DIRECTIVE = re.compile(r" *# *(if|ifdef|ifndef|elif|else|endif|include)\b *(.*?) *$")
_ANY_OF_SWITCHES = re.compile(rf"{_SWITCH}\w+( \|\| {_SWITCH}\w+)*")


def parts_of_route(route: Route, options: Options) -> set[str]:
    """The core's CR_WITH_* switches that must be on, without that prefix."""
    if route.is_condensed:
        nearest = route.solver["nearest"]
        sets, is_movable = nearest["sets"], nearest["norm"] > 0
        needed = {
            "CONES": sets["cones"],
            "LOADED_SIDES": sets["varying"],
            "OPEN_SETS": sets["varying"] or HUGE in abs(sets["low"].reshape(2, -1)[:, is_movable]),
            "HELD_ROWS": "held" in nearest.values,
        }
        return {"CONDENSED"} | set(filter(needed.get, needed))
    conic, backend = route.is_conic, route.backend_for(options)
    needed = {
        "CONIC": conic,
        "COMPOSITE": not conic,
        "CONES": conic and route.solver["problem"]["sets"]["cones"],
        "DUAL_FISTA": conic and backend == "fista" and not options.published,
        "ADMM": conic and backend != "fista",
        "EADMM": conic and backend == "eadmm",
        "POLISH": options.settings["polish"],
        "THESIS_FISTA": conic and backend == "fista" and options.published,
        "EVERY_RULE": options.settings["fista"].values.get("restart"),
    }
    return set(filter(needed.get, needed))


def core_text(parts: Collection[str]) -> str:
    """The switches, and core.c with each file that it includes in place of its first mention."""
    require_current_headers()  # the data are laid out for the compiled ones
    names = (name for name in constant_names() if name.startswith(_SWITCH))
    switches = {name: name.removeprefix(_SWITCH) in parts for name in names}
    definitions = [f"#define {name} {used:d}" for name, used in switches.items()]
    return "\n".join([*definitions, *_expanded("core.c", switches, set())])


def _expanded(path: str, switches: dict[str, bool], seen: set[str]) -> Iterator[str]:
    """Any condition other than one on the switches counts as met."""
    seen.add(path)
    met: list[bool] = []
    yield f"\n/* ======== {path} ======== */"
    for line in (SOURCES / path).read_text(encoding="utf-8").splitlines():
        found = _DIRECTIVE.match(line)
        directive, argument = found.groups() if found else ("", "")
        if directive == "if" and _ANY_OF_SWITCHES.fullmatch(argument):
            met.append(any(switches[name] for name in argument.split(" || ")))
        elif directive.startswith("if"):
            met.append(True)
        elif directive in ("elif", "else"):
            met[-1] = True
        elif directive == "endif":
            met.pop()
        if not (directive == "include" and argument.startswith('"')):
            yield line
            continue
        included = posixpath.normpath(
            posixpath.join(posixpath.dirname(path), argument.split('"')[1])
        )
        if all(met) and included not in seen:
            yield from _expanded(included, switches, seen)
