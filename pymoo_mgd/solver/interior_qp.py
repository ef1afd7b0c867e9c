"""Solves a `Program` of any size by PIQP's sparse interior-point method.

An interior point ends a little off its bounds, with a small multiplier on each. Where the solution
must be exact, the rows and bounds that seem to bind are then taken as equalities, and that guess is
corrected until it holds. This is the primal-dual active-set method of Hintermueller, Ito and
Kunisch (2002). OSQP calls the first such step polishing.
"""

from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Matrix, Sparse
from .convexification import diagonal, symmetric_factors
from .program import Program, Solution

# The interior-point method
_MOST_ELASTIC_ITERATIONS = 120
_MOST_PLAIN_ITERATIONS = 40  # fewer, since without elastic variables there may be no solution
_FEASIBILITY = 1e-9
_LEAST_GAP = 1e-12  # rounding allows no smaller duality gap
_USABLE_ERROR = 1e-6  # relative: a run that stopped short of its tolerances still gives a good step
_USABLE_GAP = 100  # times the accuracy that was asked for, in such a run
_ON_A_BOUND = 1e-7  # moving a variable by no more onto its bound hardly disturbs the rows

# The active-set method
_MOST_GUESSES = 40  # where a state runs along its bound, each guess corrects only a place or two
_RIDGE = 1e-11  # lets rows be dependent
_REFINEMENTS = 4  # steps of iterative refinement, which take the ridge's error out again
_ROUNDING = 1e-12
_MOST_RESIDUAL = _ROUNDING**0.75  # rows that miss by more contradict each other


class _StandardForm(NamedTuple):
    """Minimise x'Px / 2 + cost x, with A_eq x = b_eq, A_ieq x <= b_ieq and lower <= x <= upper."""

    P: Sparse
    cost: Floats
    A_eq: Sparse
    b_eq: Floats
    A_ieq: Sparse
    b_ieq: Floats
    lower: Floats
    upper: Floats


class _Iterate(NamedTuple):
    """A solution of the standard form. Its rows are the equalities and then the inequalities.

    Attributes:
        y: The multipliers of the rows.
        binding: The rows that hold as equalities.
        sides: -1 for a variable whose lower bound binds, 1 for its upper bound, and else 0.
    """

    x: Floats
    y: Floats
    binding: Mask
    sides: Floats


class _Entries(NamedTuple):
    """The nonzero entries of a matrix. Joining these is far quicker than `sparse.bmat`."""

    rows: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, A: Matrix) -> "_Entries":
        if sparse.issparse(A):
            A = A.tocoo()
            return cls(A.row, A.col, A.data)
        rows, columns = np.nonzero(A)
        return cls(rows, columns, A[rows, columns])

    def stacked(self, start: int, stop: int, below: Floats, width: int) -> Sparse:
        """The rows from `start` to `stop` as a matrix, with some dense rows below them."""
        kept = (start <= self.rows) & (self.rows < stop)
        more = _Entries.of(below)
        rows = np.r_[self.rows[kept] - start, stop - start + more.rows]
        columns = np.r_[self.columns[kept], more.columns]
        values = np.r_[self.values[kept], more.values]
        return sparse.csc_matrix((values, (rows, columns)), (stop - start + len(below), width))


def require_piqp() -> None:
    if not hasattr(piqp, "SparseSolver"):
        raise ImportError(
            "PIQP has not loaded its solver. On a processor without AVX2 it does not do so under "
            "python -O. Run Python without -O, and with PYTHONOPTIMIZE unset."
        )


