"""Time and memory of MGD as N, n and K grow, and the peak memory of the full Viennet run."""

import resource
import sys
import tracemalloc
import warnings

import numpy as np
from harness.report import conclude, say, seconds, show
from problems.paper import EXPERIMENTS
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_mgd import MGD
from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing.trace import Tracer
from pymoo_mgd.problems import Viennet


class Bowls(Problem):
    """Three stretched bowls, in plain NumPy."""

    def __init__(self, n_var: int) -> None:
        super().__init__(n_var=n_var, n_obj=3, xl=-2.0, xu=2.0)
        self.centres, self.weights = np.random.default_rng(0).uniform(0.01, 1, (2, 3, n_var))

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        bowls = zip(self.centres, self.weights, strict=True)
        out["F"] = np.column_stack([np.sum(w * (x - c) ** 2, axis=1) for c, w in bowls])


def run(problem: Problem, count: int, steps: int) -> None:
    minimize(problem, MGD(count, enforce_bounds=False), ("n_gen", steps + 1), seed=1)


def cost(*settings: object) -> np.ndarray:
    """Seconds, and the peak of allocated memory."""
    time = seconds(run, *settings, repeats=2)
    tracemalloc.start()
    run(*settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([time, peak])


def main() -> None:
    warnings.filterwarnings("ignore", ".*collapsed")
    EXPERIMENTS["Viennet"].run(1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    say(f"The full Viennet run peaks at {peak:.0f} MB.")
    targets = {"the full Viennet run peaks under 1 GB": peak < 1000}
    pairs = {
        "N, 500 to 5000": ((Viennet(), 500, 100), (Viennet(), 5000, 100)),
        "n, 100 to 1000": ((Bowls(100), 100, 30), (Bowls(1000), 100, 30)),
        "K, 200 to 2000": ((Viennet(), 500, 200), (Viennet(), 500, 2000)),
    }
    rows = []
    for name, (small, large) in pairs.items():
        ratios = cost(*large) / cost(*small)
        rows.append([name, *ratios.round(1)])
        targets[f"{name}: at most 12 times the time and memory"] = ratios.max() <= 12
    batches = (np.random.default_rng(0).random((count, 30)) for count in (200, 2000))
    tracer = Tracer(Bowls(30), Variables(), {}, False, None)
    few, many = (seconds(tracer.jacobians, X, repeats=20) for X in batches)
    rows.append(["Jacobians alone, N 200 to 2000", f"{many / few:.1f}", ""])
    targets["Jacobian time grows linearly with N"] = many / few <= 12
    show(["tenfold", "times the time", "times the memory"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
