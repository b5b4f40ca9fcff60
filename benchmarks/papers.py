"""Print the figures of Krupa's thesis (2021) beside ours: the tables of docs/papers.md.

benchmarks/run papers
"""

from collections.abc import Sequence

import papers_mpc as control
import papers_restarts as restarts
from papers_eadmm import printed_eadmm


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    _row(*columns)
    print("|---" * len(columns) + "|")


def _beside(theirs: Sequence[float], ours: Sequence[float], digits: int = 2) -> tuple[str, ...]:
    """Both sets of figures, and how far our first is from theirs."""
    ours = [round(figure, digits) for figure in ours]
    both = [" / ".join(f"{figure:g}" for figure in figures) for figures in (theirs, ours)]
    return *both, "same" if both[0] == both[1] else f"{100 * (ours[0] / theirs[0] - 1):+.2f} %"


_BESIDE = "Thesis", "Ours", "Difference"
_SUMMARY = "iterations as mean / median / most / fewest"


def example() -> None:
    _header("Example 3.1: iterations / runs", "Rule", *_BESIDE)
    published = restarts.EXAMPLE_3_1 | {restarts.FROM_Z: restarts.EXAMPLE_3_1["gradient_norm"]}
    for rule, theirs in published.items():
        _row(rule, *_beside(theirs, restarts.counts(restarts.EXAMPLE, rule)))


def random_problems() -> None:
    title = "Random problems: mean iterations, the thesis's / ours (standard errors apart)"
    _header(title, "Rule", *(f"Table {table}" for table in restarts.TABLES))
    columns = [restarts.random_problems(table) for table in restarts.TABLES]
    for rule in columns[0]:
        cells = (column[rule] for column in columns)
        _row(rule, *(f"{a:g} / {b:.1f} ({(b - a) / error:+.1f})" for a, b, error in cells))


def closed_loops() -> None:
    _header(f"Closed loops: {_SUMMARY}", "Tables", "Plant", "MPC", "Method", *_BESIDE)
    for loop, (tables, theirs) in control.LOOPS.items():
        ours = control.summary([result.iterations for result in control.closed_loop(loop)[0]])
        _row(tables, loop.plant, loop.formulation, loop.backend, *_beside(theirs, ours))
        if loop.backend == "eadmm":
            _row(
                "",
                "",
                "",
                "Alg. 19 in NumPy",
                *_beside(theirs, control.summary(printed_eadmm(loop))),
            )


def restarted_loops() -> None:
    _header(f"Restarts in MPC: {_SUMMARY}", "Table", "Plant", "MPC", "Rule", *_BESIDE)
    for case, (table, _, published) in control.RESTARTED_LOOPS.items():
        for rule, theirs in published.items():
            ours = control.summary(control.restarted_loop(*case, rule))
            _row(table, *case, rule, *_beside(theirs, ours, digits=1))


def costs() -> None:
    _header("Table 6.2: closed-loop cost", "MPC", "N", *_BESIDE)
    for case, theirs in control.TABLE_6_2.items():
        _row(*case, *_beside([theirs], [control.closed_loop_cost(*case)]))


def main() -> None:
    for table in (example, random_problems, closed_loops, restarted_loops, costs):
        table()
    print("\ndocs/papers.md says how each figure is counted, and why some differ.")


if __name__ == "__main__":
    main()
