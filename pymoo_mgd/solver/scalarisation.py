"""The one way in which the objectives become a number to minimise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Mask

SUM_WEIGHT = 2e-3  # ends the front where one objective pays 500 times what another gains


def achievement(offsets: Floats, sum_weight: float = SUM_WEIGHT) -> Floats:
    """Wierzbicki's function, max(u) + w sum(u), of scaled offsets u (..., m) from a reference."""
    columns = np.ascontiguousarray(offsets.T)  # NumPy is slow along short rows
    return (columns.max(axis=0) + sum_weight * columns.sum(axis=0)).T


@dataclass(frozen=True)
class Scalarisation:
    """`achievement` of (F - reference) / scale, with the maximum over the `counted` objectives.

    It is the largest of a few linear pieces, so unlike a weighted sum it reaches concave parts
    of a front.
    """

    reference: Floats
    counted: Mask
    scale: Floats
    sum_weight: float = SUM_WEIGHT

    @cached_property
    def weights(self) -> Floats:
        """Those (k, m) of the objectives in each piece."""
        return (np.eye(len(self.scale))[self.counted] + self.sum_weight) / self.scale

    def pieces(self, F: Floats) -> Floats:
        return (F - self.reference) @ self.weights.T

    def __call__(self, F: Floats) -> Floats:
        return self.pieces(F).max(axis=-1)
