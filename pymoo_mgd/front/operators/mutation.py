"""Mutation, and what all moves in a variable or two have in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.pareto.dominance import dominates
from ...core.points import Points
from ..context import Context
from .base import Operator

_SHORTEST_JUMP = 0.02  # of a variable's range; shorter moves are descent's work


@dataclass
class Mutation(Operator):
    """Moves points of the front, and notes the moves that pay off for basin hopping to repeat."""

    kind: ClassVar[str] = "mutation"
    floor: ClassVar[float] = 0.04
    batch: ClassVar[float] = 0.0
    parents: Points | None = None

    def children(self, count: int, context: Context) -> Floats:
        self.parents = context.guide.points[context.guide.draw(count, context.random)]
        return self.mutants(self.parents.X, context)

    def mutants(self, X: Floats, context: Context) -> Floats:
        return context.mutated(X)

    def learn(self, points: Points, context: Context) -> None:
        assert self.parents is not None
        won = points.feasible & dominates(points.F, self.parents.F)
        if won.any():
            X = points.X[won]
            moves = np.abs(X - self.parents.X[won]) / context.box.lengths(X)
            moves = moves[np.count_nonzero(moves, axis=1) == 1]
            context.remember_jumps(moves[moves > _SHORTEST_JUMP])
