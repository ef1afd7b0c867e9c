"""FrontMGD with 120 equalities, and with up to 10,000 variables."""

import resource
import sys
import tracemalloc

import numpy as np
from harness.contests import without
from harness.report import conclude, say, seconds, show
from harness.smooth_race import TOLERANCES, Reference, front_run, sweep_run
from problems.smooth import collocation, smoothing
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer


def many_equalities() -> dict[str, bool]:
    problem, budget, shares, ratios = collocation(60), 60_000, [], []
    for seed in range(1, 6):
        sweeps = [sweep_run(problem, budget, seed, tolerance) for tolerance in TOLERANCES]
        ours = front_run(problem, budget, seed)
        reference = Reference.of(np.vstack([run.F for run in (ours, *sweeps)]))
        sweep = max(sweeps, key=reference.share)
        shares.append(reference.share(ours) / reference.share(sweep))
        ratios.append(ours.seconds[-1] / sweep.seconds[-1])
    share, ratio = np.median(shares), np.median(ratios)
    say(f"collocation(60): {share:.2%} of the sweep's hypervolume in {ratio:.2f} of its time")
    return {"collocation(60): 99.9% in at most twice the time": share >= 0.999 and ratio <= 2}


def front(problem: Problem) -> np.ndarray:
    return minimize(problem, FrontMGD(), ("n_eval", 5000), seed=1).F


def cost(problem: Problem) -> np.ndarray:
    """Seconds, and the peak of allocated memory."""
    tracemalloc.start()
    front(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds(front, problem), peak])


def many_variables() -> dict[str, bool]:
    makers = {"zdt1": lambda n: get_problem("zdt1", n_var=n), "smoothing": smoothing}
    rows, targets, hv = [], {}, {}
    front(makers["zdt1"](10_000))  # first, while the process has done nothing else
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    say(f"zdt1 with 10,000 variables peaks at {peak:.0f} MB.")
    for name, make in makers.items():
        problem = make(10_000)
        fronts = [front(problem)]
        with without("continuation"):
            fronts.append(front(problem))
        hv[name] = [Scorer(problem, fronts).hypervolume(F) for F in fronts]
        growth = cost(problem) / cost(make(1000))
        rows.append([name, *(f"{value:.4f}" for value in hv[name]), *growth.round(1)])
        targets[f"{name}: at most 15 times the time and memory"] = growth.max() <= 15
    header = ["10,000 variables", "hypervolume", "without curvature"]
    show([*header, "time over that with 1,000", "memory over that with 1,000"], rows)
    small = makers["zdt1"](30)
    return targets | {
        "zdt1: 99% of what 30 variables give": hv["zdt1"][0]
        >= 0.99 * Scorer(small, []).hypervolume(front(small)),
        "smoothing gains from curvature": hv["smoothing"][0] > hv["smoothing"][1],
        "under 1 GB": peak < 1000,
    }


if __name__ == "__main__":
    conclude(many_variables() | many_equalities())
