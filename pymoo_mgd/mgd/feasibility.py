"""Steps toward the feasible set, from constraints C <= 0 and their gradients dC."""

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.points import Points
from .directions import norms
from .lp import LinearPrograms, Solver

# A step aims this share of a violation beyond the constraint, which allows for its curvature.
_OVERSHOOT = 0.1
# It also keeps this many units inside, since pymoo calls G = 1e-16 infeasible.
_CLEARANCE = 1e-10
# A move may be so many times the distance from the constraints, as between two at a sharp angle.
_MOST_TIMES_THE_DISTANCE = 1e3
# A unit of violation that is left costs more than any such move.
_ELASTIC_COST = 1e4


def constraint_units(dC: Floats, lengths: Floats) -> Floats:
    """How much (N, r) each constraint changes over the lengths, which makes them comparable."""
    units = norms(dC * lengths[:, None])
    return np.where(units > 0, units, 1.0)


def scaled_violation(C: Floats, units: Floats) -> Floats:
    """The sum (N,) of the violated constraints C (N, r), each in its own units."""
    return (np.maximum(C, 0) / units).sum(axis=1)


def inward_margin(points: Points, wanted: Floats) -> Floats:
    """`wanted` (N, r), cut down to what the narrow band of an equality has room for."""
    room = np.full(wanted.shape[1], points.tolerances[1])
    room[: points.G.shape[1]] = np.inf
    return np.minimum(wanted, room)


def restoring_step(points: Points, dC: Floats, bounds: Bounds, solve: Solver) -> Floats:
    """The shortest move (N, n) within the bounds that meets the linearised constraints.

    It is an elastic linear program, so it leaves the least violation where they cannot all be met:

        minimise    cost.(up, down) + _ELASTIC_COST * sum(elastic)
        subject to  C + margin + dC (up - down) <= elastic,  and up, down, elastic >= 0

    The move is up - down, in the variables' lengths, so that its 1-norm is linear.
    """
    count, n_constraints, n = dC.shape
    lengths = bounds.lengths(points.X)
    units = constraint_units(dC, lengths)
    C = points.C
    margin = inward_margin(points, _OVERSHOOT * np.maximum(C, 0) + _CLEARANCE * units)
    excess = (C + margin) / units

    gradients = dC * lengths[:, None] / units[:, :, None]
    elastic = np.broadcast_to(-np.eye(n_constraints), (count, n_constraints, n_constraints))
    A = np.concatenate([gradients, -gradients, elastic], axis=2)

    room = np.hstack([(bounds.upper - points.X) / lengths, (points.X - bounds.lower) / lengths])
    # A move toward a near bound costs up to twice as much, which spreads it over the variables.
    cost = np.hstack([2 - np.minimum(room, 1), np.full(excess.shape, _ELASTIC_COST)])
    upper = np.hstack([np.minimum(room, _longest_move(excess)), np.maximum(excess, 0)])

    solution = solve(LinearPrograms(cost, A, -excess, np.zeros_like(upper), upper))
    up, down = solution[:, :n], solution[:, n : 2 * n]
    return (up - down) * lengths


def _longest_move(excess: Floats) -> Floats:
    """A limit (N, 1) in proportion to the violation, to which the LP's tolerances are relative.

    It exceeds one length only for a point that is far from the constraints.
    """
    distance = np.maximum(excess.max(axis=1, keepdims=True), 0)
    return np.minimum(_MOST_TIMES_THE_DISTANCE * distance, np.maximum(1, 2 * distance))


def allowed_rises(points: Points, dC: Floats, bounds: Bounds) -> Floats:
    """How far (N, r) each constraint may rise from a feasible point, and stay just inside."""
    units = constraint_units(dC, bounds.lengths(points.X))
    return np.maximum(-points.C - inward_margin(points, _CLEARANCE * units), 0)
