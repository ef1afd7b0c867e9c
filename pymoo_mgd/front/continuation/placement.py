"""Puts a blend of solved points onto the constraints, with the blend of their Jacobians."""

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.box import Box
from ...solver.correction import corrector
from ...solver.linearisation import row_lengths
from ...solver.settings import CLEARANCE
from .tasks import Node

_INWARD = 0.02  # a correction aims this share of its size inside an inequality


def placed(nodes: list[Node], corners: Indices, weights: Floats, box: Box) -> Floats:
    """The blends (N, n) of these corners (N, k), moved onto the constraints that hold them."""
    solved = np.concatenate([node.point.X for node in nodes])
    # From one corner, so that a variable in which all agree keeps its value exactly.
    X = solved[corners[:, 0]]
    for row, weight in zip(corners.T[1:], weights.T[1:], strict=True):
        X += weight[:, None] * (solved[row] - solved[corners[:, 0]])
    if box.discrete.any():
        heaviest = corners[np.arange(len(X)), weights.argmax(axis=1)]
        X = np.where(box.unblended, solved[heaviest], box.nearest(X))
    if not nodes[0].here.dC.shape[0]:
        return X
    point, m = nodes[0].point, len(nodes[0].here.dF)
    C = np.zeros((len(X), nodes[0].here.dC.shape[0]))
    for row in np.unique(corners):
        shares = (weights * (corners == row)).sum(axis=1)
        near, node = np.flatnonzero(shares), nodes[row]
        rises = (node.here.dC @ ((X[near] - solved[row]) / box.scale).T).T
        C[near] += shares[near, None] * (node.point.values[0, m:] + rises / 2)
    active = np.array([node.multipliers[m:] > 0 for node in nodes])[corners].all(axis=1)
    is_held = (active | (point.tolerances[0] < C)).any(axis=1) | bool(point.H.size)
    for i in np.flatnonzero(is_held):
        around = [nodes[row] for row in corners[i]]
        X[i] = corrected(around, weights[i], X[i], C[i], box, closing_up=True)
    return X


def corrected(
    nodes: list[Node], weights: Floats, x: Floats, C: Floats, box: Box, *, closing_up: bool = False
) -> Floats:
    """x after a Newton step to the constraints, whose values there are C: G, and then H.

    `closing_up` also moves it up to the inequalities that are active at every node.
    """
    point, m = nodes[0].point, len(nodes[0].here.dF)
    is_ieq = np.arange(len(C)) < point.G.shape[1]
    excess = C - point.tolerances[0] * is_ieq
    active = np.all([node.multipliers[m:] > 0 for node in nodes], axis=0)
    rows = np.flatnonzero(~is_ieq | (excess > 0) | active)
    if not len(rows):
        return x
    A = sum(w * node.here.dC for w, node in zip(weights[1:], nodes[1:], strict=True))
    A = weights[0] * nodes[0].here.dC + A
    A, excess = A[rows] if len(rows) < len(C) else A, excess[rows]
    inward = (_INWARD if closing_up else 10 * _INWARD) * np.abs(excess)
    inward += 10 * CLEARANCE * row_lengths(A)
    falls = np.where(
        is_ieq[rows], (excess if closing_up else np.maximum(excess, 0)) + inward, excess
    )
    return x + corrector(A, x, box)(falls)
