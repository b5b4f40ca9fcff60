"""The compiled problem, for control loops."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import cvxpy as cp
from cvxpy.error import SolverError

from cvxrestart.core.binding import Kernel, describe_inputs
from cvxrestart.engine import Engine
from cvxrestart.forks import in_child
from cvxrestart.options import normalise, split_off_compiler
from cvxrestart.parts import ProgramParts
from cvxrestart.plugin.identities import IdsInUse
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import NOT_DPP, GivenValues, placeholders
from cvxrestart.plugin.reuse.outline import NoTemplate
from cvxrestart.plugin.reuse.own import OwnTemplate
from cvxrestart.plugin.solver import is_dpp
from cvxrestart.result import Result

if TYPE_CHECKING:
    from cvxrestart.batch import BatchResult
    from cvxrestart.export import Export
    from cvxrestart.export.control import ControlDesign

_PROGRAMS: WeakSet[Program] = WeakSet()


@in_child
def _end_the_turns_of_lost_threads() -> None:
    for program in _PROGRAMS:
        program._turn = threading.RLock()


class Program:
    """A problem that has been analysed once, with a workspace and a warm start of its own.

    It never changes the values of the problem's variables or Parameters. Threads that share a
    Program take turns, so give each its own to solve in parallel.
    """

    def __init__(self, problem: cp.Problem, **options: Any) -> None:
        keywords, options = split_off_compiler(options)
        self._options = normalise(options)
        self._idle_kernels: dict[int, list[Kernel]] = {}
        with placeholders(problem, always=bool(keywords.get("ignore_dpp"))):
            self._given, self._turn = GivenValues(problem), threading.RLock()
            self._template = _own_template(problem, keywords)
            # With a template, this serves the values that it cannot take.
            self._adopt(_compiled(problem, keywords, warn=not self._template))
        if self._template:
            analysis, reading = self._template.narrowed.analysis, self._template.reading
            self._template_engine = Engine(analysis, reading)
        _PROGRAMS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        held = self._held()
        return _restore, (
            IdsInUse(),
            self.problem,
            self._options | self._model.keywords,
            [held.get(p.id) for p in self.problem.parameters()],
        )

    def _held(self) -> dict[int, Any]:
        """By id of Parameter: the values that were given to `solve` and are still in force."""
        if self._needs_overrides:
            return self._given.held()
        with self._turn:
            entries, _, _, held = describe_inputs(self._inputs)
        by_id = {entry.parameter.id: entry for entry in entries}
        return {key: by_id[key].unflatten(flat) for key, flat in held.items()}

    def _adopt(self, model: Model) -> None:
        self._model, self._inputs = model, model.inputs()
        self._engine = Engine(model.compiled.analysis, model)
        self._plan = self._engine.plan(self._options)
        # CVXPY's reductions and the user's callbacks read values from the Parameters alone.
        self._needs_overrides = not model.loadable or bool(self._given.callbacks)
        self._quick = self._plan.call if self._plan.bare and not self._needs_overrides else None

    @property
    def problem(self) -> cp.Problem:
        return self._model.problem

    def solve(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Result:
        """Solve for these values of the Parameters: by name, or in a dict keyed by Parameter.

        A Parameter that is left out keeps the value it was last given, here or through its
        `.value`. Keywords that name no Parameter are options, for this solve only.
        """
        if values is not None:
            named = self._keyed(values) | named
        with self._turn:
            if self._quick and (result := self._inputs.solve(self._quick, named)) is not None:
                return result
            options = self._options | self._only_options(named)
            self._engine.plan(options)  # refuses bad options before any value is kept
            given = {key: named[key] for key in named if key in self._given.by_key}
            if self._template and (result := self._solve_on_template(given, options)) is not None:
                return result
            kept = self._load(given)
            result = self._engine.solve(self._engine.plan(options), self._inputs.theta)
            result._parameters = kept
            return result

    def solve_batch(
        self,
        values: Mapping[Any, Any] | None = None,
        /,
        *,
        executor: Any = None,
        threads: int | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        **named: Any,
    ) -> BatchResult:
        """Solve once for each entry of the values that have a leading axis; the rest are shared.

        It runs on `threads`, by default one for each core, or sends chunks of `chunk_size` items
        to an `executor` of concurrent.futures or to a Dask Client. A bar shows the progress of
        long work, unless `progress` says otherwise. Later calls of `solve` are not affected.
        """
        from cvxrestart.batch.solve import solve_batch

        given, options = self._values_and_options(values, named)
        return solve_batch(parts_of(self), given, options, executor, threads, chunk_size, progress)

    def export_c(
        self,
        folder: str | PathLike[str],
        values: Mapping[Any, Any] | None = None,
        *,
        prefix: str | None = None,
        precision: str = "double",
        overwrite: bool = False,
        parameter_ranges: Mapping[Any, Any] | None = None,
        sample_size: int | None = None,
        max_active: int | None = None,
        **named: Any,
    ) -> Export:
        """Write a library-free C99 solver, with a Makefile and an example that checks itself.

        Its symbols begin with `prefix`, by default the folder's name. `precision` is "double" or
        "single". Values of Parameters are those of the example, and options are compiled in.
        Files that an export did not write, or that were edited since, need `overwrite`.

        `parameter_ranges` has a pair (low, high) for some Parameters. The export then reports the
        most work that it found at `sample_size` points among them, by default 1,000.
        `max_active` is the number of active constraints that a condensed solver has room for; more
        make it much slower.
        """
        return export_program(
            self, None, folder, values, prefix=prefix, precision=precision, overwrite=overwrite,
            parameter_ranges=parameter_ranges, sample_size=sample_size, max_active=max_active,
            **named,
        )  # fmt: skip

    def _ranges_by_parameter(self, ranges: Mapping[Any, Any] | None) -> dict[Any, Any]:
        if not isinstance(ranges, Mapping | None):
            raise TypeError("parameter_ranges must be a dict, as in {'x0': (low, high)}.")
        keyed, known = self._keyed(ranges or {}), self._given.by_key
        for key in keyed.keys() - known.keys():
            names = ", ".join(parameter.name() for parameter in self.problem.parameters())
            raise ValueError(f"parameter_ranges has {key!r}, but the Parameters are {names}.")
        return {known[key]: pair for key, pair in keyed.items()}

    def _values_and_options(
        self, values: Mapping[Any, Any] | None, named: dict[str, Any]
    ) -> tuple[dict[Any, Any], dict[str, Any]]:
        """Values by Parameter, and all the options, for solves that nobody watches one by one."""
        named = named if values is None else self._keyed(values) | named
        known = self._given.by_key
        given = {known[key]: value for key, value in named.items() if key in known}
        options, unwatched = self._only_options(named), dict.fromkeys(("verbose", "history"))
        for name in filter(options.get, unwatched):
            raise ValueError(f"{name}=True follows a single solve. Drop it, or use solve().")
        return given, self._options | options | unwatched

    def _keyed(self, values: Mapping[Any, Any]) -> dict[Any, Any]:
        if not isinstance(values, Mapping):
            raise TypeError("Pass Parameters by name, as in solve(x0=x), or in a dict.")
        keyed = {}
        for key, value in values.items():
            own = key if isinstance(key, str) else getattr(key, "id", None)
            if own not in self._given.by_key and not isinstance(key, str):
                raise ValueError(f"{key!r} is not a Parameter of this problem.")
            keyed[own] = value
        return keyed

    def _only_options(self, named: Mapping[Any, Any]) -> dict[str, Any]:
        options = {key: value for key, value in named.items() if key not in self._given.by_key}
        if not options:
            return options
        names = tuple(parameter.name() for parameter in self.problem.parameters())
        for key in options.keys() & names:
            raise ValueError(
                f"Several Parameters are named {key!r}. Pass a dict keyed by Parameter."
            )
        return normalise(options, names)

    def _solve_on_template(self, values: dict[Any, Any], options: dict[str, Any]) -> Result | None:
        """None if the ordinary way must solve it. Values that do not fit are not kept here."""
        assert self._template
        try:
            plan = self._template_engine.plan(options)
            with self._given.assigned(values):
                theta = self._template.theta()
                if theta is None:
                    raise NoTemplate("a value is beyond it")
        except (NoTemplate, SolverError):
            return None
        return self._template.narrowed.solve(self._template_engine, plan, theta)

    def _load(self, values: dict[Any, Any]) -> tuple[tuple[Any, Any], ...]:
        """Fill theta. Returns the values that a Result must keep beside it."""
        if not self._needs_overrides:
            self._inputs.load(values)
            return ()
        with self._given.assigned(values):
            if not self._model.reusable:
                self._adopt(_compiled(self.problem, self._model.keywords, warn=False))
            elif not self._model.loadable:
                self._model.update_parameters()
            self._inputs.load()
            return self._model.parameters_to_keep()


def _own_template(problem: cp.Problem, keywords: dict[str, Any]) -> OwnTemplate | None:
    if keywords.get("ignore_dpp") or keywords.get("enforce_dpp") or is_dpp(problem):
        return None
    try:
        return OwnTemplate(problem, quadratic_cost=keywords.get("use_quad_obj", True))
    except NoTemplate:
        return None


def _compiled(problem: cp.Problem, keywords: dict[str, Any], *, warn: bool) -> Model:
    """`warn` lets CVXPY say that a model is not DPP, and so will be slow."""
    if warn:
        return Model(problem, keywords=keywords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_DPP)
        return Model(problem, keywords=keywords)


def parts_of(program: Program) -> ProgramParts:
    """For the leaves. Not a method, since users see those of a Program."""
    return ProgramParts(
        program_type=type(program),
        model=program._model,
        plan=program._plan,
        inputs=program._inputs,
        given=program._given,
        held_values=program._held,
        idle_kernels=program._idle_kernels,
    )


def export_program(
    program: Program,
    design: ControlDesign | None,
    folder: str | PathLike[str],
    /,
    values: Mapping[Any, Any] | None = None,
    *,
    prefix: str | None = None,
    precision: str = "double",
    overwrite: bool = False,
    parameter_ranges: Mapping[Any, Any] | None = None,
    sample_size: int | None = None,
    max_active: int | None = None,
    **named: Any,
) -> Export:
    """`Program.export_c`, with a place for the `design` of the controller that it belongs to."""
    from cvxrestart.export.write import Request, export_c

    # As with the options of a solve, a Parameter of the same name wins.
    keywords: dict[str, Any] = {"sample_size": sample_size, "max_active": max_active}
    for name in keywords.keys() & program._given.by_key.keys():
        if keywords[name] is not None:
            named[name], keywords[name] = keywords[name], None
    given, options = program._values_and_options(values, named)
    ranges = program._ranges_by_parameter(parameter_ranges)
    request = Request(folder, given, options, prefix, precision, overwrite, ranges, **keywords)
    return export_c(parts_of(program), request, design)


def _restore(_: IdsInUse, problem: cp.Problem, options: dict[str, Any], held: list[Any]) -> Program:
    program, pairs = Program(problem, **options), zip(problem.parameters(), held, strict=True)
    if values := {parameter.id: value for parameter, value in pairs if value is not None}:
        program._load(values)
    return program


def compile(problem: cp.Problem, **options: Any) -> Program:
    """Analyse a problem for repeated solves. The options become the defaults of each solve.

    `canon_backend`, `enforce_dpp`, `ignore_dpp` and `use_quad_obj` go to CVXPY's compiler.
    """
    return Program(problem, **options)
