"""The direction problem of an iterate: the paper's LP, aimed at a place on the front."""

import numpy as np
from scipy import sparse

from ...core import batches
from ...core.arrays import Floats, Sparse
from ...mgd.lp import LinearPrograms, solve_batched
from ...solver.interior_qp import solve_interior
from ...solver.linearisation import row_lengths, scaled_rows
from ...solver.program import Program, has_many_rows, rows_a_pass
from ...solver.quasi_newton import LowRank
from ...solver.scalarisation import SUM_WEIGHT

_ELASTIC_PRICE = 1e3  # times all that the objectives could gain
_MOST_PASSES = 5
_MOST_DENSE_NUMBERS = 100_000  # for the simplex method, whose time grows with their square


def aimed_step(
    offsets: Floats,
    dU: Floats,
    excess: Floats,
    dC: Floats,
    lower: Floats,
    upper: Floats,
    momentum: Floats,
) -> tuple[Floats, Floats]:
    """The best move (N, n) in [lower, upper] plus a share of `momentum`: without it, and with."""
    if batches.is_sparse(dC):
        rows = zip(offsets, dU, excess, dC, lower, upper, momentum, strict=True)
        x = np.array([_solve_sparse(*row) for row in rows])
        return x[:, :-1], x[:, :-1] + x[:, -1:] * momentum
    dU, dC = (np.concatenate([J, J @ momentum[:, :, None]], axis=2) for J in (dU, dC))
    ones = np.ones((len(momentum), 1))
    solve = _solve_with_few_rows if has_many_rows(*dC.shape[1:]) else _solve
    x = solve(offsets, dU, excess, dC, np.hstack([lower, 0 * ones]), np.hstack([upper, ones]))
    return x[:, :-1], x[:, :-1] + x[:, -1:] * momentum


def _solve_sparse(
    offsets: Floats,
    dU: Floats,
    excess: Floats,
    dC: Sparse,
    lower: Floats,
    upper: Floats,
    momentum: Floats,
) -> Floats:
    """The program of `_solve` for one iterate, with the share of its momentum last."""
    dU = np.column_stack([dU, dU @ momentum])
    dC = sparse.hstack([dC, sparse.csr_array((dC @ momentum)[:, None])], "csr")
    lengths, n = row_lengths(dC), dU.shape[1]
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    pieces, gradients = offsets + SUM_WEIGHT * offsets.sum(), dU + SUM_WEIGHT * dU.sum(axis=0)
    rows = excess * weights, scaled_rows(sparse.csr_array(dC), weights), len(excess)
    flat = LowRank.multiple_of_identity(0.0, n)
    program = Program(flat, pieces, gradients, *rows, np.r_[lower, 0], np.r_[upper, 1])
    found = solve_interior(program, _ELASTIC_PRICE * (np.linalg.norm(gradients) or 1.0), 1e-7)
    if found is not None:
        return found.p
    if dC.shape[0] * n > _MOST_DENSE_NUMBERS:
        return np.zeros(n)  # the iterate then retires
    parts = offsets, dU, excess, dC.toarray(), np.r_[lower, 0], np.r_[upper, 1]
    return _solve_with_few_rows(*(part[None] for part in parts))[0]


def _solve_with_few_rows(
    offsets: Floats, dU: Floats, excess: Floats, dC: Floats, lower: Floats, upper: Floats
) -> Floats:
    """By constraint generation. Far from feasible, the worst rows stand for the rest."""
    count, r, n = dC.shape
    relief = batches.times(np.abs(dC), np.maximum(-lower, upper)) + 1e-300
    x, going = np.zeros((count, n)), np.arange(count)
    taken, urgency = np.zeros((count, 0), int), excess / relief
    for _ in range(_MOST_PASSES):
        n_new = min(rows_a_pass(n), r - taken.shape[1])
        taken = np.hstack([taken, np.argsort(-urgency, axis=1)[:, :n_new]])
        rows = excess[going[:, None], taken], dC[going[:, None], taken]
        x[going] = _solve(offsets[going], dU[going], *rows, lower[going], upper[going])
        urgency = (excess[going] + batches.times(dC[going], x[going])) / relief[going]
        np.put_along_axis(urgency, taken, -np.inf, axis=1)
        if not (is_broken := (urgency > 0).any(axis=1)).any():
            break
        going, taken, urgency = going[is_broken], taken[is_broken], urgency[is_broken]
    return x


def _solve(
    offsets: Floats, dU: Floats, excess: Floats, dC: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The move p (N, n) in [lower, upper] that is best for the linearised `achievement`.

        minimise  beta + weight g.p + price e
        with      offsets + dU p <= beta,   excess + dC p <= e,   e >= 0

    With equal offsets and no constraints this is LP_new with a heavy c_beta. The elastic e
    is positive only where the move limits keep a constraint out of reach.
    """
    (count, m, n), r = dU.shape, dC.shape[1]
    reach = np.maximum(-lower, upper)[:, None]
    change = (np.abs(dU) * reach).sum(axis=2)
    slack = offsets.max(axis=1, keepdims=True) - offsets
    c, low, high = np.zeros((3, count, n + 1 + r))
    c[:, :n], c[:, n] = SUM_WEIGHT * dU.sum(axis=1), 1.0
    low[:, :n], high[:, :n] = lower, upper
    low[:, n], high[:, n] = -(change + slack).min(axis=1), (change - slack).max(axis=1)
    A = np.zeros((count, m + r, n + 1 + r))
    A[:, :m, :n], A[:, :m, n] = dU, -1.0
    if r:
        relief = (np.abs(dC) * reach).sum(axis=2)
        # Beyond reach, a larger excess or slack changes nothing but the LP's scaling.
        excess = np.clip(excess, -2 * relief, 2 * relief)
        A[:, m:, :n], A[:, m:, n + 1 :] = dC, -np.eye(r)
        high[:, n + 1 :] = np.maximum(excess, 0)
        most_gain = (high[:, n] - low[:, n])[:, None]
        c[:, n + 1 :] = _ELASTIC_PRICE * most_gain / np.where(relief > 0, relief, 1.0)
        c[:, n + 1 :] += most_gain == 0
    b = np.hstack([np.minimum(slack, 2 * change.max(axis=1, keepdims=True)), -excess])
    # It always has a solution, unless its numbers are not finite. Such an iterate then retires.
    return batches.finite_part(solve_batched(LinearPrograms(c, A, b, low, high))[:, :n])
