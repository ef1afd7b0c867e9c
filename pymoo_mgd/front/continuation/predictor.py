"""Where on the mesh to evaluate next: the edges to bisect, and the points that fill the front."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.pareto.dominance import non_dominated
from ...core.pareto.hypervolume import thin
from ...core.points import Points
from ..context import Context
from .mesh import Blend, Mesh
from .placement import corrected, placed
from .setbacks import LONGEST_EDGE
from .tasks import Node

_SHORTEST_EDGE = 0.02  # in widths of the front
_AREA_OVER_TOLERANCE = 0.45  # the area that an edge may leave between its blends and the front
_SAMPLES_A_POINT = {2: 6, 3: 12}  # by objectives; beyond three, choosing among them is too slow


@dataclass
class Prediction:
    """A point to evaluate. With a `span`, it starts the solve that bisects an edge that long."""

    blend: Blend
    x: Floats
    span: float = 0.0
    n_corrections: int = 0

    def correct(self, mesh: Mesh, missed: Points, context: Context) -> bool:
        """Move on from a point that missed the constraints. False if it has been given up."""
        nodes = [mesh.nodes[row] for row in self.blend.corners]
        if (
            x := corrected(missed, nodes, self.blend.weights, self.n_corrections, context.bounds)
        ) is not None:
            self.x, self.n_corrections = x, self.n_corrections + 1
        return x is not None


def settling(mesh: Mesh, nodes: list[Node], context: Context) -> list[Prediction]:
    """A solve ends a little off its constraints, and only a point on them counts."""
    found = []
    for row, node in enumerate(mesh.nodes):
        if any(node is new for new in nodes) and not context.tightly_feasible(node.point)[0]:
            itself = Prediction(
                Blend(np.array([row]), np.ones(1), node.point.F[0]), node.point.X[0]
            )
            found += [itself] * itself.correct(mesh, node.point, context)
    return found


def bisections(
    mesh: Mesh, behind: Mask, most: int, scale: Floats, tolerance: float, context: Context
) -> list[Prediction]:
    """Midpoints of the untried edges along which blends are expected to miss the front most.

    An edge between two nodes that are `behind` the archive is left alone.
    """
    coarser = (len(scale) - 1) ** 2  # a surface's 100 points lie much farther apart than a curve's
    pairs, lengths = mesh.edges(scale)
    rough = []
    for (i, j), length in zip(pairs.tolist(), lengths.tolist(), strict=True):
        a, b = mesh.nodes[i], mesh.nodes[j]
        finer = min(a, b, key=lambda node: node.span or np.inf)
        # The miss that was measured on the parent edge shrinks with the length.
        area = length * (finer.miss * (length / finer.span) ** 3 if finer.span else np.inf)
        wanted = length > LONGEST_EDGE or area > _AREA_OVER_TOLERANCE * tolerance * coarser
        useless = (a.number, b.number) in mesh.tried or (behind[i] and behind[j])
        if wanted and length > _SHORTEST_EDGE * coarser and not useless:
            rough.append((-area, -length, i, j))
    rough = sorted(rough)[:most]
    if not rough:
        return []
    corners, weights = np.array([pair for _, _, *pair in rough]), np.full((len(rough), 2), 0.5)
    mesh.tried |= {(mesh.nodes[i].number, mesh.nodes[j].number) for i, j in corners}
    blends = map(Blend, corners, weights, mesh.predict(corners, weights, context.bounds))
    X = placed(mesh.nodes, corners, weights, context.bounds)
    return [Prediction(blend, x, -edge[1]) for blend, x, edge in zip(blends, X, rough, strict=True)]


def fillings(mesh: Mesh, scale: Floats, tolerance: float, context: Context) -> list[Prediction]:
    """The blends that are predicted to win a place in the archive."""
    archive = context.archive
    count = archive.capacity * _SAMPLES_A_POINT.get(len(scale), 2)
    corners, weights = mesh.sample(count, scale, context.random)
    predicted = mesh.predict(corners, weights, context.bounds)
    # The handicap keeps a blend from displacing a known point that is as good.
    F = np.vstack([predicted + 0.1 * tolerance * scale, archive.points.F])
    rows = np.flatnonzero(non_dominated(F))
    rows = rows[thin((F[rows] - F[rows].min(axis=0)) / scale, archive.capacity, at_once=0.3)[0]]
    rows = context.random.permutation(rows[rows < len(predicted)])
    blends = map(Blend, corners[rows], weights[rows], predicted[rows])
    return list(
        map(Prediction, blends, placed(mesh.nodes, corners[rows], weights[rows], context.bounds))
    )
