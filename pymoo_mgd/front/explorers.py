"""A small genetic population that descent's results cannot crowd out."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..box import Box
from ..descent.feasibility import scaled_violation
from ..pareto.dominance import ranks, to_unit_box
from ..points import Points
from .variation import crossed, mutated


class Explorers:
    """`points`, best first: by violation, then by non-dominated layer, then by elbow room."""

    def __init__(self, starts: Points, size: int) -> None:
        self.size = size
        typical = np.median(np.abs(starts.C), axis=0)
        self.constraint_units = np.where(typical > 0, typical, 1.0)
        self.points = starts[np.arange(0)]
        self.add(starts)

    def add(self, newcomers: Points) -> None:
        points = Points.join([self.points, newcomers])
        violation = scaled_violation(points.C, self.constraint_units)
        feasible = violation == 0
        layer = np.zeros(len(points))
        layer[feasible] = ranks(points.F[feasible])
        self.points = points[np.lexsort((-_room(points.F, layer), layer, violation))[: self.size]]

    def draw(self, count: int, random: Generator) -> Points:
        """The winners of `count` tournaments of two."""
        return self.points[random.integers(len(self.points), size=(2, count)).min(axis=0)]

    def children(self, count: int, box: Box, random: Generator) -> Floats:
        parents = self.draw(2 * count, random).X
        return mutated(crossed(parents[:count], parents[count:], random), box, random)


def _room(F: Floats, layer: Floats) -> Floats:
    """The crowding distance of each row within its layer."""
    room = np.zeros(len(F))
    for column in to_unit_box(F).T:
        order = np.lexsort((column, layer))
        steps = np.where(np.diff(layer[order]) == 0, np.diff(column[order]), np.inf)
        room[order] += np.r_[np.inf, steps] + np.r_[steps, np.inf]
    return room
