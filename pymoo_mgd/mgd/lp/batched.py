"""A dual simplex method with bounded variables, which runs in lockstep over a batch of programs.

Every variable has two finite bounds, so putting each at its cheaper bound gives a dual feasible
start. An iteration picks each program's row by dual steepest edge (Forrest and Goldfarb, 1992), and
repairs it with the bound-flipping ratio test, which moves many variables at once. The number of
iterations therefore grows with the rows, which are few, and hardly with the columns. Both rules are
in Koberstein's thesis, "The dual simplex method, techniques for a fast and stable implementation"
(2005).

The batch is the last axis of every array. A *cell* is an index into such an array, flattened, which
`take` and `put` use much faster than a pair of indices.
"""

import numpy as np

from ...core.arrays import Floats, Indices, Mask
from .highs import solve_highs
from .programs import LinearPrograms, Scaled, scaled, unscaled

# These three are relative to programs whose rows, columns and costs have size 1.
_FEASIBILITY_TOLERANCE = 1e-11
_SMALLEST_PIVOT = 1e-12
_CERTIFICATE_TOLERANCE = 1e-9
# Nothing prevents cycling, so a program that takes more iterations than these goes to HiGHS.
_BASE_ITERATIONS = 30
_ITERATIONS_A_ROW = 10
# Finished programs idle until only this share is still open, which pays for copying the others.
_OPEN_SHARE = 0.6
# A larger temporary array is slow to allocate.
_CACHED_NUMBERS = 16_000
# Up to this many variables, comparing all pairs is faster than sorting.
_FEW_VARIABLES = 8
# These stand for infinity and 0 where a product or a quotient would otherwise be NaN.
_HUGE = 1e100
_TINY = 1e-200


def solve_batched(programs: LinearPrograms) -> Floats:
    """Solve every program. Those whose answer fails the check of optimality go to HiGHS."""
    if not len(programs.c):
        return np.empty(programs.c.shape)
    with np.errstate(all="ignore"):
        batch = scaled(programs)
        x, multipliers = _dual_simplex(batch)
        failed = np.flatnonzero(~_is_optimal(batch, x, multipliers))
        solutions = unscaled(programs, x, batch.unit)
        if len(failed):
            solutions[failed] = solve_highs(programs.select(failed))
    return solutions


def _is_optimal(batch: Scaled, x: Floats, multipliers: Floats) -> Mask:
    """Whether x is feasible, and has no duality gap with these multipliers."""
    c, A, b, lower, upper, _ = batch
    violation = (np.einsum("rkn,kn->rn", A, x) - b).max(axis=0)
    reduced_costs = c + np.einsum("rkn,rn->kn", A, multipliers)
    gap = (c * x - np.minimum(reduced_costs * lower, reduced_costs * upper)).sum(axis=0)
    gap += (multipliers * b).sum(axis=0)
    return (violation <= _CERTIFICATE_TOLERANCE) & (gap <= _CERTIFICATE_TOLERANCE)


def _dual_simplex(batch: Scaled) -> tuple[Floats, Floats]:
    """Solutions (k, N) and multipliers (r, N), of no meaning where a program failed."""
    rows, columns, count = batch.A.shape
    x = np.zeros((columns, count))
    multipliers = np.zeros((rows, count))
    tableaus = _Tableaus(batch)
    programs = np.arange(count)  # those that the tableaus hold
    for _ in range(_BASE_ITERATIONS + _ITERATIONS_A_ROW * rows):
        row, shortfall = tableaus.leaving_rows()
        is_open = (np.abs(shortfall) > _FEASIBILITY_TOLERANCE) & tableaus.may_be_feasible
        if np.count_nonzero(is_open) <= _OPEN_SHARE * len(is_open):
            x[:, programs] = tableaus.x[:columns]
            multipliers[:, programs] = tableaus.reduced_costs[columns:]
            kept = np.flatnonzero(is_open)
            if not len(kept):
                break
            tableaus.keep(kept)
            programs = programs[kept]
            row, shortfall, is_open = row[kept], shortfall[kept], is_open[kept]
        tableaus.iterate(row, shortfall, is_open)
    return np.minimum(np.maximum(x, batch.lower), batch.upper), np.maximum(multipliers, 0)


