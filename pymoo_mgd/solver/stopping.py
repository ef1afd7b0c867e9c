"""When a solve has converged, and when it is getting nowhere."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from . import settings
from .linearisation import Linearisation
from .outcomes import Outcome

_FADING = 0.8  # of the recent gain, a step
_LEAST_GAIN = 0.3  # of the tolerance
_BASE_STEPS, _STEPS_A_VARIABLE, _MOST_VARIABLES = 60, 6, 100  # BFGS needs a few for each variable


@dataclass
class Progress:
    """Where a solve stands, in scaled objectives.

    Attributes:
        residual, gap: The latest KKT residual, and the estimate of what is left to gain.
        total, last: The Lagrangian's fall in all steps, and in the last.
        recent_gain: A fading mean of the gain a step.
        least_violation, n_idle: The violation when it last fell markedly, and the steps since.
        units: The longest gradient of each constraint so far. Violations are summed in these, so
            that the constraints' own units do not decide when a solve gives up.
    """

    residual: float = np.inf
    gap: float = np.inf
    n_steps: int = 0
    total: float = 0.0
    last: float = 0.0
    recent_gain: float = 0.0
    least_violation: float = np.inf
    n_idle: int = 0
    units: Floats | float = 0.0

    def note_step(self, reduction: float, fall: float) -> None:
        gain = max(reduction, fall, 0)
        self.recent_gain = (
            _FADING * self.recent_gain + (1 - _FADING) * gain if self.n_steps else gain
        )
        self.n_steps, self.total, self.last = self.n_steps + 1, self.total + fall, fall

    def note_violation(self, broken: Floats, lengths: Floats, *, restoring: bool) -> None:
        """Take each constraint's violation, and the length of its gradient.

        Outside restoration the violation may rise, since the next step would mend it.
        """
        self.units = np.maximum(self.units, lengths)
        violation = float((broken / np.where(self.units > 0, self.units, np.inf)).sum())
        if not restoring or violation <= (1 - settings.LEAST_PROGRESS) * self.least_violation:
            self.least_violation, self.n_idle = violation, 0
        else:
            self.n_idle += 1

    def meets_kkt(self, here: Linearisation, tolerance: float) -> bool:
        stationary = self.residual <= settings.RESIDUAL_OVER_ROOT * tolerance**0.5
        return stationary and here.distance <= settings.DISTANCE * tolerance

    def has_little_left(self, tolerance: float, *, trusted: bool) -> bool:
        """A model that is too stiff promises too little, so the last step must agree with it."""
        agreed = abs(self.last) < 3 * tolerance if self.n_steps else self.gap < 0.2 * tolerance
        return self.gap < (tolerance if trusted or agreed else 0.01 * tolerance)

    def failure(self, n: int, tolerance: float) -> Outcome | None:
        if self.n_idle >= settings.PATIENCE:
            return Outcome.INFEASIBLE
        if self.n_steps > settings.PATIENCE and self.recent_gain < _LEAST_GAIN * tolerance:
            return Outcome.SLOW
        most_steps = _BASE_STEPS + _STEPS_A_VARIABLE * min(n, _MOST_VARIABLES)
        return Outcome.STEP_LIMIT if self.n_steps >= most_steps else None
