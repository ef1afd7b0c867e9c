"""The predictor: chooses points between the nodes, to refine the mesh or to fill the front."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.bounds import Bounds
from ...core.pareto.dominance import non_dominated
from ...core.pareto.hypervolume import thin
from ..context import Context
from .mesh import LONGEST_EDGE, OFF_THE_FRONT, Mesh, Node

_SHORTEST_EDGE = 0.02  # two of the gaps between a result's 100 points
_AREA_OVER_TOLERANCE = 0.45  # the area that an edge may leave between its predictions and the front
_HANDICAP = 0.1  # tolerances: a prediction must not displace a known point that is as good
_THINNED_AT_ONCE = 0.3  # of the surplus candidates: more would open gaps, and fewer take longer
# Candidates for each place in the archive. Beyond three objectives, choosing among them is slow.
_CANDIDATES_BY_N_OBJ, _CANDIDATES_BEYOND = {2: 6, 3: 12}, 2


@dataclass
class Prediction:
    """A point between nodes that is to be evaluated.

    Attributes:
        corners, weights: The nodes' rows in the mesh, and their weights.
        F: Its predicted objectives.
        edge_length: If it is the midpoint of an edge, and so starts a solve. Otherwise 0.
    """

    x: Floats
    corners: Indices
    weights: Floats
    F: Floats
    edge_length: float = 0.0


def midpoints(
    mesh: Mesh, most: int, scale: Floats, tolerance: float, context: Context
) -> list[Prediction]:
    """The midpoints of the edges with the largest errors. Each edge is offered only once."""
    # The 100 points of a surface lie much farther apart than those of a curve.
    coarseness = (len(scale) - 1) ** 2
    is_behind = context.archive.improvements(mesh.F) < -OFF_THE_FRONT
    pairs, lengths = mesh.edges(scale)
    sizes = {}
    for edge, ((i, j), length) in enumerate(zip(pairs.tolist(), lengths.tolist(), strict=True)):
        a, b = mesh.nodes[i], mesh.nodes[j]
        if (a.number, b.number) in mesh.bisected or length <= _SHORTEST_EDGE * coarseness:
            continue
        if is_behind[i] and is_behind[j]:  # the edge lies on a local front
            continue
        area = length * _expected_error(a, b, length)
        if length > LONGEST_EDGE or area > _AREA_OVER_TOLERANCE * tolerance * coarseness:
            sizes[edge] = area, length
    chosen = sorted(sizes, key=sizes.__getitem__, reverse=True)[:most]
    if not chosen:
        return []

    corners = pairs[chosen]
    mesh.bisected |= {(mesh.nodes[i].number, mesh.nodes[j].number) for i, j in corners}
    weights = np.full(corners.shape, 0.5)
    F = mesh.interpolate_F(corners, weights, context.bounds)
    X = predicted_X(mesh, corners, weights, context.bounds)
    return list(map(Prediction, X, corners, weights, F, lengths[chosen].tolist()))


def _expected_error(a: Node, b: Node, length: float) -> float:
    """The error that was measured on an edge's parent, which shrinks as the length cubed."""
    bisectors = [node for node in (a, b) if not node.is_end]
    if not bisectors:
        return np.inf
    finest = min(bisectors, key=lambda node: node.edge_length)
    return finest.error * (length / finest.edge_length) ** 3


def filling_points(
    mesh: Mesh, scale: Floats, tolerance: float, context: Context
) -> list[Prediction]:
    """Of many points all over the mesh, those that are predicted to win a place in the archive."""
    archive = context.archive
    count = archive.capacity * _CANDIDATES_BY_N_OBJ.get(len(scale), _CANDIDATES_BEYOND)
    corners, weights = mesh.sample(count, scale, context.random)
    predicted = mesh.interpolate_F(corners, weights, context.bounds)

    F = np.vstack([predicted + _HANDICAP * tolerance * scale, archive.points.F])
    rows = np.flatnonzero(non_dominated(F))
    U = (F[rows] - F[rows].min(axis=0)) / scale
    rows = rows[thin(U, archive.capacity, at_once=_THINNED_AT_ONCE)[0]]
    # In random order, any first few of them cover the whole front.
    rows = context.random.permutation(rows[rows < len(predicted)])

    corners, weights = corners[rows], weights[rows]
    X = predicted_X(mesh, corners, weights, context.bounds)
    return list(map(Prediction, X, corners, weights, predicted[rows]))


def predicted_X(mesh: Mesh, corners: Indices, weights: Floats, bounds: Bounds) -> Floats:
    """Points between the corners (N, k), moved onto the constraints that bind there.

    A straight line leaves a curved constraint. The nodes' Jacobians tell by how much, so the way
    back takes no evaluation.
    """
    X = mesh.interpolate_X(corners, weights, bounds)
    like = mesh.nodes[0].point
    if not (like.G.size or like.H.size):
        return X
    constraints = mesh.interpolate_constraints(X, corners, weights, bounds)
    for k in range(len(X)):
        expected = like.like(X[k, None], np.concatenate([like.F[0], constraints[k]])[None])
        correction = mesh.correction(expected, corners[k], weights[k])
        if like.H.size or correction.binding.any() or not expected.feasible[0]:
            X[k] = correction.next_x(bounds)
    return X
