"""The phase in which a solve works toward its constraints, and the objectives only lean on it."""

from dataclasses import dataclass

from . import settings
from .linearisation import Linearisation


@dataclass
class Restoration:
    """Far from the constraints, their multipliers and the Lagrangian's curvature mean nothing.

    Attributes:
        strict: Whether it goes on until the inequalities hold. SQP steps reach those from outside,
            and could take long to give the first feasible point.
    """

    active: bool = False
    strict: bool = False

    def update(self, here: Linearisation, *, elastic: bool, is_cold: bool) -> None:
        """It begins at a start without multipliers, or after a step that was `elastic`."""
        point = here.point
        self.strict = self.strict and not (point.H.size or point.feasible[0])
        if self.active or elastic or is_cold:
            near = 100 * settings.NEGLIGIBLE_VIOLATION if elastic else settings.RESTORED
            self.active = self.strict or here.distance > near