def solve_interior(program: Program, penalty: float | None, accuracy: float) -> Solution | None:
    """None if no solution is found.

    Args:
        penalty: The price of the elastic variables. With None, there are none.
        accuracy: The error that the objective may have. At 0, the solution is made exact.
    """
    program = program.with_moderate_values()
    unit = float(np.abs(program.gradients).max()) or 1.0
    form = _standard_form(program, penalty, unit)
    if np.isnan(form.b_ieq).any():  # an objective's scale has underflowed, and PIQP would print
        return None
    most_iterations = _MOST_ELASTIC_ITERATIONS if penalty else _MOST_PLAIN_ITERATIONS
    interior = _run_piqp(form, accuracy / unit, most_iterations)
    if interior is None:
        return None
    exact = None if accuracy else _made_exact(form, interior)
    final = exact or _snapped_to_bounds(form, interior)

    n_ieq = program.n_ieq
    n_eq = len(program.c) - n_ieq
    of_pieces = final.y[len(form.b_eq) + n_ieq :]
    weights = of_pieces / of_pieces.sum() if len(of_pieces) else np.ones(1)
    y = np.where(final.binding, final.y, 0.0)
    multipliers = np.r_[y[len(form.b_eq) :][:n_ieq], y[:n_eq]]
    return Solution(final.x[: len(program.lower)], weights, unit * multipliers)


def _standard_form(program: Program, penalty: float | None, unit: float) -> _StandardForm:
    """The program with its objective divided by `unit`.

    The unknowns are p, then Q p (see `Curvature.lifted`), then t if there are several pieces, and
    then the elastic variables. The pieces' mean gradient goes into the cost, and t bears the rest.
    """
    P, Q = program.B.lifted()
    n_pieces, n_var = program.gradients.shape
    n_rows, n_ieq = len(program.c), program.n_ieq
    t = n_var + len(Q)
    first_elastic = t + 1 if n_pieces > 1 else t

    entries = _Entries.of(program.A)
    size = first_elastic
    if penalty:
        # Each row has an elastic variable that lowers it. An equality also has one that raises it.
        rows = np.r_[np.arange(n_rows), np.arange(n_ieq, n_rows)]
        signs = np.r_[np.full(n_rows, -1.0), np.ones(n_rows - n_ieq)]
        size += len(rows)
        entries = _Entries(
            np.r_[entries.rows, rows],
            np.r_[entries.columns, np.arange(first_elastic, size)],
            np.r_[entries.values, signs],
        )

    cost = np.zeros(size)
    cost[:n_var] = program.gradients.mean(axis=0) / unit
    cost[first_elastic:] = (penalty or 0) / unit
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[:n_var], upper[:n_var] = program.lower, program.upper
    lower[first_elastic:] = 0.0

    pieces, offsets = np.zeros((0, size)), np.zeros(0)
    if n_pieces > 1:
        cost[t] = 1.0
        pieces = np.zeros((n_pieces, t + 1))
        pieces[:, :n_var] = program.gradients / unit - cost[:n_var]
        pieces[:, t] = -1.0
        offsets = (program.offsets - program.offsets.max()) / unit

    of_P = _Entries.of(P)
    return _StandardForm(
        P=sparse.csc_matrix((of_P.values / unit, (of_P.rows, of_P.columns)), (size, size)),
        cost=cost,
        A_eq=entries.stacked(n_ieq, n_rows, np.hstack([Q, -np.eye(len(Q))]), size),
        b_eq=np.r_[-program.c[n_ieq:], np.zeros(len(Q))],
        A_ieq=entries.stacked(0, n_ieq, pieces, size),
        b_ieq=-np.r_[program.c[:n_ieq], offsets],
        lower=lower,
        upper=upper,
    )


def _run_piqp(form: _StandardForm, accuracy: float, most_iterations: int) -> _Iterate | None:
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = _FEASIBILITY
    solver.settings.eps_duality_gap_abs = max(accuracy, _LEAST_GAP)
    solver.settings.max_iter = most_iterations
    P, cost, A_eq, b_eq, A_ieq, b_ieq, lower, upper = form
    solver.setup(P, cost, A_eq, b_eq, A_ieq, np.full(len(b_ieq), -np.inf), b_ieq, lower, upper)
    status = solver.solve()

    result, info = solver.result, solver.result.info
    usable_gap = max(_USABLE_GAP * accuracy, _USABLE_ERROR * abs(info.primal_obj))
    residual = max(info.primal_res_rel, info.dual_res_rel)
    is_usable = residual < _USABLE_ERROR and info.duality_gap < usable_gap
    if not (status == piqp.PIQP_SOLVED or is_usable) or not np.isfinite(result.x).all():
        return None

    # A row or a bound binds if its multiplier is larger than its slack.
    x = np.clip(result.x, lower, upper)
    binding = np.r_[np.ones(len(b_eq), bool), result.z_u > result.s_u]
    sides = np.where(upper - x < result.z_bu, 1.0, 0.0)
    sides[(x - lower < result.z_bl) | (lower == upper)] = -1.0
    return _Iterate(x, np.r_[result.y, result.z_u], binding, sides)


