"""Named algorithms on the suites' named problems: their runs, scores and verdicts."""

from contextlib import AbstractContextManager
from functools import cache
from unittest.mock import patch

import numpy as np
from problems.mixed import mixed_problems
from problems.own import own_problems
from problems.rugged import N_FUNCTIONS, Coco
from problems.unseen import unseen_problems
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.algorithm import Algorithm
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Real
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from rivals.como import como_run

from harness.runs import Stages, gather, staged_run
from harness.smooth_race import usual_price
from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.front import search
from pymoo_mgd.study.catalogue import SUITES, named_algorithm, named_problem
from pymoo_mgd.study.comparison import rank_sum

POP_SIZE = 100
AT_TRIPLE_PRICE = "front_mgd at 3 times the price of a Jacobian"
MIXED_RIVALS = ("mixed_ga", "rounding", "rounding_defaults")


def without(kind: str) -> AbstractContextManager:
    """Switches one of FrontMGD's operators off."""
    return patch.object(search, "OPERATORS", [o for o in search.OPERATORS if o.kind != kind])


@cache
def _models(suite: str) -> dict[str, Problem]:
    return {"own": own_problems, "unseen": unseen_problems, "mixed": mixed_problems}[suite]()


def names(suite: str) -> list[str]:
    """The problems of standard, paper, own, unseen, mixed, or coco1, coco2, ... by instance."""
    if suite.startswith("coco"):
        return [f"f{i + 1}" for i in range(N_FUNCTIONS)]
    return SUITES[suite] if suite in SUITES else list(_models(suite))


def problem_of(suite: str, name: str) -> Problem:
    if suite.startswith("coco"):
        return Coco(int(name[1:]), int(suite[4:]))
    return named_problem(name) if suite in SUITES else _models(suite)[name]


class Numbered(ElementwiseProblem):
    """A mixed problem as an array of numbers, with a choice given by its place in the list."""

    def __init__(self, mixed: Problem) -> None:
        self.mixed, self.kinds = mixed, list(mixed.vars.values())
        self.whole = np.array([not isinstance(kind, Real) for kind in self.kinds])
        bounds = [
            (0, len(k.options) - 1)
            if isinstance(k, Choice)
            else (0, 1)
            if isinstance(k, Binary)
            else k.bounds
            for k in self.kinds
        ]
        xl, xu = np.array(bounds, float).T + 0.499 * np.array([[-1], [1]]) * self.whole
        super().__init__(
            n_var=len(xl), n_obj=mixed.n_obj, n_ieq_constr=mixed.n_ieq_constr, xl=xl, xu=xu
        )

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        values = [
            kind.options[int(v)]
            if isinstance(kind, Choice)
            else bool(v)
            if isinstance(kind, Binary)
            else v
            for kind, v in zip(self.kinds, x, strict=True)
        ]
        self.mixed._evaluate(dict(zip(self.mixed.vars, values, strict=True)), out)


class RoundWhole(RoundingRepair):
    def _do(self, problem: Numbered, X: np.ndarray, **kwargs: object) -> np.ndarray:
        return np.where(problem.whole, np.round(X) + 0.0, X)


def contest_run(suite: str, name: str, algorithm: str, budget: int, seed: int) -> Stages:
    problem = problem_of(suite, name)
    if algorithm == "como":
        return como_run(problem, budget, seed)
    method: Algorithm
    if algorithm == AT_TRIPLE_PRICE:
        method = FrontMGD(POP_SIZE, jacobian_cost=3 * usual_price(problem))
    elif algorithm == "mixed_ga":
        method = MixedVariableGA(POP_SIZE, survival=RankAndCrowding())
    elif algorithm == "rounding":  # with the operators of pymoo's page on discrete variables
        problem = Numbered(problem)
        method = NSGA2(
            POP_SIZE,
            crossover=SBX(prob=1.0, eta=3.0),
            mutation=PM(prob=1.0, eta=3.0),
            repair=RoundWhole(),
        )
    elif algorithm == "rounding_defaults":
        problem, method = Numbered(problem), NSGA2(POP_SIZE, repair=RoundWhole())
    else:
        method = named_algorithm(algorithm, problem, POP_SIZE)
        if isinstance(method, FrontMGD | MGD):  # sparsity must not win by the rule
            method.jacobian_cost = usual_price(problem)
    return staged_run(problem, method, budget, seed)


class Contest:
    """The runs of some algorithms on a suite, scored on one scale for each problem.

    Attributes:
        hv: For each problem and algorithm, the hypervolumes (seeds, stages).
    """

    def __init__(self, suite: str, seeds: dict[str, range], budget: int) -> None:
        self.problems, self.budget, runs = names(suite), budget, {}
        for algorithm, numbers in seeds.items():
            jobs = [(suite, p, algorithm, budget, s) for p in self.problems for s in numbers]
            runs |= gather(contest_run, jobs, ours="mgd" in algorithm)
        self.hv: dict[str, dict[str, np.ndarray]] = {}
        for p in self.problems:
            finals = [stages[-1][1] for job, stages in runs.items() if job[1] == p]
            score = Scorer(problem_of(suite, p), finals).hypervolume
            self.hv[p] = {
                a: np.array([[score(F) for _, F in runs[suite, p, a, budget, s]] for s in numbers])
                for a, numbers in seeds.items()
            }

    def median(self, problem: str, algorithm: str) -> float:
        return float(np.median(self.hv[problem][algorithm][:, -1]))

    def best(self, problem: str, algorithms: tuple[str, ...]) -> str:
        return max(algorithms, key=lambda algorithm: self.median(problem, algorithm))

    def marks(self, first: str, rivals: tuple[str, ...]) -> list[str]:
        """On each problem, against the rival with the best median there."""
        return [self.mark(p, first, self.best(p, rivals)) for p in self.problems]

    def curve(self, algorithm: str) -> np.ndarray:
        """At each stage, the problems' mean of the median hypervolume over the best one."""
        medians = [{a: np.median(h, axis=0) for a, h in self.hv[p].items()} for p in self.problems]
        return np.mean([m[algorithm] / (max(map(max, m.values())) or 1) for m in medians], axis=0)

    def mark(self, problem: str, first: str, other: str) -> str:
        """+, = or -, by the rank-sum test."""
        finals = (self.hv[problem][algorithm][:, -1].tolist() for algorithm in (first, other))
        return {"better": "+", "worse": "-"}.get(rank_sum(*finals)[0], "=")


def tally(marks: list[str]) -> str:
    return " / ".join(str(marks.count(mark)) for mark in "+=-")
