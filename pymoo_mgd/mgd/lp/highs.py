"""All programs as one block-diagonal LP, eq. (29), solved by SciPy's HiGHS."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import bsr_matrix

from ...core.arrays import Floats
from .programs import LinearPrograms, scaled, unscaled

_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def solve_highs(programs: LinearPrograms) -> Floats:
    count, rows, columns = programs.A.shape
    c, A, b, lower, upper, unit = scaled(programs)
    if all(np.isfinite(array).all() for array in (c, A, b, lower, upper)):
        blocks = bsr_matrix(
            (A.transpose(2, 0, 1), np.arange(count), np.arange(count + 1)),
            shape=(count * rows, count * columns),
        )
        bounds = np.column_stack([lower.T.ravel(), upper.T.ravel()])
        # Presolve can call a degenerate program infeasible at the tight tolerances.
        attempts = [_TIGHT] if count > 1 else [_TIGHT, {"presolve": False}]
        for options in attempts:
            result = linprog(c.T.ravel(), blocks, b.T.ravel(), bounds=bounds, options=options)
            if result.success:
                return unscaled(programs, result.x.reshape(count, columns).T, unit)
    if count == 1:
        return np.full((1, columns), np.nan)
    # One program without a solution must not take the others with it.
    halves = np.array_split(np.arange(count), 2)
    return np.vstack([solve_highs(programs.select(half)) for half in halves])
