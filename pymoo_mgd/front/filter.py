"""Infeasible points that are worth building on. They are parents, and accept no steps.

A filter, as in Fletcher and Leyffer's "Nonlinear programming without a penalty function" (2002),
keeps the points that no other beats in both objective and violation. Here the objective is the
improvement on the archive. Their offspring reach places along a constraint that no feasible step
could, because several variables must change together.
"""

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.pareto.dominance import crowding, non_dominated

_CAPACITY = 30  # few enough that each of them soon has offspring


def filtered(improvements: Floats, violations: Floats) -> Indices:
    """The rows that it keeps, the least violation first. Those of all orders of magnitude stay."""
    pairs, rows = (
        np.column_stack([-improvements, np.log(violations)]),
        np.flatnonzero(improvements > 0),
    )
    rows = rows[non_dominated(pairs[rows])]
    if len(rows) > _CAPACITY:
        rows = rows[np.argsort(-crowding(pairs[rows], np.zeros(len(rows))))[:_CAPACITY]]
    return rows[violations[rows].argsort()]
