"""The step of finite differences: the one that noise and curvature together disturb least.

The same measurements show which outputs are piecewise constant, as those of trees, tables and
`int(x)` are. No step suits those.
"""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from numpy.linalg import norm

from ..core.arrays import Floats, Mask
from ..core.points import Points
from .noise import DEFAULT_STEP, STEPS, is_rounding, noise_in_differences
from .requests import Job
from .state import DerivativeState

_ABOVE_THE_DEFAULT = STEPS.index(DEFAULT_STEP) - 1  # the place of the next longer step
# The most by which the finite differences of two steps may differ, as a share of their size.
_SMOOTH = 1e-2
_USABLE = 3e-2
_HOPELESS_NOISE = 3e-3  # of an output's spread: even at the best step, a derivative is a fifth off
_LONGEST_STEP = 0.05  # about the root of that noise
_SHORTEST_IN_SINGLE_PRECISION = 1e-5  # a step that still changes a float32
_SAME_TREND = 0.3  # the relative error of a derivative from a few units of the last digit
_MOST_DIGITS = 12  # further digits come from arithmetic on a printed value


@dataclass
class Line:
    """Forward differences along one direction from each of a few points, with steps of any length.

    Attributes:
        differences: For each step that has been taken, the directional derivatives (N, rows).
    """

    points: Points
    directions: Floats
    differences: dict[float, Floats] = field(default_factory=dict)

    def measure(self, steps: tuple[float, ...], state: DerivativeState) -> Job[None]:
        """Take those of the steps that have not been taken."""
        for step in steps:
            if step not in self.differences:
                # With a request for each step, all batches are alike. Rows that interact then show.
                reached = yield from state.evaluate(self.points.X + step * self.directions)
                self.record(step, reached)

    def record(self, step: float, reached: Points) -> None:
        differences = (reached.values - self.points.values) / step
        self.differences[step] = np.where(reached.valid[:, None], differences, np.nan)

    def under_all_steps(self) -> Floats:
        """The finite differences (steps, N, rows), from the longest of STEPS to the shortest."""
        return np.stack([self.differences[step] for step in STEPS])


def choose_step(probes: Points, state: DerivativeState) -> Job[None]:
    """Set the step in `state.accuracy`, and what else the measurements show of the outputs."""
    line = Line(probes, state.random_directions(probes.X, STEPS[0]))
    longer = STEPS[_ABOVE_THE_DEFAULT]
    yield from line.measure((longer, DEFAULT_STEP), state)
    disagreement = _disagreement(line.differences[longer], line.differences[DEFAULT_STEP])
    if not (disagreement[state.differenced] > _SMOOTH).any():
        state.accuracy.step = DEFAULT_STEP
        return

    yield from line.measure(STEPS, state)
    accuracy, rows = state.accuracy, state.differenced
    differences = line.under_all_steps()
    spread = np.maximum(np.ptp(probes.values, axis=0), accuracy.spread)
    relative_noise = noise_in_differences(differences) / np.where(spread > 0, spread, np.inf)
    is_hopeless = relative_noise > _HOPELESS_NOISE
    is_flat = _stands_still(differences).mean(axis=0) > 0.5
    # No step gives a derivative to an output that is constant, or has only a few levels.
    has_few_levels = is_flat & (is_hopeless | (differences[0] == 0).any(axis=0))
    sloping = rows & ~has_few_levels
    if (usable := sloping & ~is_hopeless).any():
        noise = relative_noise[usable].max()
    else:
        noise = relative_noise[sloping].min(initial=1.0)
    accuracy.step = _best_step(differences[:, :, sloping], float(noise))
    accuracy.flat = np.where(rows, is_flat, accuracy.flat)
    objectives = rows & (state.keys == "F")
    accuracy.is_too_rough = bool(objectives.any() and (is_hopeless & ~is_flat)[objectives].all())
    accuracy.piecewise_constant = _piecewise_constant(objectives, probes, differences, state)


def has_several_levels(values: Floats, is_still: Mask) -> Mask:
    """For each output, whether its values (N, rows) differ among the points where it is still.

    A piecewise constant output's do. A constant has one such value, and so has a smooth output
    with one plateau.
    """
    highest = np.where(is_still, values, -np.inf).max(axis=0)
    lowest = np.where(is_still, values, np.inf).min(axis=0)
    return ~is_rounding(highest - lowest, values)


def _best_step(differences: Floats, relative_noise: float) -> float:
    """Where two steps agree best, or else the root of the noise as a share of the outputs' spread.

    At that root the errors from noise and from curvature are alike.
    """
    errors = _disagreement(differences[:-1], differences[1:]).max(axis=1, initial=0)
    if errors[_ABOVE_THE_DEFAULT] < _SMOOTH:
        return DEFAULT_STEP
    if errors.min() > _USABLE:
        return float(np.clip(relative_noise**0.5, DEFAULT_STEP, _LONGEST_STEP))
    # The shortest steps also agree with each other on one tread of a staircase, and miss its rise.
    longer = errors[:_ABOVE_THE_DEFAULT]
    best = int(longer.argmin() if longer.min() <= _USABLE else errors.argmin())
    return float(np.sqrt(STEPS[best] * STEPS[best + 1]))


def _disagreement(longer: Floats, shorter: Floats) -> Floats:
    """For each output, the relative difference between two steps at the median probe."""
    relative = np.abs(longer - shorter) / np.maximum(np.abs(longer), np.abs(shorter))
    return np.median(np.where(np.isfinite(relative), relative, 1.0), axis=-2)


def _stands_still(differences: Floats) -> Mask:
    """For each probe and output, whether no short step changes it."""
    return (differences[STEPS.index(_SHORTEST_IN_SINGLE_PRECISION) :] == 0).all(axis=0)


def _piecewise_constant(
    candidates: Mask, probes: Points, differences: Floats, state: DerivativeState
) -> Mask:
    """The candidates that are so, unless they are only the rounded values of smooth outputs."""
    rows = candidates & has_several_levels(probes.values, _stands_still(differences))
    if state.bounds.discrete.any():  # an output that no step changes may depend on those alone
        rows &= (differences != 0).any(axis=(0, 1))
    for row in np.flatnonzero(rows):
        rows[row] = not _is_smooth_but_rounded(probes.values[:, row], differences[:, :, row])
    return rows


def _is_smooth_but_rounded(values: Floats, differences: Floats) -> bool:
    """Whether some step's change in one output predicts that under the next shorter step.

    The two longest steps may also differ by the last printed digit. A tree's jumps exceed that.

    Args:
        values, differences: At the probes (N,), and the finite differences there (steps, N).
    """
    differences = np.nan_to_num(differences)
    errors = np.abs(differences[1:] - differences[:-1])
    if (norm(errors, axis=1) < _SAME_TREND * norm(differences[:-1], axis=1)).any():
        return True
    reached = values + np.array(STEPS)[:, None] * differences
    digits = np.array([_last_digit(along_a_line) for along_a_line in reached.T])
    is_within_a_digit = errors[0] <= digits / STEPS[0] + digits / STEPS[1]
    return bool((is_within_a_digit & (differences[0] != 0)).mean() > 0.5)


def _last_digit(values: Floats) -> float:
    """The place value of the last decimal digit that any of these values uses."""
    printed = (Decimal(f"{value:.{_MOST_DIGITS}g}") for value in values)
    return min(10.0 ** int(number.normalize().as_tuple().exponent) for number in printed)
