"""Gives `polish` the problem's values and derivatives, by the same rules as a run."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from ..algorithms.base import GradientAlgorithm
from ..algorithms.relay import Relay, obtain
from ..algorithms.starts import box_for, draw_starts, moved_inside
from ..core import batches
from ..core.arrays import Floats
from ..core.box import Box
from ..core.engine import Engine
from ..core.needs import Hessians, NeedHessians, NeedJacobians, NeedValues
from ..core.points import Points
from ..derivatives.check.verdict import DISTANCE_FROM_A_DOUBT, Audit
from ..derivatives.plan import N_PROBES, Plan
from ..evaluation.driver import Exchange

_CENTRAL_STEP = 1e-5  # near the cube root of the rounding, where a central difference errs least


class Oracle(GradientAlgorithm):
    """Unlike a run, it never goes past its budget.

    Attributes:
        given: All points (N, n), of which `_starts` are those that are finite.
        box: The bounds. Its scale is of no use, since it depends on which points were given.
        has_hessians: False once exact curvature has turned out dearer than learning it.
    """

    def __init__(self, problem: Problem, X: Any, jacobian: str, budget: int | None) -> None:
        super().__init__(1, X, jacobian, None, np.inf, seed=0)
        self.budget, self.has_hessians = budget or np.inf, True
        self.setup(problem, termination=MaximumFunctionCallTermination(budget))

    def evaluate_starts(self) -> Points:
        with self._working() as guard:
            self._feed(guard)
        return self._evaluated

    @property
    def has_differences(self) -> bool:
        return bool(self._plan.settled and self._plan.differenced.any())

    @property
    def difference_step(self) -> float:
        """In the variables' lengths. Infinite if all slopes are exact."""
        return max(self._plan.step or 0.0, _CENTRAL_STEP) if self.has_differences else np.inf

    @property
    def most_at_once(self) -> int:
        """The last of the budget goes to fewer points, since half of a batch would serve none."""
        assert self._exchange is not None
        price = self._exchange.prices.of_jacobian(self._plan) * (1 + self.has_differences)
        return int(np.clip((self.budget - self.evaluator.n_eval) / max(price, 1), 2, 2**31))

    def values(self, X: Floats) -> Points:
        return obtain(self, NeedValues(X))

    def hessians(self, X: Floats, multipliers: Floats) -> Hessians:
        found = obtain(self, NeedHessians(X, multipliers))
        self.has_hessians = found.on_offer
        return found

    def jacobians(self, points: Points, box: Box, *, audited: bool) -> Floats:
        """Differences are central, since the error of forward ones is as large as the tolerance."""
        plan, need = self._plan, NeedJacobians(points)
        plan.box = box
        for kind in plan.exact_sources if audited else ():
            assert self._exchange is not None
            near = points[np.arange(len(points)).repeat(N_PROBES)]
            self._exchange.choice.audit = Audit(kind, near, DISTANCE_FROM_A_DOUBT)
            self.values(points.X[:0])  # the exchange ends an audit before it serves any need
        if (plan.step or 0) < _CENTRAL_STEP:
            found = obtain(self, need)  # the first such also chooses the source and the step
            if not self.has_differences:
                return found
        plan.step = self.difference_step
        forward, plan.steps_backward = obtain(self, need), True
        backward, plan.steps_backward = obtain(self, need), False
        if batches.is_sparse(forward) and batches.is_sparse(backward):
            return batches.of_matrices((a + b) / 2 for a, b in zip(forward, backward, strict=True))
        return (batches.as_dense(forward) + batches.as_dense(backward)) / 2

    @property
    def _plan(self) -> Plan:
        assert self._exchange is not None and self._exchange.plan is not None
        return self._exchange.plan

    def _draw_starts(self) -> None:
        X, self._variables = draw_starts(self.problem, self.sampling, 0, self.random_state)
        self.given, is_finite = X, np.isfinite(X).all(axis=1)
        self.box = self._box = box_for(self.problem, self._variables, X)
        self._starts = X[is_finite] = moved_inside(X[is_finite], self.box)

    def _open(self, starts: Points) -> bool:
        self._evaluated = starts
        return not starts.valid.any() or super()._open(starts)

    def _affordable(self, exchange: Exchange) -> int:
        price = exchange.prices.of_point(exchange.request, exchange.plan)
        count = max(exchange.n_open, 1 + self._avoids_single_rows())
        return exchange.n_open * (self.evaluator.n_eval + count * price <= self.budget)

    def _avoids_single_rows(self) -> bool:
        return not self.problem.elementwise and self.budget > 1

    def _parts(self) -> dict[str, Any]:
        return {"box": self._box, "repair": None}

    def _new_engine(self, starts: Points) -> Engine:
        return Relay(starts)
