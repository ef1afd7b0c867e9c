"""The starting points that are not evaluated at once: those that wait, and those with values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Indices, Mask
from ..core.model import FailureFilter
from ..core.pareto.dominance import ranks
from ..core.points import Points
from ..core.variables import output_sizes
from .populations import configured_tolerances, told_outputs

_N_CHECKED = 5
_ROUNDING = 1e-6  # of an output's spread: float32 depends on the batch by less
_LAST_DIGITS = 1e-14  # of its size
_NOISE_MARGIN = 5.0  # a stored front holds lucky values, and five pairs measure noise roughly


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
        """The starts that the run can begin from, or else the next points to evaluate.

        Where checked values differ from the stored ones, a repeat shows whether noise is why.
        """
        earlier, stored, checked = self.evaluated, self.stored, np.arange(self.n_checked)
        if stored is None:
            self.evaluated = Points.join([earlier, points]) if earlier else points
            if self.evaluated.valid.any() or not len(self.waiting):
                return self.evaluated
            X, self.waiting = self.waiting, self.waiting[:0]
            return X
        self.evaluated = first = earlier or points
        fresh, old = first[checked].values, stored[checked].values
        size = np.abs(old).max(axis=0, initial=0.0)
        spread = np.minimum(np.ptp(old, axis=0), size) if len(old) else size
        allowed = _ROUNDING * spread + _LAST_DIGITS * size
        if earlier is not None:
            noise = _typical_gap(fresh, points[checked].values)
            allowed += _NOISE_MARGIN * np.where(np.isfinite(noise), noise, 0.0)
            self.evaluated = first = Points.join(
                [first, points[np.arange(len(checked), len(points))]]
            )
        rest = stored[np.arange(self.n_checked, len(stored))]
        if (_typical_gap(fresh, old) <= allowed).all():
            extras = {key: column for key, column in rest.extras.items() if key in first.extras}
            return Points.join([replace(rest, extras=extras), first])
        if earlier is None and len(rest) > self.n_checked:
            return first.X[checked]
        self.stored = None
        return rest.X if len(rest) else first


def stored_points(sampling: Any, X: Floats, kept: Mask, problem: Problem) -> tuple[Points, Indices]:
    """The starts among those `kept` that came with values, the ones to check first; their rows.

    Those are the best in each objective, since they would end in the result, and others from
    first to last, in case two runs were merged.
    """
    sizes = output_sizes(problem).items()
    rows = np.flatnonzero(kept)
    rows = rows[[all(np.size(sampling[i].get(key)) == size for key, size in sizes) for i in rows]]
    if not len(rows):
        return Points(X[:0], *np.zeros((3, 0, 1))), rows
    population: Population = sampling[rows]
    out = told_outputs(problem, population.get("X"), population)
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


def _typical_gap(A: Floats, B: Floats) -> Floats:
    """The root mean square of each column's differences. Infinite or NaN where a point failed."""
    return np.sqrt(((A - B) ** 2).mean(axis=0))
