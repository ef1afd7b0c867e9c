"""Scales of outputs whose values span many orders of magnitude."""

import numpy as np

from ..arrays import Floats

_JUMP = 100  # times the spread of all values below it: no gap between neighbours is so long
_ROUNDED_ZERO = 1e-6  # of an objective's spread: a smaller best value has no digits that matter
_TIMES_THE_IDEAL = 50  # the search resolves 1e-4 of a scale, and so half a percent of the value


def typical_spread(values: Floats) -> Floats:
    """From the least to the median of each column's distinct values. It is always positive.

    Equal values count once, since most of the rows may hold the same penalty.
    """
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    level = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, axis=0)
    below, above = ((level >= (level[-1] + up) // 2).argmax(axis=0) for up in (0, 1))
    spread = (ordered[below, columns] + ordered[above, columns]) / 2 - ordered[0]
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


def scale_near_ideal(scale: Floats, ideal: Floats, typical: Floats) -> Floats:
    """`scale`, or less in an objective whose best value is far smaller, and yet not zero.

    A mass of 20 in place of 80 matters, even on a front that reaches to 300,000.
    """
    size = np.abs(ideal)
    is_zero = size <= _ROUNDED_ZERO * typical
    return np.where(is_zero, scale, np.minimum(scale, _TIMES_THE_IDEAL * size))
