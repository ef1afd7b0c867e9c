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
        self.radius = max(2 * move, (0.3 if backtracked else 1) * self.radius)
        if exact:
            self.damping = max(self.damping / (10 if length == 1 else 1), 1e-8)
        else:
            self.damping = max(self.damping / 4, 1e-8) if straight else min(4 * self.damping, 1.0)

    def note_failure(self, *, exact: bool) -> None:
        self.damping = min(4 * self.damping, 1e8 if exact else 1.0)
