"""The starting points that are not evaluated at once: those that wait, and those with values."""

from dataclasses import dataclass

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds
from ..core.model import FailureFilter
from ..core.pareto.dominance import ranks
from ..core.points import Points
from ..core.variables import output_sizes
from ..front.given_values import input_rounding
from .populations import configured_tolerances, told_outputs

_N_CHECKED = 5


@dataclass
class InitialDesign:
    """Takes the values of the first batch of starts, and says which are needed next, if any.

    Attributes:
        waiting: Random starts, which are evaluated unless a model can do better.
        stored: Starts that came with values. The first batch begins with the first few of them.
        n_checked: How many those are.
        evaluated: The batches so far.
    """

    waiting: Floats
    stored: Points | None = None
    n_checked: int = 0
    evaluated: Points | None = None

    def take(self, points: Points) -> Points | Floats:
        """The starts that the run can begin from, or else the next points to evaluate."""
        self.evaluated = Points.join([self.evaluated, points]) if self.evaluated else points
        if self.evaluated.valid.any():
            return self.evaluated
        X = self.waiting if self.stored is None else self.stored.X[self.n_checked :]
        self.waiting, self.stored = self.waiting[:0], None
        return X if len(X) else self.evaluated


def stored_points(
    sampling: Population, given: Floats, X: Floats, bounds: Bounds, problem: Problem
) -> tuple[Points, Indices]:
    """The starts that came with values, with the ones to check first; and their rows.

    Those are the best in each objective, since they would end in the result, and others from
    first to last, in case two runs were merged. Bounds and repairs have moved the `given` points
    to X, and one that has moved by more than its rounding has lost its values.
    """
    sizes = output_sizes(problem).items()
    rounding = max(input_rounding(given, bounds), 1e-12)
    rows = np.flatnonzero((np.abs(X - given) <= rounding * bounds.scale).all(axis=1))
    rows = rows[[all(np.size(sampling[i].get(key)) == size for key, size in sizes) for i in rows]]
    if not len(rows):
        return Points(X[:0], *np.zeros((3, 0, 1))), rows
    population: Population = sampling[rows]
    out = told_outputs(problem, population)
    points = FailureFilter.of(problem, configured_tolerances(problem)).points(X[rows], out)
    valid = np.flatnonzero(points.valid)
    if not len(valid):
        return points[valid], valid
    F, violation = points.F[valid], points.violation[valid]
    ends = [np.lexsort((f, ranks(F), violation))[0] for f in F.T[: _N_CHECKED - 2]]
    spread = np.linspace(0, len(valid) - 1, _N_CHECKED).astype(int)[[0, -1, 2, 1, 3]]
    first = valid[list(dict.fromkeys([*ends, *spread]))[:_N_CHECKED]]
    order = np.r_[first, np.delete(np.arange(len(rows)), first)]
    return points[order], rows[order]


def n_to_check(stored: Points) -> int:
    return int(stored.valid[:_N_CHECKED].cumprod().sum())
