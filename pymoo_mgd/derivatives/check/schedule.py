"""When and where a run checks its exact Jacobians again, for a small share of its cost."""

import numpy as np

from ...core import batches
from ...core.arrays import Floats
from ...core.points import Points
from ..plan import Plan
from .short_steps import ShortSteps
from .verdict import JacobianCheck

_SHARE_OF_COST = 0.012
_POINTS_A_CHECK = 2  # the fewest that every problem can take
# A check takes calls of its own, so a long run makes one only when it has grown by this factor.
_LONG_RUN, _GROWTH_BETWEEN_CHECKS = 100_000, 1.01
_MOST_KEPT, _MOST_TRIALS = 100, 400  # the search for a suspect takes time as their product
_TELLING_STEP = 0.01  # beyond it, curvature explains a poor prediction as well as a wrong slope


def due_check(points: Points, J: Floats, plan: Plan) -> JacobianCheck | None:
    """Take new exact Jacobians. Returns a check of some, if one is due."""
    log = plan.checks
    if "provided" in plan.exact_sources:
        rows = plan.random.permutation(len(points))[:_MOST_KEPT]
        log.points, log.J = points[rows].without_derivatives(), J[rows]
    if log.spent_on_checks + _POINTS_A_CHECK > _SHARE_OF_COST * log.spent:
        return None
    if _LONG_RUN < log.spent < _GROWTH_BETWEEN_CHECKS * log.spent_at_last_check:
        return None
    log.spent_at_last_check = log.spent
    rows = np.resize(plan.random.permutation(len(points)), _POINTS_A_CHECK)
    points, J = points[rows], J[rows]
    if log.suspect is not None and log.suspect_J is not None:
        points = points.replaced(np.arange(1), log.suspect)
        J = batches.join([log.suspect_J, J[1:]])
        log.suspect, log.suspicion = None, 0.0
    # A slope of zero needs a long step to confirm it, which here would meet kinks.
    sloping = ~plan.differenced & batches.nonzero_rows(J).any(axis=0)
    screening = ShortSteps.of(points, J, sloping, plan)
    return JacobianCheck(plan.exact_sources[-1], points, screening=screening)


def seek_suspect(trials: Points, plan: Plan) -> None:
    """Hold the kept Jacobians against the nearest of these new points, at no cost."""
    log = plan.checks
    if log.points is None or log.J is None or not trials.valid.any():
        return
    trials = trials[np.flatnonzero(trials.valid)[:: len(trials) // _MOST_TRIALS + 1]]
    Z, T = ((p.X - log.points.X[0]) / plan.bounds.scale for p in (log.points, trials))
    nearest = trials[((T * T).sum(axis=1) - 2 * Z @ T.T).argmin(axis=1)]
    steps = nearest.X - log.points.X
    terms = batches.finite_part(batches.scaled_columns(log.J, steps))
    change = nearest.values - log.points.values
    error = np.abs(change - batches.row_sums(terms)) * (plan.sources == "provided")
    size = batches.row_sums(batches.mapped(terms, np.abs))
    size += np.abs(change) + 1e-6 * np.abs(nearest.values) + 1e-300
    lengths = np.abs(steps / plan.bounds.scale).max(axis=1)
    scores = (error / size).max(axis=1) / (1 + lengths / _TELLING_STEP)
    if scores.max() > log.suspicion:
        worst = scores.argmax(keepdims=True)
        log.suspect, log.suspect_J = log.points[worst], log.J[worst]
        log.suspicion = float(scores.max())
