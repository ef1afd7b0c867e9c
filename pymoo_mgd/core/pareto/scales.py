"""Scales of outputs whose values span many orders of magnitude."""

import numpy as np

from ..arrays import Floats

_JUMP = 100  # times the spread of all values below it: no gap between neighbours is so long
_ROUNDED_ZERO = 1e-6  # of an objective's spread: a smaller best value has no digits that matter
_TIMES_THE_IDEAL = 50  # the search resolves 1e-4 of a scale, and so half a percent of the value


def spread_up_to(values: Floats, quantile: float) -> Floats:
    """From the least of each column's distinct values to that quantile of them. It is positive.

    Equal values count once, since most of the rows may hold the same penalty.
    """
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    level = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, axis=0)
    place = quantile * level[-1]
    below, above = ((level >= each).argmax(axis=0) for each in (np.floor(place), np.ceil(place)))
    spread = (ordered[below, columns] + ordered[above, columns]) / 2 - ordered[0]
    spread = np.where(spread > 0, spread, np.abs(values).max(axis=0))
    return np.where(spread > 0, spread, 1.0)


def typical_spread(values: Floats) -> Floats:
    """Up to each column's median, or all of it if its values are spread over many decades."""
    quartile, median, whole = (spread_up_to(values, share) for share in (0.25, 0.5, 1.0))
    return np.where(median > _JUMP * quartile, whole, median)


def without_jumps(values: Floats, typical: Floats | None) -> Floats:
    """The values, with each huge gap in a column made as short as the spread below it.

    A penalty of 1e12, or one very costly option, then leaves the other points their scale. The
    order of the values stays. `typical` is the least spread that a gap is held against.
    """
    if typical is None or not len(values):
        return values
    columns = values.T.copy()  # NumPy is slow along short rows
    may_jump = columns.max(axis=1) - columns.min(axis=1) > _JUMP * typical
    for column in may_jump.nonzero()[0]:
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
