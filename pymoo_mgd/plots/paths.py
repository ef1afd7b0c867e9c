"""Pictures of a run of MGD, like those in Della Santa's paper."""

import numpy as np
from matplotlib.figure import Figure
from pymoo.core.result import Result

from ..algorithms.mgd import MGD
from ..core.pareto.spread import grid_subset
from .drawing import add_panel, draw_points, new_figure

__all__ = ["plot_paths"]

_MOST_STORED_POINTS = 20_000
_MOST_GENERATIONS = 500


def plot_paths(result: Result) -> Figure:
    """The sequences' paths in objective space and in the domain, with the stored points.

    Each space shows its first three coordinates; a single one is drawn against the generation.

    Args:
        result: What `minimize(problem, MGD(), ..., save_history=True)` returned.
    """
    if not isinstance(getattr(result, "algorithm", None), MGD) or not result.history:
        raise ValueError(
            "plot_paths needs the result of minimize() with MGD and save_history=True."
        )
    # Early steps are the long ones.
    count = len(result.history)
    shown = np.unique(np.geomspace(1, count, _MOST_GENERATIONS).round().astype(int)) - 1
    front = result.algorithm.front
    stored = grid_subset(front.F, _MOST_STORED_POINTS)
    figure = new_figure(3, type(result.problem).__name__)
    for number, (key, title) in enumerate({"F": "objective space", "X": "domain"}.items()):
        paths = np.stack([result.history[i].pop.get(key)[:, :3] for i in shown], axis=1)
        paths[~np.isfinite(paths)] = np.nan
        kept = getattr(front, key)[stored, :3]
        axes = add_panel(figure, (2, number + 1), max(2, paths.shape[2]), key.lower())
        total = getattr(front, key).shape[1]
        axes.set_title(title + f": the first 3 of {total}" * (total > 3), fontsize=10)
        if paths.shape[2] == 1:
            paths = np.dstack([np.broadcast_to(shown + 1, paths.shape[:2]), paths])
            kept = np.column_stack([np.full(len(kept), count), kept])
            axes.set(xlabel="generation", ylabel=f"{key.lower()}1")
        # A row of NaN between two paths lets one line draw them all.
        lines = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*np.concatenate(lines).T, color="0.7", linewidth=0.5, zorder=1, label="path")
        draw_points(axes, paths[:, 0], color="0.3", markersize=3, label="start")
        draw_points(axes, kept, color="C1", markersize=3, label="stored, non-dominated")
        # Rings, through which the stored points show.
        ring = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 0.5, "zorder": 1.9}
        draw_points(axes, paths[:, -1], color="C0", label="end", **ring)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
