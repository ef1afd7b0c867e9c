"""One run of one algorithm on one problem."""

import copy
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from pymoo.core.algorithm import Algorithm

from ..algorithms.domain import declared_variables
from ..algorithms.populations import usable_optimum
from ..core.arrays import Floats
from ..core.checks import warnings_as_notes
from ..core.pareto.dominance import non_dominated
from ..core.pareto.spread import spread_subset
from .errors import describe
from .problem_files import Entry

_STAGES = 20


@dataclass(frozen=True)
class Run:
    """What a run found.

    Attributes:
        X, F: The feasible non-dominated points at its end, at most pop_size of them.
            X holds numbers only: a choice is its place among its options.
        n_eval, seconds: Its cost, and its wall time.
        stages: Pairs of a cost and the F that the run had at that cost.
        notes: This package's warnings about it.
        error: Why it failed, or "". X and F are then what it had found so far.
        pop_size: The size of its last population, or 0 if that is not known.
    """

    X: Floats
    F: Floats
    n_eval: int = 0
    seconds: float = 0.0
    stages: list[tuple[int, Floats]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""
    pop_size: int = 0

    @classmethod
    def failed(cls, error: str) -> "Run":
        return cls(np.empty((0, 0)), np.empty((0, 0)), error=error)


@dataclass(frozen=True)
class Task:
    """Everything that decides a run."""

    entry: Entry
    algorithm: Algorithm
    budget: int
    pop_size: int
    seed: int

    def run(self) -> Run:
        algorithm = None
        with self.entry.imports(), warnings_as_notes() as notes:
            try:
                algorithm = copy.deepcopy(self.algorithm)
                return replace(self._run(algorithm), notes=notes)
            except (Exception, SystemExit) as error:
                failed = Run.failed(describe(error))
            with suppress(Exception):  # it may have failed before it had any point
                assert algorithm is not None
                X, F = scored_points(algorithm, self.pop_size)
                failed = replace(failed, X=X, F=F, n_eval=algorithm.evaluator.n_eval)
            return failed

    def _run(self, algorithm: Algorithm) -> Run:
        stages: list[tuple[int, Floats]] = []
        start, next_stage = time.perf_counter(), 0.0
        algorithm.setup(self.entry.problem, termination=("n_eval", self.budget), seed=self.seed)
        while algorithm.has_next():
            algorithm.next()
            cost = algorithm.evaluator.n_eval
            if cost >= next_stage and algorithm.has_next():
                paused = time.perf_counter()
                stages.append((cost, scored_points(algorithm, self.pop_size)[1]))
                next_stage = (cost * _STAGES // self.budget + 1) * self.budget / _STAGES
                start += time.perf_counter() - paused
        algorithm.result()
        seconds = time.perf_counter() - start
        X, F = scored_points(algorithm, self.pop_size)
        cost = algorithm.evaluator.n_eval
        size = self.pop_size if algorithm.pop is None else len(algorithm.pop)
        return Run(X, F, cost, seconds, [*stages, (cost, F)], pop_size=size)


def scored_points(algorithm: Algorithm, most: int) -> tuple[Floats, Floats]:
    """X and F of at most `most` feasible non-dominated points, whatever `opt` holds."""
    best = usable_optimum(algorithm)
    X = declared_variables(algorithm.problem).encode([point.X for point in best])
    X = X.reshape(-1, algorithm.problem.n_var)
    F = np.array([point.F for point in best], float).reshape(-1, algorithm.problem.n_obj)
    rows = np.flatnonzero(non_dominated(F))
    rows = rows[spread_subset(F[rows], most)]
    return X[rows], F[rows]
