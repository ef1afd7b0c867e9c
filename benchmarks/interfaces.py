"""The time of each interface that users call, beside NSGA-II or SciPy where they do the same job.

Times are processor times, but for `compare`, whose workers need two idle cores.
"""

import io
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness.report import conclude, say, seconds, show
from problems import anchors
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy import optimize

from pymoo_mgd import FrontMGD, compare, polish

REPEATS = 3
PROCESS_REPEATS = 9  # of the whole process, whose guard leaves little room for noise
N_SEEDS = 4  # the fewest with which `compare` tests for a difference
KINDS = (FrontMGD, NSGA2)
SCRIPT = """
from pymoo.optimize import minimize
from {maker.__module__} import {maker.__name__}
from {module} import {name}
problem = {maker.__name__}(*{arguments})
minimize(problem, {name}(pop_size={pop_size}), ("n_eval", {budget}), seed=1)
"""
MOST_FOR_A_PROCESS = 1.0  # times NSGA-II's time


class Size(NamedTuple):
    """`n_polished` is the number of points that `polish` gets."""

    n_var: int
    n_obj: int
    pop_size: int
    n_offsprings: int
    n_gen: int
    n_polished: int

    @property
    def problem(self) -> Problem:
        return anchors.Anchors(self.n_var, self.n_obj)

    @property
    def budget(self) -> int:
        return self.pop_size + (self.n_gen - 1) * self.n_offsprings

    def algorithm(self, kind: type) -> Algorithm:
        return kind(pop_size=self.pop_size, n_offsprings=self.n_offsprings)


SIZES = {"small": Size(6, 2, 40, 10, 200, 20), "large": Size(60, 3, 200, 200, 25, 10)}


class Figure(NamedTuple):
    """A row of the table."""

    interface: str
    unit: str
    ours: float
    theirs: float
    rival: str = "NSGA-II"


def in_turns(*works: Any, timer: Callable = seconds, repeats: int = REPEATS) -> list[float]:
    """The least time of each. They take turns, so that a change in the machine meets all alike."""
    return np.min([[timer(work) for work in works] for _ in range(repeats)], axis=0).tolist()


def peak_allocation(work: Callable[[], object]) -> float:
    """In MB, by Python and NumPy."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return 1e-6 * peak


# A run


def run(size: Size, kind: type, **options: Any) -> Result:
    return minimize(size.problem, size.algorithm(kind), ("n_gen", size.n_gen), seed=1, **options)


def ask_and_tell(size: Size, kind: type) -> Result:
    problem, algorithm = size.problem, size.algorithm(kind)
    algorithm.setup(problem, termination=("n_gen", size.n_gen), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm.evaluator.eval(problem, infills)
        algorithm.tell(infills=infills)
    return algorithm.result()


def verbose_run(size: Size, kind: type) -> Result:
    with redirect_stdout(io.StringIO()):
        return run(size, kind, verbose=True)


def watched_run(size: Size, kind: type) -> Result:
    return run(size, kind, callback=lambda algorithm: algorithm.opt.get("F"))


WAYS_TO_RUN = {
    "minimize()": run,
    "verbose=True": verbose_run,
    "a callback that reads opt": watched_run,
    "ask and tell": ask_and_tell,
    "save_history": partial(run, save_history=True),
}


def runs(size: Size) -> Iterator[Figure]:
    for name, way in WAYS_TO_RUN.items():
        works = [partial(way, size, kind) for kind in KINDS]
        yield Figure(name, "s", *in_turns(*works))
        if name in ("minimize()", "save_history"):
            yield Figure(f"{name}, peak memory", "MB", *map(peak_allocation, works))


def checkpoints(size: Size) -> Iterator[Figure]:
    algorithms = [run(size, kind).algorithm for kind in KINDS]
    pickles = [pickle.dumps(algorithm) for algorithm in algorithms]
    saving = in_turns(*(partial(pickle.dumps, algorithm) for algorithm in algorithms))
    loading = in_turns(*(partial(pickle.loads, stored) for stored in pickles))
    yield Figure("saving a checkpoint", "s", *saving)
    yield Figure("loading a checkpoint", "s", *loading)
    yield Figure("a checkpoint's size", "MB", *(1e-6 * len(stored) for stored in pickles))


# polish


def slsqp(problem: Problem, X: np.ndarray) -> None:
    """Lower all objectives of each point by as much as they can share. It certifies nothing."""
    bounds = [*zip(problem.xl, problem.xu, strict=True), (None, None)]
    gradient = np.eye(problem.n_var + 1)[-1]

    def slack(z: np.ndarray, start: np.ndarray) -> np.ndarray:
        F, G = problem.evaluate(z[:-1])
        return np.concatenate([start + z[-1] - F, -G])

    for x, start in zip(X, problem.evaluate(X)[0], strict=True):
        result = optimize.minimize(
            lambda z: z[-1],
            np.append(x, 0.0),
            jac=lambda z: gradient,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack, "args": (start,)},
            options={"ftol": 1e-12, "maxiter": 500},  # for about polish's KKT residual of 1e-6
        )
        assert result.success, result.message


def polishing(size: Size) -> Iterator[Figure]:
    problem, X = size.problem, run(size, NSGA2).pop.get("X")[: size.n_polished]
    assert (polish(problem, X).status == "converged").all()
    times = in_turns(partial(polish, problem, X), partial(slsqp, problem, X))
    yield Figure("polish", "s", *times, "SLSQP")


# compare


def wall_seconds(work: Callable[..., object], *args: object, **options: object) -> float:
    start = time.perf_counter()
    work(*args, **options)
    return time.perf_counter() - start


def plain_study(size: Size) -> None:
    for kind in KINDS:
        for seed in range(1, N_SEEDS + 1):
            minimize(size.problem, size.algorithm(kind), ("n_eval", size.budget), seed=seed)


def studies(size: Size) -> Iterator[Figure]:
    algorithms = [size.algorithm(kind) for kind in KINDS]
    study = partial(compare, size.problem, algorithms, budget=size.budget, verbose=False)
    plain = wall_seconds(plain_study, size)
    for n_jobs, name in enumerate(("one worker", "two workers"), 1):
        ours = wall_seconds(study, seeds=N_SEEDS, n_jobs=n_jobs)
        yield Figure(f"compare, {name}", "s", ours, plain, "a loop of minimize()")


# Whole processes


def process_seconds(arguments: list[str]) -> float:
    """The processor time of a Python with these arguments."""
    before = os.times()
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=Path(__file__).parent, check=True, capture_output=True)
    after = os.times()
    in_user_mode = after.children_user - before.children_user
    return in_user_mode + after.children_system - before.children_system


def script(kind: type, maker: Callable, arguments: tuple, pop_size: int, budget: int) -> list[str]:
    """Python's arguments for a script that makes a problem by `maker`, and minimises it."""
    module = "pymoo_mgd" if kind is FrontMGD else kind.__module__
    setting = {"maker": maker, "arguments": arguments, "pop_size": pop_size, "budget": budget}
    return ["-c", SCRIPT.format(module=module, name=kind.__name__, **setting)]


