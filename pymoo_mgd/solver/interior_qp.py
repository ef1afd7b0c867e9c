"""Solves a `Program` of any size by PIQP's sparse interior-point method."""

import numpy as np
import piqp
from scipy import sparse

from ..core.arrays import Floats, Matrix
from .active_set import StandardForm, exact_solution
from .program import Program, Solution

_MOST_PLAIN_ITERATIONS, _MOST_ELASTIC_ITERATIONS = 40, 120  # the first may have no solution
_FEASIBILITY = 1e-9
_USABLE_RESIDUAL = 1e-6


def require_piqp() -> None:
    if not hasattr(piqp, "SparseSolver"):
        raise ImportError(
            "PIQP has not loaded its solver. On a processor without AVX2 it does not do so under "
            "python -O. Run Python without -O, and with PYTHONOPTIMIZE unset."
        )


def solve_interior(program: Program, penalty: float | None, accuracy: float) -> Solution | None:
    """Without a `penalty`, there are no elastic variables. None if no solution is found.

    `accuracy` is the error that the objective may have. At 0, the solution is made exact.
    """
    program = program.within_reach()
    P, Q = program.B.lifted()
    (k, n), r, n_ieq, n_lifted = program.gradients.shape, len(program.c), program.n_ieq, len(Q)
    unit = float(np.abs(program.gradients).max()) or 1.0
    # The unknowns are p, Q p, t if there are several objectives' rows, and e.
    t, elastic = n + n_lifted, n + n_lifted + (k > 1)
    e_rows = np.r_[np.arange(r), np.arange(n_ieq, r)] if penalty else np.arange(0)
    size = elastic + len(e_rows)
    cost, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
    lower[:n], upper[:n], lower[elastic:] = program.lower, program.upper, 0.0
    cost[:n], cost[elastic:] = program.gradients.mean(axis=0) / unit, (penalty or 0) / unit
    cost[t:elastic] = 1.0

    rows, columns, entries = _triples(program.A)
    rows, columns = np.r_[rows, e_rows], np.r_[columns, elastic + np.arange(len(e_rows))]
    entries = np.r_[entries, np.where(np.arange(len(e_rows)) < r, -1.0, 1.0)]
    is_ieq = rows < n_ieq
    lifting = np.hstack([Q, -np.eye(n_lifted)])
    equalities = _stacked(rows - n_ieq, columns, entries, ~is_ieq, (r - n_ieq, size), lifting)
    pieces = np.zeros((k * (k > 1), elastic))
    offsets = np.zeros(0)
    if k > 1:
        pieces[:, :n], pieces[:, t] = program.gradients / unit - cost[:n], -1.0
        offsets = (program.offsets - program.offsets.max()) / unit
    inequalities = _stacked(rows, columns, entries, is_ieq, (n_ieq, size), pieces)
    rows, columns, entries = _triples(P)

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_abs = _FEASIBILITY, max(accuracy / unit, 1e-12)
    settings.max_iter = _MOST_ELASTIC_ITERATIONS if penalty else _MOST_PLAIN_ITERATIONS
    P = sparse.csc_matrix((entries / unit, (rows, columns)), (size, size))
    b, h = np.r_[-program.c[n_ieq:], np.zeros(n_lifted)], -np.r_[program.c[:n_ieq], offsets]
    if np.isnan(h).any():  # an objective's scale has underflowed, and PIQP would print
        return None
    solver.setup(P, cost, equalities, b, inequalities, np.full(len(h), -np.inf), h, lower, upper)
    status, result = solver.solve(), solver.result
    info = result.info
    nearly = max(info.primal_res_rel, info.dual_res_rel) < _USABLE_RESIDUAL
    nearly = nearly and info.duality_gap < max(100 * accuracy / unit, 1e-6 * abs(info.primal_obj))
    if not (status == piqp.PIQP_SOLVED or nearly) or not np.isfinite(result.x).all():
        return None
    # An interior point only comes near its bounds. A multiplier beyond the gap shows them active.
    x, y, z, binds = np.clip(result.x, lower, upper), result.y, result.z_u, result.z_u > result.s_u
    sides = np.where(x - lower < result.z_bl, -1.0, 1.0 * (upper - x < result.z_bu))
    exact = None
    if not accuracy:
        A = sparse.vstack([equalities, inequalities], "csr")
        form = StandardForm(P.tocsr(), cost, A, np.r_[b, h], len(b), lower, upper)
        sides[lower == upper] = -1.0
        exact = exact_solution(form, x, np.r_[y, z], np.r_[np.ones(len(b), bool), binds], sides)
    if exact:
        x, (y, z), binds = np.clip(exact[0], lower, upper), np.split(exact[1], [len(b)]), True
    else:
        bounds = np.where(sides < 0, lower, upper)
        x = np.where((sides != 0) & (np.abs(x - bounds) < 1e-7), bounds, x)
    weights = z[n_ieq:] / z[n_ieq:].sum() if k > 1 else np.ones(1)
    return Solution(x[:n], weights, unit * np.r_[(z * binds)[:n_ieq], y[: r - n_ieq]])


def _triples(A: Matrix) -> tuple[Floats, Floats, Floats]:
    if sparse.issparse(A):
        A = A.tocoo()
        return A.row, A.col, A.data
    rows, columns = np.nonzero(A)
    return rows, columns, A[rows, columns]


def _stacked(
    rows: Floats, columns: Floats, entries: Floats, kept: Floats, shape: tuple, below: Floats
) -> Matrix:
    """The kept entries as a matrix of this shape, with dense rows below it."""
    more_rows, more_columns, more = _triples(below)
    cells = np.r_[rows[kept], shape[0] + more_rows], np.r_[columns[kept], more_columns]
    return sparse.csc_matrix((np.r_[entries[kept], more], cells), (shape[0] + len(below), shape[1]))
