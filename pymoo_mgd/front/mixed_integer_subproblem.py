"""The mixed-integer linear program of one step p, which HiGHS solves.

    minimise    t + sum(curvature_i q_i) + penalty * sum(e)
    subject to  (each piece of the achievement function, linearised) <= t
                (each constraint, linearised) holds, but for an e up to its violation at p = 0
                q_i >= (some tangents of p_i^2 / 2), for the continuous variables
                sum(|p_i|) <= radius, over the integer variables

The trust region leaves the continuous variables free, since those must jump when a binary variable
changes: a generator that is switched on must give at least its minimum output.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Sparse
from ..core.bounds import Bounds
from ..core.points import Points
from ..core.stacks import entry_rows, with_entries
from ..mgd.lp.highs import run_highs
from ..solver import Scalarisation
from ..solver.linearisation import row_lengths, scaled_rows

GAP = 1e-3  # in scaled objectives, to which a program is solved: a tenth of the results' spacing
_HIGHS_OPTIONS = {
    "mip_rel_gap": GAP,
    "mip_max_nodes": 100,  # A limit on time would make a seed's result vary.
    # The node limit does not count the work of these, which is most of a short search's time.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,  # This turns strong branching off.
    "mip_pool_soft_limit": 1,  # Cuts that are not in use are dropped soon.
}
_HIGHS_TOLERANCE = 1e-6  # This is its default for feasibility.
_SETUP_WORK = 50  # simplex iterations, which take as long as building and presolving a program
_PENALTY = 1e3  # times the length of the goal's gradient, so that feasibility comes first
_LONGEST_MOVE = 1e3  # times its scale, so that an unbounded variable leaves the program bounded
# The moves, as shares of a range, at which the tangents touch. They span long and short steps.
_TANGENT_POINTS = np.outer([1, -1], 0.75 * 3.0 ** -np.arange(4)).ravel()


def solve_subproblem(
    point: Points,
    J: Sparse,
    goal: Scalarisation,
    curvature: Floats,
    radius: float,
    may_move: Mask,
    bounds: Bounds,
) -> tuple[Floats | None, int]:
    """The next x, or None if none is found, and the work that it took, in simplex iterations.

    The Jacobian J and the diagonal `curvature` (n,) are in units of the variables' scales.
    """
    x, m = point.X[0], len(goal.scale)
    # The program counts an integer variable in steps of one.
    units = np.where(bounds.integer, 1.0, bounds.scale)
    J = with_entries(J, J.data * (units / bounds.scale)[J.indices])
    gradients = goal.weights @ J[:m].toarray()
    lower = np.where(np.isfinite(bounds.lower), (bounds.lower - x) / units, -_LONGEST_MOVE)
    upper = np.where(np.isfinite(bounds.upper), (bounds.upper - x) / units, _LONGEST_MOVE)
    is_integer = bounds.integer & may_move
    is_curved = ~bounds.integer & may_move & (curvature > GAP)

    program = _Program()
    p = program.add_variables(
        len(x), np.where(may_move, lower, 0.0), np.where(may_move, upper, 0.0), integer=is_integer
    )
    _add_goal(program, p, goal.pieces(point.F[0]), gradients)
    _add_constraints(program, p, point, J[m:], penalty=_PENALTY * float(np.linalg.norm(gradients)))
    _add_curvature(program, p[is_curved], curvature[is_curved])
    _add_trust_region(program, p[is_integer & (radius < np.inf)], radius)

    solution, work = program.solve()
    if solution is None:
        return None, work
    return snapped_to_bounds(bounds.nearest(x + solution[p] * units), bounds), work


def snapped_to_bounds(x: Floats, bounds: Bounds) -> Floats:
    """x with the variables that are within HiGHS's tolerance of a bound put on it.

    The output of a unit that is switched off must be exactly 0, since pymoo allows G no tolerance.
    """
    tolerance = np.where(bounds.integer, 0.0, _HIGHS_TOLERANCE * bounds.scale)
    for bound in (bounds.lower, bounds.upper):
        x = np.where(np.abs(x - bound) <= tolerance, bound, x)
    return x


@dataclass
class _Program:
    """A sparse mixed-integer program that is built block by block. Arguments are broadcast.

    Attributes:
        variables: A column for each variable: its lower and upper bound, cost, and integrality.
        sides: A column for each row: its lower and upper limit.
        entries: Blocks of the matrix's entries, each as their values, rows and variables.
    """

    variables: Floats = field(default_factory=lambda: np.zeros((4, 0)))
    sides: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    entries: list[list[Floats]] = field(default_factory=list)

    def add_variables(
        self,
        count: int,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> Indices:
        """The numbers of the new variables."""
        first = self.variables.shape[1]
        block = [np.broadcast_to(each, count) for each in (lower, upper, cost, integer)]
        self.variables = np.hstack([self.variables, block])
        return first + np.arange(count)

    def add_rows(self, upper: Floats, lower: ArrayLike = -np.inf) -> Indices:
        """The numbers of the new rows, in the shape of `upper`."""
        first = self.sides.shape[1]
        self.sides = np.hstack([self.sides, np.broadcast_arrays(lower, upper.ravel())])
        return first + np.arange(upper.size).reshape(upper.shape)

    def add_terms(self, rows: Indices, variables: Indices, factors: ArrayLike) -> None:
        self.entries.append(
            [each.ravel() for each in np.broadcast_arrays(factors, rows, variables)]
        )

    def solve(self) -> tuple[Floats | None, int]:
        """The best solution that was found, if any, and the work that it took."""
        lower, upper, cost, integer = self.variables
        factors, rows, variables = map(np.concatenate, zip(*self.entries, strict=True))
        if not (np.isfinite(factors).all() and np.isfinite(cost).all()):
            return None, 0
        A = sparse.csc_array((factors, (rows, variables)), (self.sides.shape[1], len(cost)))
        sides = self.sides[0], self.sides[1]
        x, _, n_iterations = run_highs(cost, A, sides, (lower, upper), integer > 0, _HIGHS_OPTIONS)
        return x, _SETUP_WORK + n_iterations


def _add_goal(program: _Program, p: Indices, pieces: Floats, gradients: Floats) -> None:
    """HiGHS's gap is relative, so the pieces are shifted such that t is 1 at p = 0."""
    t = program.add_variables(1, -np.inf, np.inf, cost=1.0)
    rows = program.add_rows(upper=pieces.max() - pieces - 1)
    program.add_terms(rows[:, None], p, gradients)
    program.add_terms(rows, t, -1.0)


