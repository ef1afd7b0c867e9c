"""Mutation by the distances between basins."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ..context import Context
from ..variation import moved, some_variables
from .mutation import Mutation


@dataclass
class Jump(Mutation):
    """Moves a variable or two, up or down, as far as a move that has paid off."""

    kind: ClassVar[str] = "jump"
    floor: ClassVar[float] = 0.03
    batch: ClassVar[float] = 0.05

    def mutants(self, X: Floats, context: Context) -> Floats:
        if not len(context.jumps):
            return context.mutated(X)
        cells = some_variables(len(X), context.box, context.random)
        both_ways = np.concatenate([context.jumps, -context.jumps])
        return moved(X, cells, context.random.choice(both_ways, len(cells[0])), context.box)
