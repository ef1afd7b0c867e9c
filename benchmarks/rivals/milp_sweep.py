"""The rival on models with on/off variables: mixed-integer programs, from the model's matrices."""

import numpy as np
from problems.switches import Switched
from scipy import sparse

from pymoo_mgd.mgd.lp.highs import run_highs

TIE = 1e-4  # the weight of the objectives' sum, so that no point is only weakly optimal


def milp_sweep(problem: Switched, solves: int = 100) -> np.ndarray:
    """The objectives of the ends, and of the least first one under a grid of caps on the others."""
    C, m = problem.C, len(problem.C)
    is_whole = np.arange(C.shape[1]) >= len(problem.most)
    bounds = np.zeros(C.shape[1]), np.r_[problem.most, np.ones(is_whole.sum())]
    A, size = sparse.csc_array(np.vstack([problem.A, problem.E, C[1:]])), abs(C).sum(axis=1)
    low = np.r_[np.full(len(problem.b), -np.inf), problem.d, np.full(m - 1, -np.inf)]

    def solve(i: int, caps: np.ndarray) -> list[np.ndarray]:
        costs, high = (np.eye(m)[i] + TIE) / size @ C, np.r_[problem.b, problem.d, caps]
        x, is_optimal, _ = run_highs(costs, A, (low, high), bounds, is_whole, {})
        return [C @ x] if is_optimal else []

    ends = np.array([solve(i, np.full(m - 1, np.inf))[0] for i in range(m)])
    steps = np.linspace(ends.min(axis=0)[1:], ends.max(axis=0)[1:], round(solves ** (1 / (m - 1))))
    grid = np.stack(np.meshgrid(*steps.T), -1).reshape(-1, m - 1)
    between = [F for caps in grid for F in solve(0, caps)]
    return np.array([*ends, *between])
