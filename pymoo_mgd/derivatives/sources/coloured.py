"""Forward differences that move many variables at once, where no output depends on two of them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core import batches
from ...core.arrays import Floats
from ...core.needs import NeedValues
from ...core.points import Points
from ..plan import Plan
from ..sparsity import Recovery
from .base import Source

_ROUNDING = 16 * np.finfo(float).eps


@dataclass(kw_only=True)
class ColouredDifferences(Source):
    """Gives the differenced rows. `J` stays None if their pattern turns out dense.

    The matrix that it recovers has a row for each variable: what its step does to the outputs.
    """

    kind: ClassVar[str] = "coloured"
    steps: Floats
    recovery: Recovery

    @classmethod
    def of(cls, points: Points, steps: Floats, plan: Plan) -> "ColouredDifferences":
        recovery = Recovery(plan.shape[::-1], False, None, [None] * len(points))
        return cls(points, steps=steps, recovery=recovery)

    def request(self, plan: Plan) -> NeedValues | None:
        if (seeds := self.recovery.request(plan.sparsity.differences)) is None:
            return None
        X, steps = self.points.X[seeds.points, None], self.steps[seeds.points, None]
        return NeedValues(plan.bounds.clip(X + seeds.left * steps).reshape(-1, plan.shape[1]))

    def tell(self, answer: Any, plan: Plan) -> None:
        recovery = self.recovery
        asked = recovery.pending[: 1 if recovery.search else None]
        known = self.points.values[asked, None]
        changes = answer.values.reshape(len(asked), -1, plan.shape[0]) - known
        changes = np.where(plan.differenced, np.where(np.isfinite(changes), changes, np.nan), 0.0)
        noise = _ROUNDING * np.abs(known) + plan.accuracy.noise
        recovery.tell(changes, changes[:, :0], plan.sparsity.differences, noise)
        if not len(recovery.pending):
            J = batches.of_matrices(sparse.csr_array(matrix.T) for matrix in recovery.matrices)
            per_step = 1 / np.where(self.steps != 0, self.steps, np.inf)
            self.J = batches.scaled_columns(J, per_step)
