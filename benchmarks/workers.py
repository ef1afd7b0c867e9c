"""The gain from two worker processes, and how busy `batch_size` keeps eight."""

import time
from multiprocessing import Pool

import numpy as np
from dask.distributed import Client, LocalCluster
from harness.report import conclude, show
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization.dask import DaskParallelization
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import MGD, FrontMGD

WORKERS, WAIT = 8, 1.0


class Slow(ElementwiseProblem):
    """An evaluation takes 10 ms of processor time."""

    def __init__(self, **options: object) -> None:
        super().__init__(n_var=5, n_obj=2, xl=-2.0, xu=2.0, **options)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        until = time.process_time() + 0.01
        while time.process_time() < until:
            pass
        out["F"] = [np.sum(x**2), np.sum((x - 1) ** 4)]


class Waiting(Slow):
    """It waits, as for a simulator on another machine, so that two cores can drive eight."""

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        time.sleep(WAIT)
        out["F"] = [np.sum(x**2), np.sum((x - 1) ** 4)]


def busy_shares(runner: object) -> list[float]:
    """Of the workers' time: without `batch_size`, and with it."""
    problem, shares = Waiting(elementwise_runner=runner), []
    for size in (1, WORKERS):
        algorithm = FrontMGD(jacobian="finite", batch_size=size)
        result = minimize(problem, algorithm, ("n_eval", 64), seed=1)
        shares.append(result.algorithm.evaluator.n_eval * WAIT / WORKERS / result.exec_time)
    return shares


def eight_workers() -> dict[str, bool]:
    with Pool(WORKERS) as pool:
        shares = {"process pool": busy_shares(StarmapParallelization(pool.starmap))}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": WORKERS // 2}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        shares["Dask cluster"] = busy_shares(DaskParallelization(client))
    rows = [[name, *(f"{share:.0%}" for share in pair)] for name, pair in shares.items()]
    show(["time that 8 workers are busy", "batch_size=1", "batch_size=8"], rows)
    return {f"{name}: busy 80% of the time": pair[1] >= 0.8 for name, pair in shares.items()}


def two_workers() -> dict[str, bool]:
    rows, targets = [], {}
    with Pool(2) as pool:
        problems = Slow(), Slow(elementwise_runner=StarmapParallelization(pool.starmap))
        for kind in (MGD, FrontMGD):
            for jacobian in ("autograd", "finite"):
                algorithm = kind(jacobian=jacobian, **({} if kind is MGD else {"batch_size": 2}))
                serial, parallel = (
                    minimize(p, algorithm, ("n_eval", 1500), seed=1) for p in problems
                )
                np.testing.assert_array_equal(serial.F, parallel.F)
                ratio = serial.exec_time / parallel.exec_time
                rows.append([kind.__name__, jacobian, f"{ratio:.2f}"])
                targets[f"{kind.__name__}, {jacobian}: 1.5 times faster"] = ratio >= 1.5
    show(["algorithm", "jacobian", "times faster on 2 workers"], rows)
    return targets


if __name__ == "__main__":
    conclude(two_workers() | eight_workers())
