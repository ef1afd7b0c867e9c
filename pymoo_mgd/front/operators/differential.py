"""Differential mutation."""

from dataclasses import dataclass
from typing import ClassVar

from ...arrays import Floats
from ..context import Context
from .base import Operator

_FEWEST_DONORS = 10  # a smaller archive offers too few directions


@dataclass
class Differential(Operator):
    """Moves a parent by a part of the difference of two others, which suits coupled variables."""

    kind: ClassVar[str] = "differential"
    floor: ClassVar[float] = 0.05

    def children(self, count: int, context: Context) -> Floats:
        random, guide = context.random, context.guide
        donors = (guide if len(guide) > _FEWEST_DONORS else context.island).points.X
        a, b = donors[random.integers(len(donors), size=(2, count))]
        return context.parents(count) + 2 ** random.uniform(-5, 0, (count, 1)) * (a - b)
