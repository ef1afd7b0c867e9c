"""Crossover with local minima."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ..context import Context
from ..variation import some_variables
from .mutation import Mutation

_FEWEST_DONORS = 3


@dataclass
class MinimaCrossover(Mutation):
    """Takes a variable or two from a local minimum, or moves them by the difference of two minima.

    That leads from basin to basin, and arrives at the bottom.
    """

    kind: ClassVar[str] = "minima_crossover"
    floor: ClassVar[float] = 0.04
    batch: ClassVar[float] = 0.08

    def mutants(self, X: Floats, context: Context) -> Floats:
        X, random, minima = X.copy(), context.random, context.minima
        donors = minima if len(minima) > _FEWEST_DONORS else context.island.points.X
        rows, columns = some_variables(len(X), context.box, random)
        a, b = donors[random.integers(len(donors), size=(2, len(rows))), columns]
        X[rows, columns] = np.where(random.random(len(rows)) < 0.5, a, X[rows, columns] + a - b)
        return X
