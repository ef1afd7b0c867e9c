"""Figures from the history of a run: the paths of MGD's sequences, and how runs converge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pymoo.core.result import Result

from ..algorithms.mgd import MGD
from ..algorithms.results import usable_optimum
from ..core.arrays import Floats, Indices
from ..core.pareto.scoring import Scorer
from ..core.pareto.spread import grid_subset
from .fronts import TICK_SIZE, TITLE_SIZE, add_legend, add_panel, draw_points, new_figure

# More than these would take longer, and not show in a figure.
_MOST_DRAWN_POINTS = 20_000
_MOST_DRAWN_GENERATIONS = 500
_MOST_SCORED_GENERATIONS = 200

_MOST_COORDINATES = 3  # that a panel of paths can show
_DECADES_OF_BETA = 8  # the logarithmic axis spans these, and is linear nearer to 0
# A path ends in a ring, through which the stored points show.
_RING = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 0.5, "zorder": 1.9}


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
    generations = _spaced_generations(result.history, _MOST_DRAWN_GENERATIONS)
    front = result.algorithm.front
    drawn_rows = grid_subset(front.F, _MOST_DRAWN_POINTS)

    figure = new_figure(3, type(result.problem).__name__)  # two panels, half as wide again
    for index, (key, title) in enumerate([("F", "objective space"), ("X", "domain")]):
        paths = _paths(result.history, generations, key)
        stored = getattr(front, key)[drawn_rows, :_MOST_COORDINATES]
        n_coordinates = getattr(front, key).shape[1]
        axes = add_panel(figure, (1, 2, index + 1), max(2, paths.shape[2]), key.lower())
        if n_coordinates > _MOST_COORDINATES:
            title += f": the first {_MOST_COORDINATES} of {n_coordinates}"
        axes.set_title(title, fontsize=TITLE_SIZE)
        if n_coordinates == 1:
            paths = np.dstack([np.broadcast_to(generations + 1, paths.shape[:2]), paths])
            stored = np.column_stack([np.full(len(stored), len(result.history)), stored])
            axes.set(xlabel="generation", ylabel=f"{key.lower()}1")
        _draw_paths(axes, paths, stored)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _spaced_generations(history: list[Any], most: int) -> Indices:
    """Indices into the history. They are densest at its start, where a run changes most."""
    return np.unique(np.geomspace(1, len(history), most).round().astype(int)) - 1


def _paths(history: list[Any], generations: Indices, key: str) -> Floats:
    """X or F as an array (sequence, generation, coordinate), with NaN where it is not finite."""
    populations = [history[i].pop.get(key)[:, :_MOST_COORDINATES] for i in generations]
    paths = np.stack(populations, axis=1)
    paths[~np.isfinite(paths)] = np.nan
    return paths


def _draw_paths(axes: Any, paths: Floats, stored: Floats) -> None:
    # A row of NaN between two paths lets one line draw them all.
    separated = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    axes.plot(*np.concatenate(separated).T, color="0.7", linewidth=0.5, zorder=1, label="path")
    draw_points(axes, paths[:, 0], color="0.3", markersize=3, label="start")
    draw_points(axes, stored, color="C1", markersize=3, label="stored, non-dominated")
    draw_points(axes, paths[:, -1], color="C0", label="end", **_RING)


def plot_convergence(results: Any) -> Figure:
    """The hypervolume against cost, and the spread of beta and of the step length at each step.

    Beta is the largest directional derivative along a step's direction.
    A spread is the median and the quartiles over the sequences that moved. Other algorithms than
    MGD show in the first panel only.

    Args:
        results: What `minimize(..., save_history=True)` returned for one problem: one result, a
            list, or a dictionary whose keys label them.
    """
    runs = _labelled(results)
    problem = next(iter(runs.values())).problem
    colours = {label: f"C{index}" for index, label in enumerate(runs)}
    final_fronts = [_feasible_front(run.history[-1]) for run in runs.values()]
    scorer = Scorer(problem, final_fronts)

    figure = new_figure(3, type(problem).__name__)
    hypervolume_axes, beta_axes, length_axes = figure.subplots(1, 3)
    for label, run in runs.items():
        _draw_hypervolume(hypervolume_axes, run.history, scorer, colours[label])
        _draw_quartiles(beta_axes, run.history, "beta", colours[label])
        _draw_quartiles(length_axes, run.history, "step_length", colours[label])

    hypervolume_axes.set(xlabel="evaluations", ylabel="hypervolume", xscale="log")
    beta_axes.set(xlabel="step", ylabel="beta")
    length_axes.set(xlabel="step", ylabel="step length", yscale="log")
    _use_symmetric_log_scale(beta_axes)
    for axes in (beta_axes, length_axes):
        axes.set_title("median and quartiles", fontsize=TITLE_SIZE)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=TICK_SIZE)
    add_legend(figure, colours)
    return figure


def _labelled(results: Any) -> dict[str, Any]:
    """The results by their keys, or else by the names of their algorithms."""
    if isinstance(results, Mapping):
        runs = list(results.values())
    elif isinstance(results, list | tuple):
        runs = list(results)
    else:
        runs = [results]
    if not runs or not all(getattr(run, "history", None) for run in runs):
        raise ValueError("plot_convergence needs results of minimize() with save_history=True.")
    if len({(type(run.problem).__name__, run.problem.n_obj) for run in runs}) > 1:
        raise ValueError("These runs are of different problems. Draw a figure for each problem.")

    if isinstance(results, Mapping):
        return {str(label): run for label, run in results.items()}
    names = [type(run.history[-1]).__name__ for run in runs]
    labels = [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(labels, runs, strict=True))


def _feasible_front(algorithm: Any) -> Floats:
    F = [point.F for point in usable_optimum(algorithm)]
    return np.reshape(F, (-1, algorithm.problem.n_obj))


def _draw_hypervolume(axes: Any, history: list[Any], scorer: Scorer, colour: str) -> None:
    scored = [history[i] for i in _spaced_generations(history, _MOST_SCORED_GENERATIONS)]
    costs = np.array([algorithm.evaluator.n_eval for algorithm in scored])
    hypervolumes = np.array([scorer.hypervolume(_feasible_front(each)) for each in scored])
    axes.plot(costs, hypervolumes, color=colour, marker=_marker_if_single(hypervolumes))


def _draw_quartiles(axes: Any, history: list[Any], key: str, colour: str) -> None:
    """Draw MGD's "beta" or "step_length" at each step, over the sequences that moved."""
    # They are not read from `pop`, where an output of the problem may have the same name.
    steps = [getattr(algorithm, "_last_steps", None) for algorithm in history[1:]]
    if not any(steps):
        return
    quartiles = np.full((len(steps), 3), np.nan)
    for index, step in enumerate(steps):
        if not step:
            continue
        values = step[key][(step["step_length"] > 0) & np.isfinite(step[key])]
        if len(values):
            quartiles[index] = np.percentile(values, [25, 50, 75])
    low, median, high = quartiles.T
    axes.plot(median, color=colour, linewidth=1, marker=_marker_if_single(median))
    axes.fill_between(np.arange(len(steps)), low, high, color=colour, alpha=0.2, linewidth=0)


def _marker_if_single(values: Floats) -> str:
    """A line through a single point is invisible without a marker."""
    return "." if np.isfinite(values).sum() == 1 else ""


def _use_symmetric_log_scale(axes: Any) -> None:
    """Beta is negative, rises to 0 by orders of magnitude, and may reach it."""
    sizes = np.abs([value for line in axes.lines for value in line.get_ydata()])
    sizes = sizes[sizes > 0]
    if len(sizes):
        least = max(sizes.min(), sizes.max() / 10**_DECADES_OF_BETA)
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
