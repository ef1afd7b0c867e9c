"""The tests for whether a solve has converged, or is getting nowhere."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..core.arrays import Floats
from . import settings
from .linearisation import Linearisation, as_divisors


class Outcome(Enum):
    """How a solve has ended. Each value is a message for the user."""

    CONVERGED = "The KKT conditions hold to the tolerance."
    INFEASIBLE = "The violation of the constraints has stopped falling."
    NO_DESCENT = "No step lowers the merit function, as at a kink or with a wrong gradient."
    SLOW = "The steps gain too little to reach the tolerance."
    STEP_LIMIT = "The limit on steps was reached."
    SUBPROBLEM_FAILED = "Rounding defeated the quadratic program."
    INVALID_JACOBIAN = "The Jacobian is not finite."


@dataclass
class Progress:
    """Where a solve stands. Gains and decreases are in scaled objectives.

    Attributes:
        residual: The latest KKT residual.
        gap: The latest estimate of what is left to gain.
        total_decrease, last_decrease: Those of the Lagrangian, in all steps and in the last.
        recent_gain: A moving average of the gain of a step.
        least_violation: The violation when it last fell markedly.
        n_idle: The steps since then.
        units: The longest gradient of each constraint so far. Violations are summed in these, so
            that the constraints' own units do not decide when a solve gives up.
    """

    residual: float = np.inf
    gap: float = np.inf
    n_steps: int = 0
    total_decrease: float = 0.0
    last_decrease: float = 0.0
    recent_gain: float = 0.0
    least_violation: float = np.inf
    n_idle: int = 0
    units: Floats | float = 0.0

    def note_step(self, merit_reduction: float, lagrangian_decrease: float) -> None:
        gain = max(merit_reduction, lagrangian_decrease, 0)
        if self.n_steps:
            gain = settings.GAIN_MEMORY * self.recent_gain + (1 - settings.GAIN_MEMORY) * gain
        self.recent_gain = gain
        self.n_steps += 1
        self.total_decrease += lagrangian_decrease
        self.last_decrease = lagrangian_decrease

    def note_violation(self, violations: Floats, lengths: Floats, *, restoring: bool) -> None:
        """Take each constraint's violation, and the length of its gradient.

        Outside restoration the violation may rise, since the next step would remove it.
        """
        self.units = np.maximum(self.units, lengths)
        violation = float((violations / as_divisors(self.units)).sum())
        if not restoring or violation <= (1 - settings.LEAST_PROGRESS) * self.least_violation:
            self.least_violation = violation
            self.n_idle = 0
        else:
            self.n_idle += 1

    def meets_kkt(self, here: Linearisation, tolerance: float) -> bool:
        is_stationary = self.residual <= settings.RESIDUAL_OVER_ROOT * tolerance**0.5
        return is_stationary and here.distance <= settings.DISTANCE * tolerance

    def has_little_left(self, tolerance: float, *, is_newton_step: bool) -> bool:
        """A model with too much curvature predicts too little, so the last step must confirm it."""
        if self.n_steps:
            is_confirmed = abs(self.last_decrease) < settings.SMALL_LAST_GAIN * tolerance
        else:
            is_confirmed = self.gap < settings.SMALL_FIRST_GAP * tolerance
        if is_newton_step or is_confirmed:
            return self.gap < tolerance
        return self.gap < settings.NEGLIGIBLE_GAP * tolerance

    def failure(self, n_var: int, tolerance: float) -> Outcome | None:
        """The reason to give up, if there is one."""
        if self.n_idle >= settings.PATIENCE:
            return Outcome.INFEASIBLE
        if self.n_steps > settings.PATIENCE and self.recent_gain < settings.SLOW_GAIN * tolerance:
            return Outcome.SLOW
        n_counted = min(n_var, settings.MOST_VARIABLES_COUNTED)
        if self.n_steps >= settings.BASE_STEPS + settings.STEPS_PER_VARIABLE * n_counted:
            return Outcome.STEP_LIMIT
        return None
