"""Turns the objectives into one number to minimise, by the augmented achievement function.

    achievement(u) = max(u) + sum_weight * sum(u),  u = (F - reference) / scale

Unlike a weighted sum, it reaches concave parts of a front. The sum rules out weakly optimal points.
See Wierzbicki, "The use of reference objectives in multiobjective optimization" (1980).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Mask

SUM_WEIGHT = 2e-3  # ends the front where one objective loses 500 times what another gains


def achievement(offsets: Floats, sum_weight: float = SUM_WEIGHT) -> Floats:
    """The achievement function of scaled offsets u (..., m) from a reference point."""
    columns = np.ascontiguousarray(offsets.T)  # NumPy is slow along short rows
    return (columns.max(axis=0) + sum_weight * columns.sum(axis=0)).T


@dataclass(frozen=True)
class Scalarisation:
    """The achievement function, with its maximum taken over the `counted` objectives only.

    It is the largest of a few pieces that are linear in F, one for each counted objective.
    """

    reference: Floats
    counted: Mask
    scale: Floats
    sum_weight: float = SUM_WEIGHT

    @cached_property
    def weights(self) -> Floats:
        """The weights (pieces, m) of the objectives in each piece."""
        return (np.eye(len(self.scale))[self.counted] + self.sum_weight) / self.scale

    def pieces(self, F: Floats) -> Floats:
        return (F - self.reference) @ self.weights.T

    def __call__(self, F: Floats) -> Floats:
        return self.pieces(F).max(axis=-1)
