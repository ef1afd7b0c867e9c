"""Forward differences, in batches, inside the box."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core import batches
from ...core.arrays import Floats, Indices, Mask
from ...core.needs import NeedValues
from ...core.points import Points
from ...core.repair import is_undone, repaired_steps, stepped
from ..plan import Plan
from ..records import DEFAULT_STEP
from .base import Source

_MOST_NUMBERS_IN_A_BATCH = 4_000_000


def difference_steps(X: Floats, plan: Plan, *, backward: bool) -> Floats:
    """A step (N, n) for each variable that can move, turned round at its upper bound."""
    bounds, step = plan.bounds, plan.accuracy.step or DEFAULT_STEP
    lengths = bounds.lengths(X)
    if step <= DEFAULT_STEP:
        # A wide box says little about a variable that is small. Noise needs the full step.
        lengths = np.clip(np.abs(X), 1e-2 * lengths, lengths)
    h = np.maximum(step * lengths, 16 * np.abs(np.spacing(X)))
    is_forward = bounds.lower > X - h if backward else X + h <= bounds.upper
    return np.where(is_forward, h, -h) * bounds.continuous


@dataclass(kw_only=True)
class Differences(Source):
    """Fills the entries of J that are not finite, one variable at a time.

    A step that lands on a failed evaluation is taken again the other way. What still cannot
    be had is left as NaN.

    Attributes:
        point, variable, h, is_retry: The steps that are left.
        taken: The lengths of those that are being evaluated.
        missing: Rows of a sparse J that it fills in full.
    """

    kind: ClassVar[str] = "finite"
    point: Indices
    variable: Indices
    h: Floats
    is_retry: Mask
    taken: Floats = field(default_factory=lambda: np.zeros(0))
    missing: Mask | None = None

    @classmethod
    def filling(
        cls, J: Floats, missing: Mask, points: Points, steps: Floats, plan: Plan
    ) -> "Differences":
        """J holds 0 in the `missing` rows."""
        if not batches.is_sparse(J):
            J = np.where(missing[:, None] & plan.bounds.continuous, np.nan, J)
        every_row = np.ones((len(J), len(missing)))
        unknown = batches.weighted_rows(batches.unknown_part(J), every_row) > 0
        point, variable = np.nonzero((unknown | missing.any()) & plan.bounds.continuous)
        h = steps[point, variable]
        first = np.zeros(len(h), bool)
        return cls(points, J, point=point, variable=variable, h=h, is_retry=first, missing=missing)

    def request(self, plan: Plan) -> NeedValues | None:
        bounds = plan.bounds
        while len(self.point):
            batch = slice(max(2, _MOST_NUMBERS_IN_A_BATCH // max(plan.shape)))
            X, variable, h = self.points.X[self.point[batch]], self.variable[batch], self.h[batch]
            if not plan.repair:
                moved, self.taken = stepped(X, variable, h, bounds)
                return NeedValues(moved)
            moved, taken = repaired_steps(X, variable, h, bounds, plan.repair)
            undone = np.flatnonzero(is_undone(moved - X, taken, bounds.scale[variable], bounds))
            self._fill(undone, np.zeros((len(undone), plan.shape[0])))
            self._keep(np.delete(np.arange(len(self.point)), undone))
            self.taken = np.delete(taken, undone)
            if len(self.taken):
                return NeedValues(np.delete(moved, undone, axis=0))
        return None

    def tell(self, answer: Any, plan: Plan) -> None:
        steps = np.arange(len(answer))
        slopes = (answer.values - self.points.values[self.point[steps]]) / self.taken[:, None]
        usable = answer.valid & (self.taken != 0)
        retry = np.flatnonzero(~usable & ~self.is_retry[steps])
        final = np.delete(steps, retry)
        self._fill(final, np.where(usable[:, None], slopes, np.nan)[final])
        self.h[retry], self.is_retry[retry] = -self.h[retry], True
        self._keep(np.r_[np.arange(len(steps), len(self.point)), retry])

    def _fill(self, steps: Indices, slopes: Floats) -> None:
        assert self.J is not None
        point, variable = self.point[steps], self.variable[steps]
        if not batches.is_sparse(self.J):
            cells = point, slice(None), variable
            self.J[cells] = np.where(np.isfinite(self.J[cells]), self.J[cells], slopes)
            return
        for p in np.unique(point):
            self.J[p] = self._filled(self.J[p], variable[point == p], slopes[point == p])

    def _filled(self, matrix: Any, variables: Indices, slopes: Floats) -> Any:
        place = np.full(matrix.shape[1], -1)
        place[variables] = np.arange(len(variables))
        step = place[matrix.indices]
        measured = slopes[step, batches.entry_rows(matrix)]
        kept = np.isfinite(matrix.data) | (step < 0)
        matrix = batches.with_entries(matrix, np.where(kept, matrix.data, measured))
        k, row = np.nonzero((slopes != 0) & self.missing)
        return matrix + sparse.csr_array((slopes[k, row], (row, variables[k])), matrix.shape)

    def _keep(self, steps: Indices) -> None:
        self.point, self.variable = self.point[steps], self.variable[steps]
        self.h, self.is_retry = self.h[steps], self.is_retry[steps]
