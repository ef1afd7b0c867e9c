"""Constraints with no useful gradient: the evaluations until the first feasible point."""

import warnings

import numpy as np
from harness.report import conclude, show
from harness.runs import gather
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from pymoo_mgd import FrontMGD

SEEDS, BUDGET = range(1, 6), 10_000
CASES = {
    "integer variables": ("whole", "auto"),
    "rounded down in the problem": ("floor", "auto"),
    "the largest of the five": ("largest", "auto"),
    "the same, with finite differences": ("largest", "finite"),
    "objectives skipped, as infinity": ("skipped", "auto"),
    "objectives skipped, as 1e6": ("penalised", "auto"),
}


class FiveBalls(Problem):
    """20 variables in [0, 30]. Each group of four must lie in a small ball."""

    def __init__(self, form: str) -> None:
        self.form, self.centre = form, np.random.default_rng(1).uniform(0.2, 0.8, 20)
        n_limits, vtype = 1 if form == "largest" else 5, int if form == "whole" else float
        super().__init__(n_var=20, n_obj=2, n_ieq_constr=n_limits, xl=0, xu=30, vtype=vtype)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        z = (np.floor(x) if self.form == "floor" else x) / 30
        G = ((z - self.centre).reshape(-1, 5, 4) ** 2).sum(axis=2) - 0.04
        F = np.column_stack([np.sum(z**2, axis=1), np.sum((z - 1) ** 2, axis=1)])
        if self.form in ("skipped", "penalised"):
            F = np.where((G > 0).any(axis=1)[:, None], np.inf if self.form == "skipped" else 1e6, F)
        out["F"], out["G"] = F, G.max(axis=1) if self.form == "largest" else G


def first_feasible(form: str, jacobian: str | None, seed: int) -> float:
    """Of FrontMGD with that option, or of NSGA-II for None."""
    whole = {"sampling": IntegerRandomSampling(), "repair": RoundingRepair()}
    algorithm = (
        FrontMGD(jacobian=jacobian) if jacobian else NSGA2(**whole if form == "whole" else {})
    )
    algorithm.setup(FiveBalls(form), termination=("n_eval", BUDGET), seed=seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        while algorithm.has_next():
            algorithm.next()
            if algorithm.opt[0].feas:
                return algorithm.evaluator.n_eval
    return np.inf


def main() -> None:
    rows, targets = [], {}
    for name, (form, jacobian) in CASES.items():
        ours, theirs = (
            np.array(
                [*gather(first_feasible, [(form, j, s) for s in SEEDS], ours=bool(j)).values()]
            )
            for j in (jacobian, None)
        )
        rows.append(
            [name, *(f"{cost:,.0f}" for cost in (np.median(ours), ours.max(), np.median(theirs)))]
        )
        targets[f"{name}: every seed within twice NSGA-II's"] = ours.max() <= 2 * np.median(theirs)
    show(["constraints", "FrontMGD: median", "slowest seed", "NSGA-II: median"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
