"""The noise in a problem's values, and the rounding in their last digits.

Over a very short stretch a smooth output is straight. So how far a value lies off the chord between
its two neighbours is noise. That is the second order of Moré and Wild's ECnoise, "Estimating
computational noise" (2011). A median is taken, so that a kink or a jump does not count.

An adaptive solver's error is smooth over the shortest stretches, and changes erratically only when
the solver chooses other steps. Such roughness shows along a line with a longer spacing.
"""

import numpy as np

from ..core.arrays import Floats, Mask
from .line import STEPS, Line

LAST_DIGITS = 16 * np.finfo(float).eps  # what a few dozen operations leave
_ALIKE = 0.01  # six draws of noise all but never agree so closely
ROUGHNESS_REACH = 2e-3  # of the ranges: it changes a solver's steps, but spans few jumps of a tree
_FEWEST_TURNS = 4  # a dozen values of noise have about 7 turning points, and seldom fewer than 4
_SLIGHT = 0.1  # of the noise: a smaller change is the trend between two jumps


def _off_the_chord(near: Floats, far: Floats, near_step: float, far_step: float) -> Floats:
    """From the changes (K, rows) in the outputs under two steps along the same directions."""
    return near - far * near_step / far_step


def _levels(offsets: Floats) -> Floats:
    """About the standard deviation of each output's noise, from K offsets from chords."""
    return np.median(np.where(np.isfinite(offsets), np.abs(offsets), 0.0), axis=0)


def noise_along(line: Line) -> Floats:
    """Of a line with all its steps. The two shortest show the noise.

    An output that they leave still is rounded, by at most the least change that any step makes.
    """
    changes = line.whole * np.array(STEPS)[:, None, None]
    noise = _levels(_off_the_chord(changes[-1], changes[-2], STEPS[-1], STEPS[-2]))
    least = np.where(np.abs(changes) > 0, np.abs(changes), np.inf).min(axis=(0, 1))
    is_rounded = ((changes[-1] == 0).mean(axis=0) > 0.5) & (least < np.inf)
    return np.where(is_rounded, least / 12**0.5, noise)  # that of an even distribution


def chord_offsets(values: Floats) -> Floats:
    """How far each inner one of these values (K, rows), at even steps, lies off its chord."""
    return _off_the_chord(values[1:-1] - values[:-2], values[2:] - values[:-2], 1, 2)


def scatter(offsets: Floats) -> Floats:
    """What is left of those offsets without curvature, which adds the same to each."""
    return np.abs(offsets - np.median(offsets, axis=0))


def noise_at_even_steps(values: Floats) -> Floats:
    if len(offsets := chord_offsets(values)) <= 2:
        return np.zeros(values.shape[1])
    level = _levels(offsets)
    is_curvature = _levels(scatter(offsets)) <= _ALIKE * level
    return level * ~(is_curvature | is_rounding(2 * level, values))


def roughness(values: Floats) -> Floats:
    """The noise in values (K, rows) at even steps that are too long for a line to be straight.

    Curvature, kinks and a few jumps also leave the chords there. Only noise goes up and down all
    along the line, as the turning point test for randomness requires. Other outputs get 0.
    """
    levels = noise_at_even_steps(values)
    for row, changes in enumerate(np.diff(values, axis=0).T):
        rises = changes[np.abs(changes) > _SLIGHT * levels[row]] > 0
        if np.count_nonzero(rises[1:] != rises[:-1]) < _FEWEST_TURNS:
            levels[row] = 0.0
    return levels


def rounded_sizes(values: Floats) -> Floats:
    """Of values (N, rows): the sizes that their rounding goes with.

    An output that is tiny and has hardly any digits is what is left of terms that cancel.
    """
    has_few_bits = np.frexp(values)[0] * 2**8 % 1 == 0
    return np.where((has_few_bits & (np.abs(values) < 1e-12)).all(axis=0), 1.0, np.abs(values))


def is_rounding(changes: Floats, values: Floats) -> Mask:
    """Whether each output's change lies in the last digits of these values (N, rows)."""
    return changes <= LAST_DIGITS * rounded_sizes(values).max(axis=0)
