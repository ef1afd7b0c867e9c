"""The best points so far, and the scale that they give to the objectives."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Indices
from ..pareto.dominance import proper_front
from ..pareto.hypervolume import leads, thin
from ..points import Points

_EXTENT_OVER_PROGRESS = 10
_OVERFILL = 1.25  # thinning now and then is cheaper than in every round


class Elite:
    """About `capacity` mutually non-dominated points.

    Attributes:
        ideal, extent: The corner and the sides (m,) of the box around them.
        worth: What each point adds to the others, as a length in that box.
    """

    def __init__(self, starts: Points, capacity: int) -> None:
        self.capacity = capacity
        self.points = starts[np.arange(0)]
        self.worth = np.zeros(0)
        self.ideal = starts.F.min(axis=0)
        extent = np.median(starts.F, axis=0) - self.ideal
        extent = np.where(extent > 0, extent, np.abs(starts.F).max(axis=0))
        self.extent = self.scale = self.first_extent = np.where(extent > 0, extent, 1.0)

    def __len__(self) -> int:
        return len(self.points)

    def scaled(self, F: Floats) -> Floats:
        return (F - self.ideal) / self.extent

    def leads(self, F: Floats) -> Floats:
        """How far each row of F is ahead of the elite, in scaled objectives."""
        return leads(self.scaled(F), self.scaled(self.points.F)) if len(self) else np.ones(len(F))

    def share_beaten(self, F: Floats) -> Floats:
        """The share of the elite that each row of F dominates."""
        beaten = np.ones((len(F), len(self)), bool)
        for new, known in zip(F.T, self.points.F.T.copy(), strict=True):
            beaten &= new[:, None] <= known
        return beaten.mean(axis=1)

    def add(self, newcomers: Points) -> None:
        if not len(newcomers):
            return
        points = Points.join([self.points, newcomers])
        rows = proper_front(points.F)
        F = points.F[rows]
        ideal = F.min(axis=0)
        progress, self.ideal = self.ideal - ideal, ideal
        # Where the elite has no extent, its progress gives the scale.
        scale = np.clip(_EXTENT_OVER_PROGRESS * progress, 0.3 * self.scale, self.first_extent)
        self.scale = np.where(progress > 0, scale, self.scale)
        extent = F.max(axis=0) - self.ideal
        self.extent = np.where(extent > 0, extent, self.scale)
        size = self.capacity if len(F) > _OVERFILL * self.capacity else len(F)
        kept, self.worth = thin(self.scaled(F), size, haste=1.0)
        self.points = points[rows[kept]]

    def draw(self, count: int, random: Generator, *, at_gaps: bool = False) -> Indices:
        """Rows to build on. Those that add most stand where the front is thin or newly improved.

        `at_gaps` favours them much more, which suits filling but would starve crowded pieces.
        """
        weights = np.cumsum(self.worth ** (3 if at_gaps else 1) + 1e-300)
        return np.searchsorted(weights, random.random(count) * weights[-1])
