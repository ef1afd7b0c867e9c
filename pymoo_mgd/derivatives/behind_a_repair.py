"""The Jacobians of repairing and then evaluating, from those of evaluating.

The repair is traced, which takes one of its rows for a Jacobian. Differences would take one for
each variable, and a repair can be far dearer than its problem.
"""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.variables import Variables
from .failures import Failure
from .plan import Plan
from .sources.traced import tracer_class


class _Repairing(Problem):
    """Its objectives are the repaired variables."""

    def __init__(self, repair: Any, X: Floats) -> None:
        super().__init__(X.shape[1], X.shape[1])
        self.repair, self.X = repair, X
        self.operators = repair.operators  # where the tracer finds the user's code

    def do(self, traced_X: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {"F": self.repair.traced(traced_X, self.X)}


def through_the_repair(X: Floats, J: Floats, plan: Plan) -> Floats:
    """J (N, rows, n) as it is, if the repair cannot be traced: steps are repaired all the same."""
    if not plan.traces.passes_repair or isinstance(tracer := tracer_class(), Failure):
        return J
    count, n = X.shape
    rows = np.arange(max(count, 2)) % count  # some code cannot take a batch of one
    seeds = J[rows], np.zeros((1, 0, n))
    for fills in (False, True):
        tracing = tracer(_Repairing(plan.repair, X[rows]), Variables(), {}, fills, n, seeds)
        tracing.is_watched = plan.wanted != "autograd" and not plan.traces.has_traced_repair
        found = tracing.jacobians(plan.bounds.just_inside(X[rows]))
        if not (isinstance(found, Failure) and found.filling_may_help):
            break
    plan.traces.has_traced_repair = True
    if isinstance(found, Failure):
        plan.traces.passes_repair = False
        return J
    composed = np.where(np.isfinite(found[1][:count]), found[1][:count], J)
    # A variable that the repair sets back, as one below a threshold, can come free by a long step.
    is_free = composed.any(axis=1, keepdims=True) & plan.bounds.continuous
    shift = ((composed - J) * is_free).sum(axis=2, keepdims=True) / np.maximum(
        is_free.sum(axis=2, keepdims=True), 1
    )
    return np.where(is_free, composed, J + shift) * plan.bounds.continuous
