"""Pareto dominance between objective vectors, and the rankings that follow from it."""

import moocore
import numpy as np

from ..arrays import Floats, Indices, Mask
from .scales import with_short_tails

# A point must gain this share of what it loses in the other objectives, relative to the extents.
_LEAST_TRADE_OFF = 1e-3
# Outliers distort the extents that they are judged by. So the test is repeated, a few times at
# most, until it leaves more than half of each extent.
_MOST_PASSES = 3
_KEPT_EXTENT = 0.5


def dominates(A: Floats, B: Floats) -> Mask:
    """Whether each row of A (N, m) dominates the same row of B."""
    A, B = A.T.copy(), B.T.copy()  # NumPy is slow along short rows.
    return np.logical_and.reduce(A <= B) & np.logical_or.reduce(A < B)


def non_dominated(F: Floats, *, keep_equal: bool = False) -> Mask:
    """The rows of finite F (N, m) that no row dominates. Of equal rows: one, or all."""
    if len(F) < 2:
        return np.ones(len(F), bool)
    if F.shape[1] == 1:
        return F[:, 0] == F.min() if keep_equal else np.arange(len(F)) == F.argmin()
    return moocore.is_nondominated(F, keep_weakly=keep_equal)


def ranks(F: Floats) -> Floats:
    """A key that orders the rows by non-dominated layer. With one objective, it is their value."""
    return F[:, 0] if F.shape[1] == 1 or len(F) < 2 else moocore.pareto_rank(F)


def crowding(F: Floats, layer: Floats) -> Floats:
    """NSGA-II's crowding distance of each row within its layer, summed over the objectives."""
    distances = np.zeros(len(F))
    for column in normalised(F).T:
        order = np.lexsort((column, layer))
        gaps = np.where(np.diff(layer[order]) == 0, np.diff(column[order]), np.inf)
        distances[order] += np.r_[np.inf, gaps] + np.r_[gaps, np.inf]
    return distances


def normalised(F: Floats) -> Floats:
    """F with each column stretched over [0, 1]."""
    unit = np.array(F, float, order="F")  # NumPy is slow along short rows.
    unit -= unit.min(axis=0)
    extent = unit.max(axis=0)
    unit /= np.where(extent > 0, extent, 1.0)
    return unit


def proper_front(
    F: Floats, least_trade_off: float = _LEAST_TRADE_OFF, typical: Floats | None = None
) -> Indices:
    """The non-dominated rows, less those that lose much in one objective to gain next to nothing.

    Such dominance-resistant points would stretch the front's extent, and every scale that is taken
    from it. They are found by the alpha-dominance of Ikeda, Kita and Kobayashi (2001). Given the
    objectives' `typical` spread (m,) over random points, long tails are measured logarithmically.
    """

    def are_proper(unit: Floats) -> Mask:
        return non_dominated(unit + least_trade_off * unit.sum(axis=1, keepdims=True))

    rows = np.flatnonzero(non_dominated(F))
    for _ in range(_MOST_PASSES):
        unit = normalised(F[rows])
        proper = are_proper(unit)
        if typical is not None and not proper.all():
            unit = normalised(with_short_tails(F[rows], typical))
            proper = are_proper(unit)
        rows = rows[proper]
        if proper.all() or np.ptp(unit[proper], axis=0).min() > _KEPT_EXTENT:
            break
    return rows
