"""The one way back onto the constraints: a Newton step, with a Jacobian that is already known."""

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Mask, Matrix
from ..core.batches import left_product, with_entries
from ..core.bounds import Bounds
from ..core.points import Points
from .convexification import diagonal, symmetric_factors
from .linearisation import row_lengths, scaled_rows
from .program import has_many_rows

_FULL_FREEDOM = 0.02  # of its range: a variable nearer to a bound moves less, and so stays inside
_RIDGE = 1e-10  # lets rows be dependent


def projected(
    point: Points,
    dC: Matrix,
    bounds: Bounds,
    *,
    clearance: float,
    binding: Mask | bool = False,
    inward: float = 0.0,
    closing_up: bool = True,
) -> Floats:
    """The point's x, moved onto its equalities and into the inequalities that it breaks.

    Args:
        dC: The gradients of G and H at a point nearby, in units of the box's scale.
        binding: Inequalities that it moves up to if `closing_up`, and else moves along.
        clearance, inward: How far inside an inequality it aims: a length, and a share of the move.
    """
    x, n_ieq = point.X[0], point.G.shape[1]
    excess = np.concatenate([point.G[0] - point.tolerances[0], point.H[0]])
    is_ieq = np.arange(len(excess)) < n_ieq
    if not len(rows := np.flatnonzero(~is_ieq | (excess > 0) | binding)):
        return x
    A, excess = dC[rows] if len(rows) < len(excess) else dC, excess[rows]
    depth = inward * np.abs(excess) + clearance * row_lengths(A)
    falls = np.where(
        is_ieq[rows], (excess if closing_up else np.maximum(excess, 0)) + depth, excess
    )
    return x + shortest_move(A, falls, x, bounds)


def shortest_move(A: Matrix, falls: Floats, x: Floats, bounds: Bounds) -> Floats:
    """That from x by which A's rows fall by these amounts."""
    room = np.minimum(x - bounds.lower, bounds.upper - x) / bounds.scale
    root = np.sqrt(np.clip(room, 0, _FULL_FREEDOM)) * ~bounds.discrete
    A = with_entries(A, A.data * root[A.indices]) if sparse.issparse(A) else A * root
    lengths = row_lengths(A)
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    A, falls, (r, n) = scaled_rows(A, weights), weights * falls, A.shape
    if sparse.issparse(A) and np.bincount(A.indices, minlength=1).max() > r**0.5 + 50:
        # A dense column would fill in A A'.
        whole = sparse.bmat([[sparse.identity(n), A.T], [A, -_RIDGE * sparse.identity(r)]])
        move = symmetric_factors(whole).solve(np.r_[np.zeros(n), falls])[:n]
    elif sparse.issparse(A):
        factors = symmetric_factors(A @ A.T + diagonal(np.full(r, _RIDGE / 100)))
        move = left_product(factors.solve(falls), A)
    elif has_many_rows(r, n):  # the same move, from a matrix of variables by variables
        move = np.linalg.solve(A.T @ A + _RIDGE * np.eye(n), falls @ A)
    else:
        gram = A @ A.T
        gram.flat[:: r + 1] += _RIDGE
        move = np.linalg.solve(gram, falls) @ A
    return -move * root * bounds.scale
