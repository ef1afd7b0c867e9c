"""A generation of the island's genetic algorithm."""

from dataclasses import dataclass
from typing import ClassVar

from ...arrays import Floats
from ...points import Points
from ..context import Context
from .base import Operator


@dataclass
class Evolution(Operator):
    """Takes nothing from the other operators, so it keeps what their early success would lose."""

    kind: ClassVar[str] = "evolution"
    floor: ClassVar[float] = 0.03
    batch: ClassVar[float] = 0.25
    hope: ClassVar[float] = 3e-7

    def stake(self, context: Context) -> float:
        return 0.25

    def children(self, count: int, context: Context) -> Floats:
        parents = context.island.draw(2 * count, context.random).X
        return context.mutated(
            context.box.nearest(context.crossed(parents[:count], parents[count:]))
        )

    def learn(self, points: Points, context: Context) -> None:
        context.island.add(points[points.valid])
