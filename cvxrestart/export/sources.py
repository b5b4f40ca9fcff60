"""Choose the parts of the core that a solver needs, and find their files."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator, Mapping

from cvxrestart.core.abi import constant_names, require_current_headers
from cvxrestart.core.layout import SOURCES, Record
from cvxrestart.options import Options
from cvxrestart.workspace.route import Route

_DIRECTIVE = re.compile(r"^ *# *(if|ifdef|ifndef|elif|else|endif|include)\b *(.*?) *$", re.M)


def needed_parts(route: Route, options: Options) -> dict[str, bool]:
    """The core's CR_WITH_* switches. One that is not decided here stays on."""
    found = {record.struct: record.values for record in _records(route.solver)}
    conic, backend = route.is_conic, route.backend_for(options)
    decided = {
        "CONIC": conic,
        "COMPOSITE": not conic,
        "CONES": conic and found["cr_sets"]["cones"],
        "DUAL_FISTA": conic and backend == "fista" and not options.published,
        "ADMM": conic and backend != "fista",
        "EADMM": conic and backend == "eadmm",
        "POLISH": options.settings["polish"],
        "THESIS_FISTA": conic and backend == "fista" and options.published,
        "EVERY_RULE": options.settings["fista"].values.get("restart"),
    }
    switches = (name for name in constant_names() if name.startswith("CR_WITH_"))
    return {name: bool(decided.get(name.removeprefix("CR_WITH_"), True)) for name in switches}


def core_files(parts: Mapping[str, bool]) -> dict[str, str]:
    """The text of core.c and of all that it includes with these parts, by relative path."""
    require_current_headers()  # the data are laid out for the compiled ones
    files, waiting = {}, ["core.c"]
    while waiting:
        path = waiting.pop()
        if path not in files:
            files[path] = _read(path)
            for included in _includes(files[path], parts):
                waiting.append(posixpath.normpath(f"{posixpath.dirname(path) or '.'}/{included}"))
    return files


def _includes(text: str, parts: Mapping[str, bool]) -> Iterator[str]:
    """Any condition other than a bare switch counts as met."""
    met: list[bool] = []
    for directive, argument in _DIRECTIVE.findall(text):
        if directive.startswith("if"):
            met.append(directive != "if" or parts.get(argument, True))
        elif directive in ("elif", "else"):
            met[-1] = True
        elif directive == "endif":
            met.pop()
        elif all(met) and argument.startswith('"'):
            yield argument.split('"')[1]


def _records(record: Record) -> Iterator[Record]:
    yield record
    for value in record.values.values():
        if isinstance(value, Record):
            yield from _records(value)


def _read(path: str) -> str:
    return (SOURCES / path).read_text(encoding="utf-8")
