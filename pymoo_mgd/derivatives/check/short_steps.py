"""The first half of the check: short steps, until one confirms each slope or none is left."""

from dataclasses import dataclass

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Mask
from ...core.points import Points
from ..line import STEPS, Line
from ..noise import rounded_sizes
from ..plan import Plan
from ..records import DEFAULT_STEP

AGREEMENT = 3e-4  # of a gradient's length: the root of float32's rounding
RESOLUTION = 1e-10  # of an output's value: its last digits hide any smaller error in a slope
_RESOLVED_STEP = 1e-4  # rounded outputs stand still under shorter steps


@dataclass(kw_only=True)
class ShortSteps(Line):
    """Compares Jacobians with differences along the line.

    Attributes:
        J: The stated Jacobians, with 0 where they are not finite.
        doubted: The points and rows (N, rows) that no step has confirmed.
    """

    J: Floats
    doubted: Mask

    @classmethod
    def of(cls, points: Points, J: Floats, rows: Mask, plan: Plan) -> "ShortSteps":
        continuous = plan.bounds.continuous
        unknown = batches.unknown_part(batches.only_columns(J, continuous))
        checked = rows & (batches.row_sums(unknown) < continuous.sum())
        # A variable with an unknown slope stays put, so that the others can still be judged.
        movable = batches.weighted_rows(unknown, 1.0 * checked) == 0
        direction = plan.heading(points.X, STEPS[0]) * movable
        return cls(points, direction, J=batches.finite_part(J), doubted=checked)

    def next_step(self, plan: Plan) -> float | None:
        steps = (plan.accuracy.checking_step, _RESOLVED_STEP, *STEPS) if self.doubted.any() else ()
        return next((step for step in steps if step not in self.slopes), None)

    def take(self, step: float, answer: Points) -> None:
        super().take(step, answer)
        # A bound or a repair may have moved the point elsewhere than was asked.
        detour = (answer.X - self.points.X) / step - self.direction
        (stated, size), off = self.stated(), batches.times(self.J, detour)
        # An output that stands still against its slope shows rounding, which must stay visible.
        self.slopes[step] -= off * ((self.slopes[step] != 0) | agree(-off, stated, size))
        agreed = agree(self.slopes[step], stated, size)
        self.doubted = self.doubted & ~(agreed & ((size > 0) | (step >= _RESOLVED_STEP)))

    def wrong_rows(self) -> Mask:
        if not self.doubted.any():
            return self.doubted[0]
        return np.logical_or.reduce(self.doubted & contradicted(self.whole, *self.stated()))

    def best_step(self) -> float:
        """The step whose slopes came closest to the stated slope."""
        stated, size = self.stated()
        errors = {
            step: np.nan_to_num(np.median((np.abs(slopes - stated) / size)[size > 0]), nan=np.inf)
            for step, slopes in self.slopes.items()
            if (size > 0).any()
        }
        return min(errors, key=errors.__getitem__, default=DEFAULT_STEP)

    def stated(self) -> tuple[Floats, Floats]:
        """The slopes along the direction, and the lengths of the gradients in its units.

        One that is lost in its value's last digits counts as just long enough to be checked.
        """
        terms = batches.scaled_columns(self.J, self.direction)
        lengths = np.sqrt(batches.row_sums(batches.mapped(terms, np.square)))
        least = (
            RESOLUTION / AGREEMENT * rounded_sizes(self.points.values) + np.finfo(float).tiny ** 0.5
        )
        return batches.row_sums(terms), np.maximum(lengths, least) * batches.nonzero_rows(terms)


def agree(slope: Floats, stated: Floats, size: Floats) -> Mask:
    """Whether one step confirms the stated slope. `size` is the stated gradient's length."""
    return np.abs(slope - stated) <= AGREEMENT * size


def contradicted(slopes: Floats, stated: Floats, size: Floats) -> Mask:
    """Where three successive steps settle on another slope, and none comes near the stated one.

    Noise never settles. Near a kink, and in an oscillation, the short steps side with the Jacobian.
    """
    windows = np.stack([slopes[:-2], slopes[1:-1], slopes[2:]])
    error = np.abs(windows[1] - stated)
    settled = np.ptp(windows, axis=0) <= 0.1 * error
    # Rounded outputs stand still under short steps, which is no evidence.
    settled &= (windows[1] != 0) | (slopes == 0).all(axis=0)
    # Nor is an error that their rounding explains, which the least change in them shows.
    steps = np.array(STEPS)[:, None, None]
    least = np.fmin.reduce(np.where(slopes == 0, np.inf, np.abs(slopes) * steps), axis=0)
    rounding = np.where((slopes == 0).any(axis=0) & (least < np.inf), least, 0.0)
    settled &= error > 2 * rounding / steps[:-2]
    still = (slopes == 0) & (size == 0) & (slopes != 0).any(axis=0)
    nearest = np.where(still, np.inf, np.abs(slopes - stated))
    nearest = np.fmin.reduce(nearest, axis=0)
    return (settled & (error > 3 * AGREEMENT * size) & (nearest > 0.3 * error)).any(axis=0)
