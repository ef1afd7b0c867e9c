"""Forward differences, in batches, inside the box."""

import numpy as np

from ..arrays import Floats, Mask
from ..box import Box
from ..points import NeedValues, Points

DEFAULT_STEP = 1e-7
_MOST_NUMBERS_IN_A_BATCH = 4_000_000


class Differences:
    """Fills the entries of J (N, rows, n) that are not finite.

    A step that lands on a failed evaluation is taken again the other way. What still cannot
    be had is left as NaN.
    """

    def __init__(self, points: Points, J: Floats, box: Box, step: float) -> None:
        self.X, self.values, self.J, self.box = points.X, points.values, J, box
        self.point, self.variable = np.nonzero(~np.isfinite(J).all(axis=1))
        x, length = self.X[self.point, self.variable], box.lengths(self.X)
        length = length[self.point, self.variable]
        if step <= DEFAULT_STEP:
            # A wide box says little about a variable that is small. Noise needs the full step.
            length = np.clip(np.abs(x), 1e-2 * length, length)
        h = np.maximum(step * length, 16 * np.abs(np.spacing(x)))
        self.h = np.where(x + h <= box.upper[self.variable], h, -h)
        self.is_retry: Mask = np.zeros(len(h), bool)
        self._plan()

    @property
    def done(self) -> bool:
        return not len(self.point)

    def tell(self, stepped: Points) -> None:
        count = len(stepped)
        point, variable = self.point[:count], self.variable[:count]
        taken = stepped.X[np.arange(count), variable] - self.X[point, variable]
        slopes = (stepped.values - self.values[point]) / taken[:, None]
        usable = stepped.valid & (taken != 0)
        known = self.J[point, :, variable]
        slopes[~usable] = np.nan
        self.J[point, :, variable] = np.where(np.isfinite(known), known, slopes)
        retry = np.flatnonzero(~usable & ~self.is_retry[:count])
        self.h[retry], self.is_retry[retry] = -self.h[retry], True
        left = np.r_[np.arange(count, len(self.point)), retry]
        self.point, self.variable = self.point[left], self.variable[left]
        self.h, self.is_retry = self.h[left], self.is_retry[left]
        self._plan()

    def _plan(self) -> None:
        count = min(len(self.point), max(1, _MOST_NUMBERS_IN_A_BATCH // self.X.shape[1]))
        X = self.X[self.point[:count]]
        X[np.arange(count), self.variable[:count]] += self.h[:count]
        self.request = NeedValues(self.box.clip(X) if count else X)