def command_line(size: Size) -> Iterator[Figure]:
    problem = f"{anchors.__file__}:Anchors:n_var={size.n_var},n_obj={size.n_obj}"
    ours = ["-m", "pymoo_mgd", "run", problem, "--algorithm", "front_mgd"]
    ours += ["--budget", str(size.budget), "--pop-size", str(size.pop_size)]
    theirs = script(NSGA2, anchors.Anchors, (size.n_var, size.n_obj), size.pop_size, size.budget)
    times = in_turns(ours, theirs, timer=process_seconds)
    yield Figure("pymoo-mgd run", "s", *times, "a script with NSGA-II")


def whole_process() -> Figure:
    scripts = [script(kind, get_problem, ("zdt1",), 100, 5000) for kind in KINDS]
    times = in_turns(*scripts, timer=process_seconds, repeats=PROCESS_REPEATS)
    return Figure("a whole process", "s", *times)


def main() -> None:
    compare(SIZES["small"].problem, budget=500, seeds=N_SEEDS, verbose=False)  # for the imports
    figures = [
        (name, figure)
        for measure in (runs, checkpoints, polishing, studies, command_line)
        for name, size in SIZES.items()
        for figure in measure(size)
    ]
    process = whole_process()
    figures.append(("zdt1, 5,000 evaluations", process))
    rows = [
        [
            interface,
            name,
            f"{ours:.3g} {unit}",
            rival,
            f"{theirs:.3g} {unit}",
            f"{ours / theirs:.2f}",
        ]
        for name, (interface, unit, ours, theirs, rival) in figures
    ]
    for name, size in SIZES.items():
        say(
            f"The {name} input has {size.n_var} variables, {size.n_obj} objectives, a population "
            f"of {size.pop_size}, and {size.n_gen} generations of {size.n_offsprings}. "
            f"`polish` gets {size.n_polished} of NSGA-II's points."
        )
    show(["interface", "input", "ours", "beside", "theirs", "ratio"], rows)
    guard = f"a whole process: at most {MOST_FOR_A_PROCESS} times NSGA-II's time"
    conclude({guard: process.ours <= MOST_FOR_A_PROCESS * process.theirs})


if __name__ == "__main__":
    main()
