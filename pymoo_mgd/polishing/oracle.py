"""What `polish` needs of an evaluator beyond a run: central differences, and checks on demand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.domain import configured_tolerances
from ..core import batches
from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.caller import Caller, FailureFilter
from ..core.engine import NeedHessians, NeedJacobians, NeedValues
from ..core.points import Points
from ..core.variables import Variables
from ..derivatives.state import N_PROBES, DerivativeState
from ..evaluation.evaluator import Evaluator, Prices

_CENTRAL_STEP = 1e-5  # near the cube root of the rounding, where a central difference errs least


@dataclass
class Oracle:
    """Answers the needs of all the points.

    Attributes:
        bounds: The bounds. Its scale is of no use, since it depends on which points were given.
    """

    caller: Caller
    bounds: Bounds
    evaluator: Evaluator

    @classmethod
    def of(cls, problem: Problem, variables: Variables, bounds: Bounds, budget: float) -> "Oracle":
        algorithm = Algorithm()  # for a problem that reads the keyword which pymoo passes
        algorithm.problem, algorithm.n_iter = problem, 1
        failures = FailureFilter.of(problem, configured_tolerances(problem))
        padded = not problem.elementwise and budget > 1
        caller = Caller(problem, variables, {"algorithm": algorithm}, failures, padded, bounds)
        return cls(caller, bounds, Evaluator(Prices(), budget=budget))

    def start(self, X: Floats, jacobian: str) -> Points:
        starts = self.evaluator.obtain(NeedValues(X), self.caller)
        if starts.valid.any():
            random = np.random.default_rng(np.random.default_rng(0).integers(2**63))
            self.evaluator.derivatives = DerivativeState.of(
                jacobian, self.caller.problem, starts, self.bounds, None, random
            )
        return starts

    @property
    def has_differences(self) -> bool:
        return bool(self._plan.has_chosen and self._plan.differenced.any())

    @property
    def difference_step(self) -> float:
        """In the variables' lengths. Infinite if all slopes are exact."""
        step = self._plan.accuracy.step or 0.0
        return max(step, _CENTRAL_STEP) if self.has_differences else np.inf

    @property
    def jacobian_price(self) -> int:
        """In evaluations. Central differences cost twice as many."""
        return self.evaluator.jacobian_price

    @property
    def most_at_once(self) -> int:
        """The last of the budget goes to fewer points, since half of a batch would serve none."""
        evaluator = self.evaluator
        price = self.jacobian_price * (1 + self.has_differences)
        return int(np.clip((evaluator.budget - evaluator.n_eval) / max(price, 1), 2, 2**31))

    def answer(self, need: NeedValues | NeedHessians) -> Any:
        return self.evaluator.obtain(need, self.caller)

    def jacobians(self, points: Points, bounds: Bounds, *, checked: bool) -> Floats:
        """Differences are central, since the error of forward ones is as large as the tolerance."""
        plan, need, evaluator, caller = (
            self._plan,
            NeedJacobians(points),
            self.evaluator,
            self.caller,
        )
        plan.bounds = bounds
        for kind in plan.exact_sources if checked else ():
            near = points[np.arange(len(points)).repeat(N_PROBES)]
            evaluator.begin("check_again", kind, near)
            evaluator.complete(caller)
        if (plan.accuracy.step or 0) < _CENTRAL_STEP:
            found = evaluator.obtain(need, caller)  # the first also chooses the source and the step
            if not self.has_differences:
                return found
        plan.accuracy.step = self.difference_step
        forward, backward = (evaluator.obtain(need, caller, backward=way) for way in (False, True))
        if batches.is_sparse(forward) and batches.is_sparse(backward):
            return batches.of_matrices((a + b) / 2 for a, b in zip(forward, backward, strict=True))
        return (batches.as_dense(forward) + batches.as_dense(backward)) / 2

    @property
    def _plan(self) -> DerivativeState:
        assert self.evaluator.derivatives is not None
        return self.evaluator.derivatives
