"""Pictures of closed loops and of sets of states. Needs matplotlib."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxrestart.mpc import Run
from cvxrestart.mpc.attraction import Polygon

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["domains", "trajectories"]

Choice = int | str | Sequence[int | str] | None

_PLANS_SHOWN = 8  # by default, at most
_PLAN: dict[str, Any] = {"color": "C4", "lw": 1, "marker": ".", "markevery": [0], "label": "plan"}
_REFERENCE: dict[str, Any] = {"color": "black", "linestyle": ":", "lw": 1, "label": "reference"}


def trajectories(
    runs: Run | Mapping[str, Run],
    *,
    states: Choice = None,
    inputs: Choice = None,
    outputs: Choice = None,
    disturbances: Choice = None,
    plans: bool | Sequence[int] = True,
    columns: int | None = None,
) -> Figure:
    """Plot a run, or several by label, against time, with the first one's bounds and reference.

    `states`, `inputs`, `outputs` and `disturbances` choose the panels, by index or name. With none
    of them given, everything is drawn. The first run's noisy measurements and estimates are drawn
    too. So are its `plans` over a preview: some, none, or those of the steps that are listed.
    """
    labelled = {"": runs} if isinstance(runs, Run) else runs
    if not isinstance(labelled, Mapping) or not labelled:
        raise TypeError("Pass the result of mpc.simulate, or a dict of them by label.")
    first = next(iter(labelled.values()))
    names = _names(first)
    chosen: dict[str, Choice] = {"y": outputs, "x": states, "u": inputs, "d": disturbances}
    if first.y_ref is None and not first.reads_outputs:
        chosen = {kind: chosen[kind] for kind in "xuyd"}
    if all(choice is None for choice in chosen.values()):
        chosen = _everything(first, names, list(chosen))
    panels = [(kind, i) for kind, keys in chosen.items() for i in _indices(keys, names[kind])]
    if not panels:
        raise ValueError("Nothing to plot: choose at least one state, input or output.")
    planned = _planned_steps(first, plans)

    columns = columns or (1 if len(panels) <= 3 else 2 if len(panels) <= 10 else 3)
    rows = -(-len(panels) // columns)
    size = (max(6.5, 3.6 * columns), 1.8 * rows + 0.8)
    figure = _pyplot().figure(figsize=size, layout="constrained")
    for position, (kind, i) in enumerate(panels):
        ax = figure.add_subplot(rows, columns, position + 1, sharex=next(iter(figure.axes), None))
        for label, run in labelled.items():
            if (values := _signal(run, kind)) is not None:
                _draw(ax, run.t, values[:, i], held=kind != "y", label=label)
        _draw_details(ax, first, kind, i)
        _draw_plans(ax, first, kind, i, planned)
        _draw_bounds(ax, _bounds(first, kind, i))
        ax.set_ylabel(names[kind][i])
        ax.margins(x=0)
        ax.grid(alpha=0.25)
        if position >= len(panels) - columns:
            ax.set_xlabel("time" if first.system.dt else "step")
    legend = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    style = {"ncols": 3 if 4 < len(legend) < 7 else 4, "frameon": False}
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


def _names(run: Run) -> dict[str, Sequence[str]]:
    """Those of each kind of signal. A plant of another order than the model has its own states."""
    system, states = run.system, run.x.shape[1]
    x_names = system.x_names if states == system.n else [f"x[{i}]" for i in range(states)]
    coupled = [] if system.E is system.C else [f"coupled[{i}]" for i in range(len(system.E))]
    d_names = () if run.d is None else system.d_names
    return {"x": x_names, "u": system.u_names, "y": system.y_names, "d": d_names, "e": coupled}


def _everything(run: Run, names: dict[str, Sequence[str]], order: list[str]) -> dict[str, Choice]:
    """Outputs that are the states are drawn once: as outputs, if they were the point of the run."""
    everything: dict[str, Choice] = {kind: range(len(names[kind])) for kind in [*order, "e"]}
    if run.system.y_names == run.system.x_names:
        del everything["x" if order[0] == "y" else "y"]
    return everything


def _indices(keys: Choice, names: Sequence[str]) -> list[int]:
    if keys is None:
        return []
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        return [_index(keys, names)]
    return [_index(key, names) for key in keys]


def _index(key: Any, names: Sequence[str]) -> int:
    if key in names:
        return names.index(key)
    if not isinstance(key, Integral) or not -len(names) <= int(key) < len(names):
        raise ValueError(f"There is no signal {key!r}. Give an index into, or a name in, {names}.")
    return int(key)


def _planned_steps(run: Run, plans: bool | Sequence[int]) -> Sequence[int]:
    if not isinstance(plans, bool):
        for step in set(plans) - run.plans.keys():
            raise ValueError(f"The run has no plan of step {step}. Simulate with preview=True.")
        return plans
    steps = list(run.plans)
    return steps[:: -(-len(steps) // _PLANS_SHOWN)] if plans and steps else []


def _signal(run: Run, kind: str) -> np.ndarray | None:
    if kind == "e":
        return run.x[:-1] @ run.system.E.T + run.u @ run.system.F.T
    return getattr(run, kind)


def _has_model_states(run: Run) -> bool:
    return run.x.shape[1] == run.system.n


def _bounds(run: Run, kind: str, i: int) -> list[float]:
    system = run.system
    bounds = {"u": system.u_bounds, "y" if system.E is system.C else "e": system.y_bounds}
    if _has_model_states(run):
        bounds["x"] = system.x_bounds
        if system.y_names == system.x_names:
            bounds.setdefault("y", system.x_bounds)
    return [side[i] for side in bounds.get(kind, ())]


def _draw_details(ax: Axes, run: Run, kind: str, i: int) -> None:
    """The reference, the measurements where they differ from the signal, and the estimate."""
    if kind in "de" or (kind == "x" and not _has_model_states(run)):
        return
    # Beside y_ref, x_ref and u_ref are only the controller's targets.
    reference = getattr(run, f"{kind}_ref") if run.y_ref is None or kind == "y" else None
    if reference is not None:
        _draw(ax, run.t, reference[:, i], held=not run.plans, **_REFERENCE)
    if run.measured is not None and kind == ("y" if run.reads_outputs else "x"):
        t, measured = run.t[:-1], run.measured[:, i]
        if not np.array_equal(measured, getattr(run, kind)[: len(t), i]):
            ax.plot(t, measured, ".", color="0.7", markersize=2, zorder=1, label="measured")
    if (estimate := getattr(run, f"{kind}_estimate", None)) is not None:
        ax.plot(run.t[:-1], estimate[:, i], color="C3", lw=0.8, zorder=1.5, label="estimate")


def _draw_plans(ax: Axes, run: Run, kind: str, i: int, steps: Sequence[int]) -> None:
    if kind in "de" or (kind == "x" and not _has_model_states(run)):
        return
    for k in steps:
        x, u = run.plans[k]
        values = x if kind == "x" else u
        if kind == "y":
            d = None if run.d is None else run.d.take(range(k, k + len(u)), axis=0, mode="clip")
            values = run.system.output(x[:-1], u, d)
        t = run.t[k : k + len(values)]
        drawstyle = "steps-post" if kind == "u" else "default"
        ax.plot(t, values[: len(t), i], drawstyle=drawstyle, **_PLAN)


def _draw(ax: Axes, t: np.ndarray, values: np.ndarray, *, held: bool, **style: Any) -> None:
    """A signal with a value per step, rather than per instant, may be `held` across the step."""
    if len(values) == len(t) or not held:
        ax.plot(t[: len(values)], values, **style)
    elif len(values):
        ax.step(t, np.append(values, values[-1]), where="post", **style)


def _draw_bounds(ax: Axes, bounds: list[float]) -> None:
    """Leave out a bound so distant that it would flatten the curves."""
    low, high = ax.dataLim.intervaly
    reach = 3 * (high - low) or np.inf
    for bound in bounds:
        if low - reach < bound < high + reach:
            ax.axhline(bound, color="0.4", linestyle="--", linewidth=1, label="bound")
