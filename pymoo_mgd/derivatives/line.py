"""Differences along one direction from each of a few points, one step length at a time."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats
from ..core.needs import NeedValues
from ..core.points import Points
from .plan import Plan
from .records import DEFAULT_STEP

STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, DEFAULT_STEP, 1e-8, 1e-9)  # shares of the variables' ranges


@dataclass
class Line:
    """`slopes` has an array (N, rows) for each step that has been taken."""

    points: Points
    direction: Floats
    slopes: dict[float, Floats] = field(default_factory=dict)

    def ask(self, step: float, plan: Plan) -> NeedValues:
        # One request a step keeps the batch alike, which exposes rows that interact.
        return plan.ask(self.points.X + step * self.direction)

    def take(self, step: float, answer: Points) -> None:
        slopes = (answer.values - self.points.values) / step
        self.slopes[step] = np.where(answer.valid[:, None], slopes, np.nan)

    @property
    def whole(self) -> Floats:
        """The slopes (steps, N, rows), from the longest step to the shortest."""
        return np.stack([self.slopes[step] for step in STEPS])
