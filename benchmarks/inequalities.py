"""FrontMGD's time on 10 variables, as the inequalities grow from 100 to 3,000."""

import numpy as np
from harness.report import conclude, seconds, show
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_mgd import FrontMGD

N_VAR, COUNTS, BUDGET, SEEDS = 10, (100, 1000, 3000), 3000, (1, 2, 3)


class Fenced(Problem):
    """Two bowls within random planes, or with a limit on a cosine series at many places."""

    def __init__(self, shape: str, count: int) -> None:
        super().__init__(n_var=N_VAR, n_obj=2, n_ieq_constr=count, xl=-2.0, xu=2.0)
        normals = np.random.default_rng(0).normal(size=(N_VAR, count))
        self.shape, self.normals = shape, normals / np.linalg.norm(normals, axis=0)
        self.places = np.linspace(0, 1, count)
        self.waves = np.cos(np.pi * np.outer(np.arange(N_VAR), self.places))

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = [np.sum(x**2, axis=1), np.sum((x - 1) ** 2, axis=1)]
        if self.shape == "planes":
            out["G"] = x @ self.normals - 1
        else:
            out["G"] = (x @ self.waves) ** 2 - 4 - self.places


def time_of(problem: Problem, algorithm: object) -> float:
    def run(seed: int) -> None:
        minimize(problem, algorithm, ("n_eval", BUDGET), seed=seed)

    return float(np.median([seconds(run, seed) for seed in SEEDS]))


def main() -> None:
    rows, guards = [], {}
    time_of(Fenced("planes", COUNTS[0]), FrontMGD())  # imports are no part of the time
    for shape in ("planes", "series"):
        problems = [Fenced(shape, count) for count in COUNTS]
        theirs = np.array([time_of(problem, NSGA2()) for problem in problems])
        for jacobian in ("auto", "finite"):
            ours = np.array([time_of(problem, FrontMGD(jacobian=jacobian)) for problem in problems])
            growth = ours[1:] / ours[0]
            rows.append([shape, jacobian, *(f"{r:.1f}" for r in (*growth, *(ours / theirs)))])
            guards[f"{shape}, {jacobian}: time grows no faster than the inequalities"] = bool(
                (ours[1:] / ours[:-1] <= np.divide(COUNTS[1:], COUNTS[:-1])).all()
            )
    header = [f"time at {count:,} over that at {COUNTS[0]}" for count in COUNTS[1:]]
    header += [f"over NSGA-II's at {count:,}" for count in COUNTS]
    show(["inequalities", "jacobian", *header], rows)
    conclude(guards)


if __name__ == "__main__":
    main()
