"""What FrontMGD's operators share."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..box import Box
from ..points import Points
from ..state import SUPPLIED
from .archive import Archive
from .island import Island
from .variation import Variation

_SMALLEST_ARCHIVE = 100  # a small population still needs a detailed front to build on
_RELAXED_CAPACITY = 50
_MINIMA_REMEMBERED, _JUMPS_REMEMBERED = 60, 20
_FIRST_PACE = 2e-3  # brisk, so that explorers wait until the others have shown theirs


@dataclass
class Context:
    """The state of a search that belongs to no one operator.

    Attributes:
        archive: The best feasible points.
        relaxed: The best points with the constraints ignored. They lead across infeasible land.
        near_misses: The latest bred points that were feasible but behind the front, or the reverse.
        minima: Where descent from away from the front came to rest (K, n).
        jumps: The latest moves in one variable that beat their parent, as shares of its range.
        jacobian_price: The evaluations that a Jacobian costs. None if there are none to be had.
        spent: The evaluations since the starting points.
        pace: A fading mean of the hypervolume gained an evaluation.
    """

    box: Box = field(metadata=SUPPLIED)
    random: Generator = field(metadata=SUPPLIED)
    variation: Variation = field(metadata=SUPPLIED)
    archive: Archive
    relaxed: Archive
    island: Island
    near_misses: Points
    minima: Floats
    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    jacobian_price: int | None = None
    spent: float = 0.0
    pace: float = _FIRST_PACE

    @classmethod
    def of(
        cls, starts: Points, size: int, box: Box, random: Generator, variation: Variation
    ) -> "Context":
        archive = Archive.scaled_by(starts, max(size, _SMALLEST_ARCHIVE))
        archive.keeps_tails = bool(box.whole.all())
        relaxed = Archive.scaled_by(starts, _RELAXED_CAPACITY)
        return cls(
            box, random, variation, archive, relaxed, Island.of(starts), starts, starts.X[:0]
        )

    @property
    def guide(self) -> Archive:
        """The front to build on."""
        return self.archive if len(self.archive) else self.relaxed

    def parents(self, count: int) -> Floats:
        return self.guide.points.X[self.guide.draw(count, self.random)]

    def crossed(self, A: Floats, B: Floats) -> Floats:
        return self.variation.crossed(A, B, self.box, self.random)

    def mutated(self, X: Floats) -> Floats:
        return self.variation.mutated(X, self.box, self.random)

    def remember_minima(self, X: Floats) -> None:
        self.minima = np.vstack([X, self.minima])[:_MINIMA_REMEMBERED]

    def remember_jumps(self, lengths: Floats) -> None:
        self.jumps = np.concatenate([lengths, self.jumps])[:_JUMPS_REMEMBERED]

    def absorb(self, points: Points, ahead: Points) -> None:
        """Take new points, of which those `ahead` are feasible and not behind the archive."""
        self.archive.add(ahead)
        if points.C.shape[1]:
            valid = points[points.valid]
            self.relaxed.add(valid[self.relaxed.leads(valid.F) > 0])