class _Tableaus:
    """Simplex tableaus, with a slack column for each row.

    Attributes:
        side: +1 for a variable that may rise from its lower bound, -1 for one that may fall from
            its upper bound, and 0 for a basic one.
        span: The distance between a variable's bounds.
        basis: The basic variable of each row.
        may_be_feasible: False for a program with a row that cannot be repaired.
    """

    def __init__(self, batch: Scaled) -> None:
        c, A, b, lower, upper, _ = batch
        rows, columns, count = A.shape
        zeros = np.zeros((rows, count))
        at_upper = c < 0
        start = np.where(at_upper, upper, lower)
        self.table = np.empty((rows, columns + rows, count))
        self.table[:, :columns] = A
        self.table[:, columns:] = np.eye(rows)[:, :, None]
        self.x = np.concatenate([start, b - np.einsum("rkn,kn->rn", A, start)])
        self.reduced_costs = np.concatenate([c, zeros])
        self.lower = np.concatenate([lower, zeros])
        self.upper = np.concatenate([upper, zeros + np.inf])
        self.span = np.minimum(self.upper - self.lower, _HUGE)
        self.side = np.concatenate([np.where(at_upper, -1.0, 1.0), zeros])
        self.basis = np.repeat(columns + np.arange(rows)[:, None], count, axis=1)
        self.may_be_feasible = np.ones(count, bool)

    def keep(self, programs: Indices) -> None:
        for name, array in list(vars(self).items()):
            setattr(self, name, array.take(programs, axis=-1))

    def leaving_rows(self) -> tuple[Indices, Floats]:
        """Each program's most violated row, and how far its basic variable must move."""
        rows, _, count = self.table.shape
        basic = _cells(self.basis)
        x = self.x.take(basic)
        shortfall = np.minimum(np.maximum(x, self.lower.take(basic)), self.upper.take(basic)) - x
        is_violated = np.abs(shortfall) > _FEASIBILITY_TOLERANCE
        if not is_violated.any():
            return np.zeros(count, int), shortfall[0]
        # Steepest edge: a violation is measured against the norm of its row of the inverse basis.
        inverse = self.table[:, -rows:]
        scores = shortfall * shortfall / np.einsum("rsn,rsn->rn", inverse, inverse)
        row = (scores * is_violated).argmax(axis=0)
        return row, shortfall.take(_cells(row))

    def iterate(self, row: Indices, shortfall: Floats, is_open: Mask) -> None:
        """In the open programs, move the basic variable of `row` to its bound, and replace it."""
        _, width, count = self.table.shape
        pivot_row = self.table.take(
            np.arange(width * count).reshape(width, count) + row * (width * count)
        )
        direction = np.sign(shortfall)
        entering, flips, can_repair = self._entering(pivot_row, direction, np.abs(shortfall))
        self.may_be_feasible &= can_repair | ~is_open
        is_open = is_open & can_repair
        flips &= is_open

        # The flipped variables cross to their other bounds, and the entering one does the rest.
        move = self.side * flips
        self.side -= 2 * move
        move *= self.span
        inverse_pivot = np.where(is_open, 1.0 / pivot_row.take(entering), 0.0)
        rest = shortfall + np.einsum("kn,kn->n", pivot_row, move)
        move.put(entering, -rest * inverse_pivot)
        basic = _cells(self.basis)
        self.x += move
        self.x.put(basic, self.x.take(basic) - np.einsum("rkn,kn->rn", self.table, move))

        pivot_row *= inverse_pivot
        leaving = _cells(row)
        self._eliminate(pivot_row, leaving, entering)
        leaving, entering = leaving[is_open], entering[is_open]
        self.side.put(basic.take(leaving), direction[is_open])
        self.side.put(entering, 0.0)
        self.basis.put(leaving, entering // count)

    def _entering(
        self, pivot_row: Floats, direction: Floats, distance: Floats
    ) -> tuple[Indices, Mask, Mask]:
        """`_ratio_test` among the variables that move the basic one in this direction."""
        rates = pivot_row * self.side
        rates *= -direction
        helps = rates > _SMALLEST_PIVOT
        rates *= helps
        ratios = np.abs(self.reduced_costs / (rates + _TINY))
        needed = distance - _FEASIBILITY_TOLERANCE / 2
        entering, flips, can_repair = _ratio_test(ratios, rates * self.span, needed)
        flips &= helps
        return entering, flips, can_repair

    def _eliminate(self, pivot_row: Floats, leaving: Indices, entering: Indices) -> None:
        """Gauss-Jordan elimination with a pivot row that has been divided by its pivot."""
        factors = self.table.reshape(len(self.table), -1).take(entering, axis=1)
        # With 1 less as its factor, the leaving row becomes the pivot row.
        factors.put(leaving, factors.take(leaving) - 1.0)
        if self.table.size < _CACHED_NUMBERS:
            self.table -= factors[:, None] * pivot_row
        else:
            for table_row, factor in zip(self.table, factors, strict=True):
                table_row -= factor * pivot_row
        self.reduced_costs -= self.reduced_costs.take(entering) * pivot_row


def _ratio_test(ratios: Floats, repairs: Floats, needed: Floats) -> tuple[Indices, Mask, Mask]:
    """The cheapest variables flip to their other bound, until one can do the rest and enters.

    Args:
        ratios: What a unit of repair costs by each variable (k, N). Not negative.
        repairs: How much each variable (k, N) repairs by flipping.
        needed: The repair (N,) that each program needs.

    Returns:
        The cell (N,) of the entering variable, the variables (k, N) that come before it, and
        whether all of them together would be enough.
    """
    width, count = ratios.shape
    # Positive floats order as their bits do. With each variable's number in the lowest bits,
    # there are no ties, and a plain sort does the work of the much slower argsort.
    number_bits = (1 << width.bit_length()) - 1
    keys = ratios.view(np.int64) & ~number_bits
    keys |= np.arange(width)[:, None]
    if width <= _FEW_VARIABLES:
        flips = np.einsum("jn,jkn->kn", repairs, keys[:, None] <= keys) < needed
        # The cheapest variable that does not flip enters, or the last if they all do.
        entering = np.maximum(keys, keys.max(axis=0) * flips).min(axis=0)
        return _cells(entering & number_bits), flips, ~flips.all(axis=0)
    each = np.arange(count)
    ordered = keys.T.copy()
    ordered.sort()
    cells = (ordered & number_bits) * count + each[:, None]
    is_enough = repairs.take(cells).cumsum(axis=1) >= needed[:, None]
    place = is_enough.argmax(axis=1) + width * each
    return cells.take(place), keys < ordered.take(place), is_enough[:, -1]


def _cells(indices: Indices) -> Indices:
    """From indices (..., N) along the first axis of an array (k, N), one for each program."""
    count = indices.shape[-1]
    return indices * count + np.arange(count)
