"""Steps toward the feasible set, from constraints C <= 0 and their gradients dC."""

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.points import Points
from .directions import norms
from .lp import LinearPrograms, Solver

_OVERSHOOT = 0.1
_CLEARANCE = 1e-10
_ELASTIC_PRICE = 1e4


def constraint_units(dC: Floats, lengths: Floats) -> Floats:
    """How much (N, r) each constraint changes across the box, which makes them comparable."""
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
    """The shortest move (N, n) in the box that meets the linearised constraints.

    It aims a little inside, since G = 1e-16 is infeasible in pymoo. Where the linearised
    constraints cannot all be met, elastic variables leave the least violation.
    """
    count, rows, n = dC.shape
    lengths = bounds.lengths(points.X)
    units = constraint_units(dC, lengths)
    C = points.C
    margin = inward_margin(points, _OVERSHOOT * np.maximum(C, 0) + _CLEARANCE * units)
    excess = (C + margin) / units
    # Limiting the move to the size of the violation keeps the LP's tolerances relative to it.
    reach = np.minimum(1e3 * excess.max(axis=1), np.maximum(1, 2 * excess.max(axis=1)))
    reach = np.maximum(reach, 0)[:, None]
    # The move is up - down, so that its 1-norm is linear.
    up = np.minimum((bounds.upper - points.X) / lengths, reach)
    down = np.minimum((points.X - bounds.lower) / lengths, reach)
    gradients = dC * lengths[:, None] / units[:, :, None]
    elastic = np.broadcast_to(-np.eye(rows), (count, rows, rows))
    # Moving toward a near bound is dearer, which spreads the work and spares the bounds.
    room = np.hstack([bounds.upper - points.X, points.X - bounds.lower]) / np.tile(lengths, 2)
    price = np.hstack([2 - np.minimum(room, 1), np.full((count, rows), _ELASTIC_PRICE)])
    upper = np.hstack([up, down, np.maximum(excess, 0)])
    A = np.concatenate([gradients, -gradients, elastic], axis=2)
    x = solve(LinearPrograms(price, A, -excess, np.zeros_like(upper), upper))
    return (x[:, :n] - x[:, n : 2 * n]) * lengths


def sliding_limits(points: Points, dC: Floats, bounds: Bounds) -> Floats:
    """How far (N, r) each constraint may rise from a feasible point, to first order."""
    clearance = inward_margin(points, _CLEARANCE * constraint_units(dC, bounds.lengths(points.X)))
    return np.maximum(-points.C - clearance, 0)
