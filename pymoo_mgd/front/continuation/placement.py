"""Puts a blend of solved points onto the constraints, with the blend of their Jacobians."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.bounds import Bounds
from ...core.points import Points
from ...solver import Solve
from ...solver.correction import projected
from ...solver.settings import CLEARANCE
from .tasks import Node

# A correction aims this share of its size inside an inequality: at first, and after a miss.
_INWARD, _INWARD_AFTER_A_MISS = 0.02, 0.2
_MOST_CORRECTIONS = 5  # each squares the miss, if any does


def placed(nodes: list[Node], corners: Indices, weights: Floats, bounds: Bounds) -> Floats:
    """The blends (N, n) of these corners (N, k), moved onto the constraints that hold them."""
    solved = np.concatenate([node.point.X for node in nodes])
    # From one corner, so that a variable in which all agree keeps its value exactly.
    X = solved[corners[:, 0]]
    for row, weight in zip(corners.T[1:], weights.T[1:], strict=True):
        X += weight[:, None] * (solved[row] - solved[corners[:, 0]])
    if bounds.discrete.any():
        heaviest = corners[np.arange(len(X)), weights.argmax(axis=1)]
        X = np.where(bounds.unblended, solved[heaviest], bounds.nearest(X))
    if not nodes[0].here.dC.shape[0]:
        return X
    point, m = nodes[0].point, len(nodes[0].here.dF)
    C = np.zeros((len(X), nodes[0].here.dC.shape[0]))
    for row in np.unique(corners):
        shares = (weights * (corners == row)).sum(axis=1)
        near, node = np.flatnonzero(shares), nodes[row]
        rises = (node.here.dC @ ((X[near] - solved[row]) / bounds.scale).T).T
        C[near] += shares[near, None] * (node.point.values[0, m:] + rises / 2)
    active = np.array([node.multipliers[m:] > 0 for node in nodes])[corners].all(axis=1)
    is_held = (active | (point.tolerances[0] < C)).any(axis=1) | bool(point.H.size)
    for i in np.flatnonzero(is_held):
        around = [nodes[row] for row in corners[i]]
        guess = point.like(X[i, None], np.concatenate([point.F[0], C[i]])[None])
        X[i] = _moved(guess, around, weights[i], bounds, closing_up=True)
    return X


def corrected(
    missed: Points,
    nodes: Sequence[Node | Solve],
    weights: Floats,
    n_corrections: int,
    bounds: Bounds,
) -> Floats | None:
    """The next try for a point near these nodes that missed the constraints. None to give it up."""
    C = missed.C
    if n_corrections >= _MOST_CORRECTIONS or not (C.size and np.isfinite(C).all()):
        return None
    return _moved(missed, nodes, weights, bounds, closing_up=False)


def _moved(
    point: Points, nodes: Sequence[Any], weights: Floats, bounds: Bounds, *, closing_up: bool
) -> Floats:
    dC = weights[0] * nodes[0].here.dC
    for weight, node in zip(weights[1:], nodes[1:], strict=True):
        dC = dC + weight * node.here.dC
    binding = np.all([node.multipliers[point.F.shape[1] :] > 0 for node in nodes], axis=0)
    inward = _INWARD if closing_up else _INWARD_AFTER_A_MISS
    return projected(
        point,
        dC,
        bounds,
        clearance=10 * CLEARANCE,
        binding=binding,
        inward=inward,
        closing_up=closing_up,
    )
