"""FrontMGD's processor time over NSGA-II's: at equal cost, and to reach NSGA-II's final quality.

Nothing is reused: both times of a ratio come from one process, one after the other.
"""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from harness.contests import Numbered, RoundWhole
from harness.report import conclude, geometric_mean, show
from harness.runs import feasible_front
from problems import costly
from problems.loops import loop_problems
from problems.mixed import mixed_problems
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.study.catalogue import SUITES, named_problem

BLACK_BOXES = ("osy", "kursawe", "zdt1", "dtlz2", "rotated_zdt1", "coco_f8", "city_blocks")
INTEGER_PROBLEMS = ("gear_train", "knapsack")


class Kind(NamedTuple):
    """`most` is the target for the ratio at equal cost."""

    problems: Callable[[], dict[str, Problem]]
    budget: int
    most: float
    jacobian: str = "auto"
    pop_size: int = 100
    n_seeds: int = 3


@cache
def standard() -> dict[str, Problem]:
    return {name: named_problem(name) for name in SUITES["standard"]}


@cache
def without_gradients() -> dict[str, Problem]:
    known = costly.tuning_problems() | mixed_problems()
    return {name: known[name] for name in BLACK_BOXES + INTEGER_PROBLEMS}


def ten_objectives() -> dict[str, Problem]:
    return {"dtlz2": named_problem("dtlz2:n_obj=10,n_var=19")}


KINDS = {
    "the standard suite, 5,000": Kind(standard, 5000, 0.9),
    "the standard suite, 25,000": Kind(standard, 25_000, 0.5),
    "loops over scalars, 5,000": Kind(loop_problems, 5000, 1.3),
    "black boxes and integers, 5,000": Kind(without_gradients, 5000, 1.5, "finite"),
    "10 objectives, population 1,000, 20,000": Kind(ten_objectives, 20_000, 2.5, "auto", 1000, 7),
}


def course(problem: Problem, algorithm: Algorithm, budget: int, seed: int) -> list[tuple]:
    """The time so far and the front, whenever the cost has grown by a tenth, and at the end."""
    found, due = [], 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = time.process_time()
        algorithm.setup(problem, termination=("n_eval", budget), seed=seed)
        while algorithm.has_next():
            algorithm.next()
            if algorithm.evaluator.n_eval >= due and algorithm.has_next():
                paused, due = time.process_time(), 1.1 * algorithm.evaluator.n_eval
                found.append((paused - start, feasible_front(algorithm)))
                start += time.process_time() - paused
        algorithm.result()
    return [*found, (time.process_time() - start, feasible_front(algorithm))]


def ratios(kind: str, name: str) -> tuple[float, float]:
    """Medians over the seeds. The second is infinite if that quality is not reached."""
    problems, budget, _, jacobian, size, n_seeds = KINDS[kind]
    problem, pairs = problems()[name], []
    is_mixed = getattr(problem, "vars", None) is not None
    for warm_up in (problem, named_problem("dtlz2")):  # imports are no part of a run's time
        course(warm_up, FrontMGD(jacobian=jacobian if warm_up is problem else "auto"), 300, 0)
    for seed in range(1, n_seeds + 1):
        rival = NSGA2(size, repair=RoundWhole()) if is_mixed else NSGA2(size)
        theirs = course(Numbered(problem) if is_mixed else problem, rival, budget, seed)[-1]
        pairs.append((course(problem, FrontMGD(size, jacobian=jacobian), budget, seed), theirs))
    score = Scorer(
        problem, [F for ours, theirs in pairs for _, F in (ours[-1], theirs)]
    ).hypervolume
    goal = np.median([score(theirs[1]) for _, theirs in pairs])
    seconds = [
        (ours[-1][0], next((t for t, F in ours if score(F) >= goal), np.inf), theirs[0])
        for ours, theirs in pairs
    ]
    return tuple(np.median([(whole / rival, part / rival) for whole, part, rival in seconds], 0))


def main() -> None:
    jobs = [(kind, name) for kind in KINDS for name in KINDS[kind].problems()]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = dict(zip(jobs, pool.map(ratios, *zip(*jobs, strict=True)), strict=True))
    rows, guards = [], {}
    for title, kind in KINDS.items():
        names = list(kind.problems())
        whole, part = np.transpose([found[title, name] for name in names])
        mean, reached = geometric_mean(whole), np.isfinite(part)
        largest = f"{whole.max():.1f} ({names[whole.argmax()]})"
        sooner = f"{geometric_mean(part[reached]):.2f}" if reached.any() else ""
        rows.append([title, f"{mean:.2f}", largest, sooner, f"{reached.sum()} of {len(names)}"])
        guards[f"{title}: at most {kind.most} times NSGA-II's time"] = mean <= kind.most
    header = [
        "problems, evaluations",
        "at equal cost",
        "largest",
        "to NSGA-II's quality",
        "reached on",
    ]
    show(header, rows)
    conclude(guards)


if __name__ == "__main__":
    main()
