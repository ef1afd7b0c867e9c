"""Scales of outputs whose values span many orders of magnitude, as with penalty values."""

import numpy as np

from ..arrays import Floats

# A gap between two neighbouring values is a jump if it is so many times the spread below it.
_JUMP = 100
# A best value below this share of its objective's spread is 0 but for rounding.
_ROUNDED_ZERO = 1e-6
# The search resolves 1e-4 of a scale. So many times the best value resolves half a percent of it.
_TIMES_THE_IDEAL = 50


def spread_up_to(values: Floats, quantile: float) -> Floats:
    """From the least of each column's distinct values to that quantile of them. It is positive.

    Equal values count once, since most of the rows may hold the same penalty value.
    """
    ordered = np.sort(values, axis=0)
    distinct_rank = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, axis=0)
    wanted_rank = quantile * distinct_rank[-1]
    below = (distinct_rank >= np.floor(wanted_rank)).argmax(axis=0)
    above = (distinct_rank >= np.ceil(wanted_rank)).argmax(axis=0)
    columns = np.arange(values.shape[1])
    spread = (ordered[below, columns] + ordered[above, columns]) / 2 - ordered[0]
    spread = np.where(spread > 0, spread, np.abs(values).max(axis=0))
    return np.where(spread > 0, spread, 1.0)


def typical_spread(values: Floats) -> Floats:
    """The spread up to each column's median, or all of it if its values span many decades."""
    to_quartile = spread_up_to(values, 0.25)
    to_median = spread_up_to(values, 0.5)
    return np.where(to_median > _JUMP * to_quartile, spread_up_to(values, 1.0), to_median)


def without_jumps(values: Floats, typical: Floats | None) -> Floats:
    """The values, with each jump in a column made as short as the spread below the first.

    A penalty value of 1e12, or one very costly option, then leaves the other points their scale.
    The order of the values stays. `typical` is the least spread that a gap is compared with.
    """
    if typical is None or not len(values):
        return values
    columns = values.T.copy()  # NumPy is slow along short rows.
    may_jump = columns.max(axis=1) - columns.min(axis=1) > _JUMP * typical
    for column in np.flatnonzero(may_jump):
        distinct, place_of_row = np.unique(values[:, column], return_inverse=True)
        gaps = np.diff(distinct)
        spread_below = np.maximum(distinct[:-1] - distinct[0], typical[column])
        is_jump = gaps > _JUMP * spread_below
        if is_jump.any():
            first = is_jump.argmax()
            gaps[is_jump] = spread_below[first]
            distinct[first + 1 :] = distinct[first] + gaps[first:].cumsum()
            values = values.copy()
            values[:, column] = distinct[place_of_row]
    return values


def with_short_tails(F: Floats, typical: Floats) -> Floats:
    """Objectives on a scale that is linear near their best values, and logarithmic far from them.

    On a linear scale, one long tail makes all the rest of a front look like nothing.
    """
    F = np.array(F, order="F")  # NumPy is slow along short rows.
    ideal = F.min(axis=0)
    F -= ideal
    extent = F.max(axis=0)
    scale = scale_near_ideal(np.minimum(extent, typical), ideal, typical)
    for column in np.flatnonzero(scale < extent):
        F[:, column] = np.log1p(F[:, column] / scale[column])
    return F


def scale_near_ideal(
    scale: Floats, ideal: Floats, typical: Floats, zero: float = _ROUNDED_ZERO
) -> Floats:
    """`scale`, or less in an objective whose best value is far smaller, and yet not zero.

    A mass of 20 in place of 80 matters, even on a front that reaches to 300,000. A value counts
    as zero below the share `zero` of both the scale and the `typical` spread.
    """
    size = np.abs(ideal)
    is_zero = size <= zero * np.minimum(scale, typical)
    return np.where(is_zero, scale, np.minimum(scale, _TIMES_THE_IDEAL * size))
