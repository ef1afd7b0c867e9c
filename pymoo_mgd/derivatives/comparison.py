"""Compares stated Jacobians with finite differences, along one random direction from each point.

Short steps confirm or contradict a derivative. They cannot see a term that moves in small jumps,
as a cache, a bisection or a table does: it stands still under them, and so seems to confirm a
derivative that lacks it. Long steps find such a *staircase*, and see through noise.

Errors are measured as shares of the stated gradient's length.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import stacks
from ..core.arrays import Floats, Mask
from ..core.points import Points
from .noise import DEFAULT_STEP, STEPS, noise_in_differences, rounded_sizes
from .requests import Job
from .state import DerivativeState
from .step_length import Line

AGREEMENT = 3e-4  # the root of float32's rounding
RESOLUTION = 1e-10  # of an output's value: its last digits hide any smaller error in a derivative
_RESOLVED_STEP = 1e-4  # rounded outputs stand still under shorter steps
_STEADY = 0.1  # of their error, within which three steps agree on another derivative
_NEAR_MISS = 0.3  # of that error: a step that comes closer sides with the stated derivative
_MOST_SHORT_CHANGE = 0.03  # of an output's largest change. A straight one's share is 1e-5.

# Each long step, and the noise that it can bear as a share of the derivative.
_BEARABLE_NOISE = {1e-3: 0.02, 1e-2: 0.02, 3e-2: 0.05, 0.1: 0.1, 0.3: 0.5}
_STEP_FOR_A_ZERO = 0.1  # under it, any derivative that matters shows above the noise
_AGREEMENT_UNDER_NOISE = 3e-2  # what curvature leaves in a central difference of such a step

_STEPS_OVER_STAIRS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
_LEAST_LOST_TERM = 1e-2  # a smaller one hardly turns a direction of descent
_MOST_CURVATURE = 0.2  # along a step: more would hide a lost term
_N_PARTS = 4  # into which the search for a jump cuts a step
_JUMP = 30  # a part that is so many times steeper than the gradient holds a jump
_STEP_LIMITS_ON_STAIRS = (1e-5, 3e-2)  # for the finite differences that then take over


class Staircase(NamedTuple):
    """The outputs that move in small jumps, and the step that suits finite differences there."""

    rows: Mask
    step: float


@dataclass(kw_only=True)
class Comparison(Line):
    """The finite differences along a line, beside the derivatives that J states.

    Attributes:
        J: The stated Jacobians, with 0 where they are not finite.
        unconfirmed: The points and outputs (N, rows) that no step has confirmed.
    """

    J: Floats
    unconfirmed: Mask

    @classmethod
    def of(cls, points: Points, J: Floats, rows: Mask, state: DerivativeState) -> "Comparison":
        """For these rows of J."""
        continuous = state.bounds.continuous
        unknown = stacks.unknown_part(stacks.only_columns(J, continuous))
        checked = rows & (stacks.row_sums(unknown) < continuous.sum())
        # A variable with an unknown derivative stays put, so that the others can still be judged.
        is_movable = stacks.weighted_rows(unknown, checked.astype(float)) == 0
        directions = state.random_directions(points.X, STEPS[0]) * is_movable
        return cls(points, directions, J=stacks.finite_part(J), unconfirmed=checked)

    @cached_property
    def stated(self) -> Floats:
        """The directional derivatives (N, rows) that J gives."""
        return stacks.row_sums(stacks.scaled_columns(self.J, self.directions))

    @cached_property
    def size(self) -> Floats:
        """The gradients' lengths (N, rows), in the units of the directions.

        One that is lost in its value's last digits counts as just long enough to be checked.
        """
        terms = stacks.scaled_columns(self.J, self.directions)
        lengths = np.sqrt(stacks.row_sums(stacks.mapped(terms, np.square)))
        least = RESOLUTION / AGREEMENT * rounded_sizes(self.points.values)
        least += np.finfo(float).tiny ** 0.5
        return np.maximum(lengths, least) * stacks.nonzero_rows(terms)

    def agrees(self, derivatives: Floats) -> Mask:
        return np.abs(derivatives - self.stated) <= AGREEMENT * self.size

    def central_error(self, step: float) -> Floats:
        """The central difference, less the stated derivative."""
        return (self.differences[step] + self.differences[-step]) / 2 - self.stated

    def record(self, step: float, reached: Points) -> None:
        super().record(step, reached)
        # A bound or a repair may have moved the point elsewhere than was asked.
        detour = (reached.X - self.points.X) / step - self.directions
        due_to_detour = stacks.times(self.J, detour)
        # An output that stands still against its gradient shows rounding, which must stay visible.
        is_corrected = (self.differences[step] != 0) | self.agrees(-due_to_detour)
        self.differences[step] -= due_to_detour * is_corrected
        is_telling = (self.size > 0) | (step >= _RESOLVED_STEP)
        self.unconfirmed = self.unconfirmed & ~(self.agrees(self.differences[step]) & is_telling)

    def confirm_by_extrapolation(self) -> None:
        """In a fast oscillation, curvature spoils a forward difference even at the shortest step.

        Richardson's extrapolation from two successive steps takes that error out.
        """
        differences, steps = self.under_all_steps(), np.array(STEPS)[:, None, None]
        rates = np.diff(differences, axis=0) / np.diff(steps, axis=0)
        at_step_zero = differences[1:] - rates * steps[1:]
        is_confirmed = self.agrees(at_step_zero).any(axis=0) & (self.size > 0)
        self.unconfirmed = self.unconfirmed & ~is_confirmed

    def best_step(self) -> float:
        """The step that came closest to the stated derivatives."""
        is_sloping = self.size > 0
        if not is_sloping.any():
            return DEFAULT_STEP

        def median_error(step: float) -> float:
            errors = np.abs(self.differences[step] - self.stated) / self.size
            return np.nan_to_num(np.median(errors[is_sloping]), nan=np.inf)

        return min(self.differences, key=median_error)


def contradicted_rows(comparison: Comparison, state: DerivativeState) -> Job[Mask]:
    """Take short steps until each derivative is confirmed. Returns the outputs that are wrong."""
    for step in (state.accuracy.checking_step, _RESOLVED_STEP, *STEPS):
        if comparison.unconfirmed.any():
            yield from comparison.measure((step,), state)
    if comparison.unconfirmed.any():
        comparison.confirm_by_extrapolation()
    if not comparison.unconfirmed.any():
        return np.zeros(len(state.keys), bool)
    is_wrong = comparison.unconfirmed & _is_resolved(comparison) & _is_contradicted(comparison)
    return np.any(is_wrong, axis=0)


def _is_resolved(comparison: Comparison) -> Mask:
    """Where the three shortest steps change an output far less than the others do.

    Elsewhere it is noise, or oscillates faster than any step, as sin(x**3) does at x = 1000. Its
    finite differences then say nothing about its derivative.
    """
    changes = np.abs(comparison.under_all_steps()) * np.array(STEPS)[:, None, None]
    changes = np.nan_to_num(changes)
    return changes[-3:].max(axis=0) <= _MOST_SHORT_CHANGE * changes.max(axis=0)


def _is_contradicted(comparison: Comparison) -> Mask:
    """Where three successive steps agree on another derivative, and none is near the stated one.

    Noise never agrees with itself. Near a kink, and in an oscillation, the short steps side with
    the Jacobian.
    """
    differences, stated, size = comparison.under_all_steps(), comparison.stated, comparison.size
    steps = np.array(STEPS)[:, None, None]
    is_still = differences == 0
    triples = np.stack([differences[:-2], differences[1:-1], differences[2:]])
    error = np.abs(triples[1] - stated)
    is_steady = np.ptp(triples, axis=0) <= _STEADY * error
    # Rounded outputs stand still under short steps, which is no evidence.
    is_steady &= (triples[1] != 0) | is_still.all(axis=0)
    # Nor is an error that their rounding explains, which the least change in them shows.
    least_change = np.fmin.reduce(np.where(is_still, np.inf, np.abs(differences) * steps), axis=0)
    rounding = np.where(is_still.any(axis=0) & (least_change < np.inf), least_change, 0.0)
    is_steady &= error > 2 * rounding / steps[:-2]

    is_only_rounded = is_still & (size == 0) & ~is_still.all(axis=0)
    misses = np.where(is_only_rounded, np.inf, np.abs(differences - stated))
    has_no_near_miss = np.fmin.reduce(misses, axis=0) > _NEAR_MISS * error
    return (is_steady & (error > 3 * AGREEMENT * size) & has_no_near_miss).any(axis=0)


def confirm_under_noise(comparison: Comparison, rows: Mask, state: DerivativeState) -> Job[Mask]:
    """Try long central differences on outputs that no short step confirmed. Returns those left."""
    if not rows.any():
        return rows
    size, noise = comparison.size, _noise(comparison, state)
    for step, bearable in _BEARABLE_NOISE.items():
        is_telling = np.where(size > 0, noise / step <= bearable * size, step == _STEP_FOR_A_ZERO)
        judged = rows & at_a_majority_of_points(is_telling)
        if judged.any():
            yield from comparison.measure((step, -step), state)
            allowed = _AGREEMENT_UNDER_NOISE * size + noise / step
            agrees = at_a_majority_of_points(np.abs(comparison.central_error(step)) <= allowed)
            rows = rows & ~(judged & agrees)
    return rows


def _noise(comparison: Comparison, state: DerivativeState) -> Floats:
    """Nearly the most by which noise changes each output's central difference, times the step."""
    differences = comparison.under_all_steps()
    shortest = np.array(STEPS[-2:])[:, None, None]
    unexplained = np.nan_to_num(np.abs(differences[-2:] - comparison.stated) * shortest)
    three_sigma = 3 * noise_in_differences(differences)
    return np.maximum.reduce([unexplained.max(axis=(0, 1)), state.accuracy.noise, three_sigma])


