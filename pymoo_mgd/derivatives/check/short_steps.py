"""Differences along one direction from each of a few points, one step length at a time."""

from dataclasses import dataclass, field

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Mask
from ...core.needs import NeedValues
from ...core.points import Points
from ..plan import Plan
from ..slopes import (
    AGREEMENT,
    DEFAULT_STEP,
    RESOLUTION,
    STEPS,
    agree,
    best_step,
    contradicted,
    disagreement,
    flat_rows,
    noise_levels,
    rounded_sizes,
)

_RESOLVED_STEP = 1e-4  # rounded outputs stand still under shorter steps
_HOPELESS_NOISE = 3e-3  # of an output's spread: even at the best step, a slope is a fifth off


@dataclass
class Ladder:
    """`slopes` has an array (N, rows) for each step that has been taken."""

    points: Points
    direction: Floats
    slopes: dict[float, Floats] = field(default_factory=dict)

    def ask(self, step: float, plan: Plan) -> NeedValues:
        # One request a step keeps the batch alike, which exposes rows that interact.
        return plan.ask(self.points.X + step * self.direction)

    def take(self, step: float, answer: Points) -> None:
        slopes = (answer.values - self.points.values) / step
        self.slopes[step] = np.where(answer.valid[:, None], slopes, np.nan)

    @property
    def whole(self) -> Floats:
        return np.stack([self.slopes[step] for step in STEPS])


@dataclass
class StepChoice(Ladder):
    """Finds the step for differences. Two steps that agree settle it for a smooth problem."""

    def next_step(self, plan: Plan) -> float | None:
        pair = STEPS[STEPS.index(DEFAULT_STEP) - 1], DEFAULT_STEP
        if len(self.slopes) == 2:
            rough = disagreement(*(self.slopes[step] for step in pair))[plan.differenced]
            if not (rough > 1e-2).any():
                return None
        return next((step for step in (*pair, *STEPS) if step not in self.slopes), None)

    def conclude(self, plan: Plan) -> None:
        plan.step = DEFAULT_STEP
        if len(self.slopes) < len(STEPS):
            return
        rows = plan.differenced
        ladder, spread = self.whole[:, :, rows], np.ptp(self.points.values, axis=0)
        spread = np.maximum(spread, plan.spread)[rows]
        noise = noise_levels(ladder) / np.where(spread > 0, spread, np.inf)
        flat, hopeless = flat_rows(ladder), noise > _HOPELESS_NOISE
        # No step gives a slope to an output that is constant, or has only a few levels.
        sloping = ~(flat & (hopeless | (ladder[0] == 0).any(axis=0)))
        usable = noise[sloping & ~hopeless]
        level = usable.max() if len(usable) else noise[sloping].min(initial=1.0)
        plan.step, plan.flat[rows] = best_step(ladder[:, :, sloping], float(level)), flat
        objectives = (hopeless & ~flat)[plan.keys[rows] == "F"]
        plan.is_too_rough = bool(len(objectives) and objectives.all())


@dataclass(kw_only=True)
class SlopeCheck(Ladder):
    """Compares Jacobians with differences, until a step confirms each slope or none is left.

    Attributes:
        J: The claimed Jacobians, with 0 where they are not finite.
        doubted: The points and rows (N, rows) that no step has confirmed.
    """

    J: Floats
    doubted: Mask

    @classmethod
    def of(cls, points: Points, J: Floats, rows: Mask, plan: Plan) -> "SlopeCheck":
        continuous = plan.box.continuous
        unknown = batches.unknown_part(batches.only_columns(J, continuous))
        checked = rows & (batches.row_sums(unknown) < continuous.sum())
        # A variable with an unknown slope stays put, so that the others can still be judged.
        movable = batches.weighted_rows(unknown, 1.0 * checked) == 0
        direction = plan.heading(points.X, STEPS[0]) * movable
        return cls(points, direction, J=batches.finite_part(J), doubted=checked)

    def next_step(self, plan: Plan) -> float | None:
        steps = (plan.checking_step, _RESOLVED_STEP, *STEPS) if self.doubted.any() else ()
        return next((step for step in steps if step not in self.slopes), None)

    def take(self, step: float, answer: Points) -> None:
        super().take(step, answer)
        # A bound or a repair may have moved the point elsewhere than was asked.
        detour = (answer.X - self.points.X) / step - self.direction
        (claimed, size), off = self.claim(), batches.times(self.J, detour)
        # An output that stands still against its claim shows rounding, which must stay visible.
        self.slopes[step] -= off * ((self.slopes[step] != 0) | agree(-off, claimed, size))
        agreed = agree(self.slopes[step], claimed, size)
        self.doubted = self.doubted & ~(agreed & ((size > 0) | (step >= _RESOLVED_STEP)))

    def wrong_rows(self) -> Mask:
        if not self.doubted.any():
            return self.doubted[0]
        return np.logical_or.reduce(self.doubted & contradicted(self.whole, *self.claim()))

    def best_step(self) -> float:
        """The step whose slopes came closest to the claim."""
        claimed, size = self.claim()
        errors = {
            step: np.nan_to_num(np.median((np.abs(slopes - claimed) / size)[size > 0]), nan=np.inf)
            for step, slopes in self.slopes.items()
            if (size > 0).any()
        }
        return min(errors, key=errors.__getitem__, default=DEFAULT_STEP)

    def claim(self) -> tuple[Floats, Floats]:
        """The slopes along the direction, and the lengths of the gradients in its units.

        One that is lost in its value's last digits counts as just long enough to be checked.
        """
        terms = batches.scaled_columns(self.J, self.direction)
        lengths = np.sqrt(batches.row_sums(batches.mapped(terms, np.square)))
        least = (
            RESOLUTION / AGREEMENT * rounded_sizes(self.points.values) + np.finfo(float).tiny ** 0.5
        )
        return batches.row_sums(terms), np.maximum(lengths, least) * batches.nonzero_rows(terms)
