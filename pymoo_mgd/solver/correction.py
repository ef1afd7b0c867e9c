"""Newton steps back onto the constraints, with a Jacobian that is already known."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Matrix
from ..core.batches import left_product, with_entries
from ..core.box import Box
from .convexification import diagonal, symmetric_factors
from .linearisation import row_lengths, scaled_rows
from .program import has_many_rows

_FULL_FREEDOM = 0.02  # of its range: a variable nearer to a bound moves less, and so stays inside
_RIDGE = 1e-12  # lets rows be dependent


def corrector(A: Matrix, x: Floats, box: Box) -> Callable[[Floats], Floats]:
    """A function that gives the shortest move from x by which A's rows fall by these amounts."""
    room = np.minimum(x - box.lower, box.upper - x) / box.scale
    root = np.sqrt(np.clip(room, 0, _FULL_FREEDOM)) * ~box.discrete
    A = with_entries(A, A.data * root[A.indices]) if sparse.issparse(A) else A * root
    lengths = row_lengths(A)
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    A, (r, n) = scaled_rows(A, weights), A.shape
    if sparse.issparse(A) and np.bincount(A.indices, minlength=1).max() > r**0.5 + 50:
        # A dense column would fill in A A'.
        whole = sparse.bmat([[sparse.identity(n), A.T], [A, -1e2 * _RIDGE * sparse.identity(r)]])
        solve = symmetric_factors(whole).solve
        return lambda falls: -solve(np.r_[np.zeros(n), weights * falls])[:n] * root * box.scale
    if sparse.issparse(A):
        solve = symmetric_factors(A @ A.T + diagonal(np.full(r, _RIDGE))).solve
    elif has_many_rows(r, n):  # the same move, from a matrix of variables by variables
        solve = partial(np.linalg.solve, A.T @ A + 1e2 * _RIDGE * np.eye(n))
        return lambda falls: -solve((weights * falls) @ A) * root * box.scale
    else:
        gram = A @ A.T
        gram.flat[:: r + 1] += 1e2 * _RIDGE
        solve = partial(np.linalg.solve, gram)
    return lambda falls: -left_product(solve(weights * falls), A) * root * box.scale
