"""A population as NSGA-II keeps one: with dominated and infeasible points, in their order.

Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm" (2002).
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.pareto.dominance import crowding, ranks
from ..core.points import Points
from ..mgd.feasibility import scaled_violation
from .memo import Memo, hashes
from .variation import random_indices


class Selection:
    """Chooses survivors and parents, on arrays."""

    @property
    def has_user_survival(self) -> bool:
        """Whether a user's code chooses the survivors."""
        return False

    def survivors(self, points: Points, size: int, units: Floats) -> Points:
        """At most `size` points: by violation, then by non-dominated rank, then by crowding.

        Failed evaluations come last. Of points that tie, the earlier ones win.
        """
        feasible = points.feasible
        rank, distance = np.zeros((2, len(points)))
        if feasible.any():
            rank[feasible] = ranks(points.F[feasible])
            distance[feasible] = crowding(points.F[feasible], rank[feasible])
        violation = scaled_violation(points.C, units)
        return points[np.lexsort((-distance, rank, violation, ~points.valid))[:size]]

    def parents(self, points: Points, count: int, random: Generator) -> Floats:
        """Pairs (2, count, n) from points in their order. Each has won a binary tournament."""
        return points.X[random_indices(len(points), (2, 2, count), random).min(axis=0)]


@dataclass
class Population:
    """At most `size` distinct points, the best first.

    Attributes:
        units: The typical size of each constraint, which makes their violations comparable.
        newcomers: The points that wait for the next survival. One for each round would take
            much of the time of rounds that have only a few points.
    """

    size: int
    points: Points
    units: Floats
    newcomers: list[Points] = field(default_factory=list)

    @property
    def n_waiting(self) -> int:
        return sum(map(len, self.newcomers))

    def offer(self, points: Points) -> None:
        if len(points):
            self.newcomers.append(points.without_derivatives())

    def survived(self, selection: Selection) -> "Population":
        """After survival among its points and the newcomers.

        The newest win a tie, so that the population drifts across a plateau.
        """
        if not self.newcomers:
            return self
        points = distinct(Points.join([*reversed(self.newcomers), self.points]))
        return Population(self.size, selection.survivors(points, self.size, self.units), self.units)


def constraint_units(points: Points) -> Floats:
    """The median size of each constraint, where it is not 0 as a flag or a max(0, g) mostly is."""
    sizes = np.abs(points.C[np.isfinite(points.violation)])
    return np.array([np.median(each[each > 0]) if each.any() else 1.0 for each in sizes.T])


def distinct(points: Points) -> Points:
    """The first of each set of equal points, in their order."""
    return points[Memo().new(hashes(points.X))]


def are_among(points: Points, others: Points) -> Mask:
    """Which points have the variables of one of the others."""
    known = set(hashes(others.X))
    return np.array([key in known for key in hashes(points.X)], bool)
