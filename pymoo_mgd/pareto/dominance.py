"""Dominance between objective vectors, Definition 2.1."""

import moocore
import numpy as np

from ..arrays import Floats, Mask


def dominates(A: Floats, B: Floats) -> Mask:
    """Whether each row of A (N, m) dominates the same row of B."""
    A, B = A.T.copy(), B.T.copy()
    return (A <= B).all(axis=0) & (A < B).any(axis=0)


def non_dominated(F: Floats, *, keep_equal: bool = False) -> Mask:
    """The rows of finite F (N, m) that no row dominates. Of equal rows: one, or all."""
    if len(F) < 2:
        return np.ones(len(F), bool)
    if F.shape[1] == 1:
        return F[:, 0] == F.min() if keep_equal else np.arange(len(F)) == F.argmin()
    return moocore.is_nondominated(F, keep_weakly=keep_equal)


def ranks(F: Floats) -> Floats:
    """The number of the non-dominated layer that each row lies in, lowest first."""
    return F[:, 0] if F.shape[1] == 1 or len(F) < 2 else moocore.pareto_rank(F)


def to_unit_box(F: Floats) -> Floats:
    """F with each column stretched over [0, 1]."""
    low = F.min(axis=0)
    extent = F.max(axis=0) - low
    return (F - low) / np.where(extent > 0, extent, 1.0)
