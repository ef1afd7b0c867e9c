"""Estimates of the noise in a problem's values, and of the rounding in their last digits.

Over a very short stretch a smooth output is straight. So how far a value lies off the chord between
its two neighbours is noise. That is the second order of Moré and Wild's ECnoise, "Estimating
computational noise" (2011). A median is taken, so that a kink or a jump does not count.

An adaptive solver's error is smooth over the shortest stretches, and changes erratically only when
the solver chooses other steps. This *roughness* shows along a line with a longer spacing.
"""

import numpy as np

from ..core.arrays import Floats, Mask

# Steps are shares of the variables' ranges.
DEFAULT_STEP = 1e-7  # near the root of the rounding, where a forward difference errs least
STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, DEFAULT_STEP, 1e-8, 1e-9)
ROUGHNESS_REACH = 2e-3  # it changes a solver's steps, but spans few jumps of a tree model
LAST_DIGITS = 16 * np.finfo(float).eps  # the relative error that a few dozen operations leave
_ALIKE = 0.01  # six draws of noise all but never agree so closely
_FEWEST_TURNS = 4  # a dozen values of noise have about 7 turning points, and seldom fewer than 4
_SLIGHT = 0.1  # of the noise: a smaller change is the trend between two jumps
_FEW_BITS, _TINY = 8, 1e-12  # of a value that is only what is left of terms that cancel


def noise_in_differences(differences: Floats) -> Floats:
    """Each output's noise, from its finite differences (steps, N, rows) under all of STEPS.

    The two shortest steps show it. An output that they do not change is rounded, by at most the
    least change that any step makes.
    """
    changes = differences * np.array(STEPS)[:, None, None]
    noise = _standard_deviation(_off_the_chord(changes[-1], changes[-2], STEPS[-1], STEPS[-2]))
    least_change = np.where(np.abs(changes) > 0, np.abs(changes), np.inf).min(axis=(0, 1))
    is_rounded = ((changes[-1] == 0).mean(axis=0) > 0.5) & (least_change < np.inf)
    return np.where(is_rounded, least_change / 12**0.5, noise)  # that of a uniform distribution


def noise_at_even_steps(values: Floats) -> Floats:
    """Each output's noise, from its values (K, rows) at even steps along a line."""
    offsets = chord_offsets(values)
    if len(offsets) <= 2:
        return np.zeros(values.shape[1])
    level = _standard_deviation(offsets)
    is_curvature = _standard_deviation(scatter(offsets)) <= _ALIKE * level
    return np.where(is_curvature | is_rounding(2 * level, values), 0.0, level)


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


def chord_offsets(values: Floats) -> Floats:
    """How far each inner one of these values (K, rows), at even steps, lies off its chord."""
    return _off_the_chord(values[1:-1] - values[:-2], values[2:] - values[:-2], 1, 2)


def scatter(offsets: Floats) -> Floats:
    """What is left of those offsets without curvature, which adds the same to each."""
    return np.abs(offsets - np.median(offsets, axis=0))


def is_rounding(changes: Floats, values: Floats) -> Mask:
    """Whether each output's change lies in the last digits of these values (N, rows)."""
    return changes <= LAST_DIGITS * rounded_sizes(values).max(axis=0)


def rounded_sizes(values: Floats) -> Floats:
    """The sizes that the rounding errors of these values (N, rows) are in proportion to.

    An output that is tiny and has hardly any digits is what is left of terms that cancel. Those
    are taken to be of size 1.
    """
    mantissas = np.frexp(values)[0]
    has_few_bits = mantissas * 2**_FEW_BITS % 1 == 0
    has_cancelled = (has_few_bits & (np.abs(values) < _TINY)).all(axis=0)
    return np.where(has_cancelled, 1.0, np.abs(values))


def _off_the_chord(near: Floats, far: Floats, near_step: float, far_step: float) -> Floats:
    """From the changes (K, rows) in the outputs under two steps along the same directions."""
    return near - far * near_step / far_step


def _standard_deviation(offsets: Floats) -> Floats:
    """A robust estimate for each output, from K offsets from chords."""
    return np.median(np.where(np.isfinite(offsets), np.abs(offsets), 0.0), axis=0)
