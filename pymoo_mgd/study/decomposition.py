"""pymoo's MOEA/D and RVEA, fitted to a problem, a population size and a budget."""

from math import comb
from typing import Any

import numpy as np
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.core.problem import Problem
from pymoo.util.ref_dirs import get_reference_directions

from ..core.arrays import Floats
from ..core.pareto.spread import farthest_points


def reference_directions(n_obj: int, count: int) -> Floats:
    """Exactly `count` directions, for at least two objectives.

    Both algorithms keep one point for each direction, and a Das-Dennis lattice has few sizes: 55
    or 220 with 10 objectives. So the next larger lattice is thinned. From its corners on, the
    direction that is farthest from those already chosen is added.
    """
    n_partitions = 1
    while comb(n_partitions + n_obj - 1, n_partitions) < count:
        n_partitions += 1
    lattice = get_reference_directions("das-dennis", n_obj, n_partitions=n_partitions)
    corners = np.flatnonzero(lattice.max(axis=1) == 1)
    return lattice[np.sort(farthest_points(lattice, corners, count))]


class FullBudgetRVEA(RVEA):
    """pymoo's RVEA turns a budget of evaluations into one generation fewer than it pays for."""

    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        given = self.termination
        super()._setup(problem, **kwargs)
        if self.termination is not given:
            self.termination.n_max_gen += 1
