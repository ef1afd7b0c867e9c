"""One run of one algorithm on one problem."""

import copy
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from pymoo.core.algorithm import Algorithm

from ..algorithms.domain import declared_variables
from ..algorithms.mgd import MGD, global_pareto_ratio
from ..algorithms.results import usable_optimum
from ..core.arrays import Floats
from ..core.checks import warnings_as_notes
from ..core.pareto.dominance import non_dominated
from ..core.pareto.spread import spread_subset
from .catalogue import LoadedProblem
from .problem_files import describe, users_module_files

Key = tuple[str, str, int]  # the labels of a run's problem and algorithm, and its seed
_N_STAGES = 20  # enough for a smooth curve of hypervolume against cost


@dataclass(frozen=True)
class Run:
    """What a run found.

    Attributes:
        X, F: The feasible non-dominated points at its end, at most pop_size of them.
            X holds numbers only: a choice is its index among its options.
        n_eval, seconds: Its cost, and its wall time.
        stages: Pairs of a cost and the F that the run had at that cost.
        notes: This package's warnings about it.
        error: Why it failed, or "". X and F are then what it had found so far.
        pop_size: The size of its last population, or 0 if that is not known.
        global_pareto_ratio: The paper's P^N for a finished run of MGD, and otherwise NaN.
        module_files: The file of each of the user's modules that was imported when it ended.
        module_digests: In a saved run, the digests of those files in their place.
    """

    X: Floats
    F: Floats
    n_eval: int = 0
    seconds: float = 0.0
    stages: list[tuple[int, Floats]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""
    pop_size: int = 0
    global_pareto_ratio: float = np.nan
    module_files: dict[str, Path] = field(default_factory=dict)
    module_digests: dict[str, str] = field(default_factory=dict)

    @classmethod
    def failed(cls, error: str) -> "Run":
        """A failed run without any points."""
        return cls(np.empty((0, 0)), np.empty((0, 0)), error=error)


@dataclass(frozen=True)
class Task:
    """Everything that decides a run."""

    loaded: LoadedProblem
    algorithm: Algorithm
    budget: int
    pop_size: int
    seed: int

    def run(self) -> Run:
        """Run a copy of the algorithm. An error gives a failed run, so that a study can go on."""
        algorithm = self.algorithm
        with self.loaded.in_use(), warnings_as_notes() as notes:
            try:
                algorithm = copy.deepcopy(algorithm)
                run = self._run_to_the_end(algorithm)
            except (Exception, SystemExit) as error:
                return replace(self._failed_run(algorithm, describe(error)), notes=notes)
            return replace(run, notes=notes, module_files=users_module_files())

    def _run_to_the_end(self, algorithm: Algorithm) -> Run:
        stages = []
        next_stage_cost = 0.0
        scoring_seconds = 0.0  # these are not the algorithm's time
        start = time.perf_counter()

        algorithm.setup(self.loaded.problem, termination=("n_eval", self.budget), seed=self.seed)
        while algorithm.has_next():
            algorithm.next()
            cost = algorithm.evaluator.n_eval
            if cost >= next_stage_cost and algorithm.has_next():
                scoring_start = time.perf_counter()
                _, F = scored_points(algorithm, self.pop_size)
                stages.append((cost, F))
                n_stages_passed = cost * _N_STAGES // self.budget
                next_stage_cost = (n_stages_passed + 1) * self.budget / _N_STAGES
                scoring_seconds += time.perf_counter() - scoring_start
        algorithm.result()  # it is part of a run's time, and gives the last warnings
        seconds = time.perf_counter() - start - scoring_seconds

        X, F = scored_points(algorithm, self.pop_size)
        cost = algorithm.evaluator.n_eval
        stages.append((cost, F))
        pop_size = self.pop_size if algorithm.pop is None else len(algorithm.pop)
        ratio = global_pareto_ratio(algorithm) if isinstance(algorithm, MGD) else np.nan
        return Run(X, F, cost, seconds, stages, pop_size=pop_size, global_pareto_ratio=ratio)

    def _failed_run(self, algorithm: Algorithm, error: str) -> Run:
        try:
            X, F = scored_points(algorithm, self.pop_size)
        except Exception:  # it failed before it had any point
            return Run.failed(error)
        return Run(X, F, algorithm.evaluator.n_eval, error=error)


def scored_points(algorithm: Algorithm, most: int) -> tuple[Floats, Floats]:
    """X and F of at most `most` feasible non-dominated points, whatever `opt` holds."""
    problem = algorithm.problem
    best = usable_optimum(algorithm)
    X = declared_variables(problem).encode([point.X for point in best]).reshape(-1, problem.n_var)
    F = np.array([point.F for point in best], float).reshape(-1, problem.n_obj)
    rows = np.flatnonzero(non_dominated(F))
    rows = rows[spread_subset(F[rows], most)]
    return X[rows], F[rows]
