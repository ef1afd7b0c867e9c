"""What 2,000 more evaluations add to a 5,000-evaluation NSGA-II result."""

import warnings

import numpy as np
from harness.report import conclude, show
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer

PROBLEMS = ("zdt1", "zdt3", "dtlz2", "kursawe", "osy", "welded_beam")
SEEDS = range(1, 6)


def main() -> None:
    warnings.filterwarnings("ignore", ".*collapsed")
    rows, guards = [], {}
    for name in PROBLEMS:
        problem, fronts = get_problem(name), []
        for seed in SEEDS:
            rough = minimize(problem, NSGA2(), ("n_eval", 5000), seed=seed)
            longer = minimize(problem, NSGA2(), ("n_eval", 7000), seed=seed)
            polished = (
                minimize(problem, kind(sampling=rough.pop), ("n_eval", 2000), seed=seed)
                for kind in (MGD, FrontMGD)
            )
            fronts.append([result.F for result in (rough, longer, *polished)])
        scorer = Scorer(problem, [F for results in fronts for F in results])
        medians = np.median([[scorer.hypervolume(F) for F in row] for row in fronts], axis=0)
        rows.append([name, *(f"{median:.4f}" for median in medians)])
        guards[f"{name}: FrontMGD adds more than NSGA-II"] = medians[3] > medians[1]
    show(["median hypervolume", "NSGA-II", "then NSGA-II", "then MGD", "then FrontMGD"], rows)
    conclude(guards)


if __name__ == "__main__":
    main()
