"""Keeps a lucky error of the problem's solver from passing for an improvement.

A second evaluation of the same point would repeat that error, but one a short step away does not.
So a point that would enter the front is replaced by the worst of itself and its neighbours, as in
worst-case robust optimisation. Each point that the search sees still has the problem's own values.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..core.pareto.hypervolume import improvements
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from ..derivatives.noise import ROUGHNESS_REACH
from .evaluator import ValuesJob


@dataclass(kw_only=True)
class WorstNeighbourJob(ValuesJob):
    """Evaluates X, and then two opposite neighbours of each point that is ahead of the front.

    Attributes:
        weights: Of the objectives, in the sum that says which point is the worst.
        front: The objectives of the front so far. None if X is the front itself.
        owners, neighbours: For each neighbour, the row of its point; and their values.
    """

    kind: ClassVar[str] = "worst_neighbour"
    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    workers: int = field(metadata=SUPPLIED)
    random: Generator
    weights: Floats
    front: Floats | None
    owners: Indices | None = None
    neighbours: Points | None = None

    @property
    def offsets(self) -> Floats:
        """How far the points' objectives lie off the chords between their neighbours."""
        if self.points is None or self.owners is None or self.neighbours is None:
            return np.zeros((0, len(self.weights)))
        count, F = len(np.unique(self.owners)), self.neighbours.F
        offsets = self.points.F[self.owners[:count]] - (F[:count] + F[count : 2 * count]) / 2
        return np.abs(offsets[np.isfinite(offsets).all(axis=1)])

    def request(self, plan: Any) -> NeedValues | None:
        if self.points is None:
            return NeedValues(self.X)
        rows = np.flatnonzero(self.points.feasible)
        if self.front is not None:
            rows = rows[improvements(self.points.F[rows], self.front) > 0]
        if self.neighbours is not None or not len(rows):
            return None
        # Workers that would be idle get further neighbours.
        self.owners = np.resize(rows, 2 * len(rows) + -2 * len(rows) % self.workers)
        X, bounds = self.points.X[self.owners], self.bounds
        moves = ROUGHNESS_REACH * self.random.uniform(-1, 1, X.shape)
        moves[len(rows) : 2 * len(rows)] = -moves[: len(rows)]
        X = bounds.clip(X + moves * bounds.lengths(X) * bounds.continuous)
        return NeedValues(self.repair(X) if self.repair else X)

    def tell(self, answer: Points, plan: Any) -> None:
        if self.points is None:
            super().tell(answer, plan)
        else:
            self.neighbours = answer

    def finish(self, plan: Any) -> Points | None:
        if self.points is None or self.owners is None or self.neighbours is None:
            return self.points
        feasible = self.neighbours.feasible
        points = Points.join([self.points, self.neighbours[feasible]])
        owners = np.r_[np.arange(len(self.points)), self.owners[feasible]]
        order = np.argsort(-points.F @ self.weights, kind="stable")
        return points[order[np.unique(owners[order], return_index=True)[1]]]
