"""Puts a blend of solved points onto the constraints, with the blend of their Jacobians."""

import numpy as np

from ...arrays import Floats
from ...box import Box
from ...solver.correction import corrector
from ...solver.linearisation import row_lengths
from ...solver.settings import CLEARANCE
from .tasks import Node

_INWARD = 0.02  # a correction aims this share of its size inside an inequality


def placed(nodes: list[Node], weights: Floats, box: Box) -> Floats:
    """The blend's x, moved onto the constraints that are predicted to hold it."""
    X = np.concatenate([node.point.X for node in nodes])
    # From one corner, so that a variable in which all agree keeps its value exactly.
    x = X[0] + weights @ (X - X[0])
    if box.whole.any():
        x = np.where(box.unordered, X[weights.argmax()], box.nearest(x))
    if not nodes[0].here.dC.shape[0]:
        return x
    m, moves = len(nodes[0].here.dF), (x - X) / box.scale
    halfway = [n.point.values[0, m:] + n.here.dC @ p / 2 for n, p in zip(nodes, moves, strict=True)]
    return corrected(nodes, weights, x, weights @ halfway, box, closing_up=True)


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
