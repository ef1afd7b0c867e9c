"""How far the model is trusted: the size of its region, and the margins of its constraints."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points

_SMALLEST_RADIUS, _LARGEST_RADIUS, _GROWTH, _SHRINKING = 0.02, 0.5, 1.5, 0.6
_LEAST_CAUTION, _FIRST_CAUTION, _MOST_CAUTION = 0.01, 0.3, 2.0
_TOLERABLY_BROKEN = 0.3  # of a batch: a front on a constraint is found only by overstepping it


@dataclass
class Trust:
    """As in COBRA, a margin grows while its constraint is broken, and shrinks while it holds.

    Attributes:
        radius: Of the trust region, as a share of each variable's range.
        caution: The margin of each inequality, in the model's errors; and last, that of failing.
    """

    radius: float = _LARGEST_RADIUS
    caution: Floats | None = None

    def caution_for(self, points: Points) -> Floats:
        first = np.full(points.G.shape[1] + 1, _FIRST_CAUTION)
        return first if self.caution is None else self.caution

    def adapt(self, points: Points, hit_rate: float) -> None:
        """These points were predicted to be feasible and to gain, and that share of them did."""
        valid = points.valid
        broken = np.column_stack([(points.G > 0) & valid[:, None], ~valid]).mean(axis=0)
        caution = self.caution_for(points) * np.where(broken > _TOLERABLY_BROKEN, 2.0, _SHRINKING)
        self.caution = np.clip(caution, _LEAST_CAUTION, _MOST_CAUTION)
        radius = self.radius * (_GROWTH if hit_rate > 0.5 else _SHRINKING)
        self.radius = min(max(radius, _SMALLEST_RADIUS), _LARGEST_RADIUS)
