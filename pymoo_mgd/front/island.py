"""A small genetic population that descent's results cannot crowd out."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.pareto.dominance import crowding, ranks
from ..core.points import Points
from ..mgd.feasibility import scaled_violation

_SIZE = 25  # small enough to evolve on a few hundredths of the budget


@dataclass
class Island:
    """`points`, best first: by violation, then by non-dominated layer, then by crowding."""

    points: Points
    constraint_units: Floats

    @classmethod
    def of(cls, starts: Points) -> "Island":
        typical = np.median(np.abs(starts.C), axis=0)
        island = cls(starts[np.arange(0)], np.where(typical > 0, typical, 1.0))
        island.add(starts)
        return island

    def add(self, newcomers: Points) -> None:
        self.points = self.ranked(Points.join([self.points, newcomers]), _SIZE)

    def ranked(self, points: Points, most: int | None = None) -> Points:
        violation = self.violation(points)
        feasible = violation == 0
        layer = np.zeros(len(points))
        layer[feasible] = ranks(points.F[feasible])
        return points[np.lexsort((-crowding(points.F, layer), layer, violation))[:most]]

    def violation(self, points: Points) -> Floats:
        return scaled_violation(points.C, self.constraint_units)

    def draw(self, count: int, random: Generator) -> Points:
        """The winners of `count` tournaments of two."""
        return self.points[random.integers(len(self.points), size=(2, count)).min(axis=0)]
