"""A few steps of descent on the surrogate, for a whole batch of searchers at once.

Each step solves a small quadratic program, with a diagonal matrix D of step sizes:

    minimise    t + p' inverse(D) p / 2
    subject to  scaled objectives - reference point + gradients p <= t
                constraints + gradients p <= 0

Its solution is -D times the gradients' sum under the multipliers, and the multipliers of the rows
that bind solve one linear system. A variable's step size grows while it moves the same way, and
shrinks when it turns, as in the delta-bar-delta rule of Jacobs (1988).

Every step is taken, with no line search. A poor point costs nothing here, and is never proposed.
"""

from typing import NamedTuple

import numpy as np

from ...core import stacks
from ...core.arrays import Floats, Mask
from ...core.bounds import Bounds
from ...core.points import Points
from ...solver.scalarisation import SUM_WEIGHT
from ..archive import Archive
from .problem import SurrogateProblem

_N_STEPS = 8  # With 6 steps, the searchers end half as far again from their minima.
_GROWTH = 2.0  # of a step size
_SHRINKING = 0.35  # below 1 / _GROWTH, so that a zigzag dies away
_LONGEST_MOVE = 2.0  # times the first move, in the first step
_GROWTH_OF_THE_LONGEST_MOVE = 1.4
_LEAST_STEEPNESS = 0.03  # of the steepest variable's, so that a flat one does not leap
# Guesses at the rows and bounds that bind. The next step goes on from the last one.
_GUESSES_WITHOUT_CONSTRAINTS, _GUESSES_WITH_CONSTRAINTS = 2, 3
_RIDGE = 1e-6  # lets rows be dependent, and gives contradictory ones their least squares
_NEWTON_STEPS = 2  # onto the predicted constraints, which converge quadratically
_CLEARANCE = 1e-6  # of an inequality's spread, which is more than the error that those steps leave
_TINY = 1e-30  # stands for 0 in a divisor


class _Rows(NamedTuple):
    """The values (N, r) and gradients (N, r, n) of the programs' rows, the objectives first."""

    values: Floats
    gradients: Floats
    n_objectives: int


def descend(
    surrogate: SurrogateProblem,
    X: Floats,
    ref_points: Floats,
    first_moves: Floats,
    front: Archive,
    regions: Bounds,
) -> list[Points]:
    """The points after each step from the rows of X, each within its row of `regions`.

    `first_moves` (N, 1) are shares of the variables' ranges.
    """
    lengths = regions.lengths(X)
    points, J = surrogate.with_jacobians(X)
    rows = _all_rows(surrogate, points, J, ref_points, front)
    sizes = first_moves * lengths**2 / _steepness(rows, lengths) * regions.continuous
    binds = rows.values >= 0
    last_move = np.zeros(X.shape)
    longest_moves = _LONGEST_MOVE * first_moves
    found = []
    for _ in range(_N_STEPS):
        move, binds = _solve(rows, sizes, binds, regions.lower - X, regions.upper - X)
        move_lengths = np.abs(move / lengths).max(axis=1, keepdims=True)
        move *= longest_moves / np.maximum(move_lengths, longest_moves)
        longest_moves = _GROWTH_OF_THE_LONGEST_MOVE * longest_moves

        agreement = move * last_move
        sizes[agreement > 0] *= _GROWTH
        sizes[agreement < 0] *= _SHRINKING
        last_move = move

        X = regions.clip(X + move)
        points, J = surrogate.with_jacobians(X)
        rows = _all_rows(surrogate, points, J, ref_points, front)
        found.append(points)
    return found


def corrected(surrogate: SurrogateProblem, X: Floats, bounds: Bounds) -> Points:
    """The rows of X after Newton steps onto the predicted constraints, if they then meet those."""
    sizes = bounds.lengths(X) ** 2 * bounds.continuous
    for _ in range(_NEWTON_STEPS):
        rows = _constraint_rows(surrogate, *surrogate.with_jacobians(X))
        move, _ = _solve(rows, sizes, rows.values > 0, bounds.lower - X, bounds.upper - X)
        X = bounds.clip(X + move)
    points = surrogate.at(X)
    return points[points.feasible]


