"""NSGA-II's order of points, and a population that is kept by it."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.pareto.dominance import crowding, ranks
from ..core.points import Points
from ..mgd.feasibility import scaled_violation
from .memo import Memo, hashes

_OVERFILL = 3  # ranking now and then is cheaper than in every round


def constraint_units(points: Points) -> Floats:
    """The typical size of each constraint, which makes their violations comparable."""
    typical = np.median(np.abs(points.C[np.isfinite(points.violation)]), axis=0)
    return np.where(typical > 0, typical, 1.0)


def distinct(points: Points) -> Points:
    """The first of each set of equal points, in their order."""
    return points[Memo().new(hashes(points.X))]


def are_among(points: Points, others: Points) -> Mask:
    """Which points have the variables of one of the others."""
    known = set(hashes(others.X))
    return np.array([key in known for key in hashes(points.X)], bool)


@dataclass
class RunnersUp:
    """The best points of all, which fill the population while the archive has too few."""

    size: int
    parts: list[Points]

    def add(self, newcomers: Points, units: Floats) -> None:
        self.parts.append(newcomers)
        if sum(map(len, self.parts)) > _OVERFILL * self.size:
            self.parts = [self.best(units)]

    def best(self, units: Floats) -> Points:
        """By violation, then by non-dominated layer, then by crowding.

        The point with pymoo's least violation leads, since a run with no other returns that one.
        """
        points = distinct(Points.join(self.parts))
        violation, layer = scaled_violation(points.C, units), np.zeros(len(points))
        if (feasible := violation == 0).any():
            layer[feasible] = ranks(points.F[feasible])
        else:
            violation[points.violation.argmin()] = 0.0
        return points[np.lexsort((-crowding(points.F, layer), layer, violation))[: self.size]]
