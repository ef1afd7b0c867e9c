"""The gain from two worker processes when an evaluation takes 10 ms of processor time."""

import time
from multiprocessing import Pool

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization.starmap import StarmapParallelization
from report import conclude, show

from pymoo_mgd import MGD, FrontMGD


class Slow(ElementwiseProblem):
    def __init__(self, **options: object) -> None:
        super().__init__(n_var=5, n_obj=2, xl=-2.0, xu=2.0, **options)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        until = time.process_time() + 0.01
        while time.process_time() < until:
            pass
        out["F"] = [np.sum(x**2), np.sum((x - 1) ** 4)]


def main() -> None:
    rows, targets = [], {}
    with Pool(2) as pool:
        problems = Slow(), Slow(elementwise_runner=StarmapParallelization(pool.starmap))
        for kind in (MGD, FrontMGD):
            for jacobian in ("autograd", "finite"):
                algorithm = kind(jacobian=jacobian)
                serial, parallel = (
                    minimize(p, algorithm, ("n_eval", 1500), seed=1) for p in problems
                )
                np.testing.assert_array_equal(serial.F, parallel.F)
                ratio = serial.exec_time / parallel.exec_time
                rows.append([kind.__name__, jacobian, f"{ratio:.2f}"])
                targets[f"{kind.__name__}, {jacobian}: 1.7 times faster"] = ratio >= 1.7
    show(["algorithm", "jacobian", "times faster on 2 workers"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
