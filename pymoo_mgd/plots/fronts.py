"""Figures of fronts, and the panels and legends that all of the package's figures are made of.

Users' labels are drawn with `parse_math=False`, so that a dollar sign in one stays text.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Floats

TITLE_SIZE = 10  # points
TICK_SIZE = 8  # points
_PANEL_SIZE = 3.6  # inches
_MARGINS = 0.15 * _PANEL_SIZE  # for the title and the legend
_MOST_COLUMNS = 3  # of panels: a wider figure is unreadable on a page
_LEAST_WIDTH = 1.4 * _PANEL_SIZE  # leaves room for a title over a single panel
_LEGEND_COLUMN = _PANEL_SIZE / 2
_REFERENCE_COLOUR = "0.75"  # light grey
_LONGEST_LINE = 42  # characters of a title that fit over a panel
_MOST_TICK_LABELS = 10  # in parallel coordinates, where more would overprint


def draw_front(title: str, F: Floats, reference: Floats | None) -> Figure:
    """One front, over the reference front if there is one."""
    figure = new_figure(1, title)
    axes = add_panel(figure, (1, 1, 1), n_coordinates=F.shape[1], letter="f")
    if reference is not None:
        draw_points(axes, reference, color=_REFERENCE_COLOUR, markersize=2)
        add_legend(figure, {"found": "C0", "known front": _REFERENCE_COLOUR})
    draw_points(axes, F, color="C0", markersize=5)
    return figure


def draw_comparison(
    title: str,
    reference: Floats | None,
    fronts: dict[str, Floats | None],
    curves: dict[str, list[Floats]],
) -> Figure:
    """A panel for each algorithm's front, and a last one of hypervolume against cost.

    Args:
        fronts: Each algorithm's front, or None if all of its runs failed.
        curves: For each run of each algorithm, rows of a cost and the hypervolume at that cost.
    """
    n_panels = len(fronts) + 1
    n_columns = 2 if n_panels == 4 else min(n_panels, _MOST_COLUMNS)  # 4 panels make a square
    n_rows = math.ceil(n_panels / n_columns)
    n_obj = 2 if reference is None else reference.shape[1]
    colours = {name: f"C{index}" for index, name in enumerate(fronts)}
    figure = new_figure(n_columns, title, n_rows)

    panels = [add_panel(figure, (n_rows, n_columns, i + 1), n_obj, "f") for i in range(len(fronts))]
    for axes, (name, F) in zip(panels, fronts.items(), strict=True):
        if reference is not None:
            draw_points(axes, reference, color=_REFERENCE_COLOUR, markersize=2)
        if F is None:
            heading = f"{name}: failed"
        elif len(F) == 0:
            heading = f"{name}: none feasible"
        else:
            heading = name
            draw_points(axes, F, color=colours[name], markersize=5)
        axes.set_title(
            _wrapped(heading), parse_math=False, color=colours[name], fontsize=TITLE_SIZE
        )
    _share_limits(panels, "xyz" if n_obj == 3 else "xy")

    _draw_hypervolumes(figure.add_subplot(n_rows, n_columns, n_panels), curves, colours)
    if reference is not None:
        colours["reference front"] = _REFERENCE_COLOUR
    add_legend(figure, colours)
    return figure


def _share_limits(panels: list[Any], axis_names: str) -> None:
    for axis in axis_names:
        limits = np.array([getattr(axes, f"get_{axis}lim")() for axes in panels])
        for axes in panels:
            axes.set(**{f"{axis}lim": (limits.min(), limits.max())})


def _draw_hypervolumes(axes: Any, curves: dict[str, list[Floats]], colours: dict[str, str]) -> None:
    """The median and the quartiles over each algorithm's seeds."""
    for name, runs in curves.items():
        if not runs:
            continue
        costs = np.unique(np.concatenate([run[:, 0] for run in runs]))
        hypervolumes = [np.interp(costs, run[:, 0], run[:, 1]) for run in runs]
        low, median, high = np.percentile(hypervolumes, [25, 50, 75], axis=0)
        axes.plot(costs, median, color=colours[name])
        axes.fill_between(costs, low, high, color=colours[name], alpha=0.2, linewidth=0)
    axes.set(xlabel="evaluations", ylabel="hypervolume")
    axes.xaxis.set_major_locator(MaxNLocator(5))  # more labels of six digits would overprint
    axes.set_title("median and quartiles", fontsize=TITLE_SIZE)
    axes.tick_params(labelsize=TICK_SIZE)


def new_figure(n_columns: int, title: str, n_rows: int = 1) -> Figure:
    width = max(n_columns * _PANEL_SIZE, _LEAST_WIDTH)
    height = n_rows * _PANEL_SIZE + _MARGINS
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def add_panel(figure: Figure, place: tuple[int, int, int], n_coordinates: int, letter: str) -> Any:
    """Axes for `draw_points`, at a place as `add_subplot` takes it.

    With the letter "f", the coordinates are named f1, f2, ...
    """
    names = [f"{letter}{i + 1}" for i in range(n_coordinates)]
    projection = "3d" if n_coordinates == 3 else None
    axes: Any = figure.add_subplot(*place, projection=projection)
    if n_coordinates == 2:
        axes.set(xlabel=names[0], ylabel=names[1])
    elif n_coordinates == 3:
        axes.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
        axes.view_init(elev=25, azim=40)
        axes.set_box_aspect(None, zoom=0.78)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            # More ticks would overprint.
            axis.set_major_locator(MaxNLocator(3, prune="both", min_n_ticks=2))
    else:
        stride = n_coordinates // _MOST_TICK_LABELS + 1
        axes.set_xticks(range(0, n_coordinates, stride), names[::stride])
    axes.tick_params(labelsize=TICK_SIZE)
    return axes


def draw_points(axes: Any, points: Floats, **style: Any) -> None:
    """A scatter plot in two or three dimensions, and parallel coordinates otherwise."""
    if points.shape[1] in (2, 3):
        axes.plot(*points.T, linestyle="", marker=".", **style)
    elif len(points):
        axes.plot(points.T, marker=".", linewidth=0.5, **style)


def add_legend(figure: Figure, colours: dict[str, str]) -> None:
    """A dot of each colour with its label, below the panels."""
    dots = [Line2D([], [], linestyle="", marker="o", color=colour) for colour in colours.values()]
    n_columns = int(figure.get_figwidth() / _LEGEND_COLUMN)
    # The labels are set afterwards, since Matplotlib can drop one that starts with an underscore.
    blanks = [""] * len(dots)
    legend = figure.legend(dots, blanks, loc="outside lower center", ncols=n_columns, fontsize=9)
    for text, label in zip(legend.get_texts(), colours, strict=True):
        text.set(text=_wrapped(label), parse_math=False)


def _wrapped(label: str) -> str:
    """A long name with options, such as `mgd:a=1,b=2`, gets a line for each option."""
    return label.replace(",", ",\n") if len(label) > _LONGEST_LINE else label
