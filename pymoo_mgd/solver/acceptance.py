"""Whether a trial point is better, by the l1 merit function of Han and Powell.

    merit = scalarised objectives + sum(penalties * violations)

Curved constraints can spoil a good step's merit: the Maratos effect. So a few steps in a row may
pass on a fall of the Lagrangian alone (the watchdog of Chamberlain, Powell, Lemarechal and
Pedersen, 1982). After those, only a fall of the merit does, until it is below where they began.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.points import Points
from . import settings
from .linearisation import violations
from .scalarisation import Scalarisation


@dataclass
class Merit:
    """The merit function of one solve.

    Attributes:
        record: The values at which the watchdog began, if it has.
        n_relaxed: The steps since then.
    """

    penalties: Floats | None = None
    record: Floats | None = None
    n_relaxed: int = 0

    def price(self, multipliers: Floats, caps: Floats) -> None:
        """Powell's rule. Between the multipliers and their caps, the step is one of descent."""
        least = np.abs(multipliers)
        earlier = least if self.penalties is None else self.penalties
        penalties = np.maximum(settings.PENALTY_MARGIN * least, (earlier + least) / 2)
        self.penalties = np.minimum(penalties, caps)

    def predict(self, values: Floats, change: Floats, goal: Scalarisation, like: Points) -> float:
        """The linearised reduction. The penalties rise until restoring outweighs what it costs."""
        m = len(goal.scale)
        loss = float(goal((values + change)[:m]) - goal(values[:m]))
        before, after = (violations(each[m:], like) for each in (values, values + change))
        restored = float((before - after) @ self.penalties)
        if 0 < restored < 1.1 * loss and self.penalties is not None:
            self.penalties = self.penalties * (settings.PENALTY_MARGIN * loss / restored)
            restored = settings.PENALTY_MARGIN * loss
        return restored - loss

    def of(self, values: Floats, goal: Scalarisation, like: Points) -> float:
        m = len(goal.scale)
        merit = goal(values[:m])
        if len(values) > m:
            merit += violations(values[m:], like) @ self.penalties
        return float(merit)

    def accepts(self, reduction: float, predicted: float, fall: float, slope: float) -> bool:
        """Given the actual and predicted reduction of the merit, and the same of the Lagrangian."""
        if reduction > settings.ARMIJO * predicted:
            return True
        relaxed = self.n_relaxed < settings.WATCHDOG_STEPS and reduction > -predicted
        return relaxed and fall > settings.RELAXED_ARMIJO * slope > 0

    def note_step(self, start: Points, end: Points, goal: Scalarisation, reduction: float) -> None:
        if self.record is not None:
            reduction = self.of(self.record, goal, end) - self.of(end.values[0], goal, end)
        if reduction > 0:
            self.record, self.n_relaxed = None, 0
        else:
            self.record = start.values[0] if self.record is None else self.record
            self.n_relaxed += 1
