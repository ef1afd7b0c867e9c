"""The package's one call of HiGHS, and all programs as one block-diagonal LP, eq. (29)."""

from threading import Thread
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import bsr_array

from ...core.arrays import Floats, Mask, Sparse
from .programs import LinearPrograms, scaled, unscaled

_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Solution(NamedTuple):
    """`x` is the best feasible point that HiGHS found, or None. Iterations are the simplex's."""

    x: Floats | None
    is_optimal: bool
    n_iterations: int


def run_highs(
    cost: Floats,
    A: Sparse,
    sides: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    is_integer: Mask,
    options: dict[str, Any],
) -> Solution:
    """Minimise cost.x, with A x between its `sides` and x between its `bounds`."""
    highs, A = highspy.Highs(), A.tocsc()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    sizes = len(cost), A.shape[0], A.nnz
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    highs.passModel(*sizes, *form, cost, *bounds, *sides, A.indptr, A.indices, A.data, is_integer)
    # HiGHS keeps a pool of threads for each thread that calls it, and from then on refuses any
    # other size of pool. In a thread of its own, this call neither meets nor leaves such a pool.
    caller = Thread(target=highs.run)
    caller.start()
    caller.join()
    info = highs.getInfo()
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return Solution(
        np.array(highs.getSolution().col_value) if is_feasible else None,
        highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        max(info.simplex_iteration_count, 0),  # it is -1 for a program that HiGHS refuses
    )


def solve_highs(programs: LinearPrograms) -> Floats:
    count, rows, columns = programs.A.shape
    c, A, b, lower, upper, unit = scaled(programs)
    if all(np.isfinite(array).all() for array in (c, A, b, lower, upper)):
        blocks = bsr_array(
            (A.transpose(2, 0, 1), np.arange(count), np.arange(count + 1)),
            shape=(count * rows, count * columns),
        )
        sides = np.full(b.size, -np.inf), b.T.ravel()
        bounds, is_integer = (lower.T.ravel(), upper.T.ravel()), np.zeros(c.size, bool)
        # Presolve can call a degenerate program infeasible at the tight tolerances.
        attempts: list[dict] = [_TIGHT] if count > 1 else [_TIGHT, {"presolve": "off"}]
        for options in attempts:
            x, is_optimal, _ = run_highs(c.T.ravel(), blocks, sides, bounds, is_integer, options)
            if is_optimal and x is not None:
                return unscaled(programs, x.reshape(count, columns).T, unit)
    if count == 1:
        return np.full((1, columns), np.nan)
    # One program without a solution must not take the others with it.
    halves = np.array_split(np.arange(count), 2)
    return np.vstack([solve_highs(programs.select(half)) for half in halves])
