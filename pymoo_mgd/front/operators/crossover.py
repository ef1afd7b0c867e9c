"""Crossover within the front."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ..context import Context
from .base import Operator

_CHANCE_OF_A_MIGRANT = 0.1  # a mate from the island brings back what the front has lost


@dataclass
class Crossover(Operator):
    kind: ClassVar[str] = "crossover"
    floor: ClassVar[float] = 0.05
    batch: ClassVar[float] = 0.1

    def children(self, count: int, context: Context) -> Floats:
        migrates = context.random.random((count, 1)) < _CHANCE_OF_A_MIGRANT
        migrants = context.island.draw(count, context.random).X
        mates = np.where(migrates, migrants, context.parents(count))
        return context.crossed(context.parents(count), mates)
