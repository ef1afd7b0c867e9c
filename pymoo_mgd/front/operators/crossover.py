"""Crossover: within the front, with the front that ignores constraints, and on the island."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ..context import Context
from .base import Operator

_CHANCE_OF_A_MIGRANT = 0.1  # a mate from the island brings back what the front has lost
_FRONT, _ISLAND, _RELAXED = 0.5, 0.3, 0.5  # the weights of the three kinds of children
_LARGEST_CLAIM, _EXPECTED_PACE = 0.25, 3e-7  # the island's, once the search gains less than that


@dataclass
class Crossover(Operator):
    """The island takes nothing from the front, so it keeps what early success would lose.

    Attributes:
        n_islanders: The first of the latest children, which are the island's.
    """

    kind: ClassVar[str] = "crossover"
    floor: ClassVar[float] = 0.08
    batch: ClassVar[float] = 0.25
    n_islanders: int = 0

    def least_share(self, context: Context) -> float:
        return self.floor * _weights(context).sum() / (_FRONT + _ISLAND)

    def claim(self, context: Context) -> float:
        return _LARGEST_CLAIM * context.stalled(_EXPECTED_PACE)

    def children(self, count: int, context: Context) -> Floats:
        weights = _weights(context)
        weights[0] += weights.sum() * self.claim(context) / self.least_share(context)
        counts = context.random.multinomial(count, weights / weights.sum()).tolist()
        kinds, self.n_islanders = (_on_the_island, _on_the_front, _relaxed), counts[0]
        return np.vstack([kind(n, context) for kind, n in zip(kinds, counts, strict=True) if n])

    def learn(self, points: Points, context: Context) -> None:
        if len(rows := np.flatnonzero(points.valid[: self.n_islanders])):
            context.island.add(points[rows])


def _weights(context: Context) -> Floats:
    return np.array([_ISLAND, _FRONT, _RELAXED * bool(len(context.relaxed))])


def _on_the_front(count: int, context: Context) -> Floats:
    migrates = context.random.random((count, 1)) < _CHANCE_OF_A_MIGRANT
    mates = np.where(migrates, context.island.draw(count, context.random).X, context.parents(count))
    return context.crossed(context.parents(count), mates)


def _on_the_island(count: int, context: Context) -> Floats:
    parents = context.island.draw(2 * count, context.random).X
    return context.mutated(context.box.nearest(context.crossed(parents[:count], parents[count:])))


def _relaxed(count: int, context: Context) -> Floats:
    """These lead across infeasible bands."""
    X, half = context.relaxed.points.X[context.relaxed.draw(count, context.random)], count // 2
    return np.vstack([context.crossed(context.parents(half), X[:half]), context.mutated(X[half:])])
