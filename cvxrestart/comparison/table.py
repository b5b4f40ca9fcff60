"""The outcome of a comparison: as records, as text, as HTML and as a picture."""

from __future__ import annotations

import html
import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from cvxrestart.comparison.trials import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERRORS = {"objective_gap": "objective gap", "violation": "violation"}
_TIMES = {"first_time": "first solve", "repeat_time": "repeat", "solver_time": "solver"}
_HEADINGS = ["solver", "status", "methods", *_ERRORS.values(), "iterations"]
_HEADINGS += [f"{title} ms" for title in _TIMES.values()]
_WORD_COLUMNS = 3
_ROUNDING = 1e-16  # where a logarithmic axis shows an error of zero


class Comparison:
    """What `compare` measured. It prints as a table, and renders as one in a notebook."""

    def __init__(self, trials: Mapping[str, Sequence[Trial]], optima: Sequence[float]) -> None:
        self._solves = {
            label: [
                {"solver": label, "solve": k, **asdict(trial), "objective_gap": _gap(trial, best)}
                for k, (trial, best) in enumerate(zip(own, optima, strict=True))
            ]
            for label, own in trials.items()
        }

    def records(self, *, per_solve: bool = False) -> list[dict[str, Any]]:
        """A dict for each solver, or for each solve, fit for `pandas.DataFrame`. Times are in s."""
        if per_solve:
            return [dict(solve) for solves in self._solves.values() for solve in solves]
        return [_summary(solves) for solves in self._solves.values()]

    def plot(self) -> Figure:
        """Times beside errors, with a line for each solver. Needs matplotlib."""
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need matplotlib: pip install 'cvxrestart[plot]'") from error

        rows = self.records()
        layout: dict[str, Any] = {"figsize": (10, 1.6 + 0.35 * len(rows)), "layout": "constrained"}
        figure, (times, errors) = pyplot.subplots(1, 2, sharey=True, **layout)
        for ax, columns, unit, title in (
            (times, _TIMES, 1e3, "time, ms"),
            (errors, _ERRORS, 1, "worst error"),
        ):
            ax.set(xscale="log", xlabel=title)
            for (key, label), marker in zip(columns.items(), "oDx", strict=False):
                values = [max(row[key] * unit, _ROUNDING) for row in rows]
                ax.plot(values, range(len(rows)), marker, label=label, alpha=0.8)
            ax.grid(alpha=0.25)
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        labels = [
            row["solver"] + ("" if row["status"] == "optimal" else f": {row['status']}")
            for row in rows
        ]
        times.set_yticks(range(len(rows)), labels, parse_math=False)
        times.set_ylim(len(rows) - 0.5, -0.5)
        return figure

    def __repr__(self) -> str:
        rows = [_HEADINGS, *self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if k < _WORD_COLUMNS else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes()]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            sides = ["left"] * _WORD_COLUMNS + ["right"] * (len(row) - _WORD_COLUMNS)
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self._cells())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<table><thead>{line('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>{notes}"

    def _cells(self) -> list[list[str]]:
        return [
            [
                row["solver"],
                row["status"],
                row["methods"] or "-",
                *(_shown(row[key], ".1e") for key in _ERRORS),
                _shown(row["iterations"], ".0f"),
                *(_shown(1e3 * row[key], ".3f") for key in _TIMES),
            ]
            for row in self.records()
        ]

    def _notes(self) -> list[str]:
        return [f"{row['solver']}: {row['error']}" for row in self.records() if row["error"]]


def _gap(trial: Trial, optimum: float) -> float:
    return abs(trial.objective - optimum) / max(abs(optimum), 1)


def _summary(solves: list[dict[str, Any]]) -> dict[str, Any]:
    counts, repeats = Counter(solve["status"] for solve in solves), solves[1:]
    methods = (name for solve in solves for name in solve["methods"].split(", "))
    mixed = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    return {
        "solver": solves[0]["solver"],
        "status": solves[0]["status"] if len(counts) == 1 else mixed,
        "objective_gap": _over(solves, "objective_gap", max),
        "violation": _over(solves, "violation", max),
        "iterations": _over(solves, "iterations", fmean),
        "first_time": solves[0]["time"],
        "repeat_time": _over(repeats, "time", median),
        "solver_time": _over(repeats or solves, "solver_time", median),
        "error": next((solve["error"] for solve in solves if solve["error"]), ""),
        "methods": ", ".join(dict.fromkeys(filter(None, methods))),
    }


def _over(solves: Iterable[dict[str, Any]], key: str, combine: Callable[..., float]) -> float:
    known = [solve[key] for solve in solves if not math.isnan(solve[key])]
    return combine(known) if known else math.nan


def _shown(number: float, style: str) -> str:
    return "-" if math.isnan(number) else format(number, style)
