"""What tracing costs on code that is hard on it: time and memory of "auto" beside "finite".

Each run is a process of its own, so that its peak memory is its own.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness.report import conclude, show
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD

RANDOM = np.random.default_rng(0)
ELEMENT = np.kron([[1.0, -1.0], [-1.0, 1.0]], np.eye(3))
LOADS = RANDOM.uniform(0, 1, (500, 4))


class Stiffness(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=300, n_obj=2, xl=0.5, xu=2.0)

    def _evaluate(self, x, out, *args, **kwargs):
        K = np.zeros((903, 903))
        for e in range(300):
            K[3 * e : 3 * e + 6, 3 * e : 3 * e + 6] += x[e] * ELEMENT
        out["F"] = [np.sum(x), np.sum(1 / np.diag(K))]


class Heat(Problem):
    def __init__(self):
        super().__init__(n_var=10, n_obj=2, xl=0.0, xu=1.0)

    def _evaluate(self, x, out, *args, **kwargs):
        T = np.zeros((len(x), 200, 400))
        source = np.repeat(x, 40, axis=1)
        for t in range(199):
            T[:, t + 1] = 0.9 * T[:, t] + 0.05 * np.roll(T[:, t], 1, axis=1) + source
        out["F"] = [np.sum(x**2, axis=1), np.mean((T[:, -1] - 15) ** 2, axis=1)]


class Loads(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=4, n_obj=2, n_ieq_constr=500, xl=0.1, xu=2.0)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = [x @ x, np.sum((x - 2) ** 2)], LOADS @ (1 / x) - 8


class Remembering(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=10, n_obj=2, xl=0.0, xu=1.0)
        self.table = tuple((float(i), i / 2) for i in range(50_000))

    def _evaluate(self, x, out, *args, **kwargs):
        self.last = x
        out["F"] = [x @ x, np.sum((x - 1) ** 2)]


RUNS = {
    "FrontMGD, 1,000 evaluations": (FrontMGD, ("n_eval", 1000)),
    "MGD, 1,000 evaluations": (MGD, ("n_eval", 1000)),
    "MGD, 3 steps": (MGD, ("n_gen", 4)),
}
CASES = {  # each with the most time in each of the RUNS, over that of differences
    "a stiffness matrix of 300 elements": (Stiffness, (35, 12, 0.5)),
    "199 time steps of 400 cells": (Heat, (2, 2.5, 2.5)),
    "4 variables, 500 constraints": (Loads, (2, 2.5, 2.5)),
    "keeps x, beside 50,000 pairs": (Remembering, (2, 10, 6)),
}


def measure(case: type, kind: type, jacobian: str, termination: tuple) -> tuple[float, float, str]:
    """Seconds, the process's peak in MB, and the source."""
    warnings.simplefilter("ignore")
    minimize(Remembering(), kind(3), ("n_eval", 30), seed=1)  # imports
    problem, start = case(), time.process_time()
    result = minimize(problem, kind(20, jacobian=jacobian), termination, seed=1)
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak, result.algorithm.jacobian_source


def alone(*settings: object) -> tuple[float, float, str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *settings).result()


def main() -> None:
    rows, guards = [], {}
    for name, (case, bounds) in CASES.items():
        pairs = [[alone(case, k, j, end) for j in ("auto", "finite")] for k, end in RUNS.values()]
        times = [auto[0] / finite[0] for auto, finite in pairs]
        extra = max(auto[1] - finite[1] for auto, finite in pairs)
        rows.append([name, pairs[0][0][2], *(f"{ratio:.2f}" for ratio in times), f"{extra:.0f}"])
        guards[f"{name}: time ratios within {bounds}"] = all(np.less_equal(times, bounds))
        guards[f"{name}: at most 200 MB more"] = extra <= 200
    show(['time of "auto" over "finite"', "source", *RUNS, "more MB"], rows)
    conclude(guards)


if __name__ == "__main__":
    main()
