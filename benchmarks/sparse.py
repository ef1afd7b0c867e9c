"""FrontMGD on its defaults against 25 solves of IPOPT, on large, sparse problems."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import moocore
import numpy as np
from harness.report import conclude, geometric_mean, peak_memory, say, show
from harness.runs import gather
from problems.held_out_sparse import held_out_sparse
from problems.sparse import VanDerPol, sparse_problems
from pymoo.core.problem import Problem

from pymoo_mgd import FrontMGD

SEEDS = range(11, 14)
MOST_EVALUATIONS, MOST_GAIN = 30_000, 5e-4


@cache
def problems() -> dict[str, Problem]:
    return sparse_problems() | held_out_sparse()


def volume(F: np.ndarray, front: np.ndarray) -> float:
    U = (F - front.min(axis=0)) / np.ptp(front, axis=0)
    return moocore.hypervolume(U, ref=[1.1, 1.1]) if len(U) else 0.0


def run_to(problem: Problem, front: np.ndarray, seed: int) -> tuple[FrontMGD, float]:
    """The run once its result has that front's hypervolume, and its seconds, or else infinity."""
    algorithm = FrontMGD().setup(problem, termination=("n_eval", MOST_EVALUATIONS), seed=seed)
    seconds = 0.0
    while algorithm.has_next():
        start = time.process_time()
        algorithm.next()
        seconds += time.process_time() - start
        best = algorithm.opt
        if best[0].feas and volume(best.get("F"), front) >= volume(front, front):
            return algorithm, seconds
    return algorithm, np.inf


def race(name: str) -> dict:
    """Both sides in one process, so that their times compare."""
    from rivals.ipopt_sweep import gain_from_tolerance, ipopt_sweep

    problem = problems()[name]
    (front, exact), (_, limited) = (ipopt_sweep(problem, exact) for exact in (True, False))
    runs = [run_to(problem, front, seed) for seed in SEEDS]
    X = np.vstack([algorithm.result().X for algorithm, _ in runs])
    return {
        "ipopt": (exact, limited),
        "seconds": [seconds for _, seconds in runs],
        "cost": np.median([algorithm.evaluator.n_eval for algorithm, _ in runs]),
        "gain": gain_from_tolerance(problem, X, np.ptp(front, axis=0)),
    }


def growth(N: int, front: np.ndarray) -> tuple[float, float, float]:
    """Seconds, and the process's peak in MB: before the run, and after."""
    before = peak_memory()
    seconds = run_to(VanDerPol(N), front, SEEDS[0])[1]
    return seconds, before, peak_memory()


def exact_front(N: int) -> np.ndarray:
    from rivals.ipopt_sweep import ipopt_sweep

    return ipopt_sweep(VanDerPol(N), exact=True)[0]


def scaling() -> dict[str, bool]:
    found = []
    for (N,), front in gather(exact_front, [(1000,), (10_000,)], ours=False).items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            found.append(fresh.submit(growth, N, front).result())
    (short, idle, small), (long, _, large) = found
    times, memories = long / short, (large - idle) / (small - idle)
    say(f"van-der-pol-1000 peaks at {small:.0f} MB, of which {idle:.0f} are the imports.")
    say(f"Ten times its size takes {times:.1f} times the time and {memories:.1f} the memory.")
    return {
        "van-der-pol-1000 under 400 MB": small < 400,
        "ten times the size: at most 19 times the time and memory": max(times, memories) <= 19,
    }


def main() -> None:
    targets = scaling()  # first: a new process inherits its parent's peak
    races = {job[0]: r for job, r in gather(race, [(p,) for p in problems()], ours=True).items()}
    ratios = {p: np.median(r["seconds"]) / np.array(r["ipopt"]) for p, r in races.items()}
    rows = [
        [
            name + " *" * (name in held_out_sparse()),
            f"{problem.n_var:,} / {problem.n_ieq_constr:,} / {problem.n_eq_constr:,}",
            f"{races[name]['cost']:,.0f}",
            f"{np.median(races[name]['seconds']):.1f}",
            *(f"{ratio:.2f}" for ratio in ratios[name][::-1]),
            f"{races[name]['gain']:.3%}",
        ]
        for name, problem in problems().items()
    ]
    groups = {"geometric mean": problems(), "of those kept out of tuning": held_out_sparse()}
    for title, group in groups.items():
        exact, limited = map(geometric_mean, np.array([ratios[p] for p in group]).T)
        rows.append([title, "", "", "", f"{limited:.2f}", f"{exact:.2f}", ""])
        targets[f"{title}: no slower than IPOPT with limited memory"] = limited <= 1
    header = [
        "problem",
        "variables / G / H",
        "evaluations",
        "seconds",
        "over IPOPT, limited memory",
    ]
    show([*header, "over IPOPT, exact", "gain from the tolerance"], rows)
    targets["100% on every seed"] = all(np.isfinite(r["seconds"]).all() for r in races.values())
    targets["no gain over 0.05%"] = all(r["gain"] <= MOST_GAIN for r in races.values())
    conclude(targets)


if __name__ == "__main__":
    main()
