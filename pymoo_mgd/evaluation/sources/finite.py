"""Forward differences, in batches, inside the box."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...points import NeedValues, Points
from ...repair import MOST_NUMBERS_IN_A_BATCH, is_undone, repaired_steps, stepped
from ..plan import Plan
from ..slopes import DEFAULT_STEP
from .base import Source


@dataclass(kw_only=True)
class Differences(Source):
    """Fills the entries of J that are not finite.

    A step that lands on a failed evaluation is taken again the other way. What still cannot
    be had is left as NaN.

    Attributes:
        point, variable, h, is_retry: The steps that are left.
        taken: The lengths of those that are being evaluated.
    """

    kind: ClassVar[str] = "finite"
    point: Indices
    variable: Indices
    h: Floats
    is_retry: Mask
    taken: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def filling(cls, J: Floats, points: Points, plan: Plan) -> "Differences":
        box, step = plan.box, plan.step or DEFAULT_STEP
        point, variable = np.nonzero(~np.isfinite(J).all(axis=1))
        x, length = points.X[point, variable], box.lengths(points.X)[point, variable]
        if step <= DEFAULT_STEP:
            # A wide box says little about a variable that is small. Noise needs the full step.
            length = np.clip(np.abs(x), 1e-2 * length, length)
        h = np.maximum(step * length, 16 * np.abs(np.spacing(x)))
        h = np.where(x + h <= box.upper[variable], h, -h)
        return cls(points, J, point=point, variable=variable, h=h, is_retry=np.zeros(len(h), bool))

    def request(self, plan: Plan) -> NeedValues | None:
        box = plan.box
        while len(self.point):
            batch = slice(max(2, MOST_NUMBERS_IN_A_BATCH // len(box.scale)))
            X, variable, h = self.points.X[self.point[batch]], self.variable[batch], self.h[batch]
            if not plan.repair:
                moved, self.taken = stepped(X, variable, h, box)
                return NeedValues(moved)
            moved, taken = repaired_steps(X, variable, h, box, plan.repair)
            undone = np.flatnonzero(is_undone(moved - X, taken, box.scale[variable], box))
            self._fill(undone, 0.0)
            self._keep(np.delete(np.arange(len(self.point)), undone))
            self.taken = np.delete(taken, undone)
            if len(self.taken):
                return NeedValues(np.delete(moved, undone, axis=0))
        return None

    def tell(self, answer: Any, plan: Plan) -> None:
        steps = np.arange(len(answer))
        slopes = (answer.values - self.points.values[self.point[steps]]) / self.taken[:, None]
        usable = answer.valid & (self.taken != 0)
        self._fill(steps, np.where(usable[:, None], slopes, np.nan))
        retry = np.flatnonzero(~usable & ~self.is_retry[steps])
        self.h[retry], self.is_retry[retry] = -self.h[retry], True
        self._keep(np.r_[np.arange(len(steps), len(self.point)), retry])

    def _fill(self, steps: Indices, slopes: Floats | float) -> None:
        assert self.J is not None
        cells = self.point[steps], slice(None), self.variable[steps]
        self.J[cells] = np.where(np.isfinite(self.J[cells]), self.J[cells], slopes)

    def _keep(self, steps: Indices) -> None:
        self.point, self.variable = self.point[steps], self.variable[steps]
        self.h, self.is_retry = self.h[steps], self.is_retry[steps]
