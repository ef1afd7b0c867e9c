"""Reads the values that a Population has brought along as `sampling`."""

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds
from ..core.caller import FailureFilter
from ..core.pareto.dominance import ranks
from ..core.points import Points
from ..core.variables import output_sizes
from ..front.given_values import input_rounding
from .ask_and_tell import told_outputs
from .domain import configured_tolerances

_N_CHECKED = 5  # of a warm start's points, before any is used: few, since each costs an evaluation
_LEAST_ROUNDING = 1e-12  # of a variable's range


def given_points(
    sampling: Population, as_given: Floats, X: Floats, bounds: Bounds, problem: Problem
) -> tuple[Points | None, Indices]:
    """The starting points that came with values, and their rows. The ones to check come first.

    Bounds and repairs have moved the points `as_given` to X. One that has moved by more than its
    rounding has lost its values.
    """
    rounding = max(input_rounding(as_given, bounds), _LEAST_ROUNDING)
    has_stayed = (np.abs(X - as_given) <= rounding * bounds.scale).all(axis=1)
    sizes = output_sizes(problem).items()
    has_values = [all(np.size(each.get(key)) == size for key, size in sizes) for each in sampling]
    rows = np.flatnonzero(has_stayed & has_values)
    if not len(rows):
        return None, rows
    failures = FailureFilter.of(problem, configured_tolerances(problem))
    points = failures.points(X[rows], told_outputs(problem, sampling[rows]))
    valid = np.flatnonzero(points.valid)
    if not len(valid):
        return None, valid
    first = valid[_rows_to_check(points[valid])]
    order = np.r_[first, np.delete(np.arange(len(rows)), first)]
    return points[order], rows[order]


def n_to_check(given: Points) -> int:
    return min(int(given.valid.sum()), _N_CHECKED)


def _rows_to_check(points: Points) -> list[int]:
    """The best in each objective would end in the result. Others show if two runs were merged."""
    F = points.F
    ends = [np.lexsort((f, ranks(F), points.violation))[0] for f in F.T[: _N_CHECKED - 2]]
    first, second, middle, fourth, last = np.linspace(0, len(F) - 1, _N_CHECKED).astype(int)
    return list(dict.fromkeys([*ends, first, last, middle, second, fourth]))[:_N_CHECKED]
