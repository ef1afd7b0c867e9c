"""The linear program of one step of sequential linear programming.

The step p minimises the linearised achievement function, under the linearised constraints:

    minimise    beta + SUM_WEIGHT * sum(dU p) + penalty' e
    subject to  offsets + dU p <= beta
                excess + dC p <= e
                lower <= p <= upper,  e >= 0

The elastic variables e are positive only where the move limits keep a constraint out of reach, so
there is always a solution. With equal offsets and no constraints, this is `MGD`'s `LPNew` with a
large `c_beta`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core import stacks
from ..core.arrays import Floats, Indices, Mask
from ..mgd.lp import LinearPrograms, solve_batched
from ..solver.interior_qp import solve_interior
from ..solver.linearisation import row_lengths, scaled_rows
from ..solver.program import Program, has_many_rows, rows_per_pass
from ..solver.quasi_newton import LowRank
from ..solver.scalarisation import SUM_WEIGHT

_PENALTY = 1e3  # times all that the objectives could gain, so that feasibility comes first
_INTERIOR_POINT_TOLERANCE = 1e-7  # far below the error of any linearisation
_MOST_PASSES = 5  # of constraint generation: a step that still breaks a row is only a poorer trial
_MOST_DENSE_NUMBERS = 100_000  # for the simplex method, whose time grows with their square
_TINY = 1e-300  # stands for 0 in a divisor


@dataclass(frozen=True)
class Subproblems:
    """The programs of N iterates, for m objectives, r constraints and n variables.

    Attributes:
        offsets, dU: The scaled objectives less the reference point (N, m), and their Jacobians.
        excess, dC: The constraints' values (N, r), and their Jacobians, which may be sparse.
        lower, upper: The limits (N, n) of the step, with lower <= 0 <= upper.
    """

    offsets: Floats
    dU: Floats
    excess: Floats
    dC: Floats
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: Indices | Mask) -> "Subproblems":
        return Subproblems(**{name: array[rows] for name, array in vars(self).items()})

    @property
    def longest_moves(self) -> Floats:
        return np.maximum(-self.lower, self.upper)

    def with_momentum(self, momentum: Floats) -> "Subproblems":
        """With one more variable, from 0 to 1: the share of `momentum` (N, n) added to p."""
        return replace(
            self,
            dU=_with_column_along(self.dU, momentum),
            dC=_with_column_along(self.dC, momentum),
            lower=np.column_stack([self.lower, np.zeros(len(self))]),
            upper=np.column_stack([self.upper, np.ones(len(self))]),
        )

    def solve(self) -> Floats:
        """The steps (N, n). A step is 0 if its program could not be solved."""
        if stacks.is_sparse(self.dC):
            return np.array([_solve_sparse(self, row) for row in range(len(self))])
        if has_many_rows(*self.dC.shape[1:]):
            return _solve_by_constraint_generation(self)
        return _solve_dense(self)


def _with_column_along(J: Floats, directions: Floats) -> Floats:
    """Each Jacobian with a further column: its derivatives along its row of `directions`."""
    if not stacks.is_sparse(J):
        return np.concatenate([J, J @ directions[:, :, None]], axis=2)
    return stacks.of_matrices(
        sparse.hstack([A, sparse.csr_array((A @ direction)[:, None])], "csr")
        for A, direction in zip(J, directions, strict=True)
    )


def _solve_dense(programs: Subproblems) -> Floats:
    """By the batched simplex method, which needs finite bounds on all of p, beta and e."""
    dU, dC = programs.dU, programs.dC
    count, m, n = dU.shape
    r = dC.shape[1]
    p, beta, e = slice(n), n, slice(n + 1, None)
    cost, lower, upper = np.zeros((3, count, n + 1 + r))
    A = np.zeros((count, m + r, n + 1 + r))
    b = np.zeros((count, m + r))

    cost[:, p] = SUM_WEIGHT * dU.sum(axis=1)
    lower[:, p] = programs.lower
    upper[:, p] = programs.upper

    # The objectives' rows, with beta measured from the largest offset. A row's *reach* is the most
    # that a step can change it. A right side far beyond that would only spoil the LP's scaling.
    longest_moves = programs.longest_moves[:, None]
    reach = (np.abs(dU) * longest_moves).sum(axis=2)
    slack = programs.offsets.max(axis=1, keepdims=True) - programs.offsets
    A[:, :m, p] = dU
    A[:, :m, beta] = -1.0
    b[:, :m] = np.minimum(slack, 2 * reach.max(axis=1, keepdims=True))
    cost[:, beta] = 1.0
    lower[:, beta] = -(reach + slack).min(axis=1)
    upper[:, beta] = (reach - slack).max(axis=1)

    if r:
        reach = (np.abs(dC) * longest_moves).sum(axis=2)
        excess = np.clip(programs.excess, -2 * reach, 2 * reach)
        A[:, m:, p] = dC
        A[:, m:, e] = -np.eye(r)
        b[:, m:] = -excess
        upper[:, e] = np.maximum(excess, 0)
        most_gain = (upper[:, beta] - lower[:, beta])[:, None]
        penalty = _PENALTY * most_gain / np.where(reach > 0, reach, 1.0)
        cost[:, e] = np.where(most_gain == 0, 1.0, penalty)

    # The solution is finite unless the program's own numbers are not.
    return stacks.finite_part(solve_batched(LinearPrograms(cost, A, b, lower, upper))[:, p])


def _solve_by_constraint_generation(programs: Subproblems) -> Floats:
    """Solve with the tightest constraints only, add those that the step breaks, and repeat."""
    count, r, n = programs.dC.shape
    reach = stacks.times(np.abs(programs.dC), programs.longest_moves) + _TINY
    steps = np.zeros((count, n))
    unfinished = np.arange(count)
    included = np.zeros((count, 0), int)
    tightness = programs.excess / reach
    for _ in range(_MOST_PASSES):
        n_new = min(rows_per_pass(n), r - included.shape[1])
        included = np.hstack([included, np.argsort(-tightness, axis=1)[:, :n_new]])
        full = programs[unfinished]
        rows = np.arange(len(full))[:, None], included
        relaxed = replace(full, excess=full.excess[rows], dC=full.dC[rows])
        steps[unfinished] = _solve_dense(relaxed)

        tightness = (full.excess + stacks.times(full.dC, steps[unfinished])) / reach[unfinished]
        tightness[rows] = -np.inf
        breaks_a_row = (tightness > 0).any(axis=1)
        if not breaks_a_row.any():
            break
        unfinished = unfinished[breaks_a_row]
        included = included[breaks_a_row]
        tightness = tightness[breaks_a_row]
    return steps


def _solve_sparse(programs: Subproblems, row: int) -> Floats:
    """One iterate's step, by the local solver's interior-point method with no curvature."""
    offsets, dU, dC = programs.offsets[row], programs.dU[row], programs.dC[row]
    r, n = dC.shape
    lengths = row_lengths(dC)
    inverse_lengths = 1 / np.where(lengths > 0, lengths, np.inf)
    program = Program(
        B=LowRank.multiple_of_identity(0.0, n),
        offsets=offsets + SUM_WEIGHT * offsets.sum(),
        gradients=dU + SUM_WEIGHT * dU.sum(axis=0),
        c=programs.excess[row] * inverse_lengths,
        A=scaled_rows(dC, inverse_lengths),
        n_ieq=r,
        lower=programs.lower[row],
        upper=programs.upper[row],
    )
    penalty = _PENALTY * (np.linalg.norm(program.gradients) or 1.0)
    solution = solve_interior(program, penalty, _INTERIOR_POINT_TOLERANCE)
    if solution is not None:
        return solution.p
    if r * n > _MOST_DENSE_NUMBERS:
        return np.zeros(n)
    dense = replace(programs[np.array([row])], dC=dC.toarray()[None])
    return _solve_by_constraint_generation(dense)[0]