def find_staircase(
    comparison: Comparison, rows: Mask, state: DerivativeState
) -> Job[Staircase | None]:
    """Look for a lost term in these outputs.

    Under long steps, a staircase adds the same to the derivative forwards and backwards, and at
    two lengths. So may ripples and dense kinks, but only a staircase has jumps.
    """
    stated, size, curvature = comparison.stated, comparison.size, _curvature(comparison)
    for step in _STEPS_OVER_STAIRS:
        is_straight = at_a_majority_of_points(np.abs(curvature) * step <= _MOST_CURVATURE * size)
        if not (rows & is_straight).any():
            continue
        yield from comparison.measure((step,), state)
        forward_error, expected = comparison.differences[step] - stated, curvature * step
        unexplained = forward_error - expected
        strays = np.abs(unexplained) > _LEAST_LOST_TERM * size + np.abs(expected) / 2
        rows = rows & (at_a_majority_of_points(strays) | ~is_straight)
        if not (rows & is_straight).any():
            continue

        yield from comparison.measure((-step, 3 * step, -3 * step), state)
        near, far = comparison.central_error(step), comparison.central_error(3 * step)
        is_lost = (np.abs(near) > _LEAST_LOST_TERM * size) & (np.abs(near - far) < np.abs(far) / 2)
        # At a kink, the two sides err in opposite ways, or only one errs.
        is_lost &= np.abs(unexplained - near) < np.abs(near) * 3 / 4
        suspects = rows & is_straight & at_a_majority_of_points(is_lost)
        if suspects.any():
            shares = np.where(
                is_lost & suspects, np.abs(near) / np.where(size > 0, size, np.inf), 0
            )
            point, row = divmod(int(shares.argmax()), len(rows))
            tread = yield from _tread(comparison, point, row, step, state)
            if tread is None:
                return None
            # At the root of a tread's width, the treads and the curvature cause like errors.
            return Staircase(suspects, float(np.clip(tread**0.5, *_STEP_LIMITS_ON_STAIRS)))
    return None


