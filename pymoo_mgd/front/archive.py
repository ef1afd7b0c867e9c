"""The best points so far, and the scale that they give to the objectives.

A full archive drops the points that add least hypervolume, as in Beume, Naujoks and Emmerich,
"SMS-EMOA: Multiobjective selection based on dominated hypervolume" (2007).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices, Mask
from ..core.pareto.dominance import non_dominated, proper_front
from ..core.pareto.hypervolume import improvements, thin
from ..core.pareto.scales import spread_up_to, typical_spread, without_jumps
from ..core.points import Points
from .variation import random_indices

_OVERFILL = 1.25  # times the capacity, since thinning now and then is cheaper than in every round
_SHARE_AT_ENDS = 0.15  # of the parents, however large the front is: only its ends can widen it
_GAP_EXPONENT = 3  # of a point's worth, which sends most draws to the few widest gaps
_TINY = 1e-300  # It changes no weight but 0.

# Beyond this many objectives, nearly all points are non-dominated. A point must then gain at least
# this share of what it loses against another.
_MOST_OBJECTIVES_FOR_DOMINANCE = 3
_ALPHA = 0.03

# A front of one point is taken to be this many of its latest improvements wide. One small
# improvement may be chance, so it shrinks that width at most to this share.
_EXTENT_OVER_PROGRESS = 10
_FASTEST_SHRINKING = 0.3


@dataclass
class Archive:
    """About `capacity` mutually non-dominated points.

    The *scaled objectives* are (F - ideal) / extent, so the front spans 0 to 1 in each.

    Attributes:
        worth: Each point's weight as a parent: its hypervolume contribution, as a length.
        ideal, extent: The least value of each objective (m,), and its range over the front.
        scale: The extent of an objective in which all points are equal. It follows the progress
            of the ideal point.
        first_extent: The objectives' spread over the better half of the starting points.
        keeps_tails: Whether to keep points that lose much in one objective for a negligible gain
            in another. Among continuous variables, such points have not converged. Among integer
            variables they are designs of their own.
        typical: The objectives' spread over the starting points. A gap in the front that is far
            longer is the jump to a penalty value.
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
        """An empty archive, which takes its first scale from the starting points."""
        extent = spread_up_to(starts.F, quantile=0.5)
        return cls(
            capacity,
            points=starts[np.arange(0)],
            worth=np.zeros(0),
            ideal=starts.F.min(axis=0),
            extent=extent,
            scale=extent,
            first_extent=extent,
            typical=typical_spread(starts.F),
        )

    def __len__(self) -> int:
        return len(self.points.X)

    def scaled(self, F: Floats) -> Floats:
        return (F - self.ideal) / self.extent

    def without_jumps(self, F: Floats) -> Floats:
        """F with the jumps to penalty values closed up, so that they do not set the scale."""
        return without_jumps(F, self.typical)

    def improvements(self, F: Floats) -> Floats:
        """How far each row of F is ahead of the archive, in scaled objectives, or < 0 if behind."""
        if not len(self):
            return np.ones(len(F))
        return improvements(self.scaled(F), self.scaled(self.points.F))

    def share_beaten(self, F: Floats) -> Floats:
        """The share of the archive that each row of F dominates."""
        is_dominated = np.ones((len(F), len(self)), bool)
        for new, known in zip(F.T, self.points.F.T.copy(), strict=True):
            is_dominated &= new[:, None] <= known
        return is_dominated @ np.full(len(self), 1 / len(self))

    def observe(self, points: Points) -> None:
        """See all new points, before those that improve the archive are added."""

    def add(self, newcomers: Points) -> None:
        """Keep the best of the known and the new points, and update the scale."""
        if not len(newcomers):
            return
        points = Points.join([self.points, newcomers])
        F = self.without_jumps(points.F)
        front = np.flatnonzero(non_dominated(F)) if self.keeps_tails else self._proper_rows(F)
        self._rescale(F[front])

        U = self.scaled(F[front])
        most = int(_OVERFILL * self.capacity)
        kept, self.worth = thin(U, self.capacity, at_once=1.0, most=most)
        self.points = points[front[kept]]
        if F.shape[1] > _MOST_OBJECTIVES_FOR_DOMINANCE:
            # Dominance hardly favours a point that has converged, so the choice of parents must.
            rank_of_sum = U[kept].sum(axis=1).argsort().argsort()
            self.worth = self.worth / (1 + rank_of_sum)

    def keep_only(self, kept: Mask) -> None:
        points = self.points[kept]
        self.points = self.points[np.arange(0)]
        self.add(points)

    def draw(self, count: int, random: Generator) -> Indices:
        """The rows of parents: a fixed share at the front's ends, and the rest by their worth.

        The points of most worth lie where the front is thin or has just improved.
        """
        rows = _roulette(self.worth, count, random)
        ends = self.points.F.argmax(axis=0)[random_indices(len(self.ideal), count, random)]
        return np.where(random.random(count) < _SHARE_AT_ENDS, ends, rows)

    def draw_at_gaps(self, count: int, random: Generator) -> Indices:
        """Rows beside the front's widest gaps. As the only parents, they would starve the rest."""
        return _roulette(self.worth**_GAP_EXPONENT, count, random)

    def neighbours(self, rows: Indices, random: Generator) -> Indices:
        """For each row, a near point that is better in an objective drawn at random.

        Where there is none, the row is an end of the front, and any near point will do.
        """
        U = self.scaled(self.points.F)
        m = U.shape[1]
        squares = np.einsum("nm,nm->n", U, U)
        squared_distances = np.maximum(squares + squares[rows, None] - 2 * U[rows] @ U.T, 0)
        objectives = random_indices(m, len(rows), random)
        if m > 2:  # A point of a surface has neighbours all around, and each gets a chance.
            squared_distances *= random.random(squared_distances.shape)
        # No squared distance exceeds m, so adding m puts a point behind all the better ones.
        is_no_better = U.T[objectives] >= U[rows, objectives, None]
        squared_distances += np.where(is_no_better, m, 0)
        squared_distances[np.arange(len(rows)), rows] = np.inf
        return squared_distances.argmin(axis=1)

    def _proper_rows(self, F: Floats) -> Indices:
        """The rows that are properly non-dominated: their trade-offs are bounded.

        Among many objectives, a point far behind the front escapes dominance by a negligible gain.
        So the bound is tighter there: the alpha-dominance of Ikeda, Kita and Kobayashi (2001).
        """
        if F.shape[1] > _MOST_OBJECTIVES_FOR_DOMINANCE:
            return proper_front(F, _ALPHA)
        return proper_front(F, typical=self.typical)

    def _rescale(self, F: Floats) -> None:
        """Take the ideal point and the extent from the front F."""
        ideal = F.min(axis=0)
        progress = self.ideal - ideal
        scale = np.maximum(_EXTENT_OVER_PROGRESS * progress, _FASTEST_SHRINKING * self.scale)
        self.scale = np.where(progress > 0, np.minimum(scale, self.first_extent), self.scale)
        self.ideal = ideal
        extent = F.max(axis=0) - ideal
        self.extent = np.where(extent > 0, extent, self.scale)


def _roulette(weights: Floats, count: int, random: Generator) -> Indices:
    """Rows with chances in proportion to the weights, or with equal chances if all are 0."""
    cumulative = (weights + _TINY).cumsum()
    return cumulative.searchsorted(random.random(count) * cumulative[-1])
