"""What derivatives count as, in evaluations."""

import math
from dataclasses import dataclass

from ..derivatives.plan import Plan
from ..derivatives.sources import NeedExact, NeedProducts, Request


@dataclass(frozen=True)
class Prices:
    """A pass through the model counts as one evaluation, unless the user has set a price.

    Attributes:
        jacobian_cost: The user's price of an exact Jacobian, dense or sparse. Other passes then
            cost their share of a dense one.
    """

    jacobian_cost: int | None = None

    def of_exact(self, source: str, plan: Plan) -> int:
        return plan.passes(source) if self.jacobian_cost is None else self.jacobian_cost

    def of_jacobian(self, plan: Plan) -> int:
        """With all of its rows."""
        exact = sum(self.of_exact(source, plan) for source in plan.exact_sources)
        differences = plan.sparsity.differences.n_passes or int(plan.bounds.continuous.sum())
        return exact + differences * bool(plan.differenced.any())

    def of_pass(self, source: str, plan: Plan) -> float:
        if not plan.multiplies(source):  # it has to compute a whole Jacobian
            return self.of_exact(source, plan)
        return 1.0 if self.jacobian_cost is None else self.jacobian_cost / min(plan.shape)

    def of_point(self, request: Request | None, plan: Plan | None) -> int:
        """The cost of one of the request's points."""
        if plan is None or not isinstance(request, NeedExact | NeedProducts):
            return 1
        if isinstance(request, NeedExact):
            return self.of_exact(request.source, plan)
        if request.is_jacobian and self.jacobian_cost is not None:
            return self.jacobian_cost
        return math.ceil(request.n_passes * self.of_pass(request.source, plan))
