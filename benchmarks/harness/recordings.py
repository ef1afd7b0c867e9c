"""Short and varied runs, each reduced to a fingerprint of all the points that it evaluates.

A commit's package runs them too, so they use its public API.
"""

import hashlib
import json
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from problems import costly, everyday, smooth
from problems.loops import loop_problems
from problems.mixed import mixed_problems
from problems.own import Model, own_problems
from problems.sparse import Dispatch, PowerFlow, VanDerPol
from problems.switches import commitment
from problems.truss import Truss
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from pymoo_mgd import MGD, FixedStep, FrontMGD, polish
from pymoo_mgd.problems import Viennet


class Provided(Problem):
    """It gives its own Jacobians, which `error` makes wrong."""

    def __init__(self, error: float) -> None:
        super().__init__(n_var=4, n_obj=2, xl=-2, xu=2)
        self.error = error

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.column_stack([np.sum(x**2, axis=1), np.sum((x - 1) ** 2, axis=1)])
        out["dF"] = np.stack([2 * x + self.error, 2 * (x - 1)], axis=1)


def _with_a_staircase(x: np.ndarray) -> tuple:
    return [np.sum(x**2 + np.floor(1e4 * x) / 1e4, axis=1), np.sum((x - 1) ** 2, axis=1)], [], []


def _searched(problem: Problem, kind: type, budget: int, **options: object) -> str:
    result = minimize(problem, kind(**options), ("n_eval", budget), seed=1)
    algorithm = result.algorithm
    front = _digest([algorithm.pop.get("F"), algorithm.opt.get("F")])
    return f"{algorithm.evaluator.n_eval} evaluations, {algorithm.jacobian_source}, result {front}"


def _warm_started(problem: Problem) -> str:
    population = minimize(problem, NSGA2(30), ("n_gen", 5), seed=1).pop
    return _searched(problem, FrontMGD, 400, pop_size=30, sampling=population)


def _polished(problem: Problem, **options: object) -> str:
    X = minimize(problem, NSGA2(20), ("n_gen", 10), seed=1).pop.get("X")[:4]
    done = polish(problem, X, **options)
    return f"{done.n_eval} evaluations, {done.status.tolist()}, result {_digest([done.F])}"


def _front(budget: int, **options: object) -> Callable[[Problem], str]:
    return partial(_searched, kind=FrontMGD, budget=budget, **options)


def _mgd(budget: int, **options: object) -> Callable[[Problem], str]:
    return partial(_searched, kind=MGD, budget=budget, pop_size=12, **options)


def _pymoos(name: str, **sizes: int) -> Callable[[], Problem]:
    return partial(get_problem, name, **sizes)


def _of(suite: Callable[[], dict], name: str) -> Callable[[], Problem]:
    return lambda: suite()[name]


def _blurred(**options: float) -> Callable[[], Problem]:
    return lambda: costly.Blurred(get_problem("bnh"), **options)


_FINITE = {"jacobian": "finite"}
_DIRECTIONS = get_reference_directions("das-dennis", 3, n_partitions=4)
RUNS: dict[str, tuple[Callable[[], Problem], Callable[[Problem], str]]] = {
    "front zdt1": (_pymoos("zdt1"), _front(1500)),
    "front zdt3": (_pymoos("zdt3"), _front(1500)),
    "front dtlz2": (_pymoos("dtlz2"), _front(1500)),
    "front many objectives": (_pymoos("dtlz2", n_var=9, n_obj=5), _front(1200)),
    "front osy": (_pymoos("osy"), _front(1500)),
    "front mw3": (_pymoos("mw3"), _front(1500)),
    "front equality": (_of(own_problems, "on_a_sphere"), _front(1200)),
    "front rugged": (_of(own_problems, "shifted_rastrigin"), _front(5000)),
    "front valleys": (_of(smooth.tuning_problems, "valleys"), _front(1000)),
    "front loop": (_of(loop_problems, "robot_arm"), _front(500)),
    "front penalties": (everyday.Canal, _front(800, pop_size=40)),
    "front sparse network": (partial(PowerFlow, 30), _front(900)),
    "front sparse Hessians": (partial(VanDerPol, 100), _front(500)),
    "front sparse finite differences": (partial(Dispatch, 2), _front(800, **_FINITE)),
    "front sizing": (partial(Truss, 4), _front(700)),
    "front mixed integer": (partial(commitment, 6, 1, 2), _front(400)),
    "front mixed variables": (_of(mixed_problems, "cantilever"), _front(500)),
    "front binary": (_of(mixed_problems, "knapsack"), _front(400)),
    "front surrogate": (_pymoos("osy"), _front(150, **_FINITE)),
    "front finite differences": (_pymoos("bnh"), _front(900, **_FINITE)),
    "front noise": (_blurred(noise=1.0), _front(400, **_FINITE)),
    "front rounding": (_blurred(digits=3), _front(400, **_FINITE)),
    "front solver error": (everyday.Reactor, _front(450, pop_size=30)),
    "front table": (everyday.Retrofit, _front(500)),
    "front repair": (everyday.Portfolio, _front(600, repair=everyday.FullyInvested())),
    "front workers": (_pymoos("osy"), _front(600, batch_size=6)),
    "front reference point": (_pymoos("zdt3"), _front(1200, ref_points=[[0.4, 0.0]])),
    "front reference directions": (_pymoos("dtlz2"), _front(1200, ref_dirs=_DIRECTIONS)),
    "front no descent": (_pymoos("tnk"), _front(800, descent=False)),
    "front provided": (partial(Provided, 0.0), _front(1500)),
    "front warm start": (_pymoos("osy"), _warm_started),
    "mgd viennet": (Viennet, _mgd(4000)),
    "mgd baseline": (Viennet, _mgd(2000, direction="lp_base", line_search="bt_base")),
    "mgd min norm": (_pymoos("zdt1"), _mgd(800, direction="min_norm")),
    "mgd fixed step": (Viennet, _mgd(500, line_search=FixedStep(0.05))),
    "mgd constraints": (_pymoos("osy"), _mgd(1500, lp_solver="highs")),
    "mgd rounding": (_blurred(digits=6), _mgd(800, **_FINITE)),
    "mgd wrong Jacobian": (partial(Provided, 0.5), _mgd(600)),
    "mgd staircase": (partial(Model, _with_a_staircase, [-2] * 3, [2] * 3), _mgd(600)),
    "polish osy": (_pymoos("osy"), _polished),
    "polish welded beam": (_pymoos("welded_beam"), _polished),
    "polish kink": (_of(smooth.tuning_problems, "broken"), _polished),
    "polish finite differences": (_pymoos("dtlz2"), partial(_polished, **_FINITE)),
}


def fingerprint(name: str) -> str:
    make, run = RUNS[name]
    problem, batches = make(), []
    problem.callback = lambda X, out: batches.append(X.copy())
    with warnings.catch_warnings(action="ignore"):
        summary = run(problem)
    return f"points {_digest(batches)}, {summary}"


def _digest(arrays: list[np.ndarray]) -> str:
    """An array of dictionaries has no bytes of its own."""
    parts = (repr(a.tolist()).encode() if a.dtype == object else a.tobytes() for a in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]


if __name__ == "__main__":
    print(json.dumps({name: fingerprint(name) for name in sys.argv[1:]}))
