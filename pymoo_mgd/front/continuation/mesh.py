"""The solved points of the front, the edges between neighbours, and interpolation on them."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy.linalg import helmert
from scipy.spatial import Delaunay, QhullError

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.pareto.hypervolume import improvements
from ...core.points import Points
from ...solver import Linearisation, Scalarisation
from ...solver.correction import Correction

LONGEST_EDGE = 0.4  # a longer one is bisected whatever its error, since it may hide a gap or a knee
OFF_THE_FRONT = 0.01  # on a smooth front, no solved point lies that far behind another
_MOST_CORNERS = 4  # of a cell: with more objectives, a triangulation has too many cells
_CONCENTRATION = 0.7  # of random weights: below 1 they favour a cell's sides, and so reach the rim


@dataclass
class Node:
    """A solved point, with what a solve nearby can start from.

    Attributes:
        goal, multipliers, damping, penalty: Those of its solve.
        edge_length: That of the edge which it has bisected. 0 at an end of the front.
        error: How far its solve had to descend from the prediction.
        tolerance: That of its solve, in units of the goal's scale.
        largest_scale: That of its `Task`.
        number: Names it in `Mesh.bisected`, since its row can change.
    """

    here: Linearisation
    goal: Scalarisation
    multipliers: Floats
    damping: float
    penalty: float
    edge_length: float
    error: float
    tolerance: float
    largest_scale: Floats | float = np.inf
    number: int = 0

    @property
    def point(self) -> Points:
        return self.here.point

    @property
    def is_end(self) -> bool:
        return not self.edge_length

    @property
    def binding(self) -> Mask:
        """The constraints that have a positive multiplier."""
        return self.multipliers[len(self.goal.scale) :] > 0


@dataclass
class Mesh:
    """The nodes. Their edges depend on the objectives' scale, and are found when they are needed.

    A point between nodes is given by its `corners`, which are rows of `nodes`, and their `weights`.

    Attributes:
        bisected: The pairs of nodes, by number, whose midpoint has been tried.
    """

    nodes: list[Node] = field(default_factory=list)
    bisected: set[tuple[int, int]] = field(default_factory=set)

    @property
    def X(self) -> Floats:
        return np.concatenate([node.point.X for node in self.nodes])

    @property
    def F(self) -> Floats:
        return np.concatenate([node.point.F for node in self.nodes])

    def add(self, node: Node) -> None:
        in_use = [other.number for other in self.nodes] + [max(pair) for pair in self.bisected]
        node.number = max(in_use, default=0) + 1
        self.nodes.append(node)

    def drop_nodes_behind(self, front: Floats, scale: Floats) -> None:
        """Drop the nodes that the objectives (K, m) of a front dominate by a clear margin."""
        if self.nodes and len(front):
            is_near = improvements(self.F / scale, front / scale) > -OFF_THE_FRONT
            self.nodes = [self.nodes[row] for row in np.flatnonzero(is_near)]

    def edges(self, scale: Floats) -> tuple[Indices, Floats]:
        """The pairs (E, 2) of neighbours, and the distance within each."""
        U = self._positions(scale)
        pairs = np.sort(_cells(U), axis=1)
        n_corners = pairs.shape[1]
        if n_corners > 2:
            sides = np.column_stack(np.triu_indices(n_corners, 1))
            pairs = np.unique(pairs[:, sides].reshape(-1, 2), axis=0)
            # The midpoint of two nodes that both ignore an objective lies on the front's rim. A
            # chord across a bay of the rim would only repeat what the rim's own edges find.
            counted = np.array([node.goal.counted for node in self.nodes])
            leads_inside = counted[pairs].any(axis=1).all(axis=1)
            pairs = pairs[leads_inside | _gabriel_graph(U)[pairs[:, 0], pairs[:, 1]]]
        return pairs, np.linalg.norm(U[pairs[:, 0]] - U[pairs[:, 1]], axis=1)

    def sample(self, count: int, scale: Floats, random: Generator) -> tuple[Indices, Floats]:
        """The corners and weights of `count` points all over the mesh, and then of its nodes."""
        U = self._positions(scale)
        cells = _cells(U)
        n_corners = cells.shape[1]
        sides = U[cells[:, 1:]] - U[cells[:, :1]]
        sizes = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
        if n_corners > 2:
            # The root favours small cells. There the front is curved, and points add most.
            sizes = sizes**0.5

        # Systematic sampling: evenly spaced marks along the cells' summed sizes.
        ends = np.cumsum(sizes + 1e-300)
        marks = (np.arange(count) + random.random()) / count * ends[-1]
        chosen = np.searchsorted(ends, marks)
        if n_corners == 2:
            along = (ends[chosen] - marks) / np.diff(ends, prepend=0)[chosen]
            weights = np.column_stack([along, 1 - along])
        else:
            weights = random.dirichlet(np.full(n_corners, _CONCENTRATION), count)

        at_nodes = np.tile(np.arange(len(self.nodes))[:, None], n_corners)
        equal_weights = np.full(at_nodes.shape, 1 / n_corners)
        return np.vstack([cells[chosen], at_nodes]), np.vstack([weights, equal_weights])

    def interpolate_X(self, corners: Indices, weights: Floats, bounds: Bounds) -> Floats:
        """The weighted means (N, n) of the corners (N, k), with valid discrete variables."""
        solved = self.X
        # Starting from one corner keeps a variable exact in which all corners agree.
        first = solved[corners[:, 0]]
        X = first.copy()
        for rows, weight in zip(corners.T[1:], weights.T[1:], strict=True):
            X += weight[:, None] * (solved[rows] - first)
        if bounds.discrete.any():
            heaviest = corners[np.arange(len(X)), weights.argmax(axis=1)]
            X = np.where(bounds.unblended, solved[heaviest], bounds.nearest(X))
        return X

    def interpolate_F(self, corners: Indices, weights: Floats, bounds: Bounds) -> Floats:
        """The objectives (N, m) at the weighted means x of the corners.

        F(x) = sum_i w_i (F_i + dF_i (x - x_i) / 2), which is exact for quadratics.
        """
        Z = self.X / bounds.scale
        # changes[i, j] is the change of F from node i to node j, by the Jacobian of node i.
        changes = np.stack([(Z - Z[i]) @ node.here.dF.T for i, node in enumerate(self.nodes)])
        between_corners = changes[corners[:, :, None], corners[:, None]]
        to_the_mean = np.einsum("pijm,pj->pim", between_corners, weights)
        return np.einsum("pi,pim->pm", weights, self.F[corners] + to_the_mean / 2)

    def interpolate_constraints(
        self, X: Floats, corners: Indices, weights: Floats, bounds: Bounds
    ) -> Floats:
        """G and H at those means X, by the same formula."""
        values = np.zeros((len(X), self.nodes[0].here.dC.shape[0]))
        for row in np.unique(corners):
            here = self.nodes[row].here
            shares = np.where(corners == row, weights, 0.0).sum(axis=1)
            near = np.flatnonzero(shares)
            changes = (here.dC @ ((X[near] - here.point.X[0]) / bounds.scale).T).T
            at_the_node = here.point.values[0, len(here.dF) :]
            values[near] += shares[near, None] * (at_the_node + changes / 2)
        return values

    def correction(self, point: Points, corners: Indices, weights: Floats) -> Correction:
        """The way onto the constraints from one point, with corners and weights of shape (k,)."""
        nodes = [self.nodes[row] for row in corners]
        binding = np.all([node.binding for node in nodes], axis=0)
        return Correction(point, [node.here.dC for node in nodes], weights, binding)

    def _positions(self, scale: Floats) -> Floats:
        """The nodes' scaled objectives, projected along the diagonal in which solves move."""
        U = self.F / scale
        return U - U.mean(axis=1, keepdims=True)


def _cells(U: Floats) -> Indices:
    """The rows of neighbours among positions U (K, m): simplices if possible, and else pairs."""
    n_nodes, m = U.shape
    if m == 2:
        order = U[:, 0].argsort(kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    if 2 < m <= _MOST_CORNERS and n_nodes > m:
        with suppress(QhullError):  # the front has fewer than m - 1 dimensions
            # Helmert's matrix is an orthonormal basis of the plane in which the positions lie.
            return Delaunay(U @ helmert(m).T).simplices
    if n_nodes == m <= _MOST_CORNERS:
        return np.arange(m)[None]
    return np.argwhere(np.triu(_gabriel_graph(U), 1))


def _gabriel_graph(U: Floats) -> Mask:
    """The pairs of rows (K, K) with no other row in the ball that has them as its diameter."""
    squares = ((U[:, None] - U) ** 2).sum(axis=2)
    rounding = 1 + 1e-9
    return np.array([row <= (row + squares).min(axis=1) * rounding for row in squares])
