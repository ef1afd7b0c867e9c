"""Pictures of quality against cost, for the results page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.report import draft
from harness.runs import STAGES

LABELS = {
    "front_mgd": "FrontMGD",
    "front_mgd:descent=False": "FrontMGD, no descent",
    "front_mgd:jacobian=finite": "FrontMGD, finite differences",
    "nsga2": "NSGA-II",
    "nsga3": "NSGA-III",
    "sms_emoa": "SMS-EMOA",
    "como": "COMO-CMA-ES",
    "mixed_ga": "MixedVariableGA",
    "rounding": "NSGA-II, rounding, index 3",
    "rounding_defaults": "NSGA-II, rounding",
    "sweep": "SciPy sweep",
}
_STYLES = {
    "front_mgd": ("C0", "-"),
    "front_mgd:descent=False": ("C0", ":"),
    "front_mgd:jacobian=finite": ("C0", "--"),
    "nsga2": ("C1", "-"),
    "rounding_defaults": ("C1", "-"),
    "nsga3": ("C4", "-"),
    "rounding": ("C4", "-"),
}


def draw(axes: Axes, algorithm: str, costs: np.ndarray, quality: np.ndarray) -> None:
    colour, dashes = _STYLES.get(algorithm, ("C2", "-"))
    axes.plot(costs, quality, dashes, color=colour, label=LABELS[algorithm])
    axes.grid(visible=True, alpha=0.3)


def save(figure: Figure, name: str) -> None:
    figure.savefig(draft(f"pictures/{name}.png"), dpi=90)


def chart_contests(name: str, contests: dict) -> None:
    """One panel for each titled Contest."""
    figure = Figure((5.2 * len(contests), 3.8), layout="constrained")
    for axes, (title, contest) in zip(
        figure.subplots(1, len(contests), squeeze=False)[0], contests.items(), strict=True
    ):
        for algorithm in contest.hv[contest.problems[0]]:
            draw(axes, algorithm, np.multiply(STAGES, contest.budget), contest.curve(algorithm))
        axes.set(
            title=title, xlabel="evaluations", ylabel="hypervolume over the best", ylim=(0, 1.02)
        )
        axes.legend(loc="lower right", fontsize="small")
    save(figure, name)
