"""The package's one call of HiGHS, and all programs as one block-diagonal LP, eq. (29)."""

from threading import Thread
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from ...core.arrays import Floats, Mask, Sparse
from .programs import LinearPrograms, Scaled, scaled, unscaled

# These make HiGHS as accurate as the batched simplex.
_TIGHT_TOLERANCES = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,  # by default it drops entries of a gradient that is much smaller
}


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
    import highspy  # It is slow to load, and most runs never get here.

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    A = A.tocsc()
    highs.passModel(
        len(cost),
        A.shape[0],
        A.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,  # the objective's offset
        cost,
        *bounds,
        *sides,
        A.indptr,
        A.indices,
        A.data,
        is_integer,
    )
    # HiGHS keeps a pool of threads for each thread that calls it, and from then on refuses any
    # other size of pool. In a thread of its own, this call neither meets nor leaves such a pool.
    caller = Thread(target=highs.run)
    caller.start()
    caller.join()
    info = highs.getInfo()
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return Solution(
        x=np.array(highs.getSolution().col_value) if is_feasible else None,
        is_optimal=highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        n_iterations=max(info.simplex_iteration_count, 0),  # It is -1 for a refused program.
    )


def solve_highs(programs: LinearPrograms) -> Floats:
    """Solve all programs as one. If that fails, solve them in halves, to spare the sound ones."""
    count, _, columns = programs.A.shape
    batch = scaled(programs)
    x = _solve_as_one(batch, _TIGHT_TOLERANCES)
    if x is None and count == 1:
        # Presolve can call a degenerate program infeasible at the tight tolerances.
        x = _solve_as_one(batch, {"presolve": "off"})
    if x is not None:
        return unscaled(programs, x, batch.unit)
    if count == 1:
        return np.full((1, columns), np.nan)
    halves = np.array_split(np.arange(count), 2)
    return np.vstack([solve_highs(programs.select(half)) for half in halves])


def _solve_as_one(batch: Scaled, options: dict[str, Any]) -> Floats | None:
    """The solutions (k, N) of the block-diagonal program, or None unless all are optimal."""
    c, A, b, lower, upper, _ = batch
    if not all(np.isfinite(array).all() for array in (c, A, b, lower, upper)):
        return None
    rows, columns, count = A.shape
    blocks = bsr_array(
        (A.transpose(2, 0, 1), np.arange(count), np.arange(count + 1)),
        shape=(count * rows, count * columns),
    )
    solution = run_highs(
        c.T.ravel(),
        blocks,
        sides=(np.full(b.size, -np.inf), b.T.ravel()),
        bounds=(lower.T.ravel(), upper.T.ravel()),
        is_integer=np.zeros(c.size, bool),
        options=options,
    )
    if not solution.is_optimal or solution.x is None:
        return None
    return solution.x.reshape(count, columns).T
