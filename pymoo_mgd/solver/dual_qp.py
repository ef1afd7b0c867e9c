"""Solves a `Program` with few rows and no elastic variables, through its dual.

The dual has one unknown a row, however many variables there are. It is a least-squares problem in
non-negative unknowns, which SciPy solves. For small programs that is several times faster than an
interior point, and it takes a low-rank Hessian as it is.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from ..core.arrays import Floats
from . import settings
from .program import Program, Solution, has_many_rows, rows_a_pass
from .quasi_newton import LowRank

# A broken bound becomes a row, which is exact. Any beyond these have their variables held.
_MOST_BOUND_ROWS = 120
_MOST_PASSES = 20
_RIDGE = 1e-12  # lets rows be dependent, and gives contradictory ones their least squares


def solve_dual(program: Program) -> Solution | None:
    """None unless it has found the solution, as where the rows contradict each other.

    No more rows bind than there are variables. So of many inequalities it takes the tightest, and
    adds those that the solution breaks: constraint generation.
    """
    n_ieq, n = program.n_ieq, len(program.lower)
    if not has_many_rows(n_ieq, n):
        return _solve(program)
    taken, excess = np.arange(len(program.c)) >= n_ieq, program.c[:n_ieq]
    for _ in range(_MOST_PASSES):
        taken[np.argsort(np.where(taken[:n_ieq], np.inf, -excess))[: rows_a_pass(n)]] = True
        rows = {"c": program.c[taken], "A": program.A[taken], "n_ieq": int(taken[:n_ieq].sum())}
        if (found := _solve(replace(program, **rows))) is None:
            return None
        excess = (program.c + program.A @ found.p)[:n_ieq]
        if (excess[~taken[:n_ieq]] <= 0).all():
            multipliers = np.zeros(len(taken))
            multipliers[taken] = found.multipliers
            return found._replace(multipliers=multipliers)
    return None


def _solve(program: Program) -> Solution | None:
    B, lower, upper, n_ieq = program.B, program.lower, program.upper, program.n_ieq
    assert isinstance(B, LowRank)
    (n_obj, n), n_eq = program.gradients.shape, len(program.c) - n_ieq
    A = np.concatenate([program.A[n_ieq:], program.gradients, program.A[:n_ieq]])
    b = np.concatenate([program.c[n_ieq:], program.offsets, program.c[:n_ieq]])
    held = (lower == 0) | (upper == 0)  # most of them stay on their bounds
    p, limited = np.zeros(n), np.zeros((2, n), bool)  # the lower and upper bounds that are rows
    inverse = None
    for _ in range(_MOST_PASSES):
        free, (side, variable) = np.flatnonzero(~held), np.nonzero(limited)
        inverse = inverse or B.inverse_on(free)
        p[free] = 0.0
        rows, values = A[:, free], b + A @ p
        if len(side):
            faces = np.zeros((len(side), len(free)))
            faces[np.arange(len(side)), np.searchsorted(free, variable)] = 2 * side - 1
            room = np.where(side, upper[variable], -lower[variable])
            rows, values = np.concatenate([rows, faces]), np.concatenate([values, -room])
        pulled = -inverse(B.times(p)[None, free])[0] if p.any() else np.zeros(len(free))
        moves = inverse(rows)
        multipliers = _dual(moves @ rows.T, values + rows @ pulled, n_eq, n_obj)
        if multipliers is None:
            return None
        p[free] = pulled - multipliers @ moves
        if len(side):  # exactly onto the bounds that bind
            binding = multipliers[len(b) :] > 0
            p[variable[binding]] = np.where(side, room, -room)[binding]
        broken = np.array([p < lower, p > upper]) & ~limited
        released = held
        if held.any():
            slope = B.times(p) + multipliers[: len(b)] @ A
            released = held & np.where(slope > 0, p > lower, (slope < 0) & (p < upper))
        if not (broken.any() or released.any()):
            break
        if np.count_nonzero(broken) + len(side) <= _MOST_BOUND_ROWS:
            limited |= broken
        else:
            excess = np.maximum(lower - p, p - upper)
            # Holding all at once could leave the constraints no freedom.
            caught = excess >= (np.median(excess[excess > 0]) if len(b) > n_obj else 0)
            p[caught] = np.minimum(np.maximum(p, lower), upper)[caught]
            held, limited, inverse = held | caught, limited & ~caught, None
        if released.any():
            held, inverse = held & ~released, None
    else:
        return None
    p, weights = np.minimum(np.maximum(p, lower), upper), multipliers[n_eq : n_eq + n_obj]
    rounding = 1e-6 * (np.abs(p).sum() + program.violation()) + settings.NEGLIGIBLE_VIOLATION
    if not (program.violation(p) <= rounding and weights.sum() > 1e-3):
        return None
    found = np.concatenate([multipliers[n_eq + n_obj : len(b)], multipliers[:n_eq]])
    return Solution(p, weights / weights.sum(), found / weights.sum())


def _dual(Q: Floats, b: Floats, n_eq: int, n_obj: int) -> Floats | None:
    """Minimise y'Qy / 2 - b'y. The objectives' y sum to 1. Only equalities' may be negative."""
    objectives = slice(n_eq, n_eq + n_obj)
    # A penalty holds the sum near 1. What it misses by only scales the step by as much.
    b[objectives] -= b[objectives].max()
    penalty = 100 * (np.abs(Q.diagonal()[objectives]).max() + 1)
    Q[objectives, objectives] += penalty
    b[objectives] += penalty
    size = np.sqrt(np.maximum(Q.diagonal(), 0))
    size[size == 0] = (
        np.abs(b[size == 0]) + 1e-100
    )  # such a row gets a multiplier that frees variables
    Q /= size
    Q /= size[:, None]
    for ridge in (_RIDGE, 1e5 * _RIDGE):
        Q.flat[:: len(Q) + 1] += ridge
        R, failed = dpotrf(Q)
        if not failed:
            break
    y = dtrtrs(R, b / size, trans=1)[0]
    if failed or not np.isfinite(y).all():
        return None
    # The equalities come first, so the factor's last block is the problem with them eliminated.
    try:
        y[n_eq:] = nnls(R[n_eq:, n_eq:], y[n_eq:], maxiter=10 * len(y) + 30)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    if n_eq:
        y[:n_eq] = dtrtrs(R[:n_eq, :n_eq], y[:n_eq] - R[:n_eq, n_eq:] @ y[n_eq:])[0]
    return y / size
