"""FrontMGD and its rivals on the black boxes, scored by the true values of what they return."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from problems.costly import Blurred, held_out, tuning_problems
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.termination import get_termination
from rivals import rbf_trial

from harness.contests import Numbered, RoundWhole
from harness.runs import gather
from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.dominance import non_dominated
from pymoo_mgd.core.pareto.scoring import Scorer

_REFERENCE_BUDGET = 20_000
_NOISE, _DIGITS = 0.02, 4  # the noise as a share of the front's width
Fronts = dict[int, np.ndarray]  # the true, feasible objectives of the result at each budget


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@cache
def problems() -> dict[str, Problem]:
    return tuning_problems() | held_out()


def suits_the_trial(name: str) -> bool:
    """It knows nothing of failed evaluations, equalities or integer variables."""
    problem = problems()[name]
    return not (problem.n_eq_constr or hasattr(problem, "vars") or name == "diverging")


def long_run(name: str, algorithm: str) -> np.ndarray:
    if algorithm == "nsga2":
        return nsga2_run(name, (_REFERENCE_BUDGET,), 0, 100)[_REFERENCE_BUDGET]
    with _quietly():
        algorithm = FrontMGD(jacobian="finite")
        return minimize(problems()[name], algorithm, ("n_eval", _REFERENCE_BUDGET), seed=0).F


def long_runs(names: list[str]) -> dict[tuple, np.ndarray]:
    """They are kept when the package changes, so that the rivals' shares stay as they are."""
    return gather(long_run, [(p, a) for p in names for a in ("nsga2", "front_mgd")], ours=False)


@cache
def scorer(name: str) -> Scorer:
    """Its reference front is the best of the long runs, also where one is known."""
    return Scorer(Problem(1, problems()[name].n_obj), list(long_runs([name]).values()))


def share(name: str, F: np.ndarray) -> float:
    return scorer(name).hypervolume(F) / scorer(name).hypervolume(scorer(name).front)


def true_front(problem: Problem, X: np.ndarray | None) -> np.ndarray:
    if X is None or not len(X):
        return np.zeros((0, problem.n_obj))
    F, G, H = problem.evaluate(X, return_values_of=["F", "G", "H"])
    F = F[np.isfinite(F).all(axis=1) & (G <= 0).all(axis=1) & (np.abs(H) <= 1e-4).all(axis=1)]
    return F[non_dominated(F)]


def blurred(name: str, blur: str, seed: int) -> Problem:
    problem = problems()[name]
    if blur == "noise":
        return Blurred(problem, noise=_NOISE * scorer(name).extent, seed=seed)
    return Blurred(problem, digits=_DIGITS) if blur == "digits" else problem


def front_run(name: str, budgets: tuple, seed: int, workers: int = 1, blur: str = "") -> tuple:
    """Its fronts, and its own seconds an evaluation up to the first budget.

    A run that is given a new termination equals an unbroken one. Every batch is a multiple of
    `workers`, so a round is that many evaluations.
    """
    problem, fronts = Timed(blurred(name, blur, seed)), {}
    algorithm = FrontMGD(jacobian="finite", batch_size=workers).setup(problem, seed=seed)
    start, own = time.process_time(), 0.0
    for budget in budgets:
        algorithm.termination = get_termination("n_eval", budget)
        with _quietly():
            fronts[budget] = algorithm.run().X
        own = own or (time.process_time() - start - problem.seconds) / budget
    assert not any(size % workers for size in problem.batches)
    return {budget: true_front(problems()[name], X) for budget, X in fronts.items()}, own


class Timed(Problem):
    """Another problem, with the sizes of its batches and the time that they took."""

    def __init__(self, inner: Problem) -> None:
        vars(self).update(vars(inner), elementwise=False)
        self.inner, self.seconds, self.batches = inner, 0.0, []

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        start = time.process_time()
        out.update(self.inner.evaluate(x, return_as_dictionary=True))
        self.seconds += time.process_time() - start
        self.batches.append(len(x))


def nsga2_run(name: str, budgets: tuple, seed: int, size: int = 20) -> Fronts:
    problem, fronts = problems()[name], {}
    is_mixed = hasattr(problem, "vars")
    problem = Numbered(problem) if is_mixed else problem
    algorithm = NSGA2(size, **({"repair": RoundWhole()} if is_mixed else {}))
    algorithm.setup(problem, termination=("n_eval", budgets[-1]), seed=seed)
    for budget in budgets:
        while algorithm.evaluator.n_eval < budget and algorithm.has_next():
            infills = algorithm.ask()
            with np.errstate(all="ignore"):
                algorithm.evaluator.eval(problem, infills)
            infills.set(F=np.nan_to_num(infills.get("F"), nan=1e9))  # as its users do
            algorithm.tell(infills)
        fronts[budget] = true_front(problem, algorithm.opt.get("X"))
    return fronts


def trial_run(name: str, budgets: tuple, seed: int, batch: int = 8) -> Fronts:
    problem = problems()[name]

    def evaluate(X: np.ndarray) -> list[np.ndarray]:
        return problem.evaluate(X, return_values_of=["F", "G"])

    with np.errstate(all="ignore"):
        X = rbf_trial.solve(evaluate, problem.xl, problem.xu, budgets[-1], batch, seed)[0]
    return {budget: true_front(problem, X[:budget]) for budget in budgets}


def optuna_run(name: str, budgets: tuple, seed: int, sampler: str) -> Fronts:
    import optuna

    problem = problems()[name]

    def objectives(trial: optuna.Trial) -> list[float]:
        bounds = enumerate(zip(problem.xl, problem.xu, strict=True))
        x = np.array([trial.suggest_float(f"x{i:02}", *pair) for i, pair in bounds])
        F, G = problem.evaluate(x, return_values_of=["F", "G"])
        trial.set_user_attr("x", x)
        trial.set_user_attr("G", G.tolist())
        return F.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["G"]) if problem.n_ieq_constr else None
    with _quietly():
        chosen = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=limits)
        study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=chosen)
        study.optimize(objectives, budgets[-1])
    X = np.array([trial.user_attrs["x"] for trial in study.trials])
    return {budget: true_front(problem, X[:budget]) for budget in budgets}
