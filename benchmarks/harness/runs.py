"""Seeded runs on every core, kept in benchmarks/output so that a benchmark can resume.

A rival's runs outlive changes to this package. Ours are made again after any.
"""

import hashlib
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.metadata import version
from multiprocessing import get_context
from os import environ
from pathlib import Path

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

import pymoo_mgd

ROOT = Path(__file__).resolve().parents[2]
OUTPUT = ROOT / "benchmarks" / "output"
STAGES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # shares of the budget
Stages = list[tuple[int, np.ndarray]]


def feasible_front(algorithm: Algorithm) -> np.ndarray:
    F = [point.F for point in algorithm.opt if point.feas]
    return np.reshape(F, (-1, algorithm.problem.n_obj))


def staged_run(problem: Problem, algorithm: Algorithm, budget: int, seed: int) -> Stages:
    """The cost and the feasible front at each of STAGES."""
    return timed_run(problem, algorithm, budget, seed)[0]


def timed_run(
    problem: Problem,
    algorithm: Algorithm,
    budget: int,
    seed: int,
    shares: Sequence[float] = STAGES,
    front_of: Callable[[Algorithm], np.ndarray] = feasible_front,
) -> tuple[Stages, float]:
    """The stages at these shares of the budget, and the processor time without their reading."""
    stages: Stages = []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = time.process_time()
        algorithm.setup(problem, termination=("n_eval", budget), seed=seed)
        while len(stages) < len(shares):
            algorithm.next()
            over, cost = not algorithm.has_next(), algorithm.evaluator.n_eval
            paused = time.process_time()
            if n_due := sum(over or cost >= share * budget for share in shares[len(stages) :]):
                stages += [(cost, front_of(algorithm))] * n_due
            start += time.process_time() - paused
    return stages, time.process_time() - start


def gather(work: Callable, jobs: Iterable[tuple], *, ours: bool) -> dict[tuple, object]:
    """`work(*job)` for each job, whose parts are names and numbers."""
    code = _package_digest() if ours else version("pymoo")
    folder = OUTPUT / work.__name__ / code
    folder.mkdir(parents=True, exist_ok=True)
    files = {job: folder / hashlib.sha256(repr(job).encode()).hexdigest()[:24] for job in jobs}
    missing = [(work, job, file) for job, file in files.items() if not file.exists()]
    if missing:
        start = time.perf_counter()
        n_jobs = int(environ.get("BENCHMARK_JOBS", 0)) or None
        # A forked worker hangs if HiGHS has started its threads in this process.
        with ProcessPoolExecutor(n_jobs, get_context("spawn")) as pool:
            list(pool.map(_make, *zip(*missing, strict=True)))
        print(f"({len(missing)} runs in {time.perf_counter() - start:.0f} s)\n", flush=True)
    return {job: pickle.loads(file.read_bytes()) for job, file in files.items()}


def _make(work: Callable, job: tuple, file: Path) -> None:
    unfinished = file.with_suffix(".part")
    unfinished.write_bytes(pickle.dumps(work(*job)))
    unfinished.replace(file)


@cache
def _package_digest() -> str:
    """Of the code that a run goes through: the study and the pictures play no part."""
    root = Path(pymoo_mgd.__file__).parent
    apart = {"study", "legacy", "cli.py", "plots", "__init__.py"}
    sources = [p for p in sorted(root.rglob("*.py")) if p.relative_to(root).parts[0] not in apart]
    return digest(sources)


def digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]
