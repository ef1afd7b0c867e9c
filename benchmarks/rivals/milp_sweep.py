"""The rival on models with on/off variables: mixed-integer programs, from the model's matrices."""

import numpy as np
from problems.switches import Switched
from scipy.optimize import Bounds, LinearConstraint, milp

from pymoo_mgd.front.mixed_integer.quiet import without_stray_lines

TIE = 1e-4  # the weight of the objectives' sum, so that no point is only weakly optimal


def milp_sweep(problem: Switched, solves: int = 100) -> np.ndarray:
    """The objectives of the ends, and of the least first one under a grid of caps on the others."""
    C, m = problem.C, len(problem.C)
    is_whole = np.arange(C.shape[1]) >= len(problem.most)
    box, size = Bounds(0, np.r_[problem.most, np.ones(is_whole.sum())]), abs(C).sum(axis=1)
    limits = [
        LinearConstraint(problem.A, ub=problem.b),
        LinearConstraint(problem.E, problem.d, problem.d),
    ]

    def solve(i: int, *caps: LinearConstraint) -> list[np.ndarray]:
        costs = (np.eye(m)[i] + TIE) / size @ C
        with without_stray_lines():
            done = milp(costs, constraints=[*limits, *caps], integrality=is_whole, bounds=box)
        return [C @ done.x] if done.success else []

    ends = np.array([solve(i)[0] for i in range(m)])
    steps = np.linspace(ends.min(axis=0)[1:], ends.max(axis=0)[1:], round(solves ** (1 / (m - 1))))
    grid = np.stack(np.meshgrid(*steps.T), -1).reshape(-1, m - 1)
    between = [F for caps in grid for F in solve(0, LinearConstraint(C[1:], ub=caps))]
    return np.array([*ends, *between])
