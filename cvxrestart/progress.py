"""The table that verbose=True prints."""

from __future__ import annotations

from cvxrestart.core.binding import Report, core_objective
from cvxrestart.workspace.route import Route

_SECONDS_BETWEEN_ROWS = 0.5


class ProgressTable:
    """Prints a row for each change of method, as the iterations double, and twice a second."""

    def __init__(self, route: Route) -> None:
        self._last: Report | None = None
        print(f"cvxrestart: structure {route.structure}")
        for fact in route.facts:
            print(f"  {fact}")
        print(
            f"{'iter':>7}  {'step':<15}{'objective':>13}{'pri res':>10}{'dua res':>10}{'time':>11}"
        )

    def __call__(self, report: Report) -> None:
        last = self._last
        due = (
            last is None
            or report.finished_by != last.finished_by
            or report.iterations >= 2 * last.iterations
            or report.solve_time >= last.solve_time + _SECONDS_BETWEEN_ROWS
        )
        if due and report.iterations:
            self._print_row(report)

    def finish(self, report: Report) -> None:
        self._print_row(report)
        print(
            f"status: {report.status}; methods: {', '.join(report.methods) or 'none'}; "
            f"iterations: {report.iterations}; restarts: {report.restarts}; "
            f"factorizations: {report.factorizations}",
            flush=True,
        )

    def _print_row(self, report: Report) -> None:
        self._last = report
        step = report.backend if report.finished_by == "iteration" else report.finished_by
        numbers = (
            (core_objective(report), 13, 4),
            (report.primal_residual, 10, 1),
            (report.dual_residual, 10, 1),
        )
        known = report.status != "running"
        cells = "".join(
            f"{value:{width}.{digits}e}" if value or known else f"{'-':>{width}}"
            for value, width, digits in numbers
        )
        print(
            f"{report.iterations:7}  {step:<15}{cells}{report.solve_time * 1e3:8.2f} ms", flush=True
        )
