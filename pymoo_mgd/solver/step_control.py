"""How long a step may be: a radius that caps it, and the curvature that is assumed."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from . import settings


@dataclass
class StepControl:
    """Adapts to how the last steps went.

    Attributes:
        radius: The longest move of a variable.
        damping: Scales the curvature that is assumed beyond what has been measured, as in the
            method of Levenberg and Marquardt.
        share: What made the last exact Hessian convex. See `Convexified`.
    """

    radius: float = settings.FIRST_RADIUS
    damping: float = 1.0
    share: float = 0.0

    def first_length(self, p: Floats) -> float:
        return min(1.0, self.radius / (float(np.abs(p).max()) or 1.0))

    def note_success(self, p: Floats, length: float, *, straight: bool, exact: bool) -> None:
        move = length * float(np.abs(p).max())
        backtracked = length < 1 and move < 0.99 * self.radius
        shrunk = self.radius * (settings.RADIUS_SHRINKING if backtracked else 1)
        self.radius = max(settings.RADIUS_GROWTH * move, shrunk)
        if exact:
            self.damping /= settings.EXACT_DAMPING_FACTOR if length == 1 else 1
        elif straight:
            self.damping /= settings.DAMPING_FACTOR
        else:
            self.note_failure(exact=False)
        self.damping = max(self.damping, settings.LEAST_DAMPING)

    def note_failure(self, *, exact: bool) -> None:
        most = 1 / settings.LEAST_DAMPING if exact else 1.0
        self.damping = min(settings.DAMPING_FACTOR * self.damping, most)
