"""The source and the correctness of the Jacobians of every multi-objective problem in pymoo."""

import inspect
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from harness.report import conclude, show
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, FrontMGD, MGDWarning
from pymoo_mgd.mgd.sequences import Sequences

POINTS = 10
ARGUMENTS = {"wfg": {"n_var": 10, "n_obj": 2}, "dascmop": {"difficulty": 1}}


def pymoo_problems() -> Iterator[tuple[str, Problem]]:
    """pymoo has no list of its problems but the one inside get_problem."""
    for name in re.findall(r'"([\w^-]+)":', inspect.getsource(get_problem)):
        options = ARGUMENTS.get(name.rstrip("0123456789"), {})
        if name.startswith("dascmop") and int(name[-1]) > 6:
            options = {"difficulty_factors": 1}
        if name not in ("modact", "knp"):  # one needs another package, the other is discrete
            problem = get_problem(name, **options)
            if problem.n_obj > 1:
                yield name, problem


class Recording(MGD):
    """Keeps the Jacobians that its sequences are given."""

    def _new_engine(self, *args: object) -> Sequences:
        engine = super()._new_engine(*args)
        start_search = engine._start_search

        def record(J: np.ndarray) -> None:
            self.J = J
            start_search(J)

        engine._start_search = record
        return engine


def error(problem: Problem, X: np.ndarray, J: np.ndarray) -> float:
    """The worst row's relative distance from central differences, at the step that suits it."""

    def values(X: np.ndarray) -> np.ndarray:
        return np.hstack(problem.evaluate(X.copy(), return_values_of=["F", "G", "H"]))

    J, errors = J * (problem.xu - problem.xl), []
    for step in (1e-5, 1e-7, 1e-9):
        moves = np.diag(step * (problem.xu - problem.xl))
        expected = np.stack([values(X + h) - values(X - h) for h in moves], axis=2) / (2 * step)
        size = np.linalg.norm(expected, axis=2) + 1e-5 * np.abs(values(X)) + 1e-300
        errors.append(np.linalg.norm(J - expected, axis=2) / size)
    return float(np.min(errors, axis=0).max())


def main() -> None:
    warnings.simplefilter("ignore", MGDWarning)
    names, errors = defaultdict(list), defaultdict(dict)
    for name, problem in pymoo_problems():
        unit = np.random.default_rng(1).uniform(0.02, 0.98, (POINTS, problem.n_var))
        X = problem.xl + unit * (problem.xu - problem.xl)
        algorithm = minimize(problem, Recording(POINTS, X), ("n_gen", 2), seed=1).algorithm
        names[algorithm.jacobian_source].append(name)
        errors[algorithm.jacobian_source][name] = error(problem, X, algorithm.J)
        for kind in (MGD, FrontMGD):  # a crash ends the benchmark
            result = minimize(problem, kind(20), ("n_eval", 1500), seed=1)
            assert result.F is None or np.isfinite(result.F).all()
    rows = [[k, len(v), f"{max(errors[k].values()):.0e}", " ".join(v)] for k, v in names.items()]
    show(["source", "count", "largest relative error", "problems"], rows)
    wrong = [name for found in errors.values() for name, e in found.items() if not e < 1e-2]
    exact = len(names["autograd"]) + len(names["provided"])
    conclude({f"no Jacobian is off by 1% {wrong or ''}": not wrong, "110 are exact": exact >= 110})


if __name__ == "__main__":
    main()
