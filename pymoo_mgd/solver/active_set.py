"""Makes an interior point's solution of a quadratic program exact, as OSQP's polishing does.

An interior point ends a little off its bounds, with a small multiplier on each. Here the rows and
bounds that seem to bind are taken as equalities, and that guess is corrected until it holds: the
primal-dual active set method.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Mask, Sparse
from .convexification import diagonal, symmetric_factors

_MOST_GUESSES = 40  # along a state's bound, each corrects only a place or two
_REFINEMENTS = 4
_RIDGE = 1e-11  # lets rows be dependent. Refinement takes its error out again
_ROUNDING = 1e-12


class StandardForm(NamedTuple):
    """Minimise x'Px / 2 + cost x within the bounds. A x is b in the first n_eq rows, else <= b."""

    P: Sparse
    cost: Floats
    A: Sparse
    b: Floats
    n_eq: int
    lower: Floats
    upper: Floats


def exact_solution(
    form: StandardForm, x: Floats, y: Floats, binds: Mask, sides: Floats
) -> tuple[Floats, Floats] | None:
    """x and the rows' multipliers y. `sides` is -1 or 1 where a lower or an upper bound binds."""
    P, cost, A, b, n_eq, lower, upper = form
    is_equality, tried = np.arange(len(b)) < n_eq, set[bytes]()
    while (guess := sides.tobytes() + binds.tobytes()) not in tried and len(tried) < _MOST_GUESSES:
        tried.add(guess)
        start = np.where(sides < 0, lower, np.where(sides > 0, upper, x))
        if (found := _on_a_face(form, start, y * binds, binds, sides == 0)) is None:
            return None
        new_x, new_y = found
        holds = (sides != 0) & (sides * (P @ new_x + cost + A.T @ new_y) <= _ROUNDING)
        broken = 1.0 * (new_x > upper + _ROUNDING) - (new_x < lower - _ROUNDING)
        new_sides = np.where(holds | (lower == upper), sides, broken)
        excess = A @ new_x - b
        new_binds = is_equality | np.where(binds, new_y >= -_ROUNDING, excess > _ROUNDING)
        if np.array_equal(new_sides, sides) and np.array_equal(new_binds, binds):
            is_solved = np.abs(excess[binds]).max(initial=0) <= _ROUNDING**0.75
            return (
                (new_x, np.where(is_equality, new_y, np.maximum(new_y, 0))) if is_solved else None
            )
        sides, binds = new_sides, new_binds
    return None


def _on_a_face(
    form: StandardForm, x: Floats, y: Floats, binds: Mask, free: Mask
) -> tuple[Floats, Floats] | None:
    """The nearest x and y that meet the KKT conditions, with these rows as equalities."""
    x, y, rows, columns = x.copy(), y.copy(), np.flatnonzero(binds), np.flatnonzero(free)
    A, n = form.A[rows][:, columns], len(columns)
    if not n:
        return None
    matrix = sparse.bmat([[form.P[columns][:, columns], A.T], [A, None]], "csr")
    try:
        factors = symmetric_factors(matrix + diagonal(np.repeat([_RIDGE, -_RIDGE], [n, len(rows)])))
    except RuntimeError:
        return None
    for _ in range(_REFINEMENTS):
        gradient = form.P @ x + form.cost + form.A.T @ y
        move = factors.solve(-np.r_[gradient[free], (form.A @ x - form.b)[binds]])
        x[free] += move[:n]
        y[binds] += move[n:]
    return (x, y) if np.isfinite(x).all() and np.isfinite(y).all() else None
