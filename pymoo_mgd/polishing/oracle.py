"""Gives `polish` the problem's values and derivatives, by the same rules as a run."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from .. import batches
from ..algorithms.base import GradientAlgorithm
from ..algorithms.relay import Need, Relay, obtain
from ..algorithms.starts import box_for, draw_starts, moved_inside
from ..engine import Engine
from ..points import NeedJacobians, Points
from .descent import NeedFinerJacobians

_CENTRAL_STEP = 1e-5  # near the cube root of the rounding, where a central difference errs least


class Oracle(GradientAlgorithm):
    def __init__(self, problem: Problem, X: Any, jacobian: str, budget: int | None) -> None:
        super().__init__(1, X, jacobian, None, np.inf, seed=0)
        self.setup(problem, termination=MaximumFunctionCallTermination(budget))

    def evaluate_starts(self) -> Points:
        with self._working() as guard:
            self._feed(guard)
        assert self._exchange is not None
        return self._exchange.engine.population

    def has_differences(self) -> bool:
        return bool(
            self._exchange and self._exchange.plan and self._exchange.plan.differenced.any()
        )

    def answer(self, need: Need) -> Any:
        """Differences are central, since the error of forward ones is as large as the tolerance."""
        assert self._exchange is not None and self._exchange.plan is not None
        plan, found = self._exchange.plan, None
        if not (isinstance(need, NeedJacobians) and (plan.step or 0) >= _CENTRAL_STEP):
            found = obtain(self, need)  # the first such also chooses the source and the step
        if not (isinstance(need, NeedJacobians) and self.has_differences()):
            return obtain(self, need) if found is None else found
        usual = max(plan.step or 0.0, _CENTRAL_STEP)
        plan.step = usual / 3 if isinstance(need, NeedFinerJacobians) else usual
        found, plan.steps_backward = obtain(self, need), True
        backward = obtain(self, need)
        plan.step, plan.steps_backward = usual, False
        if batches.is_sparse(found) and batches.is_sparse(backward):
            return batches.of_matrices((a + b) / 2 for a, b in zip(found, backward, strict=True))
        return (batches.as_dense(found) + batches.as_dense(backward)) / 2

    def _draw_starts(self) -> None:
        X, self._variables = draw_starts(self.problem, self.sampling, 0, self.random_state)
        self._box = box_for(self.problem, self._variables, X)
        self._starts = moved_inside(X, self._box)

    def _avoids_single_rows(self) -> bool:
        return not self.problem.elementwise

    def _parts(self) -> dict[str, Any]:
        return {"box": self._box, "repair": None}

    def _new_engine(self, starts: Points) -> Engine:
        return Relay(starts)
