"""Matplotlib figures from arrays. None needs a display or touches pyplot's state."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Floats

_PANEL = 3.6  # inches
_GREY = "0.75"
_MOST_NAMED_AXES = 10


def new_figure(panels: int, title: str) -> Figure:
    figure = Figure(
        figsize=(_PANEL * max(panels, 1.4), 1.15 * _PANEL), dpi=130, layout="constrained"
    )
    figure.suptitle(title, parse_math=False)
    return figure


def add_panel(figure: Figure, place: tuple[int, int], columns: int, letter: str) -> Any:
    """Axes for points with this many columns. `place` is the panel count and this one's number."""
    axes: Any = figure.add_subplot(1, *place, projection="3d" if columns == 3 else None)
    if columns in (2, 3):
        axes.set(**{f"{axis}label": f"{letter}{i + 1}" for i, axis in enumerate("xyz"[:columns])})
    else:
        shown = range(0, columns, columns // _MOST_NAMED_AXES + 1)
        axes.set_xticks(shown, [f"{letter}{i + 1}" for i in shown])
    if columns == 3:
        axes.view_init(25, 40)
        axes.set_box_aspect(None, zoom=0.85)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):  # more would overprint
            axis.set_major_locator(MaxNLocator(3, prune="both", min_n_ticks=2))
    axes.tick_params(labelsize=8)
    return axes


def draw_points(axes: Any, points: Floats, **style: Any) -> None:
    """A scatter in two or three dimensions, and parallel coordinates otherwise."""
    if points.shape[1] in (2, 3):
        axes.plot(*points.T, linestyle="", marker=".", **style)
    elif len(points):
        axes.plot(points.T, marker=".", linewidth=0.5, **style)


def draw_front(title: str, F: Floats, reference: Floats | None) -> Figure:
    figure = new_figure(1, title)
    _draw_over_reference(add_panel(figure, (1, 1), F.shape[1], "f"), F, reference, "C0")
    if reference is not None:
        add_legend(figure, {"found": "C0", "known front": _GREY})
    return figure


def draw_comparison(
    title: str,
    reference: Floats | None,
    fronts: dict[str, Floats | None],
    curves: dict[str, list[Floats]],
) -> Figure:
    """Each algorithm's front over the reference front, then hypervolume against cost."""
    count = len(fronts) + 1
    figure = new_figure(count, title)
    columns = 2 if reference is None else reference.shape[1]
    panels = [add_panel(figure, (count, i + 1), columns, "f") for i in range(len(fronts))]
    for i, (axes, (name, F)) in enumerate(zip(panels, fronts.items(), strict=True)):
        state = ": failed" if F is None else "" if len(F) else ": none feasible"
        axes.set_title(name + state, parse_math=False, color=f"C{i}", fontsize=10)
        _draw_over_reference(axes, np.empty((0, columns)) if state else F, reference, f"C{i}")
    for axis in "xyz"[: 3 if columns == 3 else 2]:
        limits = np.array([getattr(axes, f"get_{axis}lim")() for axes in panels])
        for axes in panels:
            axes.set(**{f"{axis}lim": (limits.min(), limits.max())})
    _draw_curves(figure.add_subplot(1, count, count), list(curves.values()))
    colours = {name: f"C{i}" for i, name in enumerate(fronts)}
    add_legend(figure, colours if reference is None else {**colours, "reference front": _GREY})
    return figure


def add_legend(figure: Figure, colours: dict[str, str]) -> None:
    marks = [Line2D([], [], linestyle="", marker="o", color=colour) for colour in colours.values()]
    legend = figure.legend(
        marks, [""] * len(marks), loc="outside lower center", ncols=6, fontsize=9
    )
    for text, name in zip(legend.get_texts(), colours, strict=True):
        text.set(text=name, parse_math=False)


def _draw_over_reference(axes: Any, F: Any, reference: Floats | None, colour: str) -> None:
    if reference is not None:
        draw_points(axes, reference, color=_GREY, markersize=2)
    draw_points(axes, F, color=colour, markersize=5)


def _draw_curves(axes: Any, algorithms: list[list[Floats]]) -> None:
    """The median and the quartiles over seeds, in the colours of the fronts."""
    for i, runs in enumerate(algorithms):
        if runs:
            costs = np.unique(np.concatenate([run[:, 0] for run in runs]))
            scores = [np.interp(costs, *run.T) for run in runs]
            low, median, high = np.percentile(scores, [25, 50, 75], axis=0)
            axes.plot(costs, median, color=f"C{i}")
            axes.fill_between(costs, low, high, color=f"C{i}", alpha=0.2, linewidth=0)
    axes.set(xlabel="evaluations", ylabel="hypervolume")
    axes.set_title("median and quartiles", fontsize=10)
    axes.tick_params(labelsize=8)
