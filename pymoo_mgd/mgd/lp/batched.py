"""A bounded dual simplex that runs in lockstep over a batch of programs.

Every column is boxed, so putting each variable at its cheaper bound gives a dual
feasible start. A round repairs each program's most violated row with the long-step
ratio test, which flips many variables at once. The number of rounds therefore grows
with the rows, which are few, and hardly with the columns.
"""

import numpy as np

from ...core.arrays import Floats, Indices, Mask
from .highs import solve_highs
from .programs import LinearPrograms, Scaled, scaled, unscaled
from .ratio_test import ratio_test

# All three are relative to programs whose rows, columns and costs have size 1.
_VIOLATION = 1e-11
_SMALLEST_PIVOT = 1e-12
_CERTIFIED = 1e-9
_CACHED_NUMBERS = 16_000  # a larger temporary array is slow to allocate


def solve_batched(programs: LinearPrograms) -> Floats:
    """Solve every program. Those whose answer cannot be proved optimal go to HiGHS."""
    if not len(programs.c):
        return np.empty(programs.c.shape)
    with np.errstate(all="ignore"):
        batch = scaled(programs)
        x, multipliers = _dual_simplex(batch)
        doubtful = np.flatnonzero(~_certified(batch, x, multipliers))
        solutions = unscaled(programs, x, batch.unit)
        if len(doubtful):
            solutions[doubtful] = solve_highs(programs.select(doubtful))
    return solutions


def _certified(batch: Scaled, x: Floats, multipliers: Floats) -> Mask:
    """Whether x is feasible and meets the lower bound that the multipliers prove."""
    c, A, b, lower, upper, _ = batch
    excess = (np.einsum("rkn,kn->rn", A, x) - b).max(axis=0)
    reduced = c + np.einsum("rkn,rn->kn", A, multipliers)
    gap = (c * x - np.minimum(reduced * lower, reduced * upper)).sum(axis=0)
    gap += (multipliers * b).sum(axis=0)
    return (excess <= _CERTIFIED) & (gap <= _CERTIFIED)


def _dual_simplex(batch: Scaled) -> tuple[Floats, Floats]:
    """Solutions (k, N) and multipliers (r, N), of no meaning where a program failed."""
    rows, columns, count = batch.A.shape
    x, costs = np.zeros((columns, count)), np.zeros((rows, count))
    tableaus, open_programs = _Tableaus(batch), np.arange(count)
    for _ in range(30 + 10 * rows):
        row, shortfall = tableaus.worst_rows()
        going = (np.abs(shortfall) > _VIOLATION) & tableaus.alive
        n_going = np.count_nonzero(going)
        # A finished program idles until enough have finished to pay for the copying.
        if n_going <= 0.6 * len(going):
            x[:, open_programs] = tableaus.x[:columns]
            costs[:, open_programs] = tableaus.costs[columns:]
            if not n_going:
                break
            kept = np.flatnonzero(going)
            tableaus.keep(kept)
            open_programs, row, shortfall = open_programs[kept], row[kept], shortfall[kept]
            going = going[kept]
        tableaus.pivot(row, shortfall, going)
    return np.minimum(np.maximum(x, batch.lower), batch.upper), np.maximum(costs, 0)


class _Tableaus:
    """Simplex tableaus with slack columns appended. The batch is the last axis throughout.

    `side` is +1 for a variable that may rise from its lower bound, -1 for one that may
    fall from its upper bound, and 0 for a basic one. `costs` are the reduced costs.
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
        self.costs = np.concatenate([c, zeros])
        self.lower = np.concatenate([lower, zeros])
        self.upper = np.concatenate([upper, zeros + np.inf])
        # A slack never flips, so this only ever meets a comparison or a factor of 0.
        self.span = np.minimum(self.upper - self.lower, 1e100)
        self.side = np.concatenate([1.0 - 2.0 * at_upper, zeros])
        self.basis = np.repeat(columns + np.arange(rows)[:, None], count, axis=1)
        self.alive = np.ones(count, bool)

    def keep(self, programs: Indices) -> None:
        for name, array in list(vars(self).items()):
            setattr(self, name, array.take(programs, axis=-1))

    def worst_rows(self) -> tuple[Indices, Floats]:
        """Each program's most violated row, and how far its basic variable must move."""
        count = len(self.alive)
        each = np.arange(count)
        basic = self.basis * count + each
        x = self.x.take(basic)
        shortfall = np.minimum(np.maximum(x, self.lower.take(basic)), self.upper.take(basic)) - x
        violated = np.abs(shortfall) > _VIOLATION
        if not violated.any():
            return np.zeros(count, int), shortfall[0]
        # Steepest edge: a violation counts in proportion to its row of the inverse basis.
        inverse = self.table[:, -len(x) :]
        urgency = shortfall * shortfall / np.einsum("rsn,rsn->rn", inverse, inverse)
        row = (urgency * violated).argmax(axis=0)
        return row, shortfall.take(row * count + each)

    def pivot(self, row: Indices, shortfall: Floats, going: Mask) -> None:
        """Move the basic variable of `row` to its bound, in the programs that are going."""
        rows, width, count = self.table.shape
        each = np.arange(count)
        row_cells = np.arange(width * count).reshape(width, count) + row * (width * count)
        pivot_row = self.table.take(row_cells)
        direction = np.sign(shortfall)
        rate = pivot_row * self.side
        rate *= -direction
        helps = rate > _SMALLEST_PIVOT
        rate *= helps
        prices, needed = np.abs(self.costs / (rate + 1e-200)), np.abs(shortfall) - 0.5 * _VIOLATION
        entering, flipped, enough = ratio_test(prices, rate * self.span, needed)
        self.alive &= enough | ~going
        going = going & enough
        flipped &= helps
        flipped &= going
        move = self.side * flipped
        self.side -= 2 * move
        move *= self.span

        inverse_pivot = np.where(going, 1.0 / pivot_row.take(entering), 0.0)
        rest = shortfall + np.einsum("kn,kn->n", pivot_row, move)
        move.put(entering, -rest * inverse_pivot)
        basic = self.basis * count + each
        self.x += move
        self.x.put(basic, self.x.take(basic) - np.einsum("rkn,kn->rn", self.table, move))

        pivot_row *= inverse_pivot
        column = self.table.reshape(rows, -1).take(entering, axis=1)
        slots = row * count + each
        column.put(slots, column.take(slots) - 1.0)
        if self.table.size < _CACHED_NUMBERS:
            self.table -= column[:, None] * pivot_row
        else:
            for table_row, factor in zip(self.table, column, strict=True):
                table_row -= factor * pivot_row
        self.costs -= self.costs.take(entering) * pivot_row
        slots, entering = slots[going], entering[going]
        self.side.put(basic.take(slots), direction[going])
        self.side.put(entering, 0.0)
        self.basis.put(slots, entering // count)
