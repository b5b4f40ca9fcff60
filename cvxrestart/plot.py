"""Pictures of closed loops and of sets of states. Needs matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxrestart.mpc import Run
from cvxrestart.mpc.attraction import Polygon

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["domains", "trajectories"]


def trajectories(
    runs: Run | Mapping[str, Run],
    *,
    states: Sequence[int | str] | None = None,
    inputs: Sequence[int | str] | None = None,
    outputs: Sequence[int] | None = None,
    columns: int | None = None,
) -> Figure:
    """Plot a run, or several by label, against time, with the first one's bounds and reference.

    `states`, `inputs` and `outputs` (the rows of E x + F u) choose the panels, by index or name.
    With none of them given, everything is drawn.
    """
    labelled = {"": runs} if isinstance(runs, Run) else runs
    if not isinstance(labelled, Mapping) or not labelled:
        raise TypeError("Pass the result of mpc.simulate, or a dict of them by label.")
    first = next(iter(labelled.values()))
    system = first.system
    chosen = {"x": states, "u": inputs, "y": outputs}
    everything = all(choice is None for choice in chosen.values())
    names = {"x": system.x_names, "u": system.u_names, "y": system.y_names}
    panels = [
        (kind, _index(key, names[kind]))
        for kind, choice in chosen.items()
        for key in (names[kind] if everything else () if choice is None else choice)
    ]
    if not panels:
        raise ValueError("Nothing to plot: choose at least one state, input or output.")

    columns = columns or (1 if len(panels) <= 3 else 2 if len(panels) <= 10 else 3)
    rows = -(-len(panels) // columns)
    size = (max(6.5, 3.6 * columns), 1.8 * rows + 0.8)
    figure = _pyplot().figure(figsize=size, layout="constrained")
    for position, (kind, i) in enumerate(panels):
        ax = figure.add_subplot(rows, columns, position + 1, sharex=next(iter(figure.axes), None))
        for label, run in labelled.items():
            _draw(ax, run.t, _signal(run, kind)[:, i], label=label)
        if kind != "y":
            reference = (first.x_ref if kind == "x" else first.u_ref)[:, i]
            _draw(ax, first.t, reference, color="black", linestyle=":", lw=1, label="reference")
        _draw_bounds(ax, [side[i] for side in getattr(system, f"{kind}_bounds")])
        ax.set_ylabel(names[kind][i])
        ax.margins(x=0)
        ax.grid(alpha=0.25)
        if position >= len(panels) - columns:
            ax.set_xlabel("time" if system.dt else "step")
    legend = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    style = {"ncols": 3 if len(legend) > 4 else 4, "frameon": False}
    figure.legend(legend.values(), legend, loc="outside upper center", **style)
    return figure


def domains(polygons: Polygon | Mapping[str, Polygon], ax: Axes | None = None) -> Axes:
    """Draw results of `mpc.domain_of_attraction`, by label, with smaller ones on top."""
    if ax is None:
        ax = _pyplot().subplots(layout="constrained")[1]
    labelled = {"domain": polygons} if isinstance(polygons, Polygon) else polygons
    areas = sorted((polygon.area for polygon in labelled.values()), reverse=True)
    for i, (label, (vertices, area)) in enumerate(labelled.items()):
        layer = 1 + areas.index(area) / len(areas)
        style: dict[str, Any] = {
            "facecolor": (f"C{i}", 0.55),
            "edgecolor": f"C{i}",
            "zorder": layer,
        }
        ax.fill(*vertices.T, label=f"{label}, area {area:.3g}", **style)
    ax.legend(frameon=False)
    return ax


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'cvxrestart[plot]'") from error
    return pyplot


def _index(key: int | str, names: Sequence[str]) -> int:
    if key in names:
        return names.index(key)
    if isinstance(key, str) or not -len(names) <= key < len(names):
        raise ValueError(f"There is no signal {key!r}. Give an index into, or a name in, {names}.")
    return key


def _signal(run: Run, kind: str) -> np.ndarray:
    if kind == "y":
        return run.x[:-1] @ run.system.E.T + run.u @ run.system.F.T
    return run.x if kind == "x" else run.u


def _draw(ax: Axes, t: np.ndarray, values: np.ndarray, **style: Any) -> None:
    """A signal with a value per step, rather than per instant, is held across the step."""
    if len(values) == len(t):
        ax.plot(t, values, **style)
    elif len(values):
        ax.step(t, np.append(values, values[-1]), where="post", **style)


def _draw_bounds(ax: Axes, bounds: list[float]) -> None:
    """Leave out a bound so distant that it would flatten the curves."""
    low, high = ax.dataLim.intervaly
    reach = 3 * (high - low) or np.inf
    for bound in bounds:
        if low - reach < bound < high + reach:
            ax.axhline(bound, color="0.4", linestyle="--", linewidth=1, label="bound")