def _tread(
    comparison: Comparison, point: int, row: int, step: float, state: DerivativeState
) -> Job[float | None]:
    """The distance between two jumps of one output, or None if it has no jump within that step.

    It narrows the step to the part where the output strays most from its stated derivative.
    """
    x, value = comparison.points.X[point], comparison.points.values[point, row]
    lost_term = abs(comparison.central_error(step)[point, row])
    steepest = _JUMP * (comparison.size[point, row] + lost_term)
    ends = np.array([0.0, step])
    strays = ends * (comparison.differences[step] - comparison.stated)[point, row]
    while not np.ptp(strays) > steepest * np.ptp(ends):
        if np.ptp(ends) < STEPS[-1] or np.isnan(strays).any():
            return None
        cuts = np.linspace(ends[0], ends[1], _N_PARTS + 1)
        reached = yield from state.evaluate(x + cuts[1:-1, None] * comparison.directions[point])
        predicted = (comparison.J[point] @ (reached.X - x).T)[row]
        strays = np.r_[strays[0], reached.values[:, row] - value - predicted, strays[1]]
        part = np.abs(np.diff(strays)).argmax() + np.arange(2)
        ends, strays = cuts[part], strays[part]
    return float(np.ptp(strays) / lost_term)


def _curvature(comparison: Comparison) -> Floats:
    """How fast a forward difference's error grows with its step, where a short one has agreed."""
    least = np.full(comparison.size.shape, np.inf)
    for step in STEPS:
        if step >= _RESOLVED_STEP or step not in comparison.differences:
            continue
        error = comparison.differences[step] - comparison.stated
        rounding = 4 * np.spacing(np.abs(comparison.points.values)) / step
        rate = np.where(np.abs(error) > rounding, error / step, 0.0)
        is_less = comparison.agrees(comparison.differences[step]) & (np.abs(rate) < np.abs(least))
        least = np.where(is_less, rate, least)
    return np.where(np.isfinite(least), least, 0.0)


def at_a_majority_of_points(holds: Mask) -> Mask:
    """For each output, whether this (N, rows) holds at more than half of the points."""
    return holds.mean(axis=0) > 0.5
