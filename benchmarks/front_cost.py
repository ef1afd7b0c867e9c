"""What FrontMGD needs: evaluations to match NSGA-II, and their growth with n."""

import numpy as np
from harness.contests import contest_run
from harness.report import conclude, show
from harness.runs import gather

from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.study.catalogue import named_problem

SMOOTH = ["zdt1", "zdt2", "zdt6", "dtlz2", "dtlz4", "dtlz5"]


def fronts(problem: str, algorithm: str, budget: int) -> list[np.ndarray]:
    jobs = [("standard", problem, algorithm, budget, seed) for seed in range(1, 12)]
    return [run[-1][1] for run in gather(contest_run, jobs, ours=algorithm != "nsga2").values()]


def medians(problem: str, *groups: list[np.ndarray]) -> list[float]:
    """The median hypervolume of each group of fronts, all on one scale."""
    scorer = Scorer(named_problem(problem), [F for group in groups for F in group])
    return [float(np.median([scorer.hypervolume(F) for F in group])) for group in groups]


def tenth_of_the_budget() -> dict[str, bool]:
    hv = {p: medians(p, fronts(p, "front_mgd", 2500), fronts(p, "nsga2", 25_000)) for p in SMOOTH}
    rows = [[problem, *(f"{value:.4f}" for value in pair)] for problem, pair in hv.items()]
    show(["median hypervolume", "FrontMGD at 2,500", "NSGA-II at 25,000"], rows)
    return {f"{p}: matches NSGA-II on a tenth of the budget": a >= b for p, (a, b) in hv.items()}


def many_variables() -> dict[str, bool]:
    hv = {
        p: medians(p, *(fronts(f"{p}:n_var={n}", "front_mgd", 5000) for n in (30, 1000)))
        for p in ("zdt1", "dtlz2")
    }
    rows = [[p, f"{few:.4f}", f"{many:.4f}", f"{many / few:.2%}"] for p, (few, many) in hv.items()]
    show(["median hypervolume", "30 variables", "1,000 variables", "ratio"], rows)
    return {f"{p}: 99% with 1,000 variables": many >= 0.99 * few for p, (few, many) in hv.items()}


if __name__ == "__main__":
    conclude(tenth_of_the_budget() | many_variables())
