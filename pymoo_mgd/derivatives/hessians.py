"""Sparse Hessians of Lagrangians, from differences of their exact gradients."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core import batches
from ..core.arrays import Floats, Sparse
from ..core.needs import Hessians, NeedHessians
from .failures import Failure
from .job import Job
from .plan import Plan
from .sources import NeedProducts
from .sparsity import Pattern, Recovery
from .sparsity.search import generic_weights

# Quasi-Newton steps outnumber Newton's by about one more for every so many variables.
_VARIABLES_A_STEP = 40
_FEWEST_PASSES, _MOST_PASSES = 4, 120
_TOLERANCE = 1e-3


def pattern_if_it_may_pay(plan: Plan, step_price: int, pass_price: float) -> Pattern:
    """An empty pattern, which is dense from the start where no Hessian could be cheap enough."""
    affordable = (
        step_price * plan.bounds.continuous.sum() / _VARIABLES_A_STEP / max(pass_price, 1e-9)
    )
    return Pattern(int(min(affordable, _MOST_PASSES)), _TOLERANCE, affordable < _FEWEST_PASSES)


@dataclass
class HessianJob(Job):
    """One point after another. Variables that share no entry are moved together.

    Attributes:
        matrices: Those that are done. None where there is none to be had.
    """

    kind: ClassVar[str] = "hessians"
    need: NeedHessians
    matrices: list[Sparse] = field(default_factory=list)
    recovery: Recovery | None = None

    def request(self, plan: Plan) -> NeedProducts | None:
        (rows, n), pattern = plan.shape, plan.sparsity.hessian
        while len(self.matrices) < len(self.need.X):
            if pattern is None or pattern.dense or not plan.has_one_exact_source:
                self.matrices.append(None)
                continue
            self.recovery = self.recovery or Recovery((n, n), True, None, [None])
            seeds = self.recovery.request(pattern)
            assert seeds is not None
            multipliers = self.need.multipliers[len(self.matrices)]
            if seeds.searching:  # a constraint that is idle now may bind later
                weights = (
                    1.0
                    if plan.is_tall or plan.sparsity.row_weights is None
                    else plan.sparsity.row_weights
                )
                multipliers = generic_weights(rows) * weights
            x, step, unit = self._setting(plan)
            X = plan.bounds.clip(
                x + step * unit * np.vstack([np.zeros(n), seeds.left, seeds.right])
            )
            return NeedProducts(plan.sources[0], X, multipliers[None], np.zeros((0, n)), False)
        return None

    def tell(self, answer: Any, plan: Plan) -> None:
        recovery, pattern = self.recovery, plan.sparsity.hessian
        assert recovery is not None and pattern is not None
        _, step, unit = self._setting(plan)
        gradients = None if isinstance(answer, Failure) else answer.left[:, 0] * unit
        if gradients is None or not np.isfinite(gradients[:, unit != 0]).all():
            self.matrices.append(None)
            self.recovery = None
            return
        gradients[:, unit == 0] = 0.0
        products = (gradients[1:] - gradients[0]) / step
        noise = 10 * plan.accuracy.checking_step**2 * np.abs(gradients[0]).max() / step
        n_right = 0
        if not recovery.search:
            assert pattern.aside is not None
            n_right, noise = int(pattern.aside.sum()), noise + 1e-4 * np.abs(products).max()
        left, right = np.split(products[None], [len(products) - n_right], axis=1)
        recovery.tell(left, right, pattern, noise)
        if (found := recovery.matrices[0]) is not None:
            per_unit = 1 / np.where(unit != 0, unit, np.inf)
            factors = per_unit[batches.entry_rows(found)] * per_unit[found.indices]
            found = batches.with_entries(found, found.data * factors / 2)
            self.matrices.append((found + found.T).tocsr())
        if found is not None or pattern.dense:
            self.recovery = None

    def finish(self, plan: Plan) -> Hessians:
        pattern = plan.sparsity.hessian
        on_offer = plan.has_one_exact_source and pattern is not None and not pattern.dense
        return Hessians(self.matrices, self.cost, on_offer)

    def _setting(self, plan: Plan) -> tuple[Floats, float, Floats]:
        """The point, and the step as a share of each variable's signed length."""
        assert self.recovery is not None
        bounds = plan.bounds
        x = bounds.just_inside(self.need.X[len(self.matrices)])
        step = min(plan.accuracy.checking_step * (1e3 if self.recovery.search else 1), 1e-2)
        unit = bounds.lengths(x) * bounds.continuous
        return x, step, np.where(x + step * unit <= bounds.upper, unit, -unit)
