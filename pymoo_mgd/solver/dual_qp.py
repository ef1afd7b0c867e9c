"""Solves a `Program` with few rows and no elastic variables, through its dual.

The dual has one unknown for each row, however many variables there are. It is a non-negative
least-squares problem, which SciPy solves. For small programs that is several times faster than an
interior-point method, and it takes a low-rank Hessian as it is.

Three loops lie within each other: over the inequalities that count, over the bounds that count, and
SciPy's own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from ..core.arrays import Floats
from . import settings
from .program import Program, Solution, has_many_rows, rows_per_pass
from .quasi_newton import LowRank

_MOST_PASSES = 20  # of either loop, before the interior-point method takes over
_MOST_BOUND_ROWS = 120  # the dual's time grows with the cube of its rows
_RIDGE = 1e-12  # lets rows be dependent, and gives contradictory ones their least squares
_LARGER_RIDGE = 1e5 * _RIDGE  # for when rounding outweighs the first
_SUM_PENALTY = 100  # times the pieces' curvature, which holds their weights' sum within 1% of 1
_LEAST_SUM = 1e-3  # of those weights: with less, the constraints have crowded out the objective
_ROUNDING = 1e-6  # of the step and of the violation: what the ridge may leave of the latter
_NNLS_STEPS_PER_ROW, _NNLS_BASE_STEPS = 10, 30  # SciPy's default is too few for dependent rows


def solve_dual(program: Program) -> Solution | None:
    """None if it finds no solution, as where the constraints contradict each other.

    No more rows bind than there are variables. So of many inequalities it takes the tightest, and
    adds those that the solution violates. This is known as constraint generation.
    """
    n_ieq, n_var = program.n_ieq, len(program.lower)
    if not has_many_rows(n_ieq, n_var):
        return _solve_with_all_rows(program)
    taken = np.arange(len(program.c)) >= n_ieq
    excess = program.c[:n_ieq]
    for _ in range(_MOST_PASSES):
        tightest_first = np.argsort(np.where(taken[:n_ieq], np.inf, -excess))
        taken[tightest_first[: rows_per_pass(n_var)]] = True
        n_taken = int(taken[:n_ieq].sum())
        relaxed = replace(program, c=program.c[taken], A=program.A[taken], n_ieq=n_taken)
        solution = _solve_with_all_rows(relaxed)
        if solution is None:
            return None
        excess = (program.c + program.A @ solution.p)[:n_ieq]
        if (excess[~taken[:n_ieq]] <= 0).all():
            multipliers = np.zeros(len(taken))
            multipliers[taken] = solution.multipliers
            return solution._replace(multipliers=multipliers)
    return None


def _solve_with_all_rows(program: Program) -> Solution | None:
    active_set = _ActiveBounds(program)
    for _ in range(_MOST_PASSES):
        multipliers = active_set.minimise()
        if multipliers is None:
            return None
        if not active_set.revise(multipliers):
            return active_set.solution(multipliers)
    return None


class _ActiveBounds:
    """An active-set method for the bounds, which would else give the dual two rows a variable.

    Attributes:
        A, b: The program's rows b + A p: its equalities, its pieces, and then its inequalities.
        held: The variables that are fixed on a bound.
        is_row: The lower and upper bounds (2, n) that are further rows of the dual. That finds
            out exactly which of them bind, while holding a variable is only a guess.
        inverse: Multiplies rows by the inverse of B on the other variables. None if out of date.
    """

    def __init__(self, program: Program) -> None:
        n_ieq, n_var = program.n_ieq, len(program.lower)
        self.program = program
        self.n_eq = len(program.c) - n_ieq
        self.n_pieces = len(program.offsets)
        self.A = np.concatenate([program.A[n_ieq:], program.gradients, program.A[:n_ieq]])
        self.b = np.concatenate([program.c[n_ieq:], program.offsets, program.c[:n_ieq]])
        self.p = np.zeros(n_var)
        self.held = (program.lower == 0) | (program.upper == 0)  # most stay on their bounds
        self.is_row = np.zeros((2, n_var), bool)
        self.inverse: Callable[[Floats], Floats] | None = None

    def minimise(self) -> Floats | None:
        """Move the variables that are not held to their minimum. Returns the rows' multipliers."""
        program, p, B = self.program, self.p, self.program.B
        assert isinstance(B, LowRank)
        free = np.flatnonzero(~self.held)
        if self.inverse is None:
            self.inverse = B.inverse_on(free)
        p[free] = 0.0
        rows = self.A[:, free]
        values = self.b + self.A @ p

        is_upper, limited = np.nonzero(self.is_row)
        if len(limited):
            signs = np.where(is_upper, 1.0, -1.0)
            limits = np.where(is_upper, program.upper[limited], program.lower[limited])
            bound_rows = np.zeros((len(limited), len(free)))
            bound_rows[np.arange(len(limited)), np.searchsorted(free, limited)] = signs
            rows = np.concatenate([rows, bound_rows])
            values = np.concatenate([values, -signs * limits])

        # The minimum without any row, and the move that a unit of each row's multiplier takes back.
        origin = -self.inverse(B.times(p)[None, free])[0] if p.any() else np.zeros(len(free))
        moves = self.inverse(rows)
        multipliers = _dual(moves @ rows.T, values + rows @ origin, self.n_eq, self.n_pieces)
        if multipliers is None:
            return None
        p[free] = origin - multipliers @ moves
        if len(limited):  # rounding must not leave a variable beside a bound that binds
            binding = multipliers[len(self.b) :] > 0
            p[limited[binding]] = limits[binding]
        return multipliers[: len(self.b)]

    def revise(self, multipliers: Floats) -> bool:
        """Add the violated bounds, and release those that hold p back. False if there are none."""
        p, lower, upper = self.p, self.program.lower, self.program.upper
        violated = np.array([p < lower, p > upper]) & ~self.is_row
        released = np.zeros(len(p), bool)
        if self.held.any():
            gradient = self.program.B.times(p) + multipliers @ self.A
            released = self.held & (((gradient > 0) & (p > lower)) | ((gradient < 0) & (p < upper)))
        if not (violated.any() or released.any()):
            return False

        if np.count_nonzero(violated) + np.count_nonzero(self.is_row) <= _MOST_BOUND_ROWS:
            self.is_row |= violated
        else:
            self._hold_violators()
        if released.any():
            self.held &= ~released
            self.inverse = None
        return True

    def _hold_violators(self) -> None:
        """With constraints it holds only the worse half, so as to leave them some freedom."""
        p, lower, upper = self.p, self.program.lower, self.program.upper
        excess = np.maximum(lower - p, p - upper)
        threshold = np.median(excess[excess > 0]) if len(self.program.c) else 0
        caught = excess >= threshold
        p[caught] = self._clipped()[caught]
        self.held |= caught
        self.is_row &= ~caught
        self.inverse = None

    def _clipped(self) -> Floats:
        return np.minimum(np.maximum(self.p, self.program.lower), self.program.upper)

    def solution(self, multipliers: Floats) -> Solution | None:
        """None if p is only the least-squares compromise of contradictory rows."""
        program, p = self.program, self._clipped()
        pieces_end = self.n_eq + self.n_pieces
        weights = multipliers[self.n_eq : pieces_end]
        total = weights.sum()
        rounding = _ROUNDING * (np.abs(p).sum() + program.violation())
        is_feasible = program.violation(p) <= rounding + settings.NEGLIGIBLE_VIOLATION
        if not (is_feasible and total > _LEAST_SUM):
            return None
        of_constraints = np.concatenate([multipliers[pieces_end:], multipliers[: self.n_eq]])
        return Solution(p, weights / total, of_constraints / total)


