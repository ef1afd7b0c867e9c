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
# A larger temporary array is slow to allocate.
_CACHED_NUMBERS = 16_000
# Up to this many rows, their norms cost time and save no iterations.
_FEW_ROWS = 3
# Up to this many variables, comparing all pairs is faster than sorting.
_FEW_VARIABLES = 8
# This stands for a slack's infinite upper bound, whose product with 0 would be NaN.
_HUGE = 1e100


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
    rows, columns, _ = batch.A.shape
    tableaus = _Tableaus(batch)
    for _ in range(_BASE_ITERATIONS + _ITERATIONS_A_ROW * rows):
        is_open = tableaus.violations.max(axis=0) > _FEASIBILITY_TOLERANCE
        (kept,) = is_open.nonzero()
        if len(kept) < len(is_open):
            tableaus.note_solutions()
            if not len(kept):
                break
            tableaus.keep(kept)
        tableaus.iterate()
    x = np.minimum(np.maximum(tableaus.solutions[:columns], batch.lower), batch.upper)
    return x, np.maximum(tableaus.reduced_costs[columns:], 0)


class _Tableaus:
    """The condensed tableaus of the open programs, with columns for nonbasic variables only.

    Attributes:
        lower, upper, solutions, reduced_costs: Those (k + r, N) of the variables and then of a
            slack for each row, in all programs.
        basic, nonbasic: The variables of the table's rows and columns, as cells of those arrays.
        basic_x, nonbasic_x: Their values.
        table: The rate at which each basic variable, and in the last row the cost, changes with
            each nonbasic one.
        crossings: The move that takes each nonbasic variable to its other bound.
        violations: How far the basic variables are beyond their bounds.
    """

    def __init__(self, batch: Scaled) -> None:
        c, A, b, lower, upper, _ = batch
        self.lower = np.concatenate([lower, np.zeros(b.shape)])
        self.upper = np.concatenate([upper, np.full(b.shape, _HUGE)])
        self.solutions, self.reduced_costs = np.zeros((2, *self.lower.shape))

        cells = np.arange(self.lower.size).reshape(self.lower.shape)
        self.nonbasic, self.basic = cells[: len(c)], cells[len(c) :]
        at_upper = c < 0
        self.nonbasic_x = np.where(at_upper, upper, lower)
        self.basic_x = b - np.einsum("rkn,kn->rn", A, self.nonbasic_x)
        self.table = np.concatenate([-A, c[None]])
        self.crossings = np.where(at_upper, lower, upper) - self.nonbasic_x
        self.violations = -self.basic_x

    def note_solutions(self) -> None:
        self.solutions.put(self.nonbasic, self.nonbasic_x)
        self.solutions.put(self.basic, self.basic_x)
        self.reduced_costs.put(self.nonbasic, self.table[-1])
        self.reduced_costs.put(self.basic, 0.0)

    def keep(self, programs: Indices) -> None:
        names = ("basic", "nonbasic", "basic_x", "nonbasic_x", "table", "crossings", "violations")
        for name in names:
            setattr(self, name, getattr(self, name).take(programs, axis=-1))

    def iterate(self) -> None:
        """Repair one row of each program. If some cannot be repaired, only end their programs."""
        _, width, count = self.table.shape
        row = self._leaving_rows()
        leaving = _cells(row)
        pivot_row = self.table.take(
            np.arange(width * count).reshape(width, count) + row * (width * count)
        )
        variable = self.basic.take(leaving)
        lower, upper = self.lower.take(variable), self.upper.take(variable)
        is_too_low = self.basic_x.take(leaving) < lower
        bound = np.where(is_too_low, lower, upper)
        direction = np.where(is_too_low, 1.0, -1.0)

        entering, flips, can_repair = self._entering(pivot_row, leaving, direction)
        if not can_repair.all():
            # If rounding alone is to blame, they still pass the check of optimality.
            self.violations[:, ~can_repair] = 0.0
            return
        self._flip(flips)
        self._pivot(pivot_row, leaving, entering, bound)
        self.crossings.put(entering, direction * (upper - lower))
        self.violations = np.maximum(
            self.lower.take(self.basic) - self.basic_x, self.basic_x - self.upper.take(self.basic)
        )

    def _leaving_rows(self) -> Indices:
        """Steepest edge: each program's row whose violation is largest against the row's norm."""
        if len(self.violations) <= _FEW_ROWS:
            return self.violations.argmax(axis=0)
        rates = self.table[:-1]
        scores = self.violations / np.sqrt(1 + np.einsum("rkn,rkn->rn", rates, rates))
        return (scores * (self.violations > _FEASIBILITY_TOLERANCE)).argmax(axis=0)

    def _entering(
        self, pivot_row: Floats, leaving: Indices, direction: Floats
    ) -> tuple[Indices, Mask, Mask]:
        """`_ratio_test` among the variables that move the leaving one in this direction."""
        rates = np.abs(pivot_row)
        repairs = pivot_row * self.crossings
        repairs *= direction
        helps = (repairs > 0) & (rates > _SMALLEST_PIVOT)
        repairs *= helps
        ratios = np.abs(self.table[-1] / rates)
        needed = self.violations.take(leaving) - _FEASIBILITY_TOLERANCE / 2
        entering, flips, can_repair = _ratio_test(ratios, repairs, needed)
        return entering, flips & helps, can_repair

    def _flip(self, flips: Mask) -> None:
        moves = self.crossings * flips
        self.nonbasic_x += moves
        self.basic_x += np.einsum("rkn,kn->rn", self.table[:-1], moves)
        self.crossings -= 2 * moves

    def _pivot(self, pivot_row: Floats, leaving: Indices, entering: Indices, bound: Floats) -> None:
        """The entering variable moves the leaving one to this bound, and takes its place."""
        pivot = pivot_row.take(entering)
        pivot_column = self.table.reshape(len(self.table), -1).take(entering, axis=1)
        step = (bound - self.basic_x.take(leaving)) / pivot
        self.basic_x += step * pivot_column[:-1]
        self.basic_x.put(leaving, self.nonbasic_x.take(entering) + step)
        self.nonbasic_x.put(entering, bound)
        leaving_variable = self.basic.take(leaving)
        self.basic.put(leaving, self.nonbasic.take(entering))
        self.nonbasic.put(entering, leaving_variable)

        # Jordan's exchange. With these two changes, one update also gives the new row and column.
        pivot_row.put(entering, pivot - 1)
        pivot_column.put(leaving, pivot + 1)
        pivot_column /= pivot
        if self.table.size < _CACHED_NUMBERS:
            self.table -= pivot_column[:, None] * pivot_row
        else:
            for table_row, factor in zip(self.table, pivot_column, strict=True):
                table_row -= factor * pivot_row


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
        comes_first = (keys[:, None] <= keys).astype(float)
        flips = np.einsum("jn,jkn->kn", repairs, comes_first) < needed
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
