"""What tracing costs on code that is hard on it: time and memory of "auto" beside "finite".

Each run is a process of its own, so that its peak memory is its own.
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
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


CASES = {
    "A stiffness matrix, 300 elements": Stiffness,
    "199 time steps of 400 cells": Heat,
    "4 variables, 500 constraints": Loads,
    "Keeps x, beside 50,000 pairs": Remembering,
}


def measure(case, kind, jacobian):
    warnings.simplefilter("ignore")
    minimize(Remembering(), kind(3), ("n_eval", 30), seed=1)  # imports
    problem, start = case(), time.process_time()
    result = minimize(problem, kind(20, jacobian=jacobian), ("n_eval", 1000), seed=1)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return time.process_time() - start, megabytes, result.algorithm.jacobian_source


def alone(*args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *args).result()


if __name__ == "__main__":
    for name, case in CASES.items():
        for kind in (FrontMGD, MGD):
            auto, finite = alone(case, kind, "auto"), alone(case, kind, "finite")
            print(name, kind.__name__, auto, finite, auto[0] / finite[0])
