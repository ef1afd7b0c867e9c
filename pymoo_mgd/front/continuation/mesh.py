"""Solved points, the edges between neighbours, and what can be predicted between them."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy.linalg import helmert
from scipy.spatial import Delaunay, QhullError

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.pareto.hypervolume import improvements
from .setbacks import OFF_THE_FRONT
from .tasks import Node, Task

_MOST_CORNERS = 4  # of a blend, however many objectives there are


@dataclass
class Blend:
    """A point between nodes: their rows in the mesh, their weights, and its predicted F."""

    corners: Indices
    weights: Floats
    F: Floats


@dataclass
class Mesh:
    """`tried` holds the pairs of nodes, by number, whose edge has been bisected."""

    nodes: list[Node] = field(default_factory=list)
    tried: set[tuple[int, int]] = field(default_factory=set)

    @property
    def F(self) -> Floats:
        return np.concatenate([node.point.F for node in self.nodes])

    def add(self, task: Task, tolerance: float) -> Node:
        used = [number for pair in self.tried for number in pair] + [n.number for n in self.nodes]
        self.nodes.append(Node.of(task, tolerance, max(used, default=0) + 1))
        return self.nodes[-1]

    def nodes_near(self, front: Floats, scale: Floats) -> list[Node]:
        """Those that these objectives (K, m) have not left behind."""
        if not (self.nodes and len(front)):
            return self.nodes
        near = improvements(self.F / scale, front / scale) > -OFF_THE_FRONT
        return [node for node, kept in zip(self.nodes, near, strict=True) if kept]

    def cells(self, scale: Floats) -> Indices:
        """Rows of nodes that are neighbours: simplices, or beyond four objectives, pairs."""
        m, U = len(scale), self.seen(scale)
        if m == 2:
            order = U[:, 0].argsort(kind="stable")
            return np.column_stack([order[:-1], order[1:]])
        if 2 < m <= _MOST_CORNERS and len(U) > m:
            with suppress(QhullError):  # the front has fewer dimensions than it could
                return Delaunay(U @ helmert(m).T).simplices
        if len(U) == m <= _MOST_CORNERS:
            return np.arange(m)[None]
        return np.argwhere(np.triu(_gabriel(U), 1))

    def seen(self, scale: Floats) -> Floats:
        """The nodes' scaled objectives, as seen along the diagonal in which solves move."""
        U = self.F / scale
        return U - U.mean(axis=1, keepdims=True)

    def edges(self, scale: Floats) -> tuple[Indices, Floats]:
        """Pairs (E, 2) of neighbours, and their distances."""
        cells, U = np.sort(self.cells(scale), axis=1), self.seen(scale)
        pairs = cells
        if cells.shape[1] > 2:
            pairs = np.unique(
                cells[:, np.column_stack(np.triu_indices(cells.shape[1], 1))].reshape(-1, 2), axis=0
            )
            # A chord across a bay of the front's rim leads only to the rim, which has its edges.
            inside = np.array([node.counted for node in self.nodes])[pairs].any(axis=1).all(axis=1)
            pairs = pairs[inside | _gabriel(U)[tuple(pairs.T)]]
        return pairs, np.linalg.norm(U[pairs[:, 0]] - U[pairs[:, 1]], axis=1)

    def predict(self, corners: Indices, weights: Floats, bounds: Bounds) -> Floats:
        """F (N, m) at the blends of these corners (N, k). It is exact for quadratics."""
        F = self.F
        Z = np.concatenate([node.point.X for node in self.nodes]) / bounds.scale
        rises = np.stack([(Z - z) @ node.here.dF.T for z, node in zip(Z, self.nodes, strict=True)])
        halfway = (
            np.einsum("pijm,pj->pim", rises[corners[:, :, None], corners[:, None]], weights) / 2
        )
        return np.einsum("pi,pim->pm", weights, F[corners] + halfway)

    def sample(self, count: int, scale: Floats, random: Generator) -> tuple[Indices, Floats]:
        """Corners and weights of blends all over the mesh, and of the nodes themselves."""
        cells, U = self.cells(scale), self.seen(scale)
        sides = U[cells[:, 1:]] - U[cells[:, :1]]
        volumes = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
        # Small cells are where the front bends, which is where points add most.
        reach = np.cumsum(volumes ** (1 if cells.shape[1] == 2 else 0.5) + 1e-300)
        place = (np.arange(count) + random.random()) / count * reach[-1]
        chosen = np.searchsorted(reach, place)
        corners = cells[chosen]
        if cells.shape[1] == 2:
            along = (reach[chosen] - place) / np.diff(reach, prepend=0)[chosen]
            weights = np.column_stack([along, 1 - along])
        else:
            weights = random.dirichlet(np.full(cells.shape[1], 0.7), count)
        alone = np.tile(np.arange(len(self.nodes))[:, None], corners.shape[1])
        return np.vstack([corners, alone]), np.vstack(
            [weights, np.full(alone.shape, 1 / alone.shape[1])]
        )


def _gabriel(U: Floats) -> Mask:
    """The pairs of rows (K, K) with no other row in the ball on their diameter."""
    squares = ((U[:, None] - U) ** 2).sum(axis=2)
    return np.array([row <= (row + squares).min(axis=1) * (1 + 1e-9) for row in squares])
