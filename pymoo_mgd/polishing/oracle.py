"""Answers what `polish` needs: values, Hessians, and Jacobians that are accurate enough for it.

The algorithm for one point is a generator. It yields a need, and is sent the answer.
"""

import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.domain import configured_tolerances
from ..core import stacks
from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.caller import Caller, FailureFilter
from ..core.engine import Need, NeedHessians, NeedJacobians, NeedValues
from ..core.points import Points
from ..core.variables import Variables
from ..derivatives.state import N_PROBES, DerivativeState
from ..evaluation.evaluator import Evaluator, Prices

_CENTRAL_STEP = 1e-5  # near the cube root of the rounding, where a central difference errs least
_ANY_BATCH = 2**31  # stands for no limit

_Result = TypeVar("_Result")
Needs = Generator[Need, Any, _Result]  # it yields needs, and ends by returning a result


@dataclass(frozen=True)
class NeedScaledJacobians(NeedJacobians):
    """Jacobians whose finite differences take their steps from `bounds.scale`.

    Attributes:
        checked: Whether the exact sources must first be checked again near the points.
    """

    bounds: Bounds
    checked: bool = False


@dataclass
class Oracle:
    """One evaluator for all the points, so that they share a budget and the choice of sources.

    Attributes:
        bounds: Their `scale` depends on which points were given, so each point chooses its own.
    """

    caller: Caller
    bounds: Bounds
    evaluator: Evaluator

    @classmethod
    def of(cls, problem: Problem, variables: Variables, bounds: Bounds, budget: float) -> "Oracle":
        algorithm = Algorithm()  # for a problem that reads the keyword which pymoo passes
        algorithm.problem, algorithm.n_iter = problem, 1
        algorithm.start_time = time.time()  # by which a JaxProblem knows that this is a new run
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
    def uses_finite_differences(self) -> bool:
        return bool(self._derivatives.has_chosen and self._derivatives.differenced.any())

    @property
    def difference_step(self) -> float:
        """As a share of the variables' lengths. Infinite if all derivatives are exact."""
        if not self.uses_finite_differences:
            return np.inf
        return max(self._derivatives.accuracy.step or 0.0, _CENTRAL_STEP)

    @property
    def jacobian_price(self) -> int:
        """In evaluations, with forward differences. Central ones cost twice this."""
        return self.evaluator.jacobian_price

    @property
    def largest_batch(self) -> int:
        """The last of the budget goes to fewer points, since half of a batch would serve none."""
        left = self.evaluator.budget - self.evaluator.n_eval
        price = 2 * self.jacobian_price if self.uses_finite_differences else self.jacobian_price
        return int(np.clip(left / max(price, 1), 2, _ANY_BATCH))

    def answer(self, need: NeedValues | NeedHessians) -> Any:
        return self.evaluator.obtain(need, self.caller)

    def jacobians(self, points: Points, bounds: Bounds, *, checked: bool) -> Floats:
        """Finite differences are central, since forward ones err by as much as the tolerance."""
        state, evaluator, need = self._derivatives, self.evaluator, NeedJacobians(points)
        state.bounds = bounds
        if checked:
            probes = points[np.arange(len(points)).repeat(N_PROBES)]
            for source in state.exact_sources:
                evaluator.begin("check_again", source, probes)
                evaluator.complete(self.caller)
        if (state.accuracy.step or 0) < _CENTRAL_STEP:
            J = evaluator.obtain(need, self.caller)  # the first call also chooses the sources
            if not self.uses_finite_differences:
                return J
        state.accuracy.step = self.difference_step
        forward = evaluator.obtain(need, self.caller)
        backward = evaluator.obtain(need, self.caller, backward=True)
        return stacks.mean(forward, backward)

    @property
    def _derivatives(self) -> DerivativeState:
        assert self.evaluator.derivatives is not None
        return self.evaluator.derivatives