def _dual(Q: Floats, b: Floats, n_eq: int, n_pieces: int) -> Floats | None:
    """The y that minimises y'Qy / 2 - b'y. This overwrites Q and b.

    The first `n_eq` entries of y are free, and the others not negative. The next `n_pieces` sum
    to 1.
    """
    # A penalty holds that sum near 1. What it misses by only scales the step by as much.
    pieces = slice(n_eq, n_eq + n_pieces)
    b[pieces] -= b[pieces].max()
    penalty = _SUM_PENALTY * (np.abs(Q.diagonal()[pieces]).max() + 1)
    Q[pieces, pieces] += penalty
    b[pieces] += penalty

    # Scale Q to a unit diagonal. A violated row with no free variable gets a huge multiplier,
    # which releases its variables.
    scales = np.sqrt(np.maximum(Q.diagonal(), 0))
    is_empty = scales == 0
    scales[is_empty] = np.abs(b[is_empty]) + 1e-100
    Q /= scales
    Q /= scales[:, None]
    R = _cholesky_with_a_ridge(Q)
    if R is None:
        return None

    # With R'R = Q and R'd = b, the problem is to minimise |R y - d|.
    d = dtrtrs(R, b / scales, trans=1)[0]
    if not np.isfinite(d).all():
        return None
    from scipy.optimize import nnls  # It is slow to import.

    # The equalities come first, so the last block of R is the problem with them eliminated.
    most_steps = _NNLS_STEPS_PER_ROW * len(d) + _NNLS_BASE_STEPS
    try:
        y = nnls(R[n_eq:, n_eq:], d[n_eq:], maxiter=most_steps)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    if n_eq:
        of_equalities = dtrtrs(R[:n_eq, :n_eq], d[:n_eq] - R[:n_eq, n_eq:] @ y)[0]
        y = np.concatenate([of_equalities, y])
    return y / scales


def _cholesky_with_a_ridge(Q: Floats) -> Floats | None:
    for ridge in (_RIDGE, _LARGER_RIDGE):
        Q.flat[:: len(Q) + 1] += ridge
        R, failed = dpotrf(Q)
        if not failed:
            return R
    return None