def _snapped_to_bounds(form: _StandardForm, iterate: _Iterate) -> _Iterate:
    bounds = np.where(iterate.sides < 0, form.lower, form.upper)
    is_on_it = (iterate.sides != 0) & (np.abs(iterate.x - bounds) < _ON_A_BOUND)
    return iterate._replace(x=np.where(is_on_it, bounds, iterate.x))


def _made_exact(form: _StandardForm, interior: _Iterate) -> _Iterate | None:
    """The active-set method, from an interior point's guess. None if it cycles or fails."""
    P, lower, upper = form.P.tocsr(), form.lower, form.upper
    A = sparse.vstack([form.A_eq, form.A_ieq], "csr")
    b = np.r_[form.b_eq, form.b_ieq]
    is_equality = np.arange(len(b)) < len(form.b_eq)
    binding, sides = interior.binding, interior.sides
    tried = set[bytes]()
    for _ in range(_MOST_GUESSES):
        guess = sides.tobytes() + binding.tobytes()
        if guess in tried:
            return None
        tried.add(guess)
        x = np.where(sides < 0, lower, np.where(sides > 0, upper, interior.x))
        start = _Iterate(x, np.where(binding, interior.y, 0.0), binding, sides)
        solved = _solve_kkt_system(P, form.cost, A, b, start)
        if solved is None:
            return None
        x, y = solved.x, solved.y

        # The next guess keeps what has a multiplier of the right sign, and adds what is violated.
        still_binds = (sides != 0) & (sides * (P @ x + form.cost + A.T @ y) <= _ROUNDING)
        violated_sides = np.select([x < lower - _ROUNDING, x > upper + _ROUNDING], [-1.0, 1.0])
        sides = np.where(still_binds | (lower == upper), sides, violated_sides)
        excess = A @ x - b
        binding = is_equality | np.where(binding, y >= -_ROUNDING, excess > _ROUNDING)
        if np.array_equal(sides, start.sides) and np.array_equal(binding, start.binding):
            if np.abs(excess[binding]).max(initial=0) > _MOST_RESIDUAL:
                return None
            y = np.where(is_equality, y, np.maximum(y, 0))
            return _Iterate(np.clip(x, lower, upper), y, binding, sides)
    return None


def _solve_kkt_system(
    P: Sparse, cost: Floats, A: Sparse, b: Floats, start: _Iterate
) -> _Iterate | None:
    """The stationary point nearest to `start`, with its binding rows and bounds as equalities."""
    rows = np.flatnonzero(start.binding)
    free = np.flatnonzero(start.sides == 0)
    if not len(free):
        return None
    A_free = A[rows][:, free]
    matrix = sparse.bmat([[P[free][:, free], A_free.T], [A_free, None]], "csr")
    ridge = np.repeat([_RIDGE, -_RIDGE], [len(free), len(rows)])
    try:
        factors = symmetric_factors(matrix + diagonal(ridge))
    except RuntimeError:  # it is singular
        return None
    x, y = start.x.copy(), start.y.copy()
    for _ in range(_REFINEMENTS):
        gradient = P @ x + cost + A.T @ y
        move = factors.solve(-np.r_[gradient[free], (A @ x - b)[rows]])
        x[free] += move[: len(free)]
        y[rows] += move[len(free) :]
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return None
    return start._replace(x=x, y=y)
