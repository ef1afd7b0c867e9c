"""The stored points of all sequences (the lists C of Algorithm 2), under a memory limit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask
from ..points import Points
from .dominance import non_dominated
from .spread import grid_subset

# Pruning sorts all points, so it waits until there are many, and then until they have multiplied.
_FIRST_PRUNING = 200_000
_GROWTH_BETWEEN_PRUNINGS = 6
# A store that is this full after pruning is thinned to half, or it would soon be pruned again.
_NEARLY_FULL = 0.9
# A front of so many points is quick to filter in every generation.
_SKETCH_SIZE = 5_000
# More short chunks than this would cost more in array headers than in data.
_MOST_LOOSE_CHUNKS = 256
_MEGABYTE = 2**20
# This stands for an infinite limit, which would give no whole number of points.
_MOST_MEGABYTES = 2.0**40


class Outputs(NamedTuple):
    """Points, and for each the sequence (N,) that reached it."""

    points: Points
    sequence: Indices

    @classmethod
    def join(cls, parts: list["Outputs"]) -> "Outputs":
        points = Points.join([part.points for part in parts])
        return cls(points, np.concatenate([part.sequence for part in parts]))

    def select(self, rows: Indices) -> "Outputs":
        return Outputs(self.points[rows], self.sequence[rows])

    def pruned(self) -> "Outputs":
        """Eq. (30). Equal points do not dominate each other, so each keeps its sequence."""
        return self.select(non_dominated(self.points.F, keep_equal=True))


@dataclass
class Store:
    """Feasible points, pruned of dominated ones as they pile up, and thinned at the limit.

    Attributes:
        thinned: Whether the limit has cost it a non-dominated point.
        _blocks, _loose: The points: those that have been joined, and the chunks added since.
        _size, _next_pruning: The number of points, and the number at which they are pruned.
        _sketch: A thinned front of the blocks and of the first `_n_sketched` loose chunks.
    """

    limit_bytes: float
    thinned: bool = False
    _blocks: list[Outputs] = field(default_factory=list)
    _loose: list[Outputs] = field(default_factory=list)
    _size: int = 0
    _next_pruning: int = _FIRST_PRUNING
    _sketch: list[Outputs] = field(default_factory=list)
    _n_sketched: int = 0

    @classmethod
    def of(cls, limit_mb: float) -> "Store":
        return cls(min(limit_mb, _MOST_MEGABYTES) * _MEGABYTE)

    def add(self, points: Points, sequence: Indices) -> None:
        if not len(points):
            return
        points = points.without_derivatives()
        self._loose.append(Outputs(points, sequence))
        self._size += len(points)
        arrays = [points.X, points.F, points.G, points.H, sequence, *points.extras.values()]
        capacity = int(self.limit_bytes * len(points) / sum(array.nbytes for array in arrays))
        if self._size > min(self._next_pruning, capacity):
            self._prune(capacity)
        elif len(self._loose) >= _MOST_LOOSE_CHUNKS:
            self._reset([*self._blocks, Outputs.join(self._loose)])

    def front(self, current: Outputs, counts: Callable[[Points], Mask] | None = None) -> Outputs:
        """The non-dominated points among the stored and the `current` ones.

        If `counts` is given, only the points that it marks take part.
        """
        known = Outputs.join([current, *self._blocks, *self._loose])
        if counts is not None:
            known = known.select(counts(known.points))
        return known.pruned()

    def sketch(self, current: Outputs) -> Outputs:
        """Like `front`, but of a thinned copy once the store is large: cheap to ask for often."""
        if self._size <= _SKETCH_SIZE:
            return self.front(current)
        parts = [*(self._sketch or self._blocks), *self._loose[self._n_sketched :]]
        known = Outputs.join(parts).pruned()
        self._sketch = [known.select(grid_subset(known.points.F, _SKETCH_SIZE))]
        self._n_sketched = len(self._loose)
        return Outputs.join([current, *self._sketch]).pruned()

    def _prune(self, capacity: int) -> None:
        kept = Outputs.join([*self._blocks, *self._loose])
        self._reset([kept])  # This frees the parts before pruning needs more memory.
        kept = kept.pruned()
        if len(kept.points) > _NEARLY_FULL * capacity:
            kept = _thinned(kept, max(capacity // 2, 1))
            self.thinned = True
        self._reset([kept])
        self._size = len(kept.points)
        self._next_pruning = max(_FIRST_PRUNING, _GROWTH_BETWEEN_PRUNINGS * self._size)

    def _reset(self, blocks: list[Outputs]) -> None:
        self._blocks = blocks
        self._loose = []
        self._sketch = []
        self._n_sketched = 0


def _thinned(front: Outputs, size: int) -> Outputs:
    """About `size` points on a grid, and the last of each sequence, so that it counts in P^N."""
    _, from_end = np.unique(front.sequence[::-1], return_index=True)
    last_rows = len(front.points) - 1 - from_end
    return front.select(np.union1d(grid_subset(front.points.F, size), last_rows))