def _add_constraints(
    program: _Program, p: Indices, point: Points, dC: Sparse, penalty: float
) -> None:
    """Each row is scaled to length 1. Only those that are violated get an elastic variable."""
    lengths = row_lengths(dC)
    inverse_lengths = 1 / np.where(lengths > 0, lengths, np.inf)
    A = scaled_rows(dC, inverse_lengths)
    c = np.concatenate([point.G[0] - point.tolerances[0], point.H[0]]) * inverse_lengths
    is_inequality = np.arange(len(c)) < point.G.shape[1]
    rows = program.add_rows(upper=-c, lower=np.where(is_inequality, -np.inf, -c))
    program.add_terms(rows[entry_rows(A)], p[A.indices], A.data)

    violated = np.flatnonzero(np.where(is_inequality, c, np.abs(c)) > _HIGHS_TOLERANCE)
    e = program.add_variables(len(violated), 0.0, np.abs(c[violated]), cost=penalty)
    program.add_terms(rows[violated], e, -np.sign(c[violated]))


def _add_curvature(program: _Program, p: Indices, curvature: Floats) -> None:
    """The tangent of p^2 / 2 at a is a p - a^2 / 2."""
    q = program.add_variables(len(p), 0.0, np.inf, cost=curvature)
    rows = program.add_rows(upper=np.outer(_TANGENT_POINTS**2 / 2, np.ones(len(p))))
    program.add_terms(rows, p, _TANGENT_POINTS[:, None])
    program.add_terms(rows, q, -1.0)


def _add_trust_region(program: _Program, p: Indices, radius: float) -> None:
    """Each magnitude is at least p and -p, and their sum is at most the radius."""
    magnitudes = program.add_variables(len(p), 0.0, np.inf)
    rows = program.add_rows(upper=np.zeros((2, len(p))))
    program.add_terms(rows, p, [[1.0], [-1.0]])
    program.add_terms(rows, magnitudes, -1.0)
    program.add_terms(program.add_rows(upper=np.array([radius])), magnitudes, 1.0)
