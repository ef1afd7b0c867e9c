"""Mutation, which learns the distances between basins."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ...pareto.dominance import dominates
from ...points import Points
from ..context import Context
from ..variation import moved, some_variables
from .base import Operator

_SHORTEST_JUMP = 0.02  # of a variable's range; shorter moves are descent's work
_JUMPS_REMEMBERED = 20
_SHARE_OF_REPEATS = 0.45


@dataclass
class Mutation(Operator):
    """Mutates points of the front, in part by jumps as long as one that has paid off.

    Attributes:
        jumps: The lengths of the latest moves in one variable that beat their parent.
    """

    kind: ClassVar[str] = "mutation"
    floor: ClassVar[float] = 0.07
    batch: ClassVar[float] = 0.0
    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    parents: Points | None = None

    def children(self, count: int, context: Context) -> Floats:
        guide, box, random = context.guide, context.box, context.random
        self.parents = guide.points[guide.draw(count, random)]
        n_repeats = random.binomial(count, _SHARE_OF_REPEATS) if len(self.jumps) else 0
        X = self.parents.X.copy()
        if n_repeats:
            cells = some_variables(n_repeats, box, random)
            jumps = random.choice(np.r_[self.jumps, -self.jumps], len(cells[0]))
            X[:n_repeats] = moved(X[:n_repeats], cells, jumps, box)
        X[n_repeats:] = context.mutated(X[n_repeats:])
        return X

    def learn(self, points: Points, context: Context) -> None:
        assert self.parents is not None
        won = points.feasible & dominates(points.F, self.parents.F)
        if won.any():
            X = points.X[won]
            moves = np.abs(X - self.parents.X[won]) / context.box.lengths(X)
            moves = moves[np.count_nonzero(moves, axis=1) == 1]
            self.jumps = np.r_[moves[moves > _SHORTEST_JUMP], self.jumps][:_JUMPS_REMEMBERED]
