"""FrontMGD's default stop: on the standard suite against pymoo's, and on sparse problems."""

import warnings

import numpy as np
import sparse
from harness.contests import names
from harness.report import conclude, show
from harness.runs import gather
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.termination.default import DefaultMultiObjectiveTermination

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.study.catalogue import named_problem

SEEDS = range(1, 4)
SPARSE = ("opf-57", "van-der-pol-100", "dispatch-24")


def stopped_run(name: str, way: str, seed: int) -> tuple[int, np.ndarray]:
    """The cost and the front: of FrontMGD under its "own" default or "pymoo's", or of "nsga2"."""
    problem, algorithm = named_problem(name), NSGA2() if way == "nsga2" else FrontMGD()
    termination = DefaultMultiObjectiveTermination() if way == "pymoo's" else None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = minimize(problem, algorithm, termination, seed=seed)
    F = np.zeros((0, problem.n_obj)) if result.F is None else result.F
    return result.algorithm.evaluator.n_eval, F


def sparse_stop(name: str) -> tuple[int, float]:
    """The cost, and the hypervolume over that of IPOPT's 25 points."""
    from rivals.ipopt_sweep import ipopt_sweep

    problem = sparse.problems()[name]
    front, result = ipopt_sweep(problem, exact=True)[0], minimize(problem, FrontMGD(), seed=1)
    share = sparse.volume(result.F, front) / sparse.volume(front, front)
    return result.algorithm.evaluator.n_eval, share


def main() -> None:
    ways, runs = {"own": SEEDS, "nsga2": SEEDS, "pymoo's": SEEDS[:1]}, {}
    for way, seeds in ways.items():
        jobs = [(p, way, s) for p in names("standard") for s in seeds]
        runs |= gather(stopped_run, jobs, ours=way != "nsga2")
    rows, ratios, behind = [], [], []
    for p in names("standard"):
        score = Scorer(named_problem(p), [F for job, (_, F) in runs.items() if job[0] == p])
        found = {
            way: np.array(
                [(runs[p, way, s][0], score.hypervolume(runs[p, way, s][1])) for s in seeds]
            )
            for way, seeds in ways.items()
        }
        own, nsga2 = (np.median(found[way], axis=0) for way in ("own", "nsga2"))
        ratios.append(found["own"][0] / np.maximum(found["pymoo's"][0], 1e-12))
        behind += [p] * bool(own[1] < nsga2[1])
        pairs = (f"{cost:,.0f} / {volume:.4f}" for cost, volume in (own, nsga2))
        rows.append([p, *pairs, f"{ratios[-1][0]:.2f}", f"{ratios[-1][1]:.2%}"])
    cost, volume = np.median(ratios, axis=0)
    rows.append(["median", "", "", f"{cost:.2f}", f"{volume:.2%}"])
    header = ["cost / hypervolume", "FrontMGD", "NSGA-II"]
    show([*header, "cost over that under pymoo's default", "hypervolume over that"], rows)
    stops = gather(sparse_stop, [(name,) for name in SPARSE], ours=True)
    rows = [[job[0], f"{n_eval:,}", f"{share:.2%}"] for job, (n_eval, share) in stops.items()]
    show(["sparse problem", "stops at", "hypervolume over IPOPT's"], rows)
    conclude(
        {
            "at most half of the evaluations": cost <= 0.5,
            "99.7% of the hypervolume": volume >= 0.997,
            f"behind NSGA-II on none {behind or ''}": not behind,
            "no sparse run stops short of IPOPT": all(share >= 1 for _, share in stops.values()),
        }
    )


if __name__ == "__main__":
    main()
