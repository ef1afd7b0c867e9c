"""When a solve has converged, and when it is getting nowhere."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from . import settings
from .linearisation import Linearisation
from .outcomes import Outcome


def kkt_residual(here: Linearisation, multipliers: Floats, free: Mask, scale: Floats) -> float:
    """The length of the Lagrangian's gradient off the bounds, over the steepest objective's."""
    steepest = np.linalg.norm(here.dF / scale[:, None], axis=1).max()
    return float(np.linalg.norm(here.gradient(multipliers)[free]) / (steepest or 1.0))


@dataclass
class Progress:
    """What a solve's steps have gained, in scaled objectives.

    Attributes:
        total, last: The Lagrangian's fall in all steps, and in the last.
        pace: A fading mean of the gain a step.
        least_violation, n_idle: The violation when it last fell markedly, and the steps since.
    """

    n_steps: int = 0
    total: float = 0.0
    last: float = 0.0
    pace: float = 0.0
    least_violation: float = np.inf
    n_idle: int = 0

    def note_step(self, reduction: float, fall: float) -> None:
        gain = max(reduction, fall, 0)
        self.pace = 0.8 * self.pace + 0.2 * gain if self.n_steps else gain
        self.n_steps, self.total, self.last = self.n_steps + 1, self.total + fall, fall

    def note_violation(self, violation: float, *, elastic: bool) -> None:
        """It may rise while the linearised constraints can be met, since a step would mend it."""
        if not elastic or violation <= (1 - settings.LEAST_PROGRESS) * self.least_violation:
            self.least_violation, self.n_idle = violation, 0
        else:
            self.n_idle += 1

    def is_stationary(self, slope: float, tolerance: float, *, trusted: bool) -> bool:
        """A model that is too stiff promises too little, so the last step must agree with it."""
        agreed = abs(self.last) < 3 * tolerance if self.n_steps else slope < 0.2 * tolerance
        return slope < (tolerance if trusted or agreed else 0.01 * tolerance)

    def failure(self, n: int, tolerance: float) -> Outcome | None:
        if self.n_idle >= settings.PATIENCE:
            return Outcome.INFEASIBLE
        if self.n_steps > settings.PATIENCE and self.pace < 0.3 * tolerance:
            return Outcome.SLOW
        # BFGS needs a few steps for each variable.
        return Outcome.STEP_LIMIT if self.n_steps >= 60 + 6 * min(n, 100) else None
