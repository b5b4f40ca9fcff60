"""`Program.export_c`: check the request, gather the solvers, and write the folder."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from cvxrestart import checks
from cvxrestart.export.control import ControlDesign, EmbeddedControl
from cvxrestart.export.data import StaticData
from cvxrestart.export.embedding import REALS, Embedded, embed
from cvxrestart.export.folder import write_files
from cvxrestart.export.names import choose_prefix
from cvxrestart.export.render import render
from cvxrestart.export.sampling import sample_work
from cvxrestart.export.summary import Export
from cvxrestart.parts import ProgramParts

_SAMPLE_SIZE = 1000


class Request(NamedTuple):
    """The arguments of `export_c`. `values` and `ranges` are keyed by Parameter."""

    folder: str | PathLike[str]
    values: Mapping[Any, Any]
    options: dict[str, Any]
    prefix: str | None
    precision: str
    overwrite: bool
    ranges: Mapping[Any, Any]
    sample_size: int | None
    max_active: int | None


def export_c(program: ProgramParts, request: Request, design: ControlDesign | None) -> Export:
    """With the `design` of a controller, its calls are exported too."""
    _check(request)
    folder = Path(request.folder).expanduser()
    prefix = choose_prefix(request.prefix, folder.resolve().name)
    complete = design.complete if design else dict
    values = complete(dict(request.values)) or request.values

    def embedded(parts: ProgramParts) -> Embedded:
        return embed(parts, values, request.options, request.precision, request.max_active)

    solver = embedded(program)
    control = EmbeddedControl(design, solver, embedded) if design else None

    called = control.plain if control else solver
    worst_case = None
    if request.ranges:
        worst_case = sample_work(
            called, request.ranges, request.sample_size or _SAMPLE_SIZE, complete
        )
    data = StaticData(REALS[request.precision])
    texts = render(solver, control, worst_case, prefix, data)
    return Export(
        folder,
        prefix,
        write_files(folder, texts, prefix, request.overwrite),
        data.constant_bytes,
        data.workspace_bytes,
        called.route.methods_for(called.options),
        control.max_iter if control else solver.options.settings["max_iter"],
        called.reason,
        worst_case,
    )


def _check(request: Request) -> None:
    if not isinstance(request.precision, str) or request.precision not in REALS:
        raise ValueError(f"precision must be 'double' or 'single', not {request.precision!r}.")
    if not isinstance(request.overwrite, bool):
        raise ValueError(f"overwrite must be True or False, not {request.overwrite!r}.")
    for name, count in (("sample_size", request.sample_size), ("max_active", request.max_active)):
        if count is not None:
            checks.count(name, count)
