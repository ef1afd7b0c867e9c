"""How runs converge: their hypervolume against cost, and MGD's beta and step lengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..algorithms.populations import usable_optimum
from ..core.arrays import Floats
from ..core.pareto.scoring import Scorer
from .drawing import add_legend, new_figure

_MOST_SCORED_GENERATIONS = 200
_DECADES = 8  # of beta that are told apart from 0


def plot_convergence(results: Any) -> Figure:
    """The hypervolume against cost, and the spread of beta and of the step length at each step.

    A spread is the median and the quartiles over the sequences that moved. Other algorithms than
    MGD show in the first panel only.

    Args:
        results: What `minimize(..., save_history=True)` returned for one problem: one result, a
            list, or a dictionary whose keys label them.
    """
    runs = _labelled(results)
    figure = new_figure(3, type(next(iter(runs.values())).problem).__name__)
    volumes, betas, lengths = figure.subplots(1, 3)
    curves = _hypervolumes(list(runs.values()))
    for i, (run, curve) in enumerate(zip(runs.values(), curves, strict=True)):
        volumes.plot(*curve.T, color=f"C{i}", marker="." * (len(curve) == 1))
        _draw_spread(betas, run.history, "beta", f"C{i}")
        _draw_spread(lengths, run.history, "step_length", f"C{i}")
    volumes.set(xlabel="evaluations", ylabel="hypervolume", xscale="log")
    betas.set(xlabel="step", ylabel="beta")
    lengths.set(xlabel="step", ylabel="step length", yscale="log")
    _scale_by_decades(betas)
    for axes in (betas, lengths):
        axes.set_title("median and quartiles", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=8)
    add_legend(figure, {label: f"C{i}" for i, label in enumerate(runs)})
    return figure


def _labelled(results: Any) -> dict[str, Any]:
    runs = list(results.values()) if isinstance(results, Mapping) else results
    runs = list(runs) if isinstance(runs, list | tuple) else [runs]
    if not runs or not all(getattr(run, "history", None) for run in runs):
        raise ValueError("plot_convergence needs results of minimize() with save_history=True.")
    if len({(type(run.problem).__name__, run.problem.n_obj) for run in runs}) > 1:
        raise ValueError("These runs are of different problems. Draw a figure for each problem.")
    if isinstance(results, Mapping):
        return dict(zip(map(str, results), runs, strict=True))
    names = [type(run.history[-1]).__name__ for run in runs]
    labels = [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(labels, runs, strict=True))


def _hypervolumes(runs: list[Any]) -> list[Floats]:
    """For each run, rows of a cost and the hypervolume at that cost, on a scale that they share."""
    stages = []
    for run in runs:
        shown = np.geomspace(1, len(run.history), _MOST_SCORED_GENERATIONS).round().astype(int)
        entries = (run.history[i - 1] for i in np.unique(shown))
        stages.append([(entry.evaluator.n_eval, _feasible_front(entry)) for entry in entries])
    score = Scorer(runs[0].problem, [each[-1][1] for each in stages]).hypervolume
    return [np.array([(cost, score(F)) for cost, F in each]) for each in stages]


def _feasible_front(entry: Any) -> Floats:
    return np.reshape([point.F for point in usable_optimum(entry)], (-1, entry.problem.n_obj))


def _draw_spread(axes: Any, history: list[Any], key: str, colour: str) -> None:
    # Not from `pop`, where an output of the problem may have the same name.
    steps = [getattr(entry, "_last_steps", None) for entry in history[1:]]
    if not any(steps):
        return
    quartiles = np.full((len(steps), 3), np.nan)
    for k, step in enumerate(steps):
        values = step[key][step["step_length"] > 0] if step else np.zeros(0)
        if len(values := values[np.isfinite(values)]):
            quartiles[k] = np.percentile(values, [25, 50, 75])
    low, median, high = quartiles.T
    axes.plot(median, color=colour, linewidth=1, marker="." * bool(np.isfinite(median).sum() == 1))
    axes.fill_between(np.arange(len(steps)), low, high, color=colour, alpha=0.2, linewidth=0)


def _scale_by_decades(axes: Any) -> None:
    """Beta rises to 0 by orders of magnitude, and may reach it."""
    sizes = np.abs(np.concatenate([[], *(line.get_ydata() for line in axes.lines)]))
    if len(sizes := sizes[sizes > 0]):
        least = max(sizes.min(), sizes.max() / 10**_DECADES)
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
