"""FrontMGD against NSGA-II on portfolios whose weights a repair makes sum to one."""

import numpy as np
from harness.report import conclude, show
from harness.runs import gather, staged_run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.study.comparison import rank_sum

SEEDS = range(1, 12)


class Portfolio(Problem):
    """Risk against return in a market of five factors."""

    def __init__(self, n: int) -> None:
        super().__init__(n_var=n, n_obj=2, xl=0.0, xu=1.0)
        random = np.random.default_rng(n)
        loadings = random.normal(size=(n, 5)) * 0.06 + np.r_[0.15, np.zeros(4)]
        self.covariance = loadings @ loadings.T + np.diag(random.uniform(0.002, 0.03, n))
        self.gains = 0.02 + 0.4 * loadings[:, 0] + 0.02 * random.normal(size=n)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        risk = np.sqrt(np.sum(x @ self.covariance * x, axis=1))
        out["F"] = np.column_stack([risk, -x @ self.gains])


class SumToOne(Repair):
    """Drops holdings below `least`, and scales the rest."""

    def __init__(self, least: float) -> None:
        super().__init__()
        self.least = least

    def _do(self, problem: Problem, X: np.ndarray, **kwargs: object) -> np.ndarray:
        X = np.where(self.least > X, 0.0, X)
        X[~X.any(axis=1)] = 1.0
        return X / X.sum(axis=1, keepdims=True)


def portfolio_run(n: int, least: float, ours: bool, seed: int) -> np.ndarray:
    algorithm = (FrontMGD if ours else NSGA2)(repair=SumToOne(least))
    return staged_run(Portfolio(n), algorithm, 5000, seed)[-1][1]


def main() -> None:
    rows, targets = [], {}
    for n, least in ((30, 0.0), (30, 1e-3), (200, 0.0), (200, 1e-3)):
        groups = [
            list(gather(portfolio_run, [(n, least, ours, s) for s in SEEDS], ours=ours).values())
            for ours in (True, False)
        ]
        score = Scorer(Portfolio(n), groups[0] + groups[1]).hypervolume
        hv = [list(map(score, group)) for group in groups]
        verdict = rank_sum(*hv)[0]
        rows.append([n, least, *(f"{np.median(values):.4f}" for values in hv), verdict])
        targets[f"{n} assets, least holding {least}: better than NSGA-II"] = verdict == "better"
    show(["assets", "least holding", "FrontMGD", "NSGA-II", "FrontMGD is"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
