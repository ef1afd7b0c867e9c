"""Draws the README's picture: the paper's result, and FrontMGD beside NSGA-II at equal cost."""

import warnings

import numpy as np
from harness.report import DOCS
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from problems import costly
from problems.paper import EXPERIMENTS, N
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.termination import get_termination

from pymoo_mgd import MGD, FrontMGD, global_pareto_ratio

VIENNET = EXPERIMENTS["Viennet"]
STAGES = np.geomspace(10, VIENNET.steps, 12).round().astype(int).tolist()
SEEDS = range(1, 6)  # those of table1.py
BUDGET = 2000
PAIRS = {
    "LP_new with BT_new": ("lp_new", "bt_new", "C0"),
    "the baseline: LP_base with BT_base": ("lp_base", "bt_base", "C7"),
}


def shares_on_the_front(direction: str, line_search: str, seed: int) -> list[float]:
    """P^N in percent, after each of STAGES."""
    algorithm = MGD(N, VIENNET.starts(seed), direction, line_search, enforce_bounds=False)
    algorithm.setup(VIENNET.problem, seed=seed)
    shares = []
    for steps in STAGES:
        algorithm.termination = get_termination("n_gen", steps + 1)
        shares.append(100 * global_pareto_ratio(algorithm.run()))
    return shares


def draw_the_papers_result(axes: Axes) -> None:
    for label, (direction, line_search, colour) in PAIRS.items():
        shares = np.mean([shares_on_the_front(direction, line_search, s) for s in SEEDS], axis=0)
        axes.semilogx(STAGES, shares, color=colour, label=label)
        axes.annotate(f"{shares[-1]:.0f}%", (STAGES[-1], shares[-1] + 2), ha="right", color=colour)
    axes.set(title=f"MGD on Viennet's problem, from {N} starts", ylim=(0, 100))
    axes.set(xlabel="steps", ylabel="sequences that reach the front, %")
    axes.legend(loc="lower right")


def draw_both_fronts(axes: Axes) -> None:
    """The truss was kept out of tuning."""
    problem = costly.held_out()["ten_bar_truss"]
    for label, algorithm, style in (("FrontMGD", FrontMGD(), "C0."), ("NSGA-II", NSGA2(), "C1x")):
        F = minimize(problem, algorithm, ("n_eval", BUDGET), seed=1).F
        axes.plot(*F.T, style, label=label)
    axes.set(title=f"A ten-bar truss, after {BUDGET:,} evaluations")
    axes.set(xlabel="weight", ylabel="deflection")
    axes.legend()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*collapsed")
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_the_papers_result(left)
    draw_both_fronts(right)
    figure.savefig(DOCS / "pictures" / "readme.png", dpi=90)