def _all_rows(
    surrogate: SurrogateProblem, points: Points, J: Floats, ref_points: Floats, front: Archive
) -> _Rows:
    """The achievement function's pieces, measured from the largest, and then the constraints."""
    m = surrogate.n_objectives
    offsets = front.scaled(points.F) - ref_points
    offsets -= offsets.max(axis=1, keepdims=True)
    gradients = J[:, :m] / front.extent[:, None]
    gradients += SUM_WEIGHT * gradients.sum(axis=1, keepdims=True)
    if J.shape[1] == m:
        return _Rows(offsets, gradients, m)
    constraints = _constraint_rows(surrogate, points, J)
    values = np.concatenate([offsets, constraints.values], axis=1)
    return _Rows(values, np.concatenate([gradients, constraints.gradients], axis=1), m)


def _constraint_rows(surrogate: SurrogateProblem, points: Points, J: Floats) -> _Rows:
    """In units of their spreads. An equality is two inequalities."""
    n_ieq = points.G.shape[1]
    values = np.concatenate([points.G, points.H, -points.H], axis=1) / surrogate.units
    values[:, :n_ieq] += _CLEARANCE
    _, dC = points.split_jacobian(J)
    return _Rows(values, dC / surrogate.units[:, None], n_objectives=0)


def _steepness(rows: _Rows, lengths: Floats) -> Floats:
    """Each variable's largest effect (N, n) on an objective, so that all move about alike at first.

    An objective that lies a whole extent below the largest piece has no say.
    """
    m = rows.n_objectives
    counts = rows.values[:, :m, None] > -1
    steepness = np.abs(rows.gradients[:, :m] * counts).max(axis=1) * lengths
    return steepness + _LEAST_STEEPNESS * steepness.max(axis=1, keepdims=True) + _TINY


def _solve(
    rows: _Rows, sizes: Floats, binds: Mask, lower: Floats, upper: Floats
) -> tuple[Floats, Mask]:
    """The moves, by a primal-dual active-set method, and a new guess at the rows that `binds`.

    With no objectives, they are the shortest moves that meet the constraints.
    """
    values, gradients, m = rows
    is_objective = np.arange(values.shape[1]) < m
    ridge = _RIDGE * stacks.times(gradients * gradients, sizes) + _TINY
    free_sizes, held_move = sizes, np.zeros(sizes.shape)
    n_guesses = _GUESSES_WITHOUT_CONSTRAINTS if is_objective.all() else _GUESSES_WITH_CONSTRAINTS
    for guess in range(n_guesses):
        binding_rows = _Rows(
            (values + stacks.times(gradients, held_move)) * binds, gradients * binds[:, :, None], m
        )
        multipliers, t = _multipliers(binding_rows, free_sizes, ridge, binds & is_objective)
        weights = multipliers if guess < n_guesses - 1 else _made_valid(multipliers, m)
        wanted = -sizes * stacks.weighted_rows(gradients, weights)
        move = np.minimum(np.maximum(wanted, lower), upper)

        is_held = move != wanted
        free_sizes, held_move = sizes * ~is_held, move * is_held
        is_exceeded = values + stacks.times(gradients, move) > t * is_objective
        binds = np.where(binds, multipliers > 0, is_exceeded)
    return np.where(np.isfinite(move), move, 0.0), binds


def _multipliers(
    rows: _Rows, sizes: Floats, ridge: Floats, sums_to_one: Mask
) -> tuple[Floats, Floats]:
    """The multipliers (N, r) and t (N, 1) under which all rows hold as equalities."""
    count, r = rows.values.shape
    gradients, diagonal = rows.gradients, np.arange(r)
    system = np.empty((count, r + 1, r + 1))
    system[:, :r, :r] = (gradients * sizes[:, None]) @ gradients.transpose(0, 2, 1)
    system[:, diagonal, diagonal] += ridge
    system[:, r, :r] = system[:, :r, r] = sums_to_one
    system[:, r, r] = ~sums_to_one.any(axis=1)  # Without an objective, t stands alone.
    right_side = np.ones((count, r + 1, 1))
    right_side[:, :r, 0] = rows.values
    solution = np.linalg.solve(system, right_side)[:, :, 0]
    return solution[:, :r], solution[:, r:]


def _made_valid(multipliers: Floats, m: int) -> Floats:
    """Not negative, and with those of the m objectives summing to 1."""
    multipliers = np.maximum(multipliers, 0)
    return multipliers / multipliers[:, :m].sum(axis=1, keepdims=True) if m else multipliers
