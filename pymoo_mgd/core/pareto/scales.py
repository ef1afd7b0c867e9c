"""Scales of outputs whose values span many orders of magnitude."""

import numpy as np

from ..arrays import Floats, Indices

_JUMP = 100  # times the spread of all values below it: no gap between neighbours is so long
_ROUNDED_ZERO = 1e-6  # of an objective's spread: a smaller best value has no digits that matter
_TIMES_THE_IDEAL = 50  # the search resolves 1e-4 of a scale, and so half a percent of the value


def typical_spread(values: Floats) -> Floats:
    """From the least to the median of each column's distinct values. It is always positive.

    Equal values count once, since most of the rows may hold the same penalty. A column whose
    values are spread over many orders of magnitude has no typical one, and gets its whole range.
    """
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    level = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, axis=0)

    def spread_up_to(wanted: Indices) -> Floats:
        return ordered[(level >= wanted).argmax(axis=0), columns] - ordered[0]

    top = level[-1]
    spread = (spread_up_to(top // 2) + spread_up_to((top + 1) // 2)) / 2
    is_skewed = spread_up_to(top // 2) > _JUMP * spread_up_to((top + 3) // 4)
    spread = np.where(is_skewed, spread_up_to(top), spread)
    spread = np.where(spread > 0, spread, np.abs(values).max(axis=0))
    return np.where(spread > 0, spread, 1.0)


def without_jumps(values: Floats, typical: Floats) -> Floats:
    """The values, with each huge gap in a column made as short as the spread below it.

    A penalty of 1e12, or one very costly option, then leaves the other points their scale. The
    order of the values stays. `typical` is the least spread that a gap is held against.
    """
    may_jump = np.ptp(values, axis=0) > _JUMP * typical if len(values) else ()
    for column in np.flatnonzero(may_jump):
        levels, level_of = np.unique(values[:, column], return_inverse=True)
        gaps, below = np.diff(levels), np.maximum(levels[:-1] - levels[0], typical[column])
        if (is_jump := gaps > _JUMP * below).any():
            first = is_jump.argmax()
            gaps[is_jump] = below[first]
            levels[first + 1 :] = levels[first] + gaps[first:].cumsum()
            values = values.copy()
            values[:, column] = levels[level_of]
    return values


def with_short_tails(F: Floats, typical: Floats) -> Floats:
    """Objectives on a scale that is linear near their best values, and logarithmic far from them.

    On a linear scale, one long tail makes all the rest of a front look like nothing.
    """
    F = np.array(F, order="F")  # NumPy is slow along short rows
    ideal = F.min(axis=0)
    F -= ideal
    width = F.max(axis=0)
    length = scale_near_ideal(np.minimum(width, typical), ideal, typical)
    for column in np.flatnonzero(length < width):
        F[:, column] = np.log1p(F[:, column] / length[column])
    return F


def scale_near_ideal(
    scale: Floats, ideal: Floats, typical: Floats, zero: float = _ROUNDED_ZERO
) -> Floats:
    """`scale`, or less in an objective whose best value is far smaller, and yet not zero.

    A mass of 20 in place of 80 matters, even on a front that reaches to 300,000. A value counts
    as zero below that share of the scale and of the `typical` spread.
    """
    size = np.abs(ideal)
    is_zero = size <= zero * np.minimum(scale, typical)
    return np.where(is_zero, scale, np.minimum(scale, _TIMES_THE_IDEAL * size))
