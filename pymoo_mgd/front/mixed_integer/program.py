"""The mixed-integer linear program of one step.

    minimise    t + sum(q) + price * sum(e)
    subject to  (each piece of the goal, linearised) <= t
                (each constraint, linearised) is met, but for e, which is at most what it lacks now
                q_i >= (tangents of curvature_i p_i^2 / 2)
                sum(|p_i|) <= radius, over the whole variables

The radius leaves the real variables free, since an amount must jump when its switch does.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Indices, Mask, Sparse
from ...core.batches import entry_rows, with_entries
from ...core.bounds import Bounds
from ...core.points import Points
from ...mgd.lp.highs import run_highs
from ...solver import Scalarisation
from ...solver.linearisation import row_lengths, scaled_rows

GAP = 1e-3  # in widths of the front, to which a program is solved
_OPTIONS = {
    "mip_rel_gap": GAP,
    "mip_max_nodes": 100,  # a limit on time would make a seed's result vary
    # The node limit does not count the work of these, which is most of a short search's time.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,  # no strong branching
    "mip_pool_soft_limit": 1,  # cuts that are not in use are dropped soon
}
_SETUP_WORK = 50  # simplex iterations that take as long as building and presolving a program
_PRICE = 1e3  # of a violation, in lengths of the goal's gradient
_TANGENTS = np.outer([1, -1], 3.0 ** -np.arange(4) * 0.75).ravel()  # in shares of a range
_ON_A_BOUND = 1e-6  # of a range: HiGHS's own tolerance
_FARTHEST = 1e3  # in a variable's lengths, where it has no bound


def mixed_step(
    point: Points,
    J: Sparse,
    goal: Scalarisation,
    curvature: Floats,
    radius: float,
    moving: Mask,
    bounds: Bounds,
) -> tuple[Floats | None, int]:
    """The next x, or None if none is found, and the work that it took, in simplex iterations.

    The Jacobian J is in units of the box's scale.
    """
    x, (m, n), n_ieq = point.X[0], (len(goal.scale), J.shape[1]), point.G.shape[1]
    units = np.where(bounds.integer, 1.0, bounds.scale)
    J = with_entries(J, J.data * (units / bounds.scale)[J.indices])
    dF, dC = J[:m].toarray(), J[m:]
    lower, upper = (
        np.where(np.isfinite(side), (side - x) / units, sign * _FARTHEST) * moving
        for side, sign in ((bounds.lower, -1), (bounds.upper, 1))
    )
    gradients, pieces = goal.weights @ dF, goal.pieces(point.F[0])
    lengths = row_lengths(dC)
    per_length = 1 / np.where(lengths > 0, lengths, np.inf)
    is_ieq = np.arange(len(lengths)) < n_ieq
    c = (point.values[0, m:] - point.tolerances[0] * is_ieq) * per_length
    broken = np.flatnonzero(np.where(is_ieq, c, np.abs(c)) > _ON_A_BOUND)
    curved = np.flatnonzero(curvature * ~bounds.integer * moving > GAP)
    limited = np.flatnonzero(bounds.integer & moving & (radius < np.inf))

    program, A = _Program(), scaled_rows(dC, per_length)
    p = program.variables(n, lower, upper, whole=bounds.integer & moving)
    t = program.variables(1, -np.inf, np.inf, cost=1.0)
    rows = program.rows(pieces.max() - pieces - 1)  # the solver's gap is relative, so t starts at 1
    program.terms(rows[:, None], p, gradients)
    program.terms(rows, t, -1.0)

    e = program.variables(len(broken), 0, np.abs(c[broken]), _PRICE * np.linalg.norm(gradients))
    rows = program.rows(-c, np.where(is_ieq, -np.inf, -c))
    program.terms(rows[entry_rows(A)], p[A.indices], A.data)
    program.terms(rows[broken], e, -np.sign(c[broken]))

    q = program.variables(len(curved), 0, np.inf, cost=curvature[curved])
    rows = program.rows(np.outer(_TANGENTS**2 / 2, np.ones(len(q))))
    program.terms(rows, p[curved], _TANGENTS[:, None])
    program.terms(rows, q, -1.0)

    sizes = program.variables(len(limited), 0, np.inf)
    rows = program.rows(np.zeros((2, len(sizes))))
    program.terms(rows, p[limited], [[1.0], [-1.0]])
    program.terms(rows, sizes, -1.0)
    program.terms(program.rows(np.array([radius])), sizes, 1.0)

    found, work = program.solved()
    if found is None:
        return None, work
    return snapped_to_bounds(bounds.nearest(x + found[:n] * units), bounds), work


def snapped_to_bounds(x: Floats, bounds: Bounds) -> Floats:
    """An amount that is switched off must be exactly 0, since pymoo allows G no tolerance."""
    for bound in (bounds.lower, bounds.upper):
        x = np.where(np.abs(x - bound) <= _ON_A_BOUND * bounds.scale * ~bounds.integer, bound, x)
    return x


class _Program:
    """Hands out the numbers of new variables and rows, and takes their terms."""

    def __init__(self) -> None:
        self.columns, self.sides = np.zeros((4, 0)), np.zeros((2, 0))
        self.entries: list[list[Any]] = []

    def variables(self, count: int, low: Any, high: Any, cost: Any = 0, whole: Any = 0) -> Indices:
        new = np.broadcast_arrays(np.zeros(count) + low, high, cost, whole)
        self.columns = np.hstack([self.columns, new])
        return np.arange(self.columns.shape[1] - count, self.columns.shape[1])

    def rows(self, high: Floats, low: Any = -np.inf) -> Indices:
        first = self.sides.shape[1]
        self.sides = np.hstack([self.sides, np.broadcast_arrays(low, high.ravel())])
        return first + np.arange(high.size).reshape(high.shape)

    def terms(self, rows: Indices, variables: Indices, factors: Any) -> None:
        self.entries.append([a.ravel() for a in np.broadcast_arrays(factors, rows, variables)])

    def solved(self) -> tuple[Floats | None, int]:
        low, high, cost, whole = self.columns
        factors, *cells = map(np.concatenate, zip(*self.entries, strict=True))
        if not (np.isfinite(factors).all() and np.isfinite(cost).all()):
            return None, 0
        A = sparse.csc_array((factors, cells), (self.sides.shape[1], len(cost)))
        sides = self.sides[0], self.sides[1]
        x, _, n_iterations = run_highs(cost, A, sides, (low, high), whole > 0, _OPTIONS)
        return x, _SETUP_WORK + n_iterations
