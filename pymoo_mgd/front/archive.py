"""The best points so far, and the scale that they give to the objectives."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices, Mask
from ..core.pareto.dominance import non_dominated, proper_front
from ..core.pareto.hypervolume import improvements, thin
from ..core.pareto.scales import spread_up_to, typical_spread, without_jumps
from ..core.points import Points
from .variation import picks

_EXTENT_OVER_PROGRESS = 10  # a front is taken to be this many recent gains wide
_MOST_OBJECTIVES_FOR_DOMINANCE = 3
_LEAST_TRADE_OFF_AMONG_MANY = 0.03
_SHARE_AT_ENDS = 0.15  # of parents, however large the front: only those can widen it
_OVERFILL = 1.25  # thinning now and then is cheaper than in every round


@dataclass
class Archive:
    """About `capacity` mutually non-dominated points.

    Attributes:
        worth: What each point adds to the others, as a length in their box.
        ideal, extent: The corner and the sides (m,) of that box.
        scale: Stands in for a side of no length. It follows the ideal point's progress.
        first_extent: The most that `scale` may be.
        keeps_tails: Whether to keep points that pay dearly for a trifle. With real variables those
            are unfinished points, but among whole numbers they are designs of their own.
        typical: The objectives' spread at the starts, by which jumps and long tails are told.
    """

    capacity: int
    points: Points
    worth: Floats
    ideal: Floats
    extent: Floats
    scale: Floats
    first_extent: Floats
    keeps_tails: bool = False
    typical: Floats | None = None

    @classmethod
    def scaled_by(cls, starts: Points, capacity: int) -> "Archive":
        """An empty archive."""
        ideal, extent = starts.F.min(axis=0), spread_up_to(starts.F, 0.5)
        nothing, typical = starts[np.arange(0)], typical_spread(starts.F)
        return cls(capacity, nothing, np.zeros(0), ideal, extent, extent, extent, typical=typical)

    def __len__(self) -> int:
        return len(self.points.X)

    def scaled(self, F: Floats) -> Floats:
        return (F - self.ideal) / self.extent

    def without_jumps(self, F: Floats) -> Floats:
        return without_jumps(F, self.typical)

    def proper_rows(self, F: Floats) -> Indices:
        """Among many objectives, a point far behind the front escapes dominance by a tiny gain.

        So it must gain more there, as in the alpha-dominance of Ikeda, Kita and Kobayashi.
        """
        if F.shape[1] > _MOST_OBJECTIVES_FOR_DOMINANCE:
            return proper_front(F, _LEAST_TRADE_OFF_AMONG_MANY)
        return proper_front(F, typical=self.typical)

    def improvements(self, F: Floats) -> Floats:
        """How far each row of F is ahead of the archive, in scaled objectives."""
        return (
            improvements(self.scaled(F), self.scaled(self.points.F))
            if len(self)
            else np.ones(len(F))
        )

    def share_beaten(self, F: Floats) -> Floats:
        """The share of the archive that each row of F dominates."""
        beaten = np.ones((len(F), len(self)), bool)
        for new, known in zip(F.T, self.points.F.T.copy(), strict=True):
            beaten &= new[:, None] <= known
        return beaten @ np.full(len(self), 1 / len(self))

    def observe(self, points: Points) -> None:
        """Take note of all new points, before those that are ahead are added."""

    def add(self, newcomers: Points) -> None:
        if not len(newcomers):
            return
        points = Points.join([self.points, newcomers])
        F = self.without_jumps(points.F)
        rows = np.flatnonzero(non_dominated(F)) if self.keeps_tails else self.proper_rows(F)
        F = F[rows]
        ideal = F.min(axis=0)
        progress, self.ideal = self.ideal - ideal, ideal
        # Where the archive has no extent, its progress gives the scale.
        scale = np.maximum(_EXTENT_OVER_PROGRESS * progress, 0.3 * self.scale)
        self.scale = np.where(progress > 0, np.minimum(scale, self.first_extent), self.scale)
        extent = F.max(axis=0) - self.ideal
        self.extent = np.where(extent > 0, extent, self.scale)
        most = int(_OVERFILL * self.capacity)
        kept, self.worth = thin(self.scaled(F), self.capacity, at_once=1.0, most=most)
        self.points = points[rows[kept]]
        if F.shape[1] > _MOST_OBJECTIVES_FOR_DOMINANCE:
            # Dominance hardly favours a point that is ahead, so the choice of parents must.
            sums = self.scaled(F[kept]).sum(axis=1)
            self.worth = self.worth / (1 + sums.argsort().argsort())

    def keep_only(self, kept: Mask) -> None:
        points, self.points = self.points, self.points[np.arange(0)]
        self.add(points[kept])

    def draw(self, count: int, random: Generator, *, at_gaps: bool = False) -> Indices:
        """Rows to build on. Those that add most stand where the front is thin or newly improved.

        `at_gaps` favours them much more, which suits filling but would starve crowded pieces.
        Otherwise some are its ends.
        """
        weights = ((self.worth**3 if at_gaps else self.worth) + 1e-300).cumsum()
        rows = weights.searchsorted(random.random(count) * weights[-1])
        if at_gaps:
            return rows
        ends = self.points.F.argmax(axis=0)[picks(len(self.ideal), count, random)]
        return np.where(random.random(count) < _SHARE_AT_ENDS, ends, rows)

    def neighbours(self, rows: Indices, random: Generator) -> Indices:
        """For each row, a near point that is better in an objective drawn at random.

        Where there is none, the row is an end of the front, and any near point will do.
        """
        U = self.scaled(self.points.F)
        squares = np.einsum("nm,nm->n", U, U)
        distance = np.maximum(squares + squares[rows, None] - 2 * U[rows] @ U.T, 0)
        objective = picks(U.shape[1], len(rows), random)
        if U.shape[1] > 2:
            distance *= random.random(distance.shape)
        distance += U.shape[1] * (U.T[objective] >= U[rows, objective, None])
        distance[np.arange(len(rows)), rows] = np.inf
        return distance.argmin(axis=1)
