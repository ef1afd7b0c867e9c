"""Moves in a variable or two that lead from the bottom of one basin to that of another."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ..context import Context
from ..variation import moved, some_variables
from .mutation import Mutation

_FEWEST_DONORS = 3


@dataclass
class BasinHopping(Mutation):
    """Half of its moves repeat the length of one that improved the front, if any has."""

    kind: ClassVar[str] = "basin_hopping"
    floor: ClassVar[float] = 0.12
    batch: ClassVar[float] = 0.05

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_own_moves

    def mutants(self, X: Floats, context: Context) -> Floats:
        count = int(context.random.binomial(len(X), 0.5)) if len(context.jumps) else 0
        return np.vstack([_jumped(X[:count], context), _from_minima(X[count:], context)])


def _jumped(X: Floats, context: Context) -> Floats:
    cells = some_variables(len(X), context.box, context.random)
    both_ways = np.concatenate([context.jumps, -context.jumps])
    return moved(X, cells, context.random.choice(both_ways, len(cells[0])), context.box)


def _from_minima(X: Floats, context: Context) -> Floats:
    """The variables take their values at a local minimum, or move by the difference of two."""
    X, random, minima = X.copy(), context.random, context.minima
    donors = minima if len(minima) > _FEWEST_DONORS else context.island.points.X
    rows, columns = some_variables(len(X), context.box, random)
    a, b = donors[random.integers(len(donors), size=(2, len(rows))), columns]
    X[rows, columns] = np.where(random.random(len(rows)) < 0.5, a, X[rows, columns] + a - b)
    return X
